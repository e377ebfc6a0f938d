"""Plans one study of the suite in a process of its own, so that no run warms the caches of the next.

As a script it prints one line of JSON for each study that it is given, with whichever gridstow is installed.
"""

import contextlib
import importlib
import json
import logging
import multiprocessing
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import suite

import gridstow
from gridstow.solvers.fallback import Fallback
from gridstow.solvers.highs import Highs

_COMPILED = "gridstow.solvers.interior_point.method"


def _planned(study, change, pipe):
    solves = []

    def counted(solve):
        return lambda *arguments: solves.append(1) or solve(*arguments)

    Fallback.solve, Highs.solve = counted(Fallback.solve), counted(Highs.solve)
    if method := sys.modules.get(_COMPILED):
        method.iteration.solve = counted(method.iteration.solve)
    logging.disable(logging.WARNING)
    started = time.process_time()
    with change():
        plan = gridstow.plan(study, workers=1)
    pipe.send(
        {
            "holds": plan.feasible,
            "net_cost": plan.net_cost,
            "life_cycle_cost": plan.annual.life_cycle_cost,
            "seconds": time.process_time() - started,
            "solves": len(solves),
        }
    )


def measured(study, change=contextlib.nullcontext, most_seconds=600):
    """Its figures under a `change`, which is a context manager. None if it fails or takes too long."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_planned, args=(study, change, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(most_seconds) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def dearer(new, old):
    """As a share of the life-cycle cost, or of 1 % of the net cost where nothing is built."""
    if new is None or new["holds"] != old["holds"]:
        return float("inf") if new is None or old["holds"] else -float("inf")
    scale = max(old["life_cycle_cost"], new["life_cycle_cost"], 0.01 * abs(old["net_cost"]), 1)
    return (new["net_cost"] - old["net_cost"]) / scale if old["holds"] else 0.0


def warm_up():
    """Imports are not to be timed. An earlier commit may have no compiled solver."""
    gridstow.plan(suite.STUDIES["xu paper"](), workers=1)
    with contextlib.suppress(ImportError):
        importlib.import_module(_COMPILED)


if __name__ == "__main__":
    warm_up()
    for name in sys.argv[1:] or suite.STUDIES:
        try:
            for _, study in suite.studies([name]):
                print(json.dumps({"study": name, "figures": measured(study)}), flush=True)
        except gridstow.InputError as error:  # an earlier commit may not know a key
            print(json.dumps({"study": name, "refused": str(error)}), flush=True)
