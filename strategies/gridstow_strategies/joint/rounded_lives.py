"""`joint` in the paper's accounting, where life is rounded to whole years and so cost falls in steps.

Each solve prices the cells at an assumed life and keeps them in a window of charge. The ageing model, run on
that solve's schedule, sets the window for the next.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridstow import Appraisal, Duty, Site, Sizer, Study, Terms
from gridstow_strategies.headroom import assessed_with_headroom
from gridstow_strategies.joint.cell_costs import (
    cost_of_having_cells,
    may_do_without_cells,
    site_cost,
)
from gridstow_strategies.oversizing import LIFE_MARGIN, LifeTarget, Oversizing

_RELAXATION = "sizes free of their steps, costs linear in the sizes"


class _Choice(NamedTuple):
    """A site's non-convex decisions, which are fixed before each solve of the convex model."""

    target: LifeTarget
    window: tuple[float, float]
    initial_soc: float | None = None
    has_cells: bool = True


def size_for_rounded_lives(sizer: Sizer, rounds: int) -> Appraisal | None:
    """Return the best design assessed, or None if the opening solve finds no feasible one."""
    study = sizer.study
    ideal = [
        _Choice(LifeTarget(resting_life(study, site), 0.0), site.battery.soc_limits) for site in study.sites
    ]
    first = sizer.optimise(_terms(study, ideal))
    if first is None:
        return None
    best, choices = first, ideal
    if first.score.feasible:
        # Try each site's cheapest life; then, where its capacity is constrained, its shortest and longest.
        options = [_candidates(first, i) for i in range(len(study.sites))]
        picks = [targets[0] if targets else None for targets in options]
        tried = _iterated(sizer, rounds, first, ideal, picks)
        for i, targets in enumerate(options):
            for other in targets[1:] if _is_pinned(study, tried[0], i) else ():
                attempt = _iterated(sizer, rounds, first, ideal, [*picks[:i], other, *picks[i + 1 :]])
                if attempt[0].score < tried[0].score:
                    tried, picks[i] = attempt, other
        best, choices = _confirmed(sizer, rounds, *_without_spare_cells(sizer, *tried))
    sizer.promise_bound(
        _terms(study, ideal, at_least=True),
        f"{_RELAXATION}, any window of charge, and cells that last as long as they would at rest",
        in_windows=False,
    )
    if best.score.feasible and choices != ideal:
        sizer.promise_bound(
            _terms(study, [choice._replace(initial_soc=None) for choice in choices], at_least=True),
            f"{_RELAXATION}, and the windows of charge and lives that the search settled on",
            in_windows=True,
        )
    return best if first.score.feasible else None


def _confirmed(
    sizer: Sizer, rounds: int, best: Appraisal, choices: list[_Choice]
) -> tuple[Appraisal, list[_Choice]]:
    """Assess the design exactly, and refit and solve again if a life falls short, as at negative prices."""
    study, found = sizer.study, []
    for _ in range(rounds):
        exact = assessed_with_headroom(sizer, best.design)
        found.append((exact, list(choices)))
        short = [i for i, site in enumerate(exact.sites) if site.life.years < best.sites[i].life.years]
        for i in short:
            if oversizing := _oversizing(exact, i):
                choices[i] = _refitted(study.sites[i], oversizing, choices[i].target, exact, i)
        solved = sizer.optimise(_terms(study, choices)) if choices != found[-1][1] else None
        if solved is None or not solved.score.feasible:
            break
        best = solved
    return min(found, key=lambda pair: pair[0].score)


def _iterated(
    sizer: Sizer,
    rounds: int,
    start: Appraisal,
    choices: Sequence[_Choice],
    targets: Sequence[LifeTarget | None],
) -> tuple[Appraisal, list[_Choice]]:
    """Solve and refit the windows until every site lasts just as long as it was priced to."""
    study, latest, choices, targets = sizer.study, start, list(choices), list(targets)
    found, unsolved = [], (start, list(choices))
    for _ in range(rounds):
        before = list(choices)
        for i, site in enumerate(study.sites):
            if options := _candidates(latest, i) if targets[i] is None else None:
                targets[i] = options[0]
            if (target := targets[i]) and (oversizing := _oversizing(latest, i)):
                choices[i] = _refitted(site, oversizing, target, latest, i)
        solved = latest if choices == before else sizer.optimise(_terms(study, choices))
        if solved is None or not solved.score.feasible:
            break
        found.append((latest := solved, list(choices)))
        if choices == before or all(_has_converged(study, latest, *pair) for pair in enumerate(choices)):
            break
    return min(found, key=lambda pair: pair[0].score, default=unsolved)


def _terms(study: Study, choices: Sequence[_Choice], at_least: bool = False) -> list[Terms]:
    """Each site's cost and window. With `at_least`, the cost is a lower bound, with cells or without."""
    terms = []
    for site, (target, window, initial_soc, has_cells) in zip(study.sites, choices, strict=True):
        cost = site_cost(study, site, target.life_years, has_cells and not at_least)
        terms.append(Terms(cost, window, initial_soc))
    return terms


def _without_spare_cells(
    sizer: Sizer, best: Appraisal, choices: list[_Choice]
) -> tuple[Appraisal, list[_Choice]]:
    """Try each site as a converter alone, which saves a fixed charge that a linear cost cannot represent."""
    study = sizer.study
    for i, site in enumerate(study.sites):
        life_years = choices[i].target.life_years
        has_step = site.pcs.reactive and cost_of_having_cells(study, site, life_years, site.power_kw.max)
        if has_step and may_do_without_cells(sizer, best, i, life_years):
            no_cells = _Choice(choices[i].target, (site.initial_soc.min,) * 2, has_cells=False)
            others = [*choices[:i], no_cells, *choices[i + 1 :]]
            solved = sizer.optimise(_terms(study, others))
            if solved is not None and solved.score < best.score:
                best, choices = solved, others
    return best, choices


def resting_life(study: Study, site: Site) -> float:
    """The life in years of idle cells, at the best of a low, a middle and a high state of charge."""
    time = study.timeline
    idle = np.zeros((time.periods, time.steps))
    duties = (
        Duty(np.full((time.periods, time.steps + 1), soc), idle, time.weights, time.step_hours)
        for soc in np.linspace(*site.battery.soc_limits, 3)
    )
    return max(site.battery.ageing.life(duty, study.economics.project_years).years for duty in duties)


def _oversizing(appraisal: Appraisal, i: int) -> Oversizing | None:
    """The `Oversizing` of site i's schedule, or None if the site cycles next to no energy."""
    sizes, schedule = appraisal.sites[i][:2]
    oversizing = Oversizing(schedule, (schedule.site.initial_soc.min, schedule.site.initial_soc.max))
    return oversizing if oversizing.swing_kwh > 1e-4 * sizes.energy_kwh > 0 else None


def _candidates(appraisal: Appraisal, i: int) -> list[LifeTarget]:
    """The life targets worth trying for site i's schedule: the cheapest, the shortest and the longest."""
    oversizing = _oversizing(appraisal, i)
    targets = oversizing.targets(appraisal.sites[i].sizes.power_kw) if oversizing else []
    return list(dict.fromkeys([targets[0], min(targets), max(targets)])) if targets else []


def _is_pinned(study: Study, appraisal: Appraisal, i: int) -> bool:
    """Whether a limit, budget, step or range may constrain site i's capacity, so another target may win."""
    energy, allowed = appraisal.sites[i].sizes.energy_kwh, study.sites[i].energy_kwh
    if not appraisal.score.feasible or study.economics.budget is not None:
        return True
    return energy > 0 and (allowed.step is not None or not allowed.min * 1.001 < energy < allowed.max / 1.001)


def _refitted(site: Site, oversizing: Oversizing, target: LifeTarget, latest: Appraisal, i: int) -> _Choice:
    """The deepest window in which the schedule reaches `target`, or a full one at its present life."""
    depth = oversizing.depth(target)
    if depth is None:
        target, depth = LifeTarget(latest.sites[i].life.years, target.place), 1.0
    low, high = oversizing.window(depth, target.place)
    if site.initial_soc.step is None:
        return _Choice(target, (low, high))
    stored = oversizing.schedule.stored_kwh
    wanted = low + (high - low) * (stored[0, 0] - oversizing.lowest_kwh) / oversizing.swing_kwh
    allowed = [site.initial_soc.value(step) for step in range(site.initial_soc.count or 0)]
    initial = min(allowed, key=lambda soc: (not low <= soc <= high, abs(soc - wanted)))
    shift = initial - min(max(initial, low), high)
    return _Choice(target, (min(low + shift, initial), max(high + shift, initial)), initial)


def _has_converged(study: Study, appraisal: Appraisal, i: int, choice: _Choice) -> bool:
    """Whether site i reaches its target life, with no life to spare that a deeper window could use."""
    site, life, edge = study.sites[i], appraisal.sites[i].life, choice.target.life_years - 0.5
    oversizing = _oversizing(appraisal, i)
    if oversizing is None:
        return True
    if site.initial_soc.step and choice.initial_soc is None:
        return False
    width = (choice.window[1] - choice.window[0]) * appraisal.sites[i].sizes.energy_kwh
    can_deepen = choice.window != site.battery.soc_limits and oversizing.swing_kwh > 0.999 * width
    lasts = life.unrounded_years >= edge * (1 + LIFE_MARGIN / 4) or choice.target.life_years == 1
    return lasts and not (can_deepen and life.unrounded_years > edge * (1 + 3 * LIFE_MARGIN))
