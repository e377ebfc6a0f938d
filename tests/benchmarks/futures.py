"""Whole commands with three stages, and with ten futures, against one of each. STUDIES names some of them."""

import os
import shutil
import tempfile
from pathlib import Path

from release import command
from suite import NARROW, PUBLIC

from studies import ROOT

# An example's folder or a network for `init`, and settings. The load grows in each, so that waiting can pay.
_STUDIES = {
    "tutorial": ("examples/tutorial", "economics.pv_growth=0.01"),
    "cigre": ("examples/cigre",),
    "case33bw": (PUBLIC / "matpower/case33bw.m", 'upgrades.lengths_km={"*"=1.0}'),
    "ieee13": (PUBLIC / "opendss/ieee13/13Bus/IEEE13Nodeckt.dss", NARROW),
}
_GROWTH = "economics.load_growth=0.005"
_FUTURE = """
[[future]]
name = "number {}"
set = ["economics.load_growth={:g}", "economics.price_growth={:g}"]
"""


def timed(folder, name):
    given, *settings = _STUDIES[name]
    if not (ROOT / given).is_dir():
        command(folder / name, "init", given)
    one, ten = folder / name / "study.toml", folder / name / "ten.toml"
    futures = (_FUTURE.format(i, 0.001 * (i + 1), 0.01 * (i % 3 - 1)) for i in range(10))
    ten.write_text(one.read_text("utf-8") + "".join(futures), "utf-8")

    def plan(study, *more):
        sets = [word for setting in (_GROWTH, *settings, *more) for word in ("--set", setting)]
        return command(folder / "out", "plan", study, *sets, "--workers", "2")

    alone = plan(one)
    print(f"{name}\n  one future, one stage: {alone}", flush=True)
    for what, run in (("three stages", (one, "economics.build_years=[0,5,10]")), ("ten futures", (ten,))):
        found = plan(*run)
        print(f"  {what}, {found.seconds / alone.seconds:.1f} times as long: {found}", flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
        for name in os.environ["STUDIES"].split(",") if "STUDIES" in os.environ else _STUDIES:
            if (ROOT / _STUDIES[name][0]).exists():
                timed(Path(folder), name)
