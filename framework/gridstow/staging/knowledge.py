"""What the search over stages knows of one future. Runs on all days add to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from gridstow.days import hard_days
from gridstow.days.calibration import calibration, figures_of_prices, weighted_days
from gridstow.days.clustering import reduced
from gridstow.days.year import Year
from gridstow.evaluation.appraisal import Appraisal, in_each_state
from gridstow.evaluation.operated import OperatedDays
from gridstow.formulation.wear.surrogate import WearSurrogate
from gridstow.model.ageing import Duty
from gridstow.model.timeline import Timeline
from gridstow.sizing.paths import Guess
from gridstow.study.design import Design, SiteDesign, Stage
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeDesign, UpgradeSet

# Both travel between processes and into the checkpoint, so they hold only what JSON can.
Run = Mapping[str, Any]  # what `shown_by` gives, with whatever a result needs besides
Plain = Any

MANY_DAYS = 30  # a study with more is searched on a few of them
_COLUMNS, _FEWEST_DAYS, _MOST_DAYS = 24_000, 6, 16  # over all futures and stages; and of each
_FAILING_DAYS = 4  # that one run adds; the worst few stand for the rest
_LIFE_MARGIN = 1.002  # on the wear, so that the cells are never older than they were sized for


class Knowledge(NamedTuple):
    """Days are numbered as in the future's own timeline."""

    hard: list[int]  # the days that stand for themselves alone
    figures: list[list[float]]  # (day, figure), by which the other days are weighted; or else:
    clusters: list[int]  # the typical day of each, where the days are tied together
    columns: int  # of the model of one day
    guesses: list[Guess]
    failed: list[list[int]]  # the (day, step) at which a design has passed a limit

    @classmethod
    def of(cls, year: Year, hard: Sequence[str], plan: Appraisal | None) -> Knowledge:
        """From the plan for this future with one stage, and the labels of the days that it had to add."""
        study, matrices, time = year.study, year.whole.matrices, year.study.timeline
        days, figures, clusters = [time.labels.index(label) for label in hard], [], []
        if time.periods > MANY_DAYS:
            for end in study.economics.rules.horizon.ends:
                days += hard_days.likeliest(matrices, flow := year.idle_in(end))
                days += flow.excess[:3].argmax(axis=1)[flow.excess[:3].max(axis=1) > -0.02].tolist()
            if not year.is_tied:
                figures = (_figures(year, plan) if plan else []) or _rounded(
                    figures_of_prices(matrices, year.idle)
                )
            elif year.is_reduced:
                clusters = year.typical_day_of_each.tolist()
        guesses = [_first_guess(study, plan, i) for i in range(len(study.sites))]
        columns = matrices.columns.count // time.periods
        return cls(list(dict.fromkeys(days)), figures, clusters, columns, guesses, [])

    @classmethod
    def from_plain(cls, plain: Sequence[Any]) -> Knowledge:
        known = cls(*plain)
        guesses = [Guess(life, tuple(window), *others) for life, window, *others in known.guesses]  # type: ignore[arg-type]
        return known._replace(guesses=guesses)

    def days(self, time: Timeline, spans: int) -> tuple[Timeline, list[int]]:
        """The days to search on, if there are so many spans in all futures together; and their numbers."""
        others, weights = np.setdiff1d(np.arange(time.periods), self.hard), None
        count = int(np.clip(_COLUMNS // max(self.columns * spans, 1), _FEWEST_DAYS, _MOST_DAYS))
        if self.figures and len(others) > count:
            stands_for, weights = weighted_days(np.array(self.figures), time.weights, others, count)
        elif self.clusters:
            stands_for = np.array(self.clusters)
            stands_for[self.hard] = self.hard
        else:
            return time, list(range(time.periods))
        return reduced(time, stands_for, weights), np.unique(stands_for).tolist()

    def after(self, run: Run, modelled_wear: Sequence[float] = ()) -> Knowledge:
        """With what a run has shown. `modelled_wear` is that which the sizing of its design expected."""
        guesses = list(self.guesses)
        for i, (cells, modelled) in enumerate(zip(run["cells"], modelled_wear, strict=False)):
            if cells:
                factor = _factor(cells["wear"], modelled, cells["calendar_years"]) or guesses[i].factor
                guesses[i] = Guess(cells["life_years"], guesses[i].window, factor, cells["kw_per_kwh"])
        failed = [*self.failed, *(at for at in run["failed"] if at not in self.failed)]
        hard = list(dict.fromkeys([*self.hard, *run["hard"], *(day for day, _ in failed)]))
        figures = run["figures"] if self.figures and run["figures"] else self.figures
        return self._replace(hard=hard, figures=figures, guesses=guesses, failed=failed)


def shown_by(year: Year, days: OperatedDays) -> dict[str, Any]:
    """What a design's run on all days teaches the search."""
    appraisal, labels = days.appraisal, days.labels
    hard = [labels.index(label) for label in days.failing[:_FAILING_DAYS]]
    if figures := _figures(year, appraisal):
        found = calibration(year, appraisal, []).hard
        hard += found if year.whole.matrices.meter.peak_steps else found[:_FAILING_DAYS]
    violations = (violation for state in days.states for violation in state.after.violations)
    return {
        "holds": bool(days.is_feasible and appraisal.score.feasible),
        "holds_idle": not days.failing_idle,
        "controls_more": year.whole.matrices.controls_more_than_new_storage,
        "violation": float(appraisal.run.violation),
        "net_cost": float(appraisal.net_cost),
        "life_cycle_cost": float(appraisal.life_cycle_cost),
        "hard": hard,
        "failed": [list(at) for at in dict.fromkeys((own["period"], own["step"]) for own in violations)],
        "figures": figures,
        "cells": [_cells(appraisal, site.name) for site in year.study.sites],
    }


def _figures(year: Year, run: Appraisal) -> list[list[float]]:
    """Of a run with cells that has its figures by day, and else none. The losses are among them."""
    has_cells = any(site.sizes.energy_kwh for site in run.purchases)
    if year.is_tied or not has_cells or any(state.run.by_day is None for state in in_each_state(run)):
        return []
    losses = (year.idle.losses_kw * year.whole.matrices.meter.loss_price).sum(axis=1)
    shares = 0.3 * losses / (year.study.timeline.weights @ np.abs(losses) or 1)
    return _rounded(np.column_stack([calibration(year, run, []).figures, shares]))


def _rounded(figures: np.ndarray) -> list[list[float]]:
    return figures.round(9).tolist()


def _cells(appraisal: Appraisal, name: str) -> dict[str, float] | None:
    bought = [site for site in appraisal.purchases if site.sizes.name == name]
    if not (cells := [site for site in bought if site.sizes.energy_kwh]):
        return None
    kwh = [site.sizes.energy_kwh for site in cells]
    return {
        "life_years": float(min(site.life.aged_faster(_LIFE_MARGIN).years for site in cells)),
        "calendar_years": float(cells[0].life.calendar_years),
        "wear": float(np.average([site.life.wear_per_year for site in cells], weights=kwh)),
        "kw_per_kwh": sum(site.sizes.power_kw for site in bought) / sum(kwh),
    }


def _factor(wear: float, modelled: float, calendar_years: float) -> float | None:
    """None where wear is so slow that the calendar alone sets the life."""
    is_telling = modelled > 0 and max(modelled, wear) * calendar_years > 0.5
    return float(np.clip(wear / modelled, 0.2, 5)) if is_telling else None


def _first_guess(study: Study, plan: Appraisal | None, number: int) -> Guess:
    site, rules = study.sites[number], study.economics.rules
    if not (plan and (cells := _cells(plan, site.name))):
        ageing, soc = site.battery.ageing, np.full((1, study.timeline.steps + 1), site.battery.soc_limits[0])
        at_rest = Duty(soc, 0 * soc[:, 1:], np.array([365.0]), study.timeline.step_hours)
        life = ageing.life(at_rest, rules.default_life(ageing))
        return Guess(life.years if rules.rounds_life else life.unrounded_years, site.battery.soc_limits)
    factor, own = None, plan.sites[number]
    if plan.design.operation == "money" and not rules.rounds_life:
        surrogate = WearSurrogate.at(site, study.timeline.step_hours)
        modelled = surrogate.wear_per_year(own.schedule.duty(own.sizes.energy_kwh))
        factor = _factor(cells["wear"], modelled, cells["calendar_years"])
    window = site.window(own.sizes) if rules.rounds_life else site.battery.soc_limits
    return Guess(cells["life_years"], window, factor or 1.0, cells["kw_per_kwh"])


def plain_upgrades(upgrades: UpgradeSet) -> Plain:
    return [[each.name, each.setting] for each in upgrades]


def upgrades_of(plain: Plain) -> UpgradeSet:
    return tuple(UpgradeDesign(*each) for each in plain)


def plain_design(design: Design) -> Plain:
    """Of one future."""

    def bought(stage: Design | Stage) -> list[Plain]:
        return [[attrs.asdict(sizes) for sizes in stage.sites], plain_upgrades(stage.upgrades)]

    return [design.operation, [0, *bought(design)], *([stage.year, *bought(stage)] for stage in design.later)]


def design_of(plain: Plain) -> Design:
    """Its upgrades are not looked up."""
    operation, *stages = plain
    (_, sites, upgrades), *later = (
        (year, [SiteDesign(**sizes) for sizes in own], upgrades_of(built)) for year, own, built in stages
    )
    return Design(sites, operation, (), upgrades, [Stage(*stage) for stage in later])
