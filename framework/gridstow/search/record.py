"""What the searches of a plan found, and what they cost."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import Factory, evolve, frozen

from gridstow.errors import SolverError, listed
from gridstow.evaluation.appraisal import Appraisal
from gridstow.evaluation.archive import Archive
from gridstow.evaluation.project import evaluate
from gridstow.execution.pool import WorkerPool
from gridstow.operation.accuracy import Accuracy
from gridstow.operation.operator import Operator
from gridstow.search.run import search
from gridstow.sizing.sizer import Round, Sizer
from gridstow.study.design import Design
from gridstow.study.designs import broken_term, design_at, space_of
from gridstow.study.space import Score
from gridstow.study.study import Study

_MOST_FINALISTS = 40  # caps the slow, exact solves that are spent on finding a feasible finalist


@frozen
class SearchRecord:
    """The effort of all searches of a plan. `costs`, `sizer`, `scores` and `days` are the winner's."""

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
    is_unsettled: bool = False  # whether the rounds of sizing for all days ran out before the sizes settled
    doubts: tuple[str, ...] = ()  # what the last search could not make sure of
    days: tuple[Operator, Round | None] | None = None  # what it ran on


def searched(
    operator: Operator, pool: WorkerPool, record: SearchRecord, round: Round | None = None
) -> tuple[Archive, SearchRecord]:
    """Runs one more search, and returns its archive and `record` with that search added."""
    started = time.perf_counter()
    archive, sizer, interrupted = search(operator, pool, round)
    return archive, SearchRecord(
        record.strategy,
        record.evaluations + archive.evaluations,
        record.seconds + time.perf_counter() - started,
        record.searches + 1,
        (*record.failures, *archive.failures),
        record.failed_finalists,
        interrupted,
        archive.costs(),
        sizer,
        any(score.feasible and not operator.study.builds_new(each) for each, score in archive.scores.items()),
        {design: archive.scores[design] for design in archive.order if design in archive.scores},
        doubts=tuple(sizer.doubts),
        days=(operator, round),
    )


def together(best: SearchRecord, others: Sequence[SearchRecord]) -> SearchRecord:
    """Returns the record of the search that found a plan, with the effort of the others added."""
    return evolve(
        best,
        evaluations=best.evaluations + sum(other.evaluations for other in others),
        searches=best.searches + sum(other.searches for other in others),
        failures=(*best.failures, *(failure for other in others for failure in other.failures)),
        interrupted=best.interrupted or any(other.interrupted for other in others),
    )


def within_terms(study: Study, appraisal: Appraisal) -> Appraisal:
    """Returns the appraisal, marked as infeasible if the design breaks the budget or an option's terms."""
    return evolve(appraisal, run=appraisal.run.ruled_out(broken_term(study, appraisal.design)))


def _to_beat(best: Appraisal) -> float:
    """Less 0.1 % of the life-cycle cost, by which a rough score may be off."""
    return best.net_cost - 1e-3 * best.life_cycle_cost if best.score.feasible else np.inf


def winner(
    operator: Operator, archive: Archive, accuracy: Accuracy, record: SearchRecord
) -> tuple[Appraisal, SearchRecord]:
    """Solves the best designs exactly until the next cannot win. Returns the best, and the record."""
    study, ranked = operator.study, archive.ranked()
    if not ranked and archive.failures:
        raise SolverError(f"all {len(archive.failures)} designs failed. The first: {archive.failures[0]}")
    if not ranked:
        # Ranges that allow no design leave a sizing strategy with nothing to show. The smallest comes nearest
        # to a budget, and the largest to a required backup.
        has_budget = study.economics.budget is not None
        space, end = space_of(study), "max" if study.required_services and not has_budget else "min"
        if study.required_services:
            terms = "the sites' ranges" + " and the budget" * has_budget
            names = listed(f"'{name}'" for name in study.required_services)
            doubt = f"No sizes within {terms} provide {names}. Raise them, or ask for less."
            record = evolve(record, doubts=(*record.doubts, doubt))
        ranked = [design_at(study, space, space.snap([getattr(size, end) for size in space.ranges]))]
    best, failed = None, []
    for count, design in enumerate(ranked[:_MOST_FINALISTS]):
        rough = archive.scores.get(design)
        # An exact solve can tip a life over a rounding edge, and the next design may then be cheaper.
        if best and rough and not rough < (0, _to_beat(best)):
            break
        try:
            appraisal = within_terms(
                study, evaluate(operator, design, archive.accuracy_for(design, accuracy))
            )
        except SolverError as error:
            at = f", scored at {rough.cost:,.0f} {study.currency} a year" if rough and rough.feasible else ""
            failed.append(f"number {count + 1}{at}: {error}")
            continue
        best = appraisal if best is None or appraisal.score < best.score else best
    if best is None:
        raise SolverError(
            f"none of the {len(failed)} best designs could be solved exactly. The first is {failed[0]}"
        )
    return best, evolve(record, failed_finalists=(*record.failed_finalists, *failed))
