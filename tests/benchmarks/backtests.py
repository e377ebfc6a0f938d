"""Whole backtests of the tutorial's year, against its plan."""

import json
import shutil
import tempfile
from pathlib import Path

from release import command

from studies import ROOT

_STORAGE = "upgrades.automatic=false"
_STUDIES = {
    "as it stands": (),
    "storage alone": (_STORAGE,),
    "storage alone, with no reactive power": (_STORAGE, "storage.pcs.reactive=false"),
}


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(ROOT / "examples/tutorial", Path(name) / "tutorial"))

        def run(job, out, *settings):
            sets = [word for setting in settings for word in ("--set", setting)]
            design = ["--design", folder / "plan/design.csv"] * (job == "backtest")
            return command(folder / out, job, folder / "study.toml", *design, *sets, "--workers", "2")

        for study, settings in _STUDIES.items():
            plan = run("plan", "plan", *settings)
            print(f"{study}: {plan}", flush=True)
            for key in ("forecast=yesterday", "forecast=perfect", "controller=rule_based")[
                : 3 if settings else 1
            ]:
                seconds = run("backtest", "tried", *settings, f"backtest.{key}").seconds
                found = json.loads((folder / "tried/result.json").read_text("utf-8"))["backtest"]
                shown = {
                    own: found.get(own)
                    for own in ("income_share", "hours_outside_limits", "margins_that_hold")
                }
                print(f"  {key}, {seconds / plan.seconds:.1f} times as long: {shown}", flush=True)
