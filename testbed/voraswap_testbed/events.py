"""The simulated clock and its queue of events."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar

Subject = TypeVar("Subject")


class EventQueue:
    """Runs actions in order of time, and at equal times in the order in which they were scheduled."""

    def __init__(self) -> None:
        self.now = 0.0
        self._queue: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._serial = count()

    def schedule(self, time: float, action: Callable[[Subject], None], subject: Subject) -> None:
        heappush(self._queue, (time, next(self._serial), action, subject))

    def run(self, until: float) -> None:
        queue = self._queue
        while queue and queue[0][0] <= until:
            self.now, _, action, subject = heappop(queue)
            action(subject)
        self.now = max(self.now, until)
