"""What keeps a trouble from coming and going with the noise: two limits, and a wait."""

from math import inf
from typing import NamedTuple

# Long enough for the estimate to take back one wild window, and for a better plan to be offered.
LASTS_S = 3.0


class Limit(NamedTuple):
    """Shares of a figure: where a trouble begins, and where one that stands ends."""

    begins: float
    ends: float

    def share(self, standing: bool) -> float:
        return self.ends if standing else self.begins


class Suspicions:
    """Since when each figure of each part has been suspect. One that a review does not repeat is dropped."""

    def __init__(self) -> None:
        self.now = -inf
        self._since: dict[tuple[str, str], float] = {}
        self._before: dict[tuple[str, str], float] = {}

    def begin_review(self, now: float) -> None:
        self._before, self._since, self.now = self._since, {}, now

    def stands(self, key: tuple[str, str]) -> bool:
        return self.now - self._before.get(key, inf) > LASTS_S

    def lasts(self, key: tuple[str, str]) -> bool:
        """Note a suspicion, and say whether it is old enough to tell."""
        self._since[key] = self._before.get(key, self.now)
        return self.stands(key)
