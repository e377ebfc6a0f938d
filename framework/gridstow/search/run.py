"""One search: a strategy, the workers that score its designs, and the archive of what they found."""

import logging
import random
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from gridstow import progress
from gridstow.errors import InputError, SolverError
from gridstow.evaluation.archive import FAILED, Archive, OutOfEvaluations
from gridstow.execution.pool import WorkerPool
from gridstow.operation.operator import Operator
from gridstow.search.scoring import outcomes
from gridstow.sizing.sizer import Round, Sizer
from gridstow.study.designs import design_at, space_of
from gridstow.study.sizing import SizingStrategy
from gridstow.study.space import Point, Score
from gridstow.study.strategy import SearchStrategy
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")


class Searched(NamedTuple):
    archive: Archive
    sizer: Sizer
    interrupted: bool


def planned_evaluations(study: Study) -> int | None:
    """Returns the most designs that the search will score, if known. A strategy may refuse the study here."""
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


def search(operator: Operator, pool: WorkerPool, round: Round | None = None) -> Searched:
    """Run the study's strategy until it ends, runs out of evaluations, or is interrupted."""
    study, strategy = operator.study, operator.study.search.strategy
    total, interrupted = planned_evaluations(study), False
    if total:
        _log.info(f"Searching up to {total:,} designs.")
    with progress.bar("Searching", "designs", total=total, delay=0) as bar:
        archive = Archive(study, bar)
        sizer = Sizer(operator, strategy.operation, archive, round)
        try:
            with suppress(OutOfEvaluations):
                if not study.options:
                    sizer.assess(design_at(study, space_of(study), ()))
                elif isinstance(strategy, SizingStrategy):
                    strategy.size(sizer)
                elif isinstance(strategy, SearchStrategy):
                    _search_space(operator, strategy, archive, pool)
        except SolverError as error:
            archive.fail(str(error))
        except KeyboardInterrupt:
            if not archive.scores:
                raise
            interrupted = True
    return Searched(archive, sizer, interrupted)


def _search_space(operator: Operator, strategy: SearchStrategy, archive: Archive, pool: WorkerPool) -> None:
    """Runs a search strategy, scoring its points from the archive, the checkpoint or the worker pool."""
    study, checkpoint = operator.study, pool.checkpoint
    space = space_of(study)
    stored = checkpoint.scores(operator.matrices) if checkpoint else {}

    def score(points: Sequence[Point]) -> list[Score]:
        designs = [design_at(study, space, space.snap(point)) for point in points]
        unsolved = []
        for design in archive.admit(designs):
            if design in stored:
                archive.record(design, stored[design])
            else:
                unsolved.append(design)
        for design, outcome in outcomes(operator, pool, unsolved):
            if checkpoint and isinstance(outcome, Score):
                checkpoint.add(operator.matrices, design, outcome)
            archive.record(design, outcome)
        return [archive.scores.get(design, FAILED) for design in designs]

    strategy.search(space, score, random.Random(study.search.seed), study.search.max_evaluations)
