"""Whole commands with up and down reserve, against the same without. STUDIES names some, split by ";"."""

import os
import shutil
import tempfile
from pathlib import Path

from release import command
from suite import PUBLIC

from studies import ROOT

_ALONE, _CHEAP = "upgrades.automatic=false", "storage.cost_per_kwh=60"
# An example's folder or a network for `init`, and settings. Cheap cells pay without reserve too.
_STUDIES = {
    "case33bw": (PUBLIC / "matpower/case33bw.m",),
    "ieee13": (PUBLIC / "opendss/ieee13/13Bus/IEEE13Nodeckt.dss",),
    "ieee13, cheap cells": (PUBLIC / "opendss/ieee13/13Bus/IEEE13Nodeckt.dss", _CHEAP),
    "tutorial": ("examples/tutorial",),
    "tutorial, storage alone": ("examples/tutorial", _ALONE),
    "tutorial, cheap cells": ("examples/tutorial", _CHEAP),
    "xu2021": ("examples/xu2021",),
}
_RESERVE = """
[[service]]
type = "reserve"
direction = "{}"
price_per_kw_hour = 0.008
block_hours = 4
"""


def timed(folder, name):
    given, *settings = _STUDIES[name]
    own = folder / name
    if (ROOT / given).is_dir():
        shutil.copytree(ROOT / given, own)
    else:
        command(own, "init", given)
    without, paid = own / "study.toml", own / "reserve.toml"
    paid.write_text(without.read_text("utf-8") + "".join(map(_RESERVE.format, ("up", "down"))), "utf-8")
    sets = [word for setting in settings for word in ("--set", setting)]
    before, after = (
        command(own / "out", "plan", study, *sets, "--workers", "2") for study in (without, paid)
    )
    print(f"{name}: {after.seconds / before.seconds:.1f} times as long")
    for what, run in (("without", before), ("with reserve", after)):
        print(f"  {what}: {run}, {sum(row['power_kw'] for row in run.result['storage']):,.0f} kW", flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name in os.environ["STUDIES"].split(";") if "STUDIES" in os.environ else _STUDIES:
            if (ROOT / _STUDIES[name][0]).exists():
                timed(Path(folder), name)
