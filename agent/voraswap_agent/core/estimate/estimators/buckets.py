"""A rate's past windows, merged into buckets that double in size with age."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

_MOST_BUCKETS = 24


@dataclass(slots=True)
class Bucket:
    hits: float
    trials: float
    end: float = 0.0
    windows: int = 1


class Buckets:
    """The oldest comes first.

    Every window is held against them all. They are kept in columns, as the objects of a thousand links would
    not stay in the processor's cache.
    """

    __slots__ = ("ends", "hits", "trials", "windows")

    def __init__(self, buckets: Iterable[Bucket]) -> None:
        self.hits, self.trials, self.ends = array("d"), array("d"), array("d")
        self.windows: list[int] = []
        for bucket in buckets:
            self.append(bucket.hits, bucket.trials, bucket.end, bucket.windows)

    def __iter__(self) -> Iterator[Bucket]:
        """Copies."""
        return map(Bucket, self.hits, self.trials, self.ends, self.windows)

    def append(self, hits: float, trials: float, end: float, windows: int = 1) -> None:
        self.hits.append(hits)
        self.trials.append(trials)
        self.ends.append(end)
        self.windows.append(windows)

    def drop_oldest(self, count: int) -> None:
        del self.hits[:count], self.trials[:count], self.ends[:count], self.windows[:count]

    def merge(self) -> None:
        """Keep at most two buckets of each size."""
        windows = self.windows
        index = len(windows) - 3
        while index >= 0 and windows[index] <= windows[index + 2]:
            self._join(index)
            index -= 2
        if len(windows) > _MOST_BUCKETS:
            self._join(0)

    def _join(self, index: int) -> None:
        hits, trials, windows = self.hits.pop(index), self.trials.pop(index), self.windows.pop(index)
        del self.ends[index]
        self.hits[index] += hits
        self.trials[index] += trials
        self.windows[index] += windows
