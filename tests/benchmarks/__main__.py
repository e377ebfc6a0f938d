"""Benchmarks: python tests/benchmarks [speed] [scale] [search] [workers] [wear] [phases]. Run it alone."""

import importlib
import os
import platform
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or ["speed", "scale", "search", "workers", "wear", "phases"]:
        print(f"\n== {name}", flush=True)
        importlib.import_module(name).main()
