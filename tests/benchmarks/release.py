"""Whole commands of the last commit against the release, on the study files that the release writes.

STUDIES names some of them, with commas between.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from suite import NARROW, PAPER, PUBLIC

from studies import ROOT

RELEASE = "93bde61c981196a907c96ae1c2ab9259fabe5ea1"
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_TSAM = ("tsam>=4.1,<5", "scikit-learn", "joblib", "narwhals", "pyomo")  # which earlier commits cluster with
# An example's folder or a network for `init`, and settings.
_STUDIES = {
    "tutorial": ("examples/tutorial",),
    "simbench": ("examples/simbench",),
    "low voltage": ("simbench:1-LV-rural1--2-sw",),
    "smartds": (PUBLIC / "opendss/smartds_small/Master.dss",),
    "ieee123": (PUBLIC / "opendss/ieee123/123Bus/IEEE123Master.dss", NARROW, "economics.load_growth=0.01"),
}


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    result: dict

    def __str__(self):
        annual = self.result["annual"]
        money = f"net cost {annual['net_cost']:,.0f} of {annual['life_cycle_cost']:,.0f}"
        return f"{self.seconds:.0f} s, {self.megabytes:,.0f} MB, {self.result['status']}, {money}"


def installed(folder, commit):
    source, site = folder / commit / "source", folder / commit / "site"
    subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
    subprocess.run(["git", "-C", source, "checkout", "-q", commit], check=True)
    more = _TSAM if "tsam" in (source / "pyproject.toml").read_text("utf-8") else ()
    words = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source, *more]
    subprocess.run(words, check=True, capture_output=True)
    environment = {"PYTHONPATH": str(site)}
    if (site / "gridstow/solvers/interior_point").exists():  # it is compiled once, and not in a timed run
        words = [sys.executable, "-c", "import gridstow.solvers.interior_point.method"]
        subprocess.run(words, env=os.environ | environment, cwd=folder, check=True)
    return source, environment


def command(out, *words, environment=()):
    """Run one in a user's environment. A plan may be infeasible."""
    usual = {key: value for key, value in os.environ.items() if key not in _THREADS} | dict(environment)
    quiet, started = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}, time.perf_counter()
    words = [sys.executable, "-m", "gridstow", *words, "--out", out]
    process = subprocess.Popen(words, env=usual, cwd=out.parent, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
    assert process.returncode in (0, 3), words
    result = json.loads((out / "result.json").read_text("utf-8")) if words[3] == "plan" else {}
    return Run(seconds, usage.ru_maxrss / 1024, result)


def compared(folder, source, release, head, name):
    given, *settings = _STUDIES[name]
    study = source / given / "study.toml"
    if not study.exists():
        command(folder / name, "init", given, environment=release)
        study = folder / name / "study.toml"

    def plan(environment, workers, *more):
        sets = [word for setting in (*settings, *more) for word in ("--set", setting)]
        return command(folder / "out", "plan", study, *sets, "--workers", workers, environment=environment)

    then, now, alone, paper = plan(release, "2"), plan(head, "2"), plan(head, "1"), plan(head, "2", PAPER)
    assert alone.result["storage"] == now.result["storage"]
    print(f"{name}: {then.seconds / now.seconds:.1f} times as fast\n  the release: {then}\n  now: {now}")
    print(f"  on one worker: {alone}\n  in the paper's accounting: {paper}", flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder:
        (source, release), (_, head) = (installed(Path(folder), own) for own in (RELEASE, "HEAD"))
        for name in os.environ["STUDIES"].split(",") if "STUDIES" in os.environ else _STUDIES:
            compared(Path(folder), source, release, head, name)
