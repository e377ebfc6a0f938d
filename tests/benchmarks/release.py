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

import numpy as np
import pandas as pd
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
_LARGE = """format_version = 1
network = {{ file = "{}", pv = "pv.csv", voltage_limits = [0.93, 1.06], unrated = ["line.tpx*"] }}
time.profiles = "days.csv"
loads.profile = "load"
tariff.type = "time_of_use"
economics.accounting = "lifetime"
storage = {{ technology = "lfp", optional = true, power_kw = {{ min = 0, max = 2000 }} }}
site = [{{ bus = "m1027055" }}, {{ bus = "m1026333" }}]
search.strategy = "joint"
"""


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

    then, now = plan(release, "2"), plan(head, "2")
    print(
        f"{name}: {then.seconds / now.seconds:.1f} times as fast\n  the release: {then}\n  now: {now}",
        flush=True,
    )
    print(f"  on one worker: {(alone := plan(head, '1'))}", flush=True)
    assert alone.result["storage"] == now.result["storage"]
    # The paper's accounting knows no growth.
    print(f"  in the paper's accounting: {plan(head, '2', PAPER, 'economics.load_growth=0')}", flush=True)


def twelve_days():
    """Made-up months, from dull and loaded to sunny and light."""
    hour, month = np.tile(np.arange(24), 12), np.repeat(np.arange(12), 24)
    summer = np.sin(np.pi * (month + 0.5) / 12)
    load = 0.35 + 0.3 * np.exp(-(((hour - 9) / 3) ** 2)) + 0.6 * np.exp(-(((hour - 19) / 2.5) ** 2))
    sun = np.cos((hour - 12) * np.pi / 13).clip(0) ** 1.5
    weather = np.random.default_rng(0).uniform(0.85, 1, (2, 12))[:, month]
    load, sun = load * (1 - 0.3 * summer) * weather[0], sun * (0.3 + 0.7 * summer) * weather[1]
    return pd.DataFrame({"day": month, "hour": hour, "load": 0.7 * load, "pv": sun})


def large(folder, release, head):
    """Two sites on 8,500 nodes with an over-voltage, on one worker."""
    twelve_days().to_csv(folder / "days.csv", index=False)
    (folder / "pv.csv").write_text("bus,p_kw,profile\nm1027055,900,pv\nm1026333,900,pv\n")
    (folder / "study.toml").write_text(
        _LARGE.format((PUBLIC / "opendss/ieee8500/Master-unbal.dss").as_posix())
    )
    words = folder / "out", "plan", folder / "study.toml", "--workers", "1"
    then, now = command(*words, "--set", PAPER, environment=release), command(*words, environment=head)
    print(f"ieee8500: {now.seconds / then.seconds:.2f} times as long over a life")
    print(f"  the release, in the paper's accounting: {then}\n  now: {now}", flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder:
        (source, release), (_, head) = (installed(Path(folder), own) for own in (RELEASE, "HEAD"))
        for name in os.environ["STUDIES"].split(",") if "STUDIES" in os.environ else [*_STUDIES, "ieee8500"]:
            if name == "ieee8500":
                large(Path(folder), release, head)
            else:
                compared(Path(folder), source, release, head, name)
