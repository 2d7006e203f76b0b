"""Resumable benchmarks. Each runs on one thread, and docs/benchmarks.md describes them."""

import os

for _name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
