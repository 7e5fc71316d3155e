"""Measurements, each beside a baseline. `make bench` runs them all."""

import os

# Every figure is for one core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
