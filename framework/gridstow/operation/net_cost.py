"""From a design's operation to its life and its net cost (eqs. 12 to 17, 24 and 31)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from attrs import frozen

from gridstow.model.ageing import Duty, Life
from gridstow.model.economics import Installation, LifeCycleCost
from gridstow.operation.operator import Operator, Run
from gridstow.study.design import Design, SiteDesign
from gridstow.study.site import Site
from gridstow.study.space import Score
from gridstow.study.study import Study


@frozen(eq=False)
class Schedule:
    """What one site does, in kW and kWh. It can be tried in a battery of any capacity."""

    site: Site
    study: Study
    p_kw: np.ndarray  # (period, step), grid side
    stored_kwh: np.ndarray  # (period, step + 1), from midnight

    def duty(self, energy_kwh: float, shift_kwh: float = 0.0) -> Duty:
        """The schedule in a battery of `energy_kwh`, with `shift_kwh` more in it at all times."""
        time, per_kwh = self.study.timeline, 1 / energy_kwh if energy_kwh > 0 else 0
        return Duty(
            (self.stored_kwh + shift_kwh) * per_kwh, self.p_kw * per_kwh, time.weights, time.step_hours
        )

    def life(self, energy_kwh: float, shift_kwh: float = 0.0) -> Life:
        return self.site.battery.ageing.life(
            self.duty(energy_kwh, shift_kwh), self.study.economics.project_years
        )


class SiteAppraisal(NamedTuple):
    sizes: SiteDesign
    schedule: Schedule
    life: Life
    installation: Installation
    cost: LifeCycleCost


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
        return Score(self.run.violation, self.net_cost)


def schedules(operator: Operator, x: np.ndarray) -> list[Schedule]:
    compiled = operator.compiled
    stored = x[compiled.terminal_columns[2]]
    midnight = np.broadcast_to(x[compiled.size_columns[2]][:, None, None], (*stored.shape[:2], 1))
    stored_kwh = np.concatenate([midnight, stored], axis=2) * compiled.scale_kw
    p_kw = compiled.storage_kw(x).reshape(stored.shape)
    return [
        Schedule(site, operator.study, *own)
        for site, *own in zip(compiled.sites, p_kw, stored_kwh, strict=True)
    ]


def appraise(operator: Operator, design: Design, run: Run) -> Appraisal:
    compiled, economics = operator.compiled, operator.study.economics
    sites = []
    for sizes, schedule in zip(design.sites, schedules(operator, run.x), strict=True):
        life = schedule.life(sizes.energy_kwh)
        installation = schedule.site.installation(sizes.power_kw, sizes.energy_kwh, life.years)
        sites.append(
            SiteAppraisal(sizes, schedule, life, installation, installation.life_cycle_cost(economics))
        )
    accounts = compiled.meter.accounts(run.x)
    costs = {**accounts, "losses": run.loss_cost, "voltage": run.penalty}
    objective = sum(compiled.weights.of(name) * cost for name, cost in costs.items())
    return Appraisal(design, run, tuple(sites), accounts, operator.idle_loss_cost - run.loss_cost, objective)
