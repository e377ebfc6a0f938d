"""Two workers against one: once they are running, and over whole plans with their start-up."""

import time
from contextlib import closing

import numpy as np
from scale import with_days
from speed import varied

import gridstow
from gridstow.execution.pool import WorkerPool
from gridstow.operation.accuracy import YEAR
from gridstow.operation.operator import Operator
from gridstow.search.scoring import outcomes
from studies import NO_PROOF, xu

BATCH, DESIGNS = 30, 1500


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def shown(label, one, two):
    print(f"{label}: {one:.1f} s with one, {two:.1f} s with two, {one / two:.2f} times", flush=True)


def by_turns(label, study, work, tasks, warming):
    """So that both meet the same load on the machine. The first turns only get the workers ready."""
    with closing(WorkerPool(2)) as two:
        hands = [(Operator(study, "weighted", executor=pool), pool) for pool in (WorkerPool(1), two)]
        turns = [[seconds(work, *own, task) for own in hands] for task in tasks]
    shown(label, *np.sum(turns[warming:], axis=0))


def main():
    study = xu(NO_PROOF)
    year = with_days(study, 365)
    by_turns("a year", year, lambda operator, _, design: operator.run(design, YEAR), varied(year, 4), 1)
    designs = varied(study, 2 * DESIGNS)
    batches = [designs[first : first + BATCH] for first in range(0, len(designs), BATCH)]
    by_turns("batches of 30", study, lambda *own: list(outcomes(*own)), batches, DESIGNS // BATCH)
    plans = [gridstow.plan(study, workers=count) for count in (1, 2)]
    assert plans[0].design == plans[1].design
    shown("a whole search on one day", *(plan.summary["search"]["seconds"] for plan in plans))
