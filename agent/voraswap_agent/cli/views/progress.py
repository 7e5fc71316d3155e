"""A sign of life on standard error while a person waits."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

import structlog

from voraswap_protocol.errors import printable

log = structlog.get_logger()


@contextlib.contextmanager
def showing_progress(work: str) -> Iterator[None]:
    """Count the seconds in place on a terminal, or now and then in the log. Quick work shows nothing."""
    done, start, terminal = threading.Event(), time.monotonic(), sys.stderr.isatty()

    def count() -> None:
        wait_s = 0.3 if terminal else 1.0
        while not done.wait(wait_s):
            elapsed_s = round(time.monotonic() - start, 1)
            if terminal:
                print(f"\r{printable(work)[:70]}: {elapsed_s} s", end="\x1b[K", file=sys.stderr, flush=True)
            else:
                log.info(work, elapsed_s=elapsed_s)
                wait_s *= 2
        if terminal:
            print("\r", end="\x1b[K", file=sys.stderr, flush=True)

    counter = threading.Thread(target=count, daemon=True)
    counter.start()
    try:
        yield
    finally:
        done.set()
        counter.join()
