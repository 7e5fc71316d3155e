"""Measurements, each beside a baseline. Run one with `python -m benchmarks.NAME`, or all with `make bench`."""

import os

# Every figure is for one core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
