"""From a design's operation to its life and its net cost (eqs. 12 to 17, 24 and 31)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from gridstow.model.ageing import Duty, Life
from gridstow.model.economics import Installation, LifeCycleCost
from gridstow.model.timeline import Timeline
from gridstow.operation.operator import Operator
from gridstow.operation.run import Run
from gridstow.operation.year_cycle import on_calendar
from gridstow.study.design import Design, SiteDesign
from gridstow.study.site import Site
from gridstow.study.space import Score
from gridstow.study.study import Study


@frozen(eq=False)
class Schedule:
    """What one site does, in kW and kWh. It can be tried in a battery of any capacity.

    For a whole life, the study's periods stand once for each state of the cells, scaled up to new ones, and
    `shares` says how much of the time each state has. One that `carries` energy on has every day of the
    calendar as a period.
    """

    site: Site
    study: Study
    p_kw: np.ndarray  # (period, step), grid side, before the converter's loss
    stored_kwh: np.ndarray  # (period, step + 1), from midnight
    shares: tuple[float, ...] = (1.0,)
    carries: bool = False

    @property
    def _days(self) -> Timeline:
        time = self.study.timeline
        return (time.stands_for or time) if self.carries else time

    def duty(self, energy_kwh: float, shift_kwh: float = 0.0) -> Duty:
        """The schedule in a battery of `energy_kwh`, with `shift_kwh` more in it at all times."""
        time, per_kwh = self._days, 1 / energy_kwh if energy_kwh > 0 else 0
        weights = time.weights if len(self.shares) == 1 else np.outer(self.shares, time.weights).ravel()
        return Duty(
            (self.stored_kwh + shift_kwh) * per_kwh,
            self.p_kw * per_kwh,
            weights,
            time.step_hours,
            self.carries,
        )

    def life(self, energy_kwh: float, shift_kwh: float = 0.0) -> Life:
        ageing, economics = self.site.battery.ageing, self.study.economics
        duty = self.duty(energy_kwh, shift_kwh)
        if not economics.is_lifetime:
            return ageing.life(duty, economics.project_years)
        # An ageing model sees one year at a time.
        states = zip(*(np.split(own, len(self.shares)) for own in (duty.soc, duty.c_rate)), strict=True)
        years = (evolve(duty, soc=soc, c_rate=c_rate, weights=self._days.weights) for soc, c_rate in states)
        lives = [ageing.life(year, ageing.longest_life_years) for year in years]
        wear = float(np.dot(self.shares, [life.wear_per_year for life in lives]))
        return Life(wear, lives[0].calendar_years, is_rounded=False)

    @classmethod
    def over_a_life(cls, states: Iterable[tuple[Schedule, float, float]]) -> Schedule:
        """From each state's schedule, with the age of its cells and its share of the time."""
        schedules, ages, shares = zip(*states, strict=True)
        first = schedules[0]
        pairs = [(own, first.site.health(age)) for own, age in zip(schedules, ages, strict=True)]
        p_kw = np.concatenate([own.p_kw / health for own, health in pairs])
        stored_kwh = np.concatenate([own.stored_kwh / health for own, health in pairs])
        return cls(first.site, first.study, p_kw, stored_kwh, shares, first.carries)


class SiteAppraisal(NamedTuple):
    sizes: SiteDesign
    schedule: Schedule
    life: Life
    installation: Installation
    cost: LifeCycleCost

    @classmethod
    def of(cls, sizes: SiteDesign, schedule: Schedule, life: Life | None = None) -> SiteAppraisal:
        life = life or schedule.life(sizes.energy_kwh)
        installation = schedule.site.installation(
            sizes.power_kw, sizes.energy_kwh, life.years, **sizes.own_sizes
        )
        return cls(
            sizes, schedule, life, installation, installation.life_cycle_cost(schedule.study.economics)
        )


@frozen(eq=False)
class Appraisal:
    """Money is per year. `accounts` are the components' running costs, so arbitrage is negative there."""

    design: Design
    run: Run
    sites: tuple[SiteAppraisal, ...]
    accounts: Mapping[str, float]
    loss_saving: float
    operating_objective: float

    @property
    def life_cycle_cost(self) -> float:
        return sum(site.cost.total for site in self.sites)

    @property
    def income(self) -> float:
        return self.loss_saving - sum(self.accounts.values())

    @property
    def net_cost(self) -> float:
        return self.life_cycle_cost - self.income

    @property
    def score(self) -> Score:
        figures = {
            "capital": self.capital,
            "life_cycle_cost": self.life_cycle_cost,
            "loss_cost": self.run.loss_cost,
            "voltage_penalty": self.run.penalty,
        }
        return Score(self.run.violation, self.net_cost).with_figures(figures)

    @property
    def capital(self) -> float:
        return float(sum(site.installation.capital for site in self.sites))

    @property
    def yearly_income(self) -> np.ndarray | float:
        """Of each year of the project, or of all alike."""
        return self.income

    def aged_faster(self, factor: float) -> Appraisal:
        """With the same operation."""
        sites = (
            SiteAppraisal.of(own.sizes, own.schedule, own.life.aged_faster(factor)) for own in self.sites
        )
        return evolve(self, sites=tuple(sites))


def stored_kwh(operator: Operator, x: np.ndarray) -> np.ndarray:
    """(site, period, step + 1), from midnight."""
    compiled = operator.compiled
    columns = np.concatenate([compiled.midnight_columns[..., None], compiled.terminal_columns[2]], axis=2)
    return x[columns] * compiled.scale_kw


def schedules(operator: Operator, x: np.ndarray) -> list[Schedule]:
    compiled, time, found = operator.compiled, operator.study.timeline, []
    p_kw = (compiled.storage_kw(x) + compiled.storage_loss_kw(x)).reshape(compiled.terminal_columns.shape[1:])
    for i, (site, fed, stored) in enumerate(zip(compiled.sites, p_kw, stored_kwh(operator, x), strict=True)):
        if compiled.carries[i] and time.stands_for:
            initial, kept = (
                x[compiled.size_columns[2, i]] * compiled.scale_kw,
                1 - site.battery.self_discharge_per_day,
            )
            fed, stored = fed[list(time.sequence)], on_calendar(time, stored, initial, kept)
        found.append(Schedule(site, operator.study, fed, stored, carries=compiled.carries[i]))
    return found


def appraise(operator: Operator, design: Design, run: Run) -> Appraisal:
    """As if every year were that of this run."""
    compiled = operator.compiled
    sites = tuple(map(SiteAppraisal.of, design.sites, schedules(operator, run.x)))
    accounts = compiled.meter.accounts(run.x)
    weights = compiled.weights
    objective = sum(weights.of(name) * cost for name, cost in accounts.items())
    objective += weights.losses * run.loss_cost + weights.voltage * run.penalty
    if design.prices_wear:
        objective += float(compiled.wear_prices(design) @ (compiled.wear @ run.x))
    return Appraisal(design, run, sites, accounts, operator.idle_loss_cost - run.loss_cost, objective)
