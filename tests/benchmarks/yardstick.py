"""The suite's net costs and times, for the last commit against an earlier one. AGAINST names that commit."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import measuring
from release import installed

EARLIER = os.environ.get("AGAINST", "6875671")


def figures(environment):
    """Each study's, as they come. The suite is today's, whichever gridstow plans it."""
    words = [sys.executable, measuring.__file__]
    with subprocess.Popen(words, env=os.environ | environment, stdout=subprocess.PIPE) as process:
        yield from map(json.loads, process.stdout)


def main():
    print("| Study | Net cost | Dearer, % of the life-cycle cost | Seconds | Before |")
    with tempfile.TemporaryDirectory() as name:
        # Side by side, so that both meet the same load on the machine.
        runs = [figures(installed(Path(name), commit)[1]) for commit in ("HEAD", EARLIER)]
        pairs = []
        for new, old in zip(*runs, strict=True):
            assert "refused" not in new, new
            if "refused" in old:
                print(f"| {new['study']} | The earlier commit refuses it: {old['refused']} |", flush=True)
                continue
            now, then = new["figures"], old["figures"]
            pairs.append((now["seconds"], then["seconds"], 100 * measuring.dearer(now, then)))
            cost, (seconds, before, dearer) = (
                f"{now['net_cost']:,.0f}" if now["holds"] else "infeasible",
                pairs[-1],
            )
            print(f"| {new['study']} | {cost} | {dearer:+.3f} | {seconds:.1f} | {before:.1f} |", flush=True)
    seconds, before, dearer = zip(*pairs, strict=True)
    print(f"{sum(seconds):.0f} s against {sum(before):.0f} s, and at most {max(dearer):+.3f} % dearer")
