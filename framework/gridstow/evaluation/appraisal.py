"""Turns a design's dispatch into its net cost (eqs. 12 to 14, 24 and 31), in one state or in many."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from gridstow.evaluation.schedule import Schedule, schedules
from gridstow.formulation.equations.billing import SHED_ACCOUNT
from gridstow.model.accounting.rules import Course, State
from gridstow.model.ageing import Life
from gridstow.model.economics import Installation, LifeCycleCost
from gridstow.operation.operator import Operator
from gridstow.operation.solution import DispatchSolution
from gridstow.study.design import Design, SiteDesign
from gridstow.study.site import Site
from gridstow.study.space import Score

_NOISE = 1e-4  # money a year, which the tolerance of a power flow explains


class SiteAppraisal(NamedTuple):
    """The operation, life and cost of one site in a design.

    Args:
        sizes: The site's sizes.
        schedule: Its power and stored energy.
        life: The life of its cells.
        installation: What it buys, with the `assets` and their `capital` at the start.
        cost: Its life-cycle cost per year. That has a `total`, and the parts `investment`, `replacement`,
            `maintenance`, `disposal` and `recovery`.
    """

    sizes: SiteDesign
    schedule: Schedule
    life: Life
    installation: Installation
    cost: LifeCycleCost

    @classmethod
    def of(cls, sizes: SiteDesign, schedule: Schedule, life: Life | None = None) -> SiteAppraisal:
        """Appraise one site on a given schedule.

        Args:
            sizes: The site's sizes.
            schedule: Its power and stored energy.
            life: The life to assume. None takes what the ageing model gives for the schedule.

        Returns:
            The site's appraisal.
        """
        life = life or schedule.life(sizes.energy_kwh)
        installation = schedule.site.purchase(sizes.bought, life.years)
        cost = installation.life_cycle_cost(schedule.study.economics)
        return cls(sizes, schedule, life, installation, cost)


class Addition(NamedTuple):
    """Storage that is added to a site after the start. Its cells have their own life."""

    standing: SiteDesign  # before it
    added: SiteAppraisal

    @classmethod
    def of(
        cls, year: int, standing: SiteDesign, sizes: SiteDesign, schedule: Schedule, life: Life | None = None
    ) -> Addition:
        life = life or schedule.life(sizes.energy_kwh)
        bought = schedule.site.addition(standing, sizes, life.years, year)
        cost = bought.life_cycle_cost(schedule.study.economics)
        return cls(standing, SiteAppraisal(sizes, schedule, life, bought, cost))

    def with_life(self, life: Life, site: Site | None = None) -> Addition:
        """With another life, and at the prices of another `site`."""
        added = self.added
        schedule = evolve(added.schedule, site=site) if site else added.schedule
        return self.of(added.installation.year, self.standing, added.sizes, schedule, life)


@frozen(eq=False)
class Appraisal:
    """The yearly costs and income of a design, in the study's currency.

    In lifetime accounting money is levelised, which makes it the constant yearly sum of the same present
    value.

    Args:
        design: The design.
        run: The solved dispatch, with its `violation`, its yearly `loss_cost` and its voltage `penalty`. With
            a `project`, it is the first state's dispatch with the violations of all states.
        sites: The appraisal of what each site has from the start, in the study's order.
        accounts: The running costs per year, by account. Income is negative, as `"arbitrage"` usually is.
        loss_saving: The cost of losses per year when nothing is done, less that with the design.
        operating_objective: The value of the objective that the operation minimised, per year.
        project: In lifetime accounting, the states (years and ages of the cells) in which the design was
            operated. None where one year stands for all.
        upgrade_cost: The upgrades' part of the life-cycle cost, per year.
        additions: The storage that is added after the start, in the order of the design's stages.
    """

    design: Design
    run: DispatchSolution
    sites: tuple[SiteAppraisal, ...]
    accounts: Mapping[str, float]
    loss_saving: float
    operating_objective: float
    project: Project | None = None
    upgrade_cost: float = 0.0
    additions: tuple[Addition, ...] = ()

    @property
    def purchases(self) -> list[SiteAppraisal]:
        """Each purchase of storage, with the `sites` before what is added to them later."""
        return [*self.sites, *(each.added for each in self.additions)]

    @property
    def installations(self) -> list[Installation]:
        """All that the design buys, which is what its capital and its cash flow are made of."""
        return [*(site.installation for site in self.purchases), *upgrades_bought(self.design)]

    @property
    def life_cycle_cost(self) -> float:
        """The life-cycle cost of the sites and the upgrades, per year."""
        return sum(site.cost.total for site in self.purchases) + self.upgrade_cost

    @property
    def income(self) -> float:
        """The saving on losses less the running costs, per year."""
        return self.loss_saving - sum(self.accounts.values())

    @property
    def net_cost(self) -> float:
        """The life-cycle cost less the income, per year."""
        return self.life_cycle_cost - self.income

    @property
    def score(self) -> Score:
        """The violation and the net cost, by which designs are ranked."""
        figures = {
            "capital": self.capital,
            "life_cycle_cost": self.life_cycle_cost,
            "loss_cost": self.run.loss_cost,
            "voltage_penalty": self.run.penalty,
        }
        return Score(self.run.violation, self.net_cost).with_figures(figures)

    @property
    def capital(self) -> float:
        """The money that is spent at the start."""
        return float(sum(bought.capital for bought in self.installations))

    @property
    def yearly_income(self) -> np.ndarray | float:
        """Each year's income at its own prices, with the shape (year,), or one number if all are alike."""
        if not (project := self.project):
            return self.income
        incomes = project.shares @ [state.appraisal.income for state in project.states]
        return incomes * project.states[0].operator.study.economics.price_levels

    def aged_faster(self, factor: float) -> Appraisal:
        """Appraise the same dispatch with more or less wear.

        Args:
            factor: The factor on each site's wear per year.

        Returns:
            The appraisal with the lives that follow.
        """
        return with_lives(self, [site.life.aged_faster(factor) for site in self.purchases])


class SolvedState(NamedTuple):
    """A state with its operator, and the appraisal of the capacity left in it at the first year's prices."""

    state: State
    operator: Operator
    appraisal: Appraisal


class Project(NamedTuple):
    """The states that an accounting picked for a design."""

    course: Course
    states: Sequence[SolvedState]
    shares: np.ndarray  # (year, state): the weight of each state in each year

    def weights(self, in_money: bool = True) -> np.ndarray:
        """Returns each state's weight in a levelised sum. Price growth counts only if it is `in_money`."""
        economics = self.states[0].operator.study.economics
        return (economics.year_shares * (economics.price_levels if in_money else 1)) @ self.shares


def in_each_state(appraisal: Appraisal) -> list[Appraisal]:
    """Returns the appraisals of its project's states, or itself where one year stands for all."""
    return [state.appraisal for state in appraisal.project.states] if appraisal.project else [appraisal]


def upgrades_bought(design: Design) -> list[Installation]:
    return [each.bought_in(year) for year, each in design.upgrades_by_year]


def appraise(operator: Operator, design: Design, run: DispatchSolution) -> Appraisal:
    """Appraises a design as if this dispatch were repeated in every year of the project."""
    matrices, weights = operator.matrices, operator.matrices.objective.weights
    sites = tuple(map(SiteAppraisal.of, design.sites, schedules(matrices, run.x)))
    accounts = matrices.meter.accounts(run.x)
    if abs(shed := operator.shed_cost(run) - operator.unchanged.idle_shed_cost) > _NOISE:
        accounts[SHED_ACCOUNT] = accounts.get(SHED_ACCOUNT, 0.0) + shed
    objective = sum(weights.of(name) * cost for name, cost in accounts.items())
    objective += weights.losses * run.loss_cost + weights.voltage * run.penalty
    if design.prices_wear:
        objective += float(matrices.objective.wear_prices(design) @ (matrices.objective.wear @ run.x))
    saving, economics = operator.unchanged.idle_loss_cost - run.loss_cost, operator.study.economics
    upgrade_cost = sum(each.installation.life_cycle_cost(economics).total for each in design.upgrades)
    return Appraisal(design, run, sites, accounts, saving, objective, upgrade_cost=upgrade_cost)


def _over_a_life(
    site: int,
    energy_kwh: float,
    bought: int,
    states: Sequence[State],
    found: Sequence[Appraisal],
    design: Design,
) -> Schedule:
    """What some of a site's cells do in the states that they serve in. All share its duty by capacity."""
    served = [pair for pair in zip(states, found, strict=True) if pair[0].year > bought]
    total, parts = sum(state.weight for state, _ in served), []
    for state, appraisal in served:
        schedule, standing = appraisal.sites[site].schedule, design.standing(state.year).sites[site]
        if standing.energy_kwh != energy_kwh:
            schedule = schedule.scaled(energy_kwh / standing.energy_kwh)
        parts.append((schedule, state.ages[site] if state.ages else 0, state.weight / total))
    return Schedule.over_a_life(parts)


def sites_over_a_life(
    design: Design, states: Sequence[State], found: Sequence[Appraisal]
) -> list[SiteAppraisal]:
    """Appraises each site with its cells' time split among `states` by weight. `found` appraises those."""
    return [
        SiteAppraisal.of(sizes, _over_a_life(i, sizes.energy_kwh, 0, states, found, design))
        for i, sizes in enumerate(design.sites)
    ]


def additions_over_a_life(
    design: Design, states: Sequence[State], found: Sequence[Appraisal]
) -> list[Addition]:
    """The same for what the later stages add."""
    names, standing, additions = [sizes.name for sizes in design.sites], list(design.sites), []
    for stage in design.later:
        for sizes in stage.sites:
            i = names.index(sizes.name)
            schedule = _over_a_life(i, sizes.energy_kwh, stage.year, states, found, design)
            additions.append(Addition.of(stage.year, standing[i], sizes, schedule))
            standing[i] = sizes.on_top_of(standing[i])
    return additions


def levelised(
    design: Design, sites: Sequence[SiteAppraisal], states: Sequence[Appraisal], weights: np.ndarray
) -> Appraisal:
    """Combines the appraisals of several states: money by `weights`, and violations by their plain sum."""
    runs = [state.run for state in states]
    run = runs[0]._replace(
        violation=sum(run.violation for run in runs),
        loss_cost=float(weights @ [run.loss_cost for run in runs]),
        obstacle=next(filter(None, (run.obstacle for run in runs)), None),
        breach=next(filter(None, (run.breach for run in runs)), None),
        is_complete=all(run.is_complete for run in runs),
    )
    names = dict.fromkeys(name for state in states for name in state.accounts)
    accounts = {name: float(weights @ [state.accounts.get(name, 0.0) for state in states]) for name in names}
    saving = float(weights @ [state.loss_saving for state in states])
    return evolve(
        states[0], design=design, run=run, sites=tuple(sites), accounts=accounts, loss_saving=saving
    )


def over_a_project(
    design: Design,
    sites: Sequence[SiteAppraisal],
    additions: Sequence[Addition],
    course: Course,
    states: Sequence[SolvedState],
) -> Appraisal:
    """Levelises the solved states into one appraisal, with the weights that the cells' lives give them."""
    lives = [site.life.years for site in (*sites, *(each.added for each in additions))]
    project, economics = Project(course, states, course.shares(lives)), states[0].operator.study.economics
    appraisal = levelised(design, sites, [state.appraisal for state in states], project.weights())
    upgrade_cost = sum(bought.life_cycle_cost(economics).total for bought in upgrades_bought(design))
    return evolve(appraisal, project=project, upgrade_cost=upgrade_cost, additions=tuple(additions))


def with_lives(appraisal: Appraisal, lives: Sequence[Life]) -> Appraisal:
    """Returns the appraisal of the same dispatches if the cells of its `purchases` had other lives."""
    pairs = zip(appraisal.sites, lives, strict=False)
    sites = tuple(SiteAppraisal.of(site.sizes, site.schedule, life) for site, life in pairs)
    if not (project := appraisal.project):
        return evolve(appraisal, sites=sites)
    additions = list(map(Addition.with_life, appraisal.additions, lives[len(sites) :]))
    other = over_a_project(appraisal.design, sites, additions, project.course, project.states)
    return evolve(other, run=appraisal.run._replace(loss_cost=other.run.loss_cost))
