"""One search: a strategy, the workers that score its designs, and the ledger of what they found."""

from __future__ import annotations

import logging
import random
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import loky
from tqdm import tqdm

from gridstow.errors import InputError, SolverError
from gridstow.operation.operator import Operator
from gridstow.search.checkpoint import Checkpoint
from gridstow.search.designs import design_at, space_of
from gridstow.search.ledger import FAILED, Ledger, OutOfEvaluations
from gridstow.search.scoring import InProcess
from gridstow.search.sizer import Sizer
from gridstow.search.workers import Processes
from gridstow.study.sizing import SizingStrategy
from gridstow.study.space import Point, Score
from gridstow.study.strategy import SearchStrategy
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_DEFAULT_MOST_WORKERS = 8


class Resources(NamedTuple):
    """What a search may use. None of it changes the answer."""

    workers: int | None = None
    scheduler: str | None = None
    checkpoint: Checkpoint | None = None
    progress: bool = False


class Searched(NamedTuple):
    ledger: Ledger
    sizer: Sizer
    interrupted: bool


def planned_evaluations(study: Study) -> int | None:
    """The most designs that the search will score, if known. A strategy may refuse the study here."""
    strategy = study.search.strategy
    if not isinstance(strategy, SearchStrategy):
        return None
    try:
        if strategy.trades_off == "voltage_penalty" and not study.voltage.voltage_band:
            raise InputError("there is no voltage penalty to trade off. Set network.voltage_band.")
        count = strategy.evaluations(space_of(study))
    except InputError as error:
        raise InputError(f"{study.source}, [search]: {error}") from None
    return min(filter(None, (count, study.search.max_evaluations)), default=None)


def search(operator: Operator, resources: Resources) -> Searched:
    """Run the study's strategy until it ends, runs out of evaluations, or is interrupted."""
    study, strategy = operator.study, operator.study.search.strategy
    total, interrupted = planned_evaluations(study), False
    if total:
        _log.info(f"Searching up to {total:,} designs.")
    with tqdm(
        total=total, unit=" designs", disable=not resources.progress, mininterval=0.5, leave=False
    ) as bar:
        ledger = Ledger(study, bar)
        sizer = Sizer(operator, strategy.operation, ledger)
        try:
            with suppress(OutOfEvaluations):
                if not study.sites:
                    sizer.assess(design_at(study, space_of(study), ()))
                elif isinstance(strategy, SizingStrategy):
                    strategy.size(sizer)
                elif isinstance(strategy, SearchStrategy):
                    _search_space(operator, strategy, ledger, resources)
        except SolverError as error:
            ledger.fail(str(error))
        except KeyboardInterrupt:
            if not ledger.scores:
                raise
            interrupted = True
    return Searched(ledger, sizer, interrupted)


def _search_space(operator: Operator, strategy: SearchStrategy, ledger: Ledger, resources: Resources) -> None:
    study, checkpoint = operator.study, resources.checkpoint
    space = space_of(study)
    stored = checkpoint.scores(operator.compiled) if checkpoint else {}

    def score(points: Sequence[Point]) -> list[Score]:
        designs = [design_at(study, space, space.snap(point)) for point in points]
        unsolved = []
        for design in ledger.admit(designs):
            if design in stored:
                ledger.record(design, stored[design])
            else:
                unsolved.append(design)
        for design, outcome in pool.score(unsolved):
            if checkpoint and isinstance(outcome, Score):
                checkpoint.add(operator.compiled, design, outcome)
            ledger.record(design, outcome)
        return [ledger.scores.get(design, FAILED) for design in designs]

    with closing(_pool(operator, resources)) as pool:
        strategy.search(space, score, random.Random(study.search.seed), study.search.max_evaluations)


def _pool(operator: Operator, resources: Resources) -> InProcess:
    if resources.scheduler:
        try:
            from gridstow.search.cluster import Cluster
        except ImportError:
            raise InputError('--scheduler needs Dask. In the clone, run: pip install ".[cluster]"') from None
        return Cluster(operator, resources.scheduler)
    workers = resources.workers or min(loky.cpu_count(), _DEFAULT_MOST_WORKERS)
    return Processes(operator, workers) if workers > 1 else InProcess(operator)
