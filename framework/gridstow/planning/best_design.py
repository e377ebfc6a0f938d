"""Searches on the typical days, and again for as long as the whole year shows them to mislead."""

from __future__ import annotations

import logging

from attrs import evolve

from gridstow import plugins
from gridstow.errors import listed
from gridstow.operation.accuracy import EXACT
from gridstow.planning.all_days import sized_on_all_days
from gridstow.planning.full_year import Year
from gridstow.planning.misleading_days import failing_days, faster_wear, peak_days
from gridstow.planning.operated import OperatedDesign, replayed
from gridstow.planning.search_record import Found, SearchRecord, searched, winner
from gridstow.study.sizing import SizingStrategy

_log = logging.getLogger("gridstow")
_MOST_SEARCHES = 6


def best_design(year: Year) -> Found:
    """Of the winners that hold on every day, the cheapest over the whole year; or else the last."""
    strategy = year.study.search.strategy
    record = SearchRecord(plugins.name_of("strategies", strategy))
    if isinstance(strategy, SizingStrategy) and strategy.finishes_on_all_days and year.can_be_sized_whole:
        return sized_on_all_days(year, record)
    added: list[str] = []
    wear: dict[str, float] = {}
    found: list[Found] = []
    try:
        for _ in range(_MOST_SEARCHES):
            operated, record = _search_once(year, added, wear, record)
            found.append(Found(operated, record))
            typical = operated.searched
            if record.interrupted or not (whole := year.on_all_days(operated.design)):
                break
            found[-1] = Found(OperatedDesign(typical, whole), record)
            if not typical.appraisal.score.feasible:
                break
            faster = faster_wear(whole, typical)
            is_more_worn = year.study.economics.is_lifetime and bool(faster)
            if is_more_worn:
                # The most worn cells set the sizes, whatever the strategy.
                wear = {name: max(wear.get(name, 1), faster.get(name, 1)) for name in wear | faster}
            if more := list(dict.fromkeys([*failing_days(whole, typical), *peak_days(whole, typical)])):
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


def _search_once(year: Year, added: list[str], wear: dict[str, float], record: SearchRecord) -> Found:
    operator = year.operator(added)
    ledger, record = searched(year.operator(added, wear) if wear else operator, year.crew, record)
    best, record = winner(operator, ledger, year.exact, record)
    best = evolve(best, design=evolve(best.design, added_days=added))
    return Found(OperatedDesign(replayed(operator, best, EXACT.violation)), record)
