"""Whole commands of the last commit against the first release, both installed beside the same libraries."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from studies import ROOT, XU

RELEASE = "f763d1a8aabd6f8118452e1d1765c1f33210c28e"
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def installed(folder, commit):
    source, site = folder / commit / "source", folder / commit / "site"
    subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
    subprocess.run(["git", "-C", source, "checkout", "-q", commit], check=True)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source], check=True
    )
    return source, {"PYTHONPATH": str(site)}


def command(out, *words, environment=()):
    """Its seconds and its result, in a user's environment."""
    usual = {key: value for key, value in os.environ.items() if key not in _THREADS}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "gridstow", *words, "--out", out],
        env=usual | dict(environment),
        cwd=out.parent,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - started, json.loads((out / "result.json").read_text("utf-8"))


def a_dispatch(folder, release, head):
    words = ("dispatch", XU / "study.toml", "--design", XU / "designs/table3.csv")
    turns = [
        [command(folder / "day", *words, environment=own)[0] for own in (release, head)] for _ in range(6)
    ]
    then, now = np.median(turns[1:], axis=0)
    print(f"dispatch: the release {then:.2f} s, now {now:.2f} s, {then / now:.2f} times", flush=True)


def a_year(folder, source, release, head):
    runs = {
        "two workers": (head, "--workers", "2"),
        "one worker": (head, "--workers", "1"),
        "lifetime accounting": (head, "--workers", "2", "--set", "economics.accounting=lifetime"),
        "the release": (release, "--workers", "2"),
    }
    found = {}
    for name, (environment, *words) in runs.items():
        study = source / "examples/simbench/study.toml"
        seconds, result = found[name] = command(folder / name, "plan", study, *words, environment=environment)
        money = result["full_year"]["annual"]
        print(
            f"SimBench, {name}: {seconds:.0f} s ({result['search']['seconds']:.0f} s searching), "
            f"{seconds / found['two workers'][0]:.2f} times the first; {result['status']}, net cost "
            f"{money['net_cost']:,.0f}, life-cycle cost {money['life_cycle_cost']:,.0f}",
            flush=True,
        )
    assert found["one worker"][1]["storage"] == found["two workers"][1]["storage"]


def main():
    with tempfile.TemporaryDirectory() as name:
        (source, release), (_, head) = (installed(Path(name), own) for own in (RELEASE, "HEAD"))
        a_dispatch(Path(name), release, head)
        a_year(Path(name), source, release, head)
