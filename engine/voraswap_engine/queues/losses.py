"""Where a plan's fidelity goes."""

from math import log
from typing import NamedTuple

from voraswap_engine.queues.choices import Choice, correlator, steps_of
from voraswap_engine.queues.model import QueueModel


class Losses(NamedTuple):
    """Fidelity lost, by cause. Together they make 1 less the forecast fidelity."""

    links: list[float]
    swaps: list[float]
    waiting: list[float]
    """At each repeater."""
    heralds: float


def losses(model: QueueModel, choice: Choice) -> Losses:
    """Each cause shrinks the correlators by a factor, and is blamed in proportion to its logarithm."""
    hardware, (forecast, waiting) = model.hardware, model.explained(choice)
    flights = [
        *map(model.link_in_flight, range(hardware.links)),
        *map(model.in_flight, steps_of(choice.order)),
    ]
    slow = {step.repeater: model.in_swap(step) for step in steps_of(choice.order)}
    blames = (
        [
            max(0.0, _blame((x * y) ** 0.5, z) - _blame(*flight))
            for (x, y, z), flight in zip(model.link_states(choice.purify), flights, strict=False)
        ],
        [
            _blame(factor, factor) + _blame(*slow[at])
            for at, factor in enumerate(map(correlator, hardware.swap_fidelity), 1)
        ],
        [_blame(*factors) for factors in waiting],
        [sum(_blame(*factors) for factors in flights)],
    )
    total = sum(map(sum, blames))
    scale = (1 - forecast.fidelity) / total if total and forecast.pairs_per_s else 0.0
    links, swaps, waits, (heralds,) = ([blame * scale for blame in some] for some in blames)
    return Losses(links, swaps, waits, heralds)


def _blame(x: float, z: float) -> float:
    return max(0.0, -2 * log(max(x, 1e-12)) - log(max(z, 1e-12)))
