"""The two jobs for a study with futures or stages, or for a design that is bought in stages.

Each future is first planned alone. That gives its regret, and the days, cells and upgrades from which the
search for one shared first stage sets out.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve

from gridstow import plugins
from gridstow.errors import listed
from gridstow.execution.pool import WorkerPool
from gridstow.planning.baseline import BaselineResult
from gridstow.planning.each_future import EachFuture
from gridstow.planning.summary import headroom
from gridstow.planning.summary.assembly import summarise
from gridstow.planning.summary.futures import future_rows, over_futures
from gridstow.results.plan import Plan
from gridstow.search.record import SearchRecord
from gridstow.staging.knowledge import design_of, plain_design
from gridstow.staging.rounds import Checked, Outlook, Rounds, baseline_of
from gridstow.study.design import Design
from gridstow.study.rivals import sizes_for_money
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_OWN_PLANS = 3  # the dearest of the futures' own, which are tried in all futures where that is quick
_FEW_DAYS = 3


def plan_futures(study: Study, pool: WorkerPool) -> Plan:
    futures, started = EachFuture(study, pool), time.perf_counter()
    count, years = len(futures.studies), study.economics.build_years
    if count > 1:
        _log.info(f"Planning each of {count} futures alone.")
    try:
        alone = futures.ask("Planning", "own_plan", [[count == 1]] * count)
    except KeyboardInterrupt:
        if count > 1 or not (found := futures[0].best_so_far):
            raise
        own, record = futures[0], evolve(found.record, interrupted=True)
        reference, compared = own.baseline.of(found.operated), own.alternatives.compared
        return summarise(own.study, own.year, found.operated, reference, compared, record)
    rounds = Rounds([_outlook(futures, at, own) for at, own in enumerate(alone)], futures.run)
    single, best, baseline, is_interrupted = None, None, None, False
    if count == 1:
        single, best, baseline = (
            alone[0][key] and rounds.check([design_of(alone[0][key])])
            for key in ("single", "best", "baseline")
        )
    else:
        try:
            single, best, baseline = _shared(study, rounds, alone)
        except KeyboardInterrupt:
            if not (holding := [each for each in rounds.checked.values() if each.holds]):
                raise
            best, is_interrupted = min(holding, key=lambda each: each.rank), True
    assert best
    costs = [each.mean("net_cost") if each.holds else None for each in rounds.checked.values()]
    record = SearchRecord(
        plugins.name_of("strategies", study.search.strategy),
        evaluations=rounds.solves + sum(own["evaluations"] for own in alone),
        seconds=time.perf_counter() - started,
        searches=1,
        failures=(*(failure for own in alone for failure in own["failures"]), *rounds.failures),
        interrupted=is_interrupted,
        costs=np.array(costs if count > 1 else alone[0]["costs"], float),
        is_for_all_days=True,
        doubts=tuple(
            dict.fromkeys([*_on_the_strategy(study), *(doubt for own in alone for doubt in own["doubts"])])
        ),
    )
    hard = [[own.study.timeline.labels[day] for day in sorted(own.known.hard)] for own in rounds.outlooks]
    plan = _result(futures, best, baseline, hard, record)
    if study.futures:
        own_runs = [futures.run_of(at, own["best"]) for at, own in enumerate(alone)]
        plan.summary.update(future_rows(futures.names, best, own_runs))
    if years[1:] and single and best.holds:
        cost = single.mean("net_cost") if single.holds else None
        worth = None if cost is None else max(cost - best.mean("net_cost"), 0.0)
        plan.summary["waiting"] = {"worth": worth, "net_cost_all_at_start": cost}
    if count > 1 and best.holds and not is_interrupted and headroom.rests_on_one_year(futures.studies):
        with suppress(KeyboardInterrupt):
            asked = zip(
                map(plain_design, best.designs), (run["lives"] for run in best.runs), hard, strict=True
            )
            plan.summary["headroom"] = room = headroom.tightest(futures.ask("Headroom", "headroom", [*asked]))
            plan.summary["notes"] += [headroom.note_on(room, study.timeline.periods)] * bool(room)
    return plan


def _outlook(futures: EachFuture, number: int, own: Mapping[str, Any]) -> Outlook:
    for design, run in own["runs"]:
        futures.knows(number, design, run)
    may_pay = any(futures.studies[number].builds_new(design_of(own[key])) for key in ("single", "best"))
    return futures.outlook(number, own["known"], own["seeds"])._replace(may_pay=may_pay)


def _shared(
    study: Study, rounds: Rounds, alone: Sequence[Mapping[str, Any]]
) -> tuple[Checked, Checked, Checked | None]:
    """The best plan with one stage, the best with the study's stages, and the baseline of that."""
    count, years = len(alone), study.economics.build_years
    singles, bests = ([design_of(own[key]) for own in alone] for key in ("single", "best"))
    runs = [own["runs"][0][1] for own in alone]
    # The dearest is the likeliest to hold in the others. One that fails in its own future fails in all.
    ranked = sorted(range(count), key=lambda at: (runs[at]["holds"], -runs[at]["life_cycle_cost"]))
    distinct = list(dict.fromkeys(singles[at] for at in ranked))
    is_open = bool(distinct[1:]) and runs[ranked[0]]["holds"]
    _log.info("Searching for one first stage that serves all futures.")
    found = rounds.best([0]) if is_open else None
    # A strategy tunes its design in ways that the sizing of several futures does not.
    is_tuned = study.economics.rules.rounds_life or not sizes_for_money(study)
    tries = (
        _OWN_PLANS
        if is_open and study.timeline.periods <= _FEW_DAYS
        else is_tuned or not (found and found.holds)
    )
    rivals = [*(rounds.check([design] * count) for design in distinct[:tries]), *filter(None, [found])]
    single, baseline = rounds.settled([0], rivals, with_baseline=not years[1:], is_searched=False)
    if not years[1:]:
        return single, single, baseline
    rounds.add_seeds([single.designs[0].upgrades])
    is_agreed = len({evolve(design, later=()) for design in bests}) == 1
    rivals = [single, *([rounds.check(bests)] if is_agreed else [])]
    can_hold = all(run["holds"] for own in alone for design, run in own["runs"] if design == own["best"])
    return single, *rounds.settled(years, rivals, with_baseline=True, is_searched=can_hold and not is_agreed)


def _on_the_strategy(study: Study) -> list[str]:
    name = plugins.name_of("strategies", study.search.strategy)
    note = (
        f"{name} planned with one stage and one future at a time. The sizes of later stages, and of a first "
        "stage for all futures, were solved for with the operation, as joint does."
    )
    return [] if sizes_for_money(study) else [note]


def dispatch_futures(study: Study, design: Design, pool: WorkerPool) -> Plan:
    """`design` is matched with the study."""
    futures = EachFuture(study, pool, design)
    names: Sequence[str | None] = futures.names or [None]
    bare = evolve(design, added_days=())
    designs = [bare.in_future(name) for name in names]
    checked = Checked(designs, futures.run(designs), futures.weights)
    plan = _result(futures, checked, _baseline_of(study, futures, checked), [design.added_days] * len(names))
    if study.futures:
        plan.summary.update(future_rows(futures.names, checked, None))
    if others := sorted({stage.future for stage in design.later if stage.future} - set(futures.names)):
        plan.summary["notes"].append(
            f"The design's later purchases for the futures {listed(others)} are left out, as the study has "
            "none of that name. To make one of them, clear its cell in the column future."
        )
    return plan


def _baseline_of(study: Study, futures: EachFuture, given: Checked) -> Checked | None:
    """The best without new storage, in the study's stages or the design's."""
    years = sorted(
        {*study.economics.build_years, *(year for each in given.designs for year in each.build_years)}
    )
    is_searched = study.offers_upgrades and any(map(study.builds_new, given.designs))
    learnt = (
        futures.ask("Comparing upgrades", "without_storage", [[]] * len(given.designs)) if is_searched else []
    )
    outlooks = [futures.outlook(at, *own) for at, own in enumerate(learnt)]
    return baseline_of(
        study,
        given,
        futures.run,
        lambda: Rounds(outlooks, futures.run).best(years, False) if outlooks else None,
    )


def _together(names: Sequence[str], designs: Sequence[Design]) -> Design:
    """The one design that has each future's later stages. A stage that all futures share names none."""
    stages = [
        stage if all(stage in other.later for other in designs) else evolve(stage, future=name)
        for name, design in zip(names, designs, strict=True)
        for stage in design.later
    ]
    return evolve(designs[0], later=dict.fromkeys(stages))


def _result(
    futures: EachFuture,
    checked: Checked,
    baseline: Checked | None,
    added_days: Sequence[Sequence[str]],
    search: SearchRecord | None = None,
) -> Plan:
    """It shows the likeliest future, or the one in which the design fails most."""
    runs, is_one_of_many = checked.runs, len(checked.runs) > 1
    shown = (
        futures.shown
        if checked.holds
        else max(range(len(runs)), key=lambda at: (not runs[at]["holds"], runs[at]["violation"]))
    )
    own, added = futures[shown], tuple(added_days[shown])
    operated = own.operated(checked.designs[shown], added)
    reference = BaselineResult(failure="it was interrupted." if search and search.interrupted else None)
    if baseline:
        is_same = baseline.designs[shown] == checked.designs[shown]
        reference = BaselineResult(operated if is_same else own.operated(baseline.designs[shown], added))
    compared = own.alternatives.compared._replace(storage_alone=None)
    plan = summarise(
        own.study, own.year, operated, reference, compared, search, is_one_of_many=is_one_of_many
    )
    if not is_one_of_many:
        return plan
    name = futures.names[shown]
    plan = over_futures(
        plan, futures.names, shown, _together(futures.names, checked.designs), checked, baseline
    )
    plan.summary["shown_future"] = name
    if failing := [name for name, run in zip(futures.names, runs, strict=True) if not run["holds"]]:
        others = f" It fails in {len(failing)} of {len(runs)} futures: {listed(failing)}."
        plan.summary["message"] = f"In the future '{name}': {plan.summary['message']}{others}"
    notes = (note for study in futures.studies for note in study.notes)
    plan.summary["notes"] = list(dict.fromkeys([*plan.summary["notes"], *notes]))
    return plan
