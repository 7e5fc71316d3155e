"""A link that purifies its pairs, by DEJMPS (Deutsch et al., 1996).

Each round is a queue with one side: a pair waits for the next of its own round, and holds a memory meanwhile.
"""

from math import exp, inf
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from voraswap_engine.slots.distribution import Array

MOST_ROUNDS = 2

State = tuple[float, float, float]
"""The correlators x, y and z."""

# The time between two pairs of each round is taken as gamma-distributed, with this shape.
_SHAPES = (1.0, 1.7)


def dejmps(kept: State, measured: State) -> tuple[float, State]:
    """The chance of success, and the kept pair. In correlators, the protocol's weights come to this."""
    (x, y, z), (other_x, other_y, other_z) = kept, measured
    agree = 1 + y * other_y
    return agree / 2, (
        (x * other_x + z * other_z) / agree,
        (x * other_z + z * other_x) / agree,
        (y + other_y) / agree,
    )


def decayed(state: State, x_left: float, z_left: float) -> State:
    return state[0] * x_left, state[1] * x_left, state[2] * z_left


class Source(NamedTuple):
    """A link, with what purifying needs to know of the nodes at its ends."""

    pairs_per_s: float
    """Of one free memory."""
    flight_s: float
    fresh: State
    """A new pair, as its herald arrives."""
    decay: tuple[float, float]
    """Per second, of x and of z, with both qubits stored."""
    noise: float
    """What the two nodes' gates leave of each correlator of one input."""

    def aged(self, state: State, seconds: float) -> State:
        return decayed(state, exp(-self.decay[0] * seconds), exp(-self.decay[1] * seconds))

    def round(self, newer: State, older: State) -> tuple[float, State]:
        """The chance of success, and the kept pair once the outcome has arrived."""
        success, state = dejmps(newer, decayed(older, self.noise, self.noise))
        return success, self.aged(state, self.flight_s)

    def at_best(self, rounds: int) -> tuple[float, State]:
        """If no pair had to wait: the purified pairs for each new one, and their state."""
        share, state = 1.0, self.fresh
        for _ in range(rounds):
            success, state = self.round(state, state)
            share *= success / 2
        return share, state


class Purifier(NamedTuple):
    source: Source
    memories: int
    rounds: int
    cutoff_s: float

    def stream(self, held: Array, slowed: float = 1.0) -> tuple[Array, State]:
        """The pairs per second with each count of memories held elsewhere, and their state with the first.

        A link that is often blocked makes `slowed` times fewer, and its waiting pairs age meanwhile.
        """
        source, state = self.source, self.source.fresh
        # Row k has k memories fewer, which pairs of later rounds hold as they wait.
        gaps_s = 1 / ((self.memories - held - np.arange(self.rounds + 1)[:, None]) * source.pairs_per_s)
        for done, shape in enumerate(_SHAPES[: self.rounds]):
            life_s = self.cutoff_s - (done + 1) * source.flight_s
            if life_s <= source.flight_s:
                return np.zeros(len(held)), state
            first_s, second_s = gaps_s[:-1], gaps_s[1:]
            in_time = np.maximum(gammainc(shape, shape * life_s / second_s), 1e-100)
            wait_s = second_s * gammainc(shape + 1, shape * life_s / second_s) + life_s * (1 - in_time)
            usual_s = float(second_s[0, 0]) * slowed
            x_left, z_left = (_left_by(usual_s, shape, life_s, rate) for rate in source.decay)
            success, state = source.round(state, decayed(state, x_left, z_left))
            free = self.memories - held - np.arange(len(first_s))[:, None]
            # A pair that waited in vain leaves the next one partly made, unless that is a new pair.
            cycle_s = first_s * (in_time + (1 - in_time) / shape) + wait_s + in_time * source.flight_s / free
            gaps_s = cycle_s / (in_time * success)
        return 1 / gaps_s[0], state


def _left_by(mean_s: float, shape: float, life_s: float, decay_per_s: float) -> float:
    """The mean of e^(−decay × wait), over the waits that end in time."""
    rate = shape / mean_s if mean_s < inf else 0.0
    in_time = float(gammainc(shape, rate * life_s))
    if in_time < 1e-12:
        return exp(-decay_per_s * life_s / 2)
    return (
        float((rate / (rate + decay_per_s)) ** shape * gammainc(shape, (rate + decay_per_s) * life_s))
        / in_time
    )
