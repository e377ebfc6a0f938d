"""The net cost of a design if one assumption at a time is lower or higher: the tornado.

The sizes stay fixed. So does the dispatch, except that it is solved again for other growth of load and PV.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve

from gridstow import plugins, progress
from gridstow.errors import InputError
from gridstow.evaluation.appraisal import Appraisal, appraise, with_lives
from gridstow.evaluation.operated import OperatedDays, OperatedDesign
from gridstow.evaluation.project import cells_of
from gridstow.formulation.equations.billing import ENERGY_ACCOUNT
from gridstow.model.accounting.rules import State
from gridstow.model.economics import Economics
from gridstow.operation.accuracy import ESTIMATE
from gridstow.operation.operator import Operator
from gridstow.study.site import Site

# The steps that docs/money.md states: 20 % of a price or of ageing, 1 point of growth, 2 of discount rate.
_SHARE, _GROWTH, _INTEREST = 0.2, 0.01, 0.02


def at_the_same_dispatch(days: OperatedDays) -> list[dict[str, Any]]:
    """Returns the rows that need no solve. `change` is added to a rate, and is a share of all else."""
    economics, plan = days.operator.study.economics, days.appraisal
    spread = days.levelised(_owed_to_spread)
    costs: dict[str, tuple[float, Callable[[float], float]]] = {
        "cell_price": (_SHARE, partial(_at_cell_price, plan, economics)),
        "price_spread": (_SHARE, partial(_with_more, plan, spread)),
        "ageing": (_SHARE, partial(_at_ageing, plan)),
        "price_growth": (_GROWTH, partial(_at_rate, plan, economics, "price_growth")),
        "discount_rate": (_INTEREST, partial(_at_rate, plan, economics, "discount_rate")),
    }
    earned: dict[str, float] = defaultdict(float)
    for service in (own for own in days.operator.study.services if not own.is_required):
        earned[f"{plugins.name_of('services', service)}_price"] -= plan.accounts[service.name]
    costs |= {name: (_SHARE, partial(_with_more, plan, income)) for name, income in earned.items()}
    rows: list[dict[str, Any]] = []
    for name, (step, cost) in costs.items():
        changes = [-step, step]
        if name in ("price_growth", "discount_rate"):
            changes = _within_range(name, getattr(economics, name), step)
        rows.append(
            {"of": name, "change": changes, "net_cost": list(map(cost, changes)), "holds": [True, True]}
        )
    return rows


def sensitivity(operated: OperatedDesign) -> list[dict[str, Any]]:
    """Returns the tornado's rows."""
    rows, plan = at_the_same_dispatch(operated.widest), operated.widest.appraisal
    if plan.life_cycle_cost or plan.income:
        growth = _GrowthSensitivity(operated.searched)
        added, is_feasible = zip(
            *map(growth.added_cost, progress.bar("Other growth", "rates", (-_GROWTH, _GROWTH))), strict=True
        )
        net_cost = [None if extra is None else plan.net_cost + extra for extra in added]
        rows.append(
            {
                "of": "feeder_growth",
                "change": [-_GROWTH, _GROWTH],
                "net_cost": net_cost,
                "holds": [*is_feasible],
            }
        )
    return rows


def _within_range(name: str, rate: float, step: float) -> list[float]:
    """Returns the steps down and up from a rate, shortened so that it stays in its valid range."""
    lowest = 0.0 if name == "discount_rate" else (rate - 1) / 2
    return [max(-step, lowest - rate), min(step, (1 - rate) / 2)]


def _with_more(plan: Appraisal, income: float, change: float) -> float:
    return plan.net_cost - change * income


def _at_cell_price(plan: Appraisal, economics: Economics, change: float) -> float:
    def dearer(site: Site) -> Site:
        return evolve(
            site, battery=evolve(site.battery, cost_per_kwh=(1 + change) * site.battery.cost_per_kwh)
        )

    net_cost = plan.net_cost
    for sizes, schedule, life, _, cost in plan.sites:
        bought = dearer(schedule.site).purchase(sizes.bought, life.years)
        net_cost += bought.life_cycle_cost(economics).total - cost.total
    for addition in plan.additions:
        own = addition.added
        net_cost += addition.with_life(own.life, dearer(own.schedule.site)).added.cost.total - own.cost.total
    return net_cost


def _at_ageing(plan: Appraisal, change: float) -> float:
    """Returns the net cost if the cells aged `1 + change` times as fast, by the calendar and by use."""
    lives = [site.life.aged_faster(1 + change) for site in plan.purchases]
    lives = [evolve(life, calendar_years=life.calendar_years / (1 + change)) for life in lives]
    return with_lives(plan, lives).net_cost


def _at_rate(plan: Appraisal, economics: Economics, name: str, change: float) -> float:
    rates: dict[str, Any] = {name: getattr(economics, name) + change}
    other = evolve(economics, **rates)
    income = other.year_shares @ (plan.yearly_income * other.price_levels / economics.price_levels)
    return float(sum(bought.life_cycle_cost(other).total for bought in plan.installations) - income)


def _owed_to_spread(days: OperatedDays) -> float:
    """Returns what the yearly income would fall by if every price of energy were its day's mean."""
    matrices, before, after = days.operator.matrices, days.before, days.after

    def at_mean(price: np.ndarray, power_kw: np.ndarray) -> float:
        return float((price.mean(axis=1, keepdims=True) * power_kw * matrices.meter.hours).sum())

    saving = days.appraisal.loss_saving - matrices.meter.change(days.appraisal.run.x).get(ENERGY_ACCOUNT, 0.0)
    flat = at_mean(matrices.meter.price, before.metered_kw - after.metered_kw)
    flat += at_mean(matrices.meter.idle_loss_price, before.losses_kw)
    flat -= at_mean(matrices.meter.loss_price, after.losses_kw)
    return saving - flat


class _GrowthSensitivity:
    """Solves the searched days at other growth rates, in the value-weighted middle year and in the last.

    Where one flow is slow, the last year is enough, and is set against the plan's own solve of it.
    """

    def __init__(self, days: OperatedDays) -> None:
        self._operator, self._design = days.operator, days.appraisal.design
        self._economics = economics = days.operator.study.economics
        lives = [site.life.years for site in days.appraisal.purchases]
        oldest = partial(cells_of(days.operator.study, self._design).oldest, lives)
        last = economics.project_years
        middle = round(economics.year_shares @ economics.years)
        is_slow = days.operator.has_slow_flow
        # The limits are tightest in the last year before each purchase.
        self._ages = {} if is_slow else {middle: oldest(last) / 2}
        self._ages |= {year: oldest(year) for year in (*self._design.build_years[1:], last)}
        self._ages = dict(sorted(self._ages.items()))
        self._ages.pop(1, None)
        # Typical days were solved without branching, as the other growth will be, so the two compare.
        alike = days.states if days.operator.study.timeline.stands_for or is_slow else ()
        known = {(state.operator, state.appraisal.design): state.appraisal for state in alike}
        self._incomes = []
        for year, ages in self._ages.items():
            operator, design = self._operator.in_state(State(year, tuple(ages)), self._design)
            self._incomes.append((known.get((operator, design)) or self._state(operator, year)).income)

    def _state(self, operator: Operator, year: int) -> Appraisal:
        standing = self._design.standing(year)
        operator, design = operator.in_state(State(operator.year, tuple(self._ages[year])), standing)
        tries_taps = operator.study.topology.mesh and not operator.has_slow_flow
        run = operator.run(design, ESTIMATE, may_stop=True) if tries_taps else None
        if run is None or run.violation:
            # One day that fails settles the verdict, so no other day needs the slow search for other taps.
            run = operator.run(design, ESTIMATE._replace(tap_starts=0))
        return appraise(operator, design, run)

    def added_cost(self, change: float) -> tuple[float | None, bool]:
        """Returns the added yearly cost (None if the growth is impossible) and whether it is feasible."""
        economics, first = self._economics, self._operator
        try:
            other = evolve(
                economics, load_growth=economics.load_growth + change, pv_growth=economics.pv_growth + change
            )
            states = [self._state(first.with_growth_of(other, year), year) for year in self._ages]
        except InputError:
            return None, False
        lost = [income - state.income for income, state in zip(self._incomes, states, strict=True)]
        by_year = np.interp(economics.years, [1, *self._ages], [0, *lost]) * economics.price_levels
        return float(economics.year_shares @ by_year), all(state.score.feasible for state in states)
