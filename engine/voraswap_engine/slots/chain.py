"""A chain, as the slot model sees it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

from voraswap_engine.arguments import LARGEST, each, listed, number


@dataclass(frozen=True, init=False)
class Chain:
    """Links in a row, with a repeater between each two. A single number stands for every link or repeater."""

    capacity: tuple[float, ...]
    """Each link's attempts per slot. It may be fractional."""
    success: tuple[float, ...]
    """Each link's probability that one attempt yields a pair."""
    swap_success: tuple[float, ...]
    """Each repeater's probability that one swap succeeds."""

    def __init__(
        self,
        capacity: float | Iterable[float],
        success: float | Iterable[float],
        swap_success: float | Iterable[float],
    ) -> None:
        capacities, successes, swaps = listed(capacity), listed(success), listed(swap_success)
        if capacities is not None:
            links = len(capacities)
        elif successes is not None:
            links = len(successes)
        else:
            links = 1 if swaps is None else len(swaps) + 1
        if links == 0:
            name = "success" if capacities is None else "capacity"
            raise ValueError(f"{name} is empty, but a chain needs at least one link.")
        for name, single, entries, count, part, most in (
            ("capacity", capacity, capacities, links, "link", LARGEST),
            ("success", success, successes, links, "link", 1),
            ("swap_success", swap_success, swaps, links - 1, "repeater", 1),
        ):
            if entries is None:
                values = (number(name, single, most),) * count
            elif len(entries) == count and all(
                type(entry) is float and 0 <= entry <= most for entry in entries
            ):
                # A planner makes many chains, and naming each entry takes longer than checking it.
                values = cast("tuple[float, ...]", tuple(entries))
            else:
                checked = enumerate(each(name, entries, count, part))
                values = tuple(number(f"{name}[{index}]", entry, most) for index, entry in checked)
            object.__setattr__(self, name, values)

    @property
    def links(self) -> int:
        """The number of links. There is one repeater fewer."""
        return len(self.capacity)
