"""The two jobs: find the best design, and run a given one."""

from __future__ import annotations

import logging
import time
from os import PathLike
from pathlib import Path

from attrs import evolve
from threadpoolctl import threadpool_limits

from gridstow import plugins
from gridstow.errors import InputError, SolverError, listed
from gridstow.files.atomic import prepare_folder
from gridstow.files.studies.designs import read_design
from gridstow.files.studies.study_file import read_study
from gridstow.operation.accuracy import EXACT
from gridstow.operation.net_cost import Appraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.planning.full_year import Year
from gridstow.planning.summary import SearchRecord, SolvedDesign
from gridstow.results.plan import Plan
from gridstow.search.checkpoint import Checkpoint
from gridstow.search.designs import design_at, over_budget, space_of
from gridstow.search.ledger import Ledger
from gridstow.search.run import Resources, planned_evaluations, search
from gridstow.study.design import Design
from gridstow.study.sizing import SizingStrategy
from gridstow.study.study import Study

FilePath = str | PathLike[str]

_log = logging.getLogger("gridstow")
_FINALISTS = 6
_MOST_REFUTED = 40
# The share of its income by which a design's rough score may be off.
_ROUGHNESS = 0.002
_MOST_SEARCHES = 6


def plan(
    study: Study | FilePath,
    *,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Plan:
    """Search for the design of least net cost. Where none is feasible, the plan says what is missed.

    With `out` the search keeps a checkpoint there, and the plan is saved there. After Ctrl-C the best
    design so far is returned.
    """
    study = study if isinstance(study, Study) else read_study(study)
    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but must be at least 1.")
    planned_evaluations(study)
    checkpoint = None
    if out is not None:
        prepare_folder(Path(out))
        checkpoint = Checkpoint(Path(out), study, resume)
    with threadpool_limits(1):
        found = _search_until_the_year_holds(study, Resources(workers, scheduler, checkpoint, progress))
        return _saved(found.plan(), out)


def dispatch(study: Study | FilePath, design: Design | FilePath, *, out: FilePath | None = None) -> Plan:
    """Operate and cost one design."""
    study = study if isinstance(study, Study) else read_study(study)
    if isinstance(design, Design):
        design = study.matched(design)
    else:
        design = study.matched(read_design(design), Path(design).name)
    if out is not None:
        prepare_folder(Path(out))
    with threadpool_limits(1):
        year = Year(study, design.operation)
        operator = year.operator(design.added_days)
        appraisal = appraise(operator, design, operator.run(design, EXACT))
        return _saved(SolvedDesign(study, operator, appraisal, year.check(design)).plan(), out)


def _saved(result: Plan, out: FilePath | None) -> Plan:
    if out is not None:
        result.save(out)
    return result


def _search_until_the_year_holds(study: Study, resources: Resources) -> SolvedDesign:
    """Search on the typical days, and again for as long as the whole year shows them to mislead."""
    year = Year(study, study.search.strategy.operation)
    record = SearchRecord(plugins.name_of("strategies", study.search.strategy))
    added: list[str] = []
    wear: dict[str, float] = {}
    found: list[SolvedDesign] = []
    try:
        for _ in range(_MOST_SEARCHES):
            operator = year.operator(added)
            searched = year.operator(added, wear) if wear else operator
            started = time.perf_counter()
            ledger, sizer, interrupted = search(searched, resources)
            record = record.after(ledger, time.perf_counter() - started, interrupted)
            winner = _winner(operator, ledger)
            winner = evolve(winner, design=evolve(winner.design, added_days=added))
            found.append(SolvedDesign(study, operator, winner, None, record, sizer))
            if interrupted or not (check := year.check(winner.design, resources.progress)):
                break
            found[-1] = evolve(found[-1], year=check)
            if not winner.score.feasible:
                break
            if more := check.worst_days(besides=operator.study.timeline.labels):
                _log.info(f"The design fails on other days. Searching again with {listed(more)}.")
                added = [*added, *more]
            elif isinstance(study.search.strategy, SizingStrategy) and not wear and check.cuts_a_life(winner):
                # Such a strategy sizes cells to last just long enough, so a little more wear costs a lot.
                _log.info("The cells wear faster over the whole year. Searching again at that rate.")
                wear = check.wear_over(winner)
            else:
                break
    except KeyboardInterrupt:
        if not found:
            raise
        record = evolve(record, interrupted=True)
    holding = {own: own.year.appraisal.net_cost for own in found if own.year and own.year.holds}
    best = min(holding, key=holding.__getitem__, default=found[-1])
    return evolve(best, search=evolve(record, costs=(best.search or record).costs))


def _winner(operator: Operator, ledger: Ledger) -> Appraisal:
    """The best design once solved exactly. That can tip a life over a year's edge, so the next get a look."""
    study, ranked = operator.study, ledger.ranked()
    if not ranked and ledger.failures:
        raise SolverError(f"all {len(ledger.failures)} designs failed. The first: {ledger.failures[0]}")
    if not ranked:
        # Ranges that allow no design within the budget leave a sizing strategy with nothing to show.
        space = space_of(study)
        ranked = [design_at(study, space, space.snap([size.min for size in space.ranges]))]
    best = failure = None
    for count, design in enumerate(ranked[:_MOST_REFUTED]):
        if best is not None:
            rough = ledger.scores[design]
            outclassed = count >= _FINALISTS or best.net_cost <= rough.cost - _ROUGHNESS * abs(best.income)
            if not rough.feasible or (best.score.feasible and outclassed):
                break
        try:
            run = operator.run(design, EXACT)
        except SolverError as error:
            failure = error
            continue
        if excess := over_budget(study, design):
            obstacle = f"the design costs {excess:,.0f} {study.currency} more than the budget"
            run = run._replace(violation=run.violation + excess, obstacle=obstacle)
        appraisal = appraise(operator, design, run)
        best = appraisal if best is None or appraisal.score < best.score else best
    if best is None:
        raise SolverError(f"the best designs could not be solved exactly: {failure}")
    return best
