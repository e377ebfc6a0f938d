"""Searches on the typical days, and again for as long as the whole year shows them to mislead."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from attrs import Factory, evolve, frozen

from gridstow import plugins
from gridstow.errors import SolverError, listed
from gridstow.operation.accuracy import EXACT
from gridstow.operation.lifetime import appraised
from gridstow.operation.net_cost import Appraisal
from gridstow.operation.operator import Operator
from gridstow.planning.full_year import Year
from gridstow.planning.misleading_days import failing_days, faster_wear, peak_days
from gridstow.planning.operated import OperatedDesign, replayed
from gridstow.search.designs import broken_term, design_at, space_of
from gridstow.search.ledger import Ledger
from gridstow.search.run import Resources, search
from gridstow.search.sizer import Sizer
from gridstow.study.design import Design
from gridstow.study.sizing import SizingStrategy
from gridstow.study.space import Score

_log = logging.getLogger("gridstow")
_FINALISTS = 6
_MOST_REFUTED = 40
# The share of its income by which a design's rough score may be off.
_ROUGHNESS = 0.002
_MOST_SEARCHES = 6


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


class Found(NamedTuple):
    operated: OperatedDesign
    record: SearchRecord


def best_design(year: Year, resources: Resources) -> Found:
    """Of the winners that hold on every day, the cheapest over the whole year; or else the last."""
    strategy = year.study.search.strategy
    record = SearchRecord(plugins.name_of("strategies", strategy))
    added: list[str] = []
    wear: dict[str, float] = {}
    found: list[Found] = []
    try:
        for _ in range(_MOST_SEARCHES):
            operated, record = _search_once(year, added, wear, resources, record)
            found.append(Found(operated, record))
            searched = operated.searched
            if record.interrupted or not (whole := year.on_all_days(operated.design)):
                break
            found[-1] = Found(OperatedDesign(searched, whole), record)
            if not searched.appraisal.score.feasible:
                break
            faster = faster_wear(whole, searched)
            is_more_worn = year.study.economics.is_lifetime and bool(faster)
            if is_more_worn:
                # The most worn cells set the sizes, whatever the strategy.
                wear = {name: max(wear.get(name, 1), faster.get(name, 1)) for name in wear | faster}
            if more := list(dict.fromkeys([*failing_days(whole, searched), *peak_days(whole, searched)])):
                why = "The design fails" if whole.failing else "A demand charge is set"
                _log.info(f"{why} on other days. Searching again with {listed(more)}.")
                added = [*added, *more]
            elif is_more_worn or (isinstance(strategy, SizingStrategy) and not wear and (wear := faster)):
                # A sizing strategy sizes cells to last just long enough, so a little more wear costs a lot.
                _log.info("The cells wear faster over the whole year. Searching again at that rate.")
            else:
                break
    except KeyboardInterrupt:
        if not found:
            raise
        record = evolve(record, interrupted=True)
    holding = [own for own in found if own.operated.year and own.operated.holds]
    best = min(holding, key=lambda own: own.operated.widest.appraisal.net_cost, default=found[-1])
    return Found(
        best.operated,
        evolve(record, costs=best.record.costs, sizer=best.record.sizer, scores=best.record.scores),
    )


def _search_once(
    year: Year, added: list[str], wear: dict[str, float], resources: Resources, record: SearchRecord
) -> Found:
    operator = year.operator(added)
    searched = year.operator(added, wear) if wear else operator
    started = time.perf_counter()
    ledger, sizer, interrupted = search(searched, resources)
    seconds = time.perf_counter() - started
    winner, failed = _winner(operator, ledger)
    winner = evolve(winner, design=evolve(winner.design, added_days=added))
    record = SearchRecord(
        record.strategy,
        record.evaluations + ledger.evaluations,
        record.seconds + seconds,
        record.searches + 1,
        (*record.failures, *ledger.failures),
        (*record.failed_finalists, *failed),
        interrupted,
        ledger.costs(),
        sizer,
        any(score.feasible and not year.study.builds_new(own) for own, score in ledger.scores.items()),
        {own: ledger.scores[own] for own in ledger.order if own in ledger.scores},
    )
    return Found(OperatedDesign(replayed(operator, winner, EXACT.violation)), record)


def _winner(operator: Operator, ledger: Ledger) -> tuple[Appraisal, list[str]]:
    """The best design once solved exactly, and those for which that failed.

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
            appraisal = appraised(operator, design, EXACT)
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
    return best, failed
