"""A sign of life on standard error while a person waits."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

import structlog

from voraswap_protocol.errors import printable

log = structlog.get_logger()


class Progress:
    def __init__(self, work: str) -> None:
        self.work = work
        """What is being done just now."""
        self._terminal = sys.stderr.isatty()
        self._writing = threading.Lock()

    def of(self, work: str) -> Callable[[float], None]:
        """What to tell the share of this work that is done."""

        def tell(done: float) -> None:
            self.work = f"{work} ({done:.0%})"

        return tell

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the terminal to a result that is being printed."""
        with self._writing:
            if self._terminal:
                print("\r", end="\x1b[K", file=sys.stderr, flush=True)
            yield

    def count_until(self, done: threading.Event) -> None:
        start, wait_s = time.monotonic(), 0.3 if self._terminal else 1.0
        while not done.wait(wait_s):
            with self._writing:
                elapsed_s = round(time.monotonic() - start, 1)
                if self._terminal:
                    line = f"\r{printable(self.work)[:70]}: {elapsed_s} s"
                    print(line, end="\x1b[K", file=sys.stderr, flush=True)
                else:
                    log.info(self.work, elapsed_s=elapsed_s)
                    wait_s *= 2


@contextlib.contextmanager
def showing_progress(work: str) -> Iterator[Progress]:
    """Count the seconds in place on a terminal, or now and then in the log. Quick work shows nothing."""
    progress, done = Progress(work), threading.Event()
    counter = threading.Thread(target=progress.count_until, args=(done,), daemon=True)
    counter.start()
    try:
        yield progress
    finally:
        done.set()
        counter.join()
        with progress.paused():
            pass
