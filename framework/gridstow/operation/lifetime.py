"""A design over the whole project, from its operation in a few states of the cells and the feeder.

Each state is run as an ordinary design, with the capacity that is left, on the feeder of its year.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from gridstow.model.ageing import greatest_age, longest_life, mean_age
from gridstow.operation.accuracy import SEARCH, Accuracy
from gridstow.operation.audit import breach_of
from gridstow.operation.interpolation import Interpolation, Node, end_years
from gridstow.operation.net_cost import Appraisal, Schedule, SiteAppraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.operation.run import Run
from gridstow.study.design import Design
from gridstow.study.space import Score
from gridstow.study.study import Study

Runner = Callable[[Operator, Design], Run]

# Simpson's rule: the ages at which wear is measured, and the share of a life that each stands for.
_LIFE = {0.0: 1 / 6, 0.5: 2 / 3, 1.0: 1 / 6}
# By how much of the capital a piece of the interpolation, or not branching, may move the net present value.
_TOLERANCE = 0.002
# What stands in for the capital where nothing is bought, as a share of the income's present value.
_STAKE_OF_INCOME = 0.25


class State(NamedTuple):
    """`appraisal` is of the faded sizes, in the first year's prices."""

    is_worn: bool
    operator: Operator
    appraisal: Appraisal


def faded(study: Study, design: Design, ages: Sequence[float] | np.ndarray) -> Design:
    sites = zip(study.sites, design.sites, map(float, ages), strict=True)
    return evolve(design, sites=[site.faded(sizes, age) for site, sizes, age in sites])


def levelised(
    design: Design, sites: Sequence[SiteAppraisal], states: Sequence[Appraisal], worth: np.ndarray
) -> Appraisal:
    """The money of some states, each counted by its `worth`. The dispatch is the first one's."""
    runs = [state.run for state in states]
    run = runs[0]._replace(
        violation=sum(own.violation for own in runs),
        loss_cost=float(worth @ [own.loss_cost for own in runs]),
        obstacle=next(filter(None, (own.obstacle for own in runs)), None),
        breach=next(filter(None, (own.breach for own in runs)), None),
        is_complete=all(own.is_complete for own in runs),
    )
    names = dict.fromkeys(name for state in states for name in state.accounts)
    accounts = {name: float(worth @ [state.accounts.get(name, 0.0) for state in states]) for name in names}
    saving = float(worth @ [state.loss_saving for state in states])
    return Appraisal(design, run, tuple(sites), accounts, saving, states[0].operating_objective)


def _health(sites: Sequence[SiteAppraisal], years: int) -> np.ndarray:
    return np.reshape(
        [own.schedule.site.health(mean_age(own.life.years, years)) for own in sites], (-1, years)
    )


def _yearly_wear(sites: Sequence[SiteAppraisal], years: int, lost_kwh: float) -> np.ndarray:
    """Sites age at their own pace, so it goes by the capacity lost in all, over the most ever lost."""
    return np.array([own.sizes.energy_kwh for own in sites]) @ (1 - _health(sites, years)) / (lost_kwh or 1)


@frozen(eq=False, slots=False)
class Course:
    """The states that a project goes through. The first is its first year, with new cells."""

    sites: tuple[SiteAppraisal, ...]
    interpolation: Interpolation
    states: Sequence[State]
    numbers: dict[Node, int]  # of the state at each node; where nothing fades, several share one
    lost_kwh: float  # by the most worn cells

    @cached_property
    def health(self) -> np.ndarray:
        """(site, year): the mean share of the capacity that is left."""
        return _health(self.sites, self.interpolation.economics.project_years)

    @cached_property
    def shares(self) -> np.ndarray:
        """(year, state)."""
        wear = _yearly_wear(self.sites, self.interpolation.economics.project_years, self.lost_kwh)
        shares = np.zeros((len(wear), len(self.states)))
        for node, share in self.interpolation.shares(wear).items():
            shares[:, self.numbers[node]] += share
        return shares

    def weights(self, in_money: bool = True) -> np.ndarray:
        """What each state counts in an even yearly figure."""
        economics = self.interpolation.economics
        return (economics.year_shares * (economics.price_levels if in_money else 1)) @ self.shares

    def appraisal(self, design: Design) -> LifeAppraisal:
        states = [state.appraisal for state in self.states]
        even = levelised(design, self.sites, states, self.weights())
        run = self.states[0].operator.held_to_size_rules(even.run)
        return LifeAppraisal(
            design, run, self.sites, even.accounts, even.loss_saving, even.operating_objective, self
        )


@frozen(eq=False)
class LifeAppraisal(Appraisal):
    """Money is the even yearly sum with the same present value. The dispatch is that of new cells."""

    course: Course

    @property
    def yearly_income(self) -> np.ndarray:
        incomes = self.course.shares @ [state.appraisal.income for state in self.course.states]
        return incomes * self.course.interpolation.economics.price_levels

    def aged_faster(self, factor: float) -> LifeAppraisal:
        sites = Appraisal.aged_faster(self, factor).sites
        return evolve(self.course, sites=sites).appraisal(self.design)


class _States:
    """The states of one design. None is solved twice."""

    def __init__(self, operator: Operator, design: Design, run: Runner) -> None:
        self.operator, self.design, self._run = operator, design, run
        self._solved: dict[tuple[float, Design], State] = {}

    def at(self, year: float, ages: float | np.ndarray) -> State:
        design = faded(self.operator.study, self.design, np.broadcast_to(ages, len(self.design.sites)))
        if (year, design) not in self._solved:
            operator = self.operator.in_year(year)
            appraisal = appraise(operator, design, self._run(operator, design))
            self._solved[year, design] = State(design != self.design, operator, appraisal)
        return self._solved[year, design]

    def sites(self) -> tuple[SiteAppraisal, ...]:
        """Wear is measured over a whole life, even where the project ends sooner."""
        years = end_years(self.operator.study.economics)
        states = [
            (self.at(year, age), age, share / len(years)) for year in years for age, share in _LIFE.items()
        ]
        return tuple(
            SiteAppraisal.of(
                sizes,
                Schedule.over_a_life(
                    (own.appraisal.sites[i].schedule, age, share) for own, age, share in states
                ),
            )
            for i, sizes in enumerate(self.design.sites)
        )


def _for_a_life(operator: Operator, design: Design, run: Runner, is_rough: bool) -> LifeAppraisal:
    """`operator` is the first year's. A rough appraisal makes do with the fewest states."""
    economics, solved = operator.study.economics, _States(operator, design, run)
    sites = solved.sites()
    oldest = np.array([greatest_age(own.life.years, economics.project_years) for own in sites])

    def state(year: float, wear: float) -> State:
        return solved.at(year, wear * oldest)

    stake = economics.capital_recovery * sum(own.installation.capital for own in sites)
    stake = stake or _STAKE_OF_INCOME * max(
        abs(state(own, 0).appraisal.income) for own in end_years(economics)
    )

    def income(year: float, wear: float) -> float:
        return state(year, wear).appraisal.income

    tolerance = np.inf if is_rough else max(_TOLERANCE * stake, 0.01)
    worn = faded(operator.study, design, oldest)
    lost_kwh = sum(new.energy_kwh - old.energy_kwh for new, old in zip(design.sites, worn.sites, strict=True))
    wear = _yearly_wear(sites, economics.project_years, lost_kwh)
    interpolation = Interpolation.refined(economics, income, tolerance).checked(wear, income, tolerance)
    at_nodes = {
        node: state(*node) for node in sorted(interpolation.shares(np.zeros(economics.project_years)))
    }
    numbers: dict[State, int] = defaultdict(lambda: len(numbers))
    by_node = {node: numbers[own] for node, own in at_nodes.items()}
    return Course(sites, interpolation, list(numbers), by_node, lost_kwh).appraisal(design)


def appraised(operator: Operator, design: Design, accuracy: Accuracy, may_stop: bool = False) -> Appraisal:
    """A design in the study's own accounting. With `may_stop`, one that fails has no true money."""
    economics = operator.study.economics
    if economics.is_lifetime and accuracy.branch:
        stake = economics.capital_recovery * operator.study.capital(design)
        accuracy = accuracy._replace(worth=_TOLERANCE * stake / len(operator.blocks))

    def run(own: Operator, sizes: Design, equipment: np.ndarray | None = None) -> Run:
        found, meter = own.run_cells(sizes, accuracy, may_stop, equipment=equipment), own.compiled.meter
        if not accuracy.is_reported:
            return found
        if not meter.is_checked:
            # Its model is all that there is of this bill, so it must not be left slack.
            found = found._replace(x=meter.tightened(found.x, own.cone_backend))
        if breach := breach_of(own, found, checks_sizes=sizes == design):
            found = found._replace(violation=found.violation + 1, breach=breach)
        return found

    if not economics.is_lifetime:
        return appraise(operator, design, operator.held_to_size_rules(run(operator, design)))
    life = _for_a_life(operator, design, run, accuracy.is_rough)
    chosen = np.array([state.appraisal.run.x[operator.compiled.equipment] for state in life.course.states])
    if np.allclose(chosen, chosen[0], atol=10 * accuracy.solver):
        return life
    # What the lines need in any year is bought once, at the start.
    return _for_a_life(operator, design, partial(run, equipment=chosen.max(axis=0)), accuracy.is_rough)


def rough_score(operator: Operator, design: Design) -> Score:
    """Good enough to rank a design. It is found soonest for one that fails."""
    study = operator.study
    if not study.economics.is_lifetime:
        return appraise(operator, design, operator.run(design, SEARCH)).score
    # The cells get at least this old.
    ages = [
        greatest_age(longest_life(site.battery.ageing), study.economics.project_years) for site in study.sites
    ]
    worn = faded(study, design, ages)
    for own in map(operator.in_year, end_years(study.economics)[::-1]):
        if (run := own.run_cells(worn, SEARCH, may_stop=True)).violation:
            return appraise(own, worn, run).score
    return appraised(operator, design, SEARCH).score
