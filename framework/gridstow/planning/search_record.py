"""What the searches of a plan found, and what they cost."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from attrs import Factory, evolve, frozen

from gridstow.errors import SolverError
from gridstow.operation.accuracy import Accuracy
from gridstow.operation.lifetime import appraised
from gridstow.operation.net_cost import Appraisal
from gridstow.operation.operator import Operator
from gridstow.planning.operated import OperatedDesign
from gridstow.search.crew import Crew
from gridstow.search.designs import broken_term, design_at, space_of
from gridstow.search.ledger import Ledger
from gridstow.search.run import search
from gridstow.search.sizer import Round, Sizer
from gridstow.study.design import Design
from gridstow.study.space import Score

_FINALISTS = 6
_MOST_REFUTED = 40
# The share of its income by which a design's rough score may be off.
_ROUGHNESS = 0.002


@frozen
class SearchRecord:
    """What the searches of one plan cost. `costs`, `sizer` and `scores` are of the one that found it."""

    strategy: str
    evaluations: int = 0
    seconds: float = 0.0
    searches: int = 0
    failures: tuple[str, ...] = ()
    failed_finalists: tuple[str, ...] = ()  # scored well, but could not be solved exactly
    interrupted: bool = False
    costs: np.ndarray | None = None
    sizer: Sizer | None = None
    tried_nothing_new: bool = False  # whether a design with no new storage was among the feasible ones
    scores: Mapping[Design, Score] = Factory(dict)
    is_for_all_days: bool = False  # whether the sizes were sought for all days, and not for typical ones
    is_unsettled: bool = False  # whether the rounds for that ran out
    doubts: tuple[str, ...] = ()  # what the last search could not make sure of


class Found(NamedTuple):
    operated: OperatedDesign
    record: SearchRecord


def searched(
    operator: Operator, crew: Crew, record: SearchRecord, round: Round | None = None
) -> tuple[Ledger, SearchRecord]:
    """One more search."""
    started = time.perf_counter()
    ledger, sizer, interrupted = search(operator, crew, round)
    return ledger, SearchRecord(
        record.strategy,
        record.evaluations + ledger.evaluations,
        record.seconds + time.perf_counter() - started,
        record.searches + 1,
        (*record.failures, *ledger.failures),
        record.failed_finalists,
        interrupted,
        ledger.costs(),
        sizer,
        any(score.feasible and not operator.study.builds_new(own) for own, score in ledger.scores.items()),
        {own: ledger.scores[own] for own in ledger.order if own in ledger.scores},
        doubts=tuple(sizer.doubts),
    )


def winner(
    operator: Operator, ledger: Ledger, accuracy: Accuracy, record: SearchRecord
) -> tuple[Appraisal, SearchRecord]:
    """The best design once solved exactly, and the record with those for which that failed.

    An exact solve can tip a life over a year's edge, so the next few get a look too.
    """
    study, ranked = operator.study, ledger.ranked()
    if not ranked and ledger.failures:
        raise SolverError(f"all {len(ledger.failures)} designs failed. The first: {ledger.failures[0]}")
    if not ranked:
        # Ranges that allow no design within the budget leave a sizing strategy with nothing to show.
        space = space_of(study)
        ranked = [design_at(study, space, space.snap([size.min for size in space.ranges]))]
    best, failed = None, []
    for count, design in enumerate(ranked[:_MOST_REFUTED]):
        rough = ledger.scores.get(design)
        if best is not None and rough is not None:
            outclassed = count >= _FINALISTS or best.net_cost <= rough.cost - _ROUGHNESS * abs(best.income)
            if not rough.feasible or (best.score.feasible and outclassed):
                break
        try:
            appraisal = appraised(operator, design, accuracy)
        except SolverError as error:
            scored = (
                f", scored at {rough.cost:,.0f} {study.currency} a year" if rough and rough.feasible else ""
            )
            failed.append(f"number {count + 1}{scored}: {error}")
            continue
        if broken := broken_term(study, design):
            run = appraisal.run
            appraisal = evolve(
                appraisal, run=run._replace(violation=run.violation + broken[0], obstacle=broken[1])
            )
        best = appraisal if best is None or appraisal.score < best.score else best
    if best is None:
        raise SolverError(
            f"none of the {len(failed)} best designs could be solved exactly. The first is {failed[0]}"
        )
    return best, evolve(record, failed_finalists=(*record.failed_finalists, *failed))
