"""A plan's rate and fidelity, in one pass up its swap tree."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from math import exp, inf, prod

import numpy as np

from voraswap_engine.queues.ages import AgeGrid
from voraswap_engine.queues.asap import Sample, Sampler
from voraswap_engine.queues.choices import Choice, Forecast, Step, checked_choice, correlator, steps_of
from voraswap_engine.queues.hardware import Hardware
from voraswap_engine.queues.purification import Purifier, Source, State, decayed
from voraswap_engine.queues.spans import Repeater, Side, Span, link_span, purified_span, side_of, swap
from voraswap_engine.queues.throttling import throttled_ages
from voraswap_engine.slots.distribution import Array
from voraswap_engine.slots.durations import LIGHT_KM_PER_S

# Work is counted at fixed rates, in seconds, so that equal inputs give equal results on any machine.
_SWAP_WORK = 3e-4
_THROTTLING_WORK = 4e-4
_ENTRY_WORK = 2e-8
_LOOKUP_WORK = 3e-6
_ROUND_WORK = 6e-5
_SAMPLED_WORK = 5e-6
# The pairs, and the least and the most link pairs, of a sample for a forecast and of one for a first look.
_FULL_SAMPLE, _SHORT_SAMPLE = (500, 6000, 120_000), (40, 1200, 12_000)
_MOST_SAMPLED_MEMORIES = 200
# The further passes take twice as long again, and so long a chain is far outside the tested range anyway.
_MOST_THROTTLED_LINKS = 100
_MOST_REMEMBERED = 4000  # spans and sides: some 40 MB at the very most


_NO_PAIRS = Forecast(0.0, 0.0, 0.0, 0.0)


def _forecast_of(whole_chain: Span, sums: Array) -> Forecast:
    _, x, z = (min(max(total, 0.0), 1.0) for total in sums.tolist())
    return Forecast(float(whole_chain.flow[0, 0]), x, min(x * whole_chain.y_over_x, 1.0), z)


class QueueModel:
    """Forecasts on one chain. Choices that share a span share its result."""

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        self.work = 0.0
        """Seconds' worth of work done so far."""
        self.longest_cutoff_s = hardware.longest_cutoff_s
        self.places_s = [km / LIGHT_KM_PER_S for km in accumulate(hardware.length_km, initial=0.0)]
        """Each node's flight from the first."""
        self.link_rates = [
            rate * chance for rate, chance in zip(hardware.attempt_rate_hz, hardware.success, strict=True)
        ]
        """The pairs per second of one free memory on each link."""
        self._decay = [(1 / t2, 1 / t1) for t2, t1 in zip(hardware.t2_s, hardware.t1_s, strict=True)]
        self.sources = [self._source(link) for link in range(hardware.links)]
        self._samples: dict[tuple[object, ...], Sample] = {}
        finest_s = min(0.025 / max(*self.link_rates, 1e-30), 2e-3 * min(hardware.t2_s))
        self.grid = AgeGrid(finest_s, min(self.longest_cutoff_s, _far_beyond_any_wait_s(self)))
        self._known: dict[tuple[object, ...], Span | None] = {}
        self._sides: dict[tuple[object, ...], Side | None] = {}
        self._throttled: dict[Span, dict[Span, Array]] = {}
        self._decays: dict[tuple[float, float], Array] = {}

    def forecast(self, choice: Choice) -> Forecast:
        return self.explained(choice)[0]

    def explained(self, choice: Choice) -> tuple[Forecast, list[tuple[float, float]]]:
        """The forecast, and what the wait at each repeater leaves of ⟨XX⟩ and ⟨ZZ⟩."""
        if choice.asap and choice.order:
            sample = self.sample(choice)
            waits = zip(sample.waits_s, self._decay[1:], strict=False)
            return Forecast(sample.pairs_per_s, *sample.state), [
                (exp(-s * x), exp(-s * z)) for s, (x, z) in waits
            ]
        spans, left_by_waiting = self.spans(choice), [(1.0, 1.0)] * len(choice.order)
        whole_chain = spans[-1]
        if whole_chain is None:
            return _NO_PAIRS, left_by_waiting
        if whole_chain not in self._throttled:
            ages = {span: span.ages for span in spans if span}
            if self.hardware.links <= _MOST_THROTTLED_LINKS:
                with np.errstate(divide="ignore", under="ignore"):
                    ages = throttled_ages(whole_chain, self.grid)
                self.work += _THROTTLING_WORK * len(choice.order)
            self._throttled[whole_chain] = {span: rows.sum(axis=1) for span, rows in ages.items()}
        sums = self._throttled[whole_chain]
        for repeater, span in zip(choice.order, spans[self.hardware.links :], strict=True):
            assert span is not None and span.made_of is not None
            left, right, place = span.made_of
            unwaited = sums[left.span] * sums[right.span] * place.kept[:, 0]
            _, x, z = (sums[span] / np.maximum(unwaited, 1e-300)).tolist()
            left_by_waiting[repeater - 1] = (x, z)
        return _forecast_of(whole_chain, sums[whole_chain]), left_by_waiting

    def sample(self, choice: Choice, *, short: bool = False) -> Sample:
        """What a choice delivers if its repeaters swap as soon as possible."""
        cutoffs_s, purify = self._cutoffs_s(choice), choice.purify or [0] * len(choice.memories)
        key = (*choice.memories, *cutoffs_s, *purify, short)
        if key not in self._samples:
            # An end waits for the last swap's herald too.
            cutoffs_s[0] = cutoffs_s[-1] = self.longest_cutoff_s + self.places_s[-1]
            if min(self.link_rates) < 1e-30:
                return Sample(0, 0.0, (0.0, 0.0, 0.0), [0.0] * len(choice.order), 0)
            # Very many memories act like fewer, faster ones.
            faster = max(max(choice.memories) / _MOST_SAMPLED_MEMORIES, 1)
            memories = [
                max(round(count / faster), rounds + 1)
                for count, rounds in zip(choice.memories, purify, strict=True)
            ]
            speeds = [count / fewer for count, fewer in zip(choice.memories, memories, strict=True)]
            sampler = Sampler(self.hardware, self.sources, self.places_s, memories, speeds, cutoffs_s, purify)
            self._samples[key] = sampler.run(*(_SHORT_SAMPLE if short else _FULL_SAMPLE))
            self.work += _SAMPLED_WORK * self._samples[key].link_pairs
        return self._samples[key]

    def rough(self, choice: Choice) -> Forecast:
        """The fixed order's rate in half the time, but too high a fidelity where spans are often blocked."""
        whole_chain = self.spans(choice)[-1]
        return _NO_PAIRS if whole_chain is None else _forecast_of(whole_chain, whole_chain.ages.sum(axis=1))

    def without_waiting(self, order: Sequence[int], purify: Sequence[int] = ()) -> Forecast:
        """The pairs that the chain would make if none ever waited. No cut-off does better."""
        noise = prod(map(correlator, self.hardware.swap_fidelity))
        flights = [(x, x, z) for x, z in map(self.after_meeting, steps_of(order))]
        x, y, z = (noise * prod(factors) for factors in zip(*self.link_states(purify), *flights, strict=True))
        return Forecast(0.0, x, y, z)

    def link_states(self, purify: Sequence[int]) -> list[State]:
        """Each link's pairs after its rounds, if none had to wait."""
        return [source.at_best(purify[link] if purify else 0)[1] for link, source in enumerate(self.sources)]

    def spans(self, choice: Choice) -> list[Span | None]:
        """Each link's span, and then that of each swap, in the order's sequence."""
        if len(self._known) + len(self._sides) > _MOST_REMEMBERED:
            self._known, self._sides, self._throttled = {}, {}, {}
        cutoffs_s = self._cutoffs_s(choice)
        made = [
            self._purified(link, count, choice.purify[link], min(cutoffs_s[link : link + 2]))
            if choice.purify and choice.purify[link]
            else self._link(link, count)
            for link, count in enumerate(choice.memories)
        ]
        starting_at = list(made)
        # A state that cannot be reached has the logarithm −∞, which is harmless.
        with np.errstate(divide="ignore", under="ignore"):
            for step in steps_of(choice.order):
                starting_at[step.left] = self._swap(
                    starting_at[step.left], starting_at[step.repeater], step, cutoffs_s
                )
                made.append(starting_at[step.left])
        self.work += _LOOKUP_WORK * len(made)
        return made

    def least_ages_s(self, order: Sequence[int], purify: Sequence[int] = ()) -> list[float]:
        """For each repeater along the chain, the age that its pairs have when nothing has had to wait."""
        places_s = self.places_s
        starting_at = [
            source.flight_s * (1 + (purify[link] if purify else 0))
            for link, source in enumerate(self.sources)
        ]
        ages_s = [0.0] * len(order)
        for at, left, _, onward in steps_of(order):
            ages_s[at - 1] = max(starting_at[left], starting_at[at])
            onward_s = 0 if onward is None else abs(places_s[onward] - places_s[at])
            starting_at[left] = ages_s[at - 1] + onward_s + self.hardware.swap_s[at - 1]
        return ages_s

    def in_flight(self, step: Step) -> tuple[float, float]:
        """What a swap's herald leaves of ⟨XX⟩ and ⟨ZZ⟩. After the last, each end waits for its own."""
        at_s = self.places_s[step.repeater]
        left_s, right_s = (
            abs(self.places_s[end if step.onward is None else step.onward] - at_s)
            for end in (step.left, step.right)
        )
        return self._left_after(step.left, left_s, step.right, right_s)

    def in_swap(self, step: Step) -> tuple[float, float]:
        """The same for the time that the swap takes, in which all four qubits are stored."""
        at, swap_s = step.repeater, self.hardware.swap_s[step.repeater - 1]
        x, z = self._left_after(step.left, swap_s, step.right, swap_s)
        own_x, own_z = self._left_after(at, swap_s, at, swap_s)
        return x * own_x, z * own_z

    def after_meeting(self, step: Step) -> tuple[float, float]:
        """The two together: all the decay from the meeting of two pairs until the next swap can be."""
        x, z = self.in_flight(step)
        if not self.hardware.swap_s[step.repeater - 1]:
            return x, z
        swap_x, swap_z = self.in_swap(step)
        return x * swap_x, z * swap_z

    def link_in_flight(self, link: int) -> tuple[float, float]:
        flight_s = self.places_s[link + 1] - self.places_s[link]
        return self._left_after(link, flight_s, link + 1, flight_s)

    def _left_after(self, one: int, one_s: float, other: int, other_s: float) -> tuple[float, float]:
        (one_x, one_z), (other_x, other_z) = self._decay[one], self._decay[other]
        return exp(-one_x * one_s - other_x * other_s), exp(-one_z * one_s - other_z * other_s)

    def _cutoffs_s(self, choice: Choice) -> list[float]:
        """Every node's."""
        cutoffs_s = [self.longest_cutoff_s] * (self.hardware.links + 1)
        for repeater, cutoff_s in enumerate(choice.cutoffs_s or (), 1):
            cutoffs_s[repeater] = min(cutoff_s, self.longest_cutoff_s)
        return cutoffs_s

    def _source(self, link: int) -> Source:
        hardware, (left, right) = self.hardware, self._decay[link : link + 2]
        x, z = hardware.fresh[link]
        gates = (
            hardware.swap_fidelity[link - 1] if link else hardware.end_swap_fidelity[0],
            hardware.swap_fidelity[link] if link + 1 < hardware.links else hardware.end_swap_fidelity[1],
        )
        return Source(
            self.link_rates[link],
            self.places_s[link + 1] - self.places_s[link],
            decayed((x, x, z), *self.link_in_flight(link)),
            (left[0] + right[0], left[1] + right[1]),
            prod(map(correlator, gates)),
        )

    def _link(self, link: int, memories: int) -> Span | None:
        key, source = (link, memories), self.sources[link]
        if key not in self._known:
            first, last = self.hardware.measures
            measuring = (first and link == 0, last and link == self.hardware.links - 1)
            self._known[key] = link_span(memories, source, measuring, self.grid)
        return self._known[key]

    def _purified(self, link: int, memories: int, rounds: int, cutoff_s: float) -> Span | None:
        key = (link, memories, rounds, cutoff_s)
        if key not in self._known:
            self._known[key] = purified_span(
                Purifier(self.sources[link], memories, rounds, cutoff_s), self.grid
            )
            self.work += _ROUND_WORK * rounds
        return self._known[key]

    def _swap(
        self, left: Span | None, right: Span | None, step: Step, cutoffs_s: Sequence[float]
    ) -> Span | None:
        if left is None or right is None:
            return None
        at, at_s = step.repeater, self.places_s[step.repeater]
        flights_s = (at_s - self.places_s[step.left], self.places_s[step.right] - at_s)
        # The holder at a pair's other end drops it too, at its own cut-off, and its herald then follows.
        # A swap that starts later than this ends on a pair that is lost.
        own_s = min(cutoffs_s[at], self.longest_cutoff_s - self.hardware.swap_s[at - 1])
        first, second = (
            self._side(left, step.left, at, min(own_s, cutoffs_s[step.left] + flights_s[0])),
            self._side(right, step.right, at, min(own_s, cutoffs_s[step.right] + flights_s[1])),
        )
        if first is None or second is None:
            return None
        key = (first, second, step.onward)
        if key not in self._known:
            noise, (x, z) = correlator(self.hardware.swap_fidelity[at - 1]), self.after_meeting(step)
            onward_s = max(flights_s) if step.onward is None else flights_s[step.onward > at]
            repeater = Repeater(
                self.hardware.swap_success[at - 1],
                flights_s,
                onward_s,
                np.array([[1], [noise * x], [noise * z]]),
                self.hardware.swap_s[at - 1],
            )
            self._known[key] = swap(first, second, repeater, self.grid)
            entries = (first.arrivals.size + second.arrivals.size) * max(
                len(first.arrivals), len(second.arrivals)
            )
            self.work += _SWAP_WORK + _ENTRY_WORK * entries
        return self._known[key]

    def _side(self, span: Span, far: int, at: int, cutoff_s: float) -> Side | None:
        key = (span, at, cutoff_s)
        if key not in self._sides:
            rates = (self._decay[far][0] + self._decay[at][0], self._decay[far][1] + self._decay[at][1])
            if rates not in self._decays:
                self._decays[rates] = np.exp(-np.array([[0.0], [rates[0]], [rates[1]]]) * self.grid.times)
            self._sides[key] = side_of(span, far < at, cutoff_s, self._decays[rates], self.grid)
        return self._sides[key]


def _far_beyond_any_wait_s(model: QueueModel) -> float:
    """Memories may last for hours, and the grid's few points should not be spent on ages that no pair has."""
    slowest = min(model.link_rates) * prod(model.hardware.swap_success)
    return 1000 / slowest + 10 * model.places_s[-1] if slowest > 1e-30 else inf


def forecast(
    hardware: Hardware,
    order: Iterable[int],
    memories: int | Iterable[int],
    cutoffs_s: float | Iterable[float] | None = None,
    *,
    purify: int | Iterable[int] | None = None,
    asap: bool = False,
) -> Forecast:
    """The rate and fidelity of a chain with these memories and rounds a link, and cut-offs a repeater."""
    choice = checked_choice(hardware, order, memories, cutoffs_s, purify)
    return QueueModel(hardware).forecast(choice._replace(asap=asap))
