"""Timing, and results as Markdown tables that can go into the docs as they are."""

import time


def best_time(work, seconds=1.0, least=3):
    """The shortest CPU time of repeated calls: the one that the rest of the machine disturbed least."""
    times, deadline = [], time.monotonic() + seconds
    while len(times) < least or time.monotonic() < deadline:
        start = time.thread_time()
        work()
        times.append(time.thread_time() - start)
    return min(times)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def print_table(title, headings, rows):
    print(f"\n### {title}\n")
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
