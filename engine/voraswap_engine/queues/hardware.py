"""A chain in physical units, as the queue model sees it."""

from collections.abc import Iterable
from dataclasses import dataclass

from voraswap_engine.arguments import LARGEST, each, listed, number
from voraswap_engine.slots.durations import cutoff

Figure = float | Iterable[float]


@dataclass(frozen=True, init=False)
class Hardware:
    """Links in a row. A single number stands for every link, repeater or node, and times are in seconds."""

    length_km: tuple[float, ...]
    success: tuple[float, ...]
    """Each link's chance that an attempt makes a pair."""
    attempt_rate_hz: tuple[float, ...]
    """Each link's attempts per second of one memory."""
    fidelity: tuple[float, ...]
    """That of each link's fresh pairs."""
    swap_success: tuple[float, ...]
    swap_fidelity: tuple[float, ...]
    end_swap_fidelity: tuple[float, ...]
    """That of the two end nodes. They never swap, but purifying takes the same gates."""
    t2_s: tuple[float, ...]
    """Each node's time of phase decay, ends included."""
    t1_s: tuple[float, ...]
    """Each node's time of energy decay. Without it, t2_s."""
    coherence_s: tuple[float, ...]
    """The age at which each node counts a pair as lost. Without it, t2_s."""
    swap_s: tuple[float, ...]
    """Each repeater's time from holding both pairs to the swap's outcome."""
    measures: tuple[bool, ...]
    """Whether each of the two ends measures at once. Such an end's three times are taken as endless."""
    fresh: tuple[tuple[float, float], ...]
    """⟨XX⟩, which is also ⟨YY⟩, and ⟨ZZ⟩ of each link's fresh pairs."""

    def __init__(
        self,
        length_km: Iterable[float],
        *,
        success: Figure,
        attempt_rate_hz: Figure,
        t2_s: Figure,
        t1_s: Figure | None = None,
        coherence_s: Figure | None = None,
        fidelity: Figure = 1.0,
        swap_success: Figure = 0.5,
        swap_fidelity: Figure = 1.0,
        end_swap_fidelity: Figure = 1.0,
        swap_s: Figure = 0.0,
        measures: bool | Iterable[bool] = False,
        error_x: Figure | None = None,
        error_z: Figure | None = None,
    ) -> None:
        """`error_x` and `error_z`, each link's error rates in two bases, take the place of `fidelity`."""
        lengths = listed(length_km)
        if not lengths:
            raise ValueError(f"length_km must be a list with one length for each link, not {length_km!r}.")
        counts = {"link": len(lengths), "repeater": len(lengths) - 1, "node": len(lengths) + 1, "end": 2}
        t2 = each("t2_s", t2_s, counts["node"], "node")
        for name, given, part, least, most in (
            ("length_km", lengths, "link", 0, LARGEST),
            ("success", success, "link", 0, 1),
            ("attempt_rate_hz", attempt_rate_hz, "link", 0, LARGEST),
            ("fidelity", fidelity, "link", 0.25, 1),
            ("swap_success", swap_success, "repeater", 0, 1),
            ("swap_fidelity", swap_fidelity, "repeater", 0.25, 1),
            ("end_swap_fidelity", end_swap_fidelity, "end", 0.25, 1),
            ("swap_s", swap_s, "repeater", 0, LARGEST),
            ("t2_s", t2, "node", 5e-324, LARGEST),
            ("t1_s", t2 if t1_s is None else t1_s, "node", 5e-324, LARGEST),
            ("coherence_s", t2 if coherence_s is None else coherence_s, "node", 0, LARGEST),
        ):
            entries, is_fidelity = each(name, given, counts[part], part), name.endswith("fidelity")
            values = tuple(number(name, entry, LARGEST if is_fidelity else most) for entry in entries)
            for value in values:
                if not least <= value <= most:
                    bound = "from 0.25, which is pure noise, to 1" if is_fidelity else "above 0"
                    raise ValueError(f"{name} must be {bound}, not {value:g}.")
            object.__setattr__(self, name, values)
        for node, (own_t1_s, own_t2_s) in enumerate(zip(self.t1_s, self.t2_s, strict=True)):
            if own_t1_s < own_t2_s / 2:
                raise ValueError(
                    f"t1_s must be at least half of t2_s, but node {node} has {own_t1_s:g} and {own_t2_s:g}."
                )
        self._set_measuring(each("measures", measures, 2, "end"))
        self._set_fresh(error_x, error_z)

    def _set_measuring(self, ends: list[object]) -> None:
        if any(end not in (True, False) for end in ends):
            raise ValueError(f"measures must be True or False, for both ends or for each, not {ends!r}.")
        object.__setattr__(self, "measures", tuple(map(bool, ends)))
        for name in ("t2_s", "t1_s", "coherence_s") if any(ends) else ():
            first, *inner, last = getattr(self, name)
            object.__setattr__(
                self, name, (LARGEST if ends[0] else first, *inner, LARGEST if ends[1] else last)
            )

    def _set_fresh(self, error_x: Figure | None, error_z: Figure | None) -> None:
        if error_x is None and error_z is None:
            object.__setattr__(self, "fresh", tuple(((4 * one - 1) / 3,) * 2 for one in self.fidelity))
            return
        if error_x is None or error_z is None or min(self.fidelity) < 1:
            raise ValueError("error_x and error_z must be given together, and in place of fidelity.")
        in_x, in_z = (
            [1 - 2 * number(name, error, 0.5) for error in each(name, given, self.links, "link")]
            for name, given in (("error_x", error_x), ("error_z", error_z))
        )
        object.__setattr__(self, "fresh", tuple(zip(in_x, in_z, strict=True)))
        object.__setattr__(self, "fidelity", tuple((1 + 2 * x + z) / 4 for x, z in self.fresh))

    def can_purify(self, link: int) -> bool:
        """Purifying needs a memory at both of a link's ends."""
        return not ((link == 0 and self.measures[0]) or (link == self.links - 1 and self.measures[1]))

    @property
    def links(self) -> int:
        return len(self.length_km)

    @property
    def longest_cutoff_s(self) -> float:
        """The ends' cut-off. No repeater's can usefully be longer."""
        return cutoff(min(self.coherence_s), sum(self.length_km))
