"""Benchmarks: python tests/benchmarks [PART ...]. Run it alone."""

import importlib
import os
import platform
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
PARTS = ["release", "year", "workers", "search", "speed", "scale", "wear", "ageing", "growth", "phases"]
PARTS += ["yardstick", "heuristics", "feeders", "upgrades", "futures", "backtests", "services"]

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or PARTS:
        print(f"\n== {name}", flush=True)
        importlib.import_module(name).main()
