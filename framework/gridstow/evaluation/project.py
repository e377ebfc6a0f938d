"""Evaluates a design over the whole project, by dispatching it in each state that the accounting picks."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from attrs import evolve

from gridstow.evaluation.appraisal import (
    Addition,
    Appraisal,
    SiteAppraisal,
    SolvedState,
    additions_over_a_life,
    appraise,
    over_a_project,
    sites_over_a_life,
)
from gridstow.evaluation.audit import breach_of, has_loss_cone
from gridstow.model.accounting.cells import Cells
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import SEARCH, Accuracy, Directions, Purpose
from gridstow.operation.operator import Operator
from gridstow.operation.solution import DispatchSolution
from gridstow.study.design import Design
from gridstow.study.space import Score
from gridstow.study.study import Study

# The share of the capital by which one interpolated span, or not branching, may move the net present value.
# The result is then within 0.8 % of the capital of that with every year solved (tests/benchmarks/growth.py).
_TOLERANCE = 0.002
_CAPITAL_OF_INCOME = 0.25  # this share of income scales the tolerance where there is no capital to do so


def cells_of(study: Study, design: Design) -> Cells:
    """In the order of an appraisal's `purchases`."""
    number = {site.name: i for i, site in enumerate(study.sites)}
    bought = [(0, sizes) for sizes in design.sites]
    bought += [(stage.year, sizes) for stage in design.later for sizes in stage.sites]
    sites = [number[sizes.name] for _, sizes in bought]
    fade = [sizes.energy_kwh * (1 - study.sites[number[sizes.name]].health(1)) for _, sizes in bought]
    return Cells(np.array(sites, int), np.array([year for year, _ in bought], int), np.array(fade))


def _yearly_capital(study: Study, design: Design) -> float:
    """The scale of the tolerances: all that a design ever buys, spread over the project."""
    economics = study.economics
    return economics.capital_recovery * study.capital(design.standing(economics.project_years))


class _States:
    """An `OperableDesign` that solves each state once, on demand. `operator` is the first year's."""

    def __init__(
        self,
        operator: Operator,
        design: Design,
        run: Callable[[Operator, Sequence[Design], np.ndarray | None], list[DispatchSolution]],
        is_quick: bool,
    ) -> None:
        self._operator, self._design, self._run, self._is_quick = operator, design, run, is_quick
        self._solved: dict[tuple[Operator, Design], Appraisal] = {}
        self._sites: list[SiteAppraisal] = []
        self._additions: list[Addition] = []
        sites, rules = operator.study.sites, operator.study.economics.rules
        self.cells = cells_of(operator.study, design)
        self.build_years: Sequence[int] = design.build_years
        self.calendar_lives: Sequence[float] = [
            rules.calendar_life(sites[i].battery.ageing) for i in self.cells.sites
        ]

    def _solve(self, states: Sequence[State]) -> None:
        """The states of one year are solved in turn from the most worn, whose dispatch suits the others."""
        by_year: dict[Operator, dict[Design, None]] = defaultdict(dict)
        for state in sorted(states, key=lambda state: -sum(state.ages)):
            if (key := self._operator.in_state(state, self._design)) not in self._solved:
                by_year[key[0]][key[1]] = None
        for operator, designs in by_year.items():
            near = self._between(operator, next(iter(designs)))
            for design, run in zip(designs, self._run(operator, [*designs], near), strict=True):
                self._solved[operator, design] = appraise(operator, design, run)

    def _between(self, operator: Operator, design: Design) -> np.ndarray | None:
        """The mix of that year's dispatches with the next less and the next more capacity, if any."""
        kwh = {
            sum(sizes.energy_kwh for sizes in known.sites): appraisal.run
            for (of_year, known), appraisal in self._solved.items()
            if of_year is operator and not appraisal.run.violation
        }
        own = sum(sizes.energy_kwh for sizes in design.sites)
        less, more = (
            max((at for at in kwh if at < own), default=None),
            min((at for at in kwh if at > own), default=None),
        )
        if less is None or more is None:
            return None
        return kwh[less].x + (own - less) / (more - less) * (kwh[more].x - kwh[less].x)

    def _at(self, state: State) -> SolvedState:
        if (key := self._operator.in_state(state, self._design)) not in self._solved:
            self._solve([state])
        return SolvedState(state, key[0], self._solved[key])

    def lives(self, states: Sequence[State]) -> list[float]:
        self._solve(states)
        found = [self._at(state).appraisal for state in states]
        self._sites = sites_over_a_life(self._design, states, found)
        self._additions = additions_over_a_life(self._design, states, found)
        return [site.life.years for site in (*self._sites, *(each.added for each in self._additions))]

    def income(self, state: State) -> float:
        return self._at(state).appraisal.income

    def tolerance(self) -> float:
        study = self._operator.study
        yearly = _yearly_capital(study, self._design)
        incomes = (abs(self.income(State(year))) for year in study.economics.rules.horizon.ends)
        yearly = yearly or _CAPITAL_OF_INCOME * max(incomes)
        return np.inf if self._is_quick else max(_TOLERANCE * yearly, 0.01)

    def appraisal(self) -> Appraisal:
        if (course := self._operator.study.economics.rules.course(self)) is None:
            return self._at(State()).appraisal
        states = [self._at(state) for state in course.states]
        return over_a_project(self._design, self._sites, self._additions, course, states)


def evaluate(
    operator: Operator, design: Design, accuracy: Accuracy, may_stop: bool = False, by_day: bool = False
) -> Appraisal:
    """Appraises a design in the study's accounting.

    With `may_stop` it solves only the states that it must, and an infeasible design's money is wrong.
    """
    operator = operator.upgraded(design.upgrades)
    study, matrices = operator.study, operator.matrices
    if study.economics.rules.follows_years:
        if accuracy.blends and has_loss_cone(matrices):
            accuracy = accuracy._replace(blends=False)  # a mix would leave that cone slack, and waste energy
        if accuracy.blends or accuracy.directions == Directions.BRANCHED:
            yearly = _yearly_capital(study, design)
            accuracy = accuracy._replace(least_gain=_TOLERANCE * yearly / len(operator.blocks))

    def run(
        of_year: Operator,
        ages: Sequence[Design],
        near: np.ndarray | None,
        equipment: np.ndarray | None = None,
    ) -> list[DispatchSolution]:
        if accuracy.is_rough:  # a search shares its solves between designs, one state at a time
            return [of_year.run(sizes, accuracy, may_stop=may_stop, equipment=equipment) for sizes in ages]
        found = of_year.run_in_turn(
            ages,
            accuracy,
            may_stop=may_stop,
            by_day=by_day,
            equipment=equipment,
            near=near if accuracy.blends else None,
        )
        if accuracy.purpose != Purpose.REPORT:
            return found
        return [_audited(of_year, run, sizes == design) for run, sizes in zip(found, ages, strict=True)]

    appraisal = _States(operator, design, run, may_stop).appraisal()
    if project := appraisal.project:
        bought = np.array([state.appraisal.run.x[matrices.variables.equipment] for state in project.states])
        if not np.allclose(bought, bought[0], atol=10 * accuracy.solver):
            # What the lines need in any year is bought once, at the start.
            equipped = partial(run, equipment=bought.max(axis=0))
            appraisal = _States(operator, design, equipped, may_stop).appraisal()
    return evolve(appraisal, run=appraisal.run.ruled_out(matrices.sizes.broken_rule(appraisal.run.x)))


def _audited(operator: Operator, run: DispatchSolution, is_new: bool) -> DispatchSolution:
    """Returns the dispatch, marked as infeasible if the audit finds that it breaks the model."""
    meter = operator.matrices.meter
    if not meter.is_checked:
        # This bill is read from the model alone, so its variables must not be left slack.
        run = run._replace(x=meter.tightened(run.x, operator.cone_backend))
    breach = breach_of(operator, run, checks_sizes=is_new)
    return run._replace(violation=run.violation + 1, breach=breach) if breach else run


def rough_score(operator: Operator, design: Design) -> Score:
    """Scores a design just well enough to rank it. Worn states go first, as they are likeliest to fail."""
    rules = operator.study.economics.rules
    longest = [rules.calendar_life(site.battery.ageing) for site in operator.study.sites]
    for state in reversed([] if design.later else rules.worn_states(longest)):
        of_year, worn = operator.in_state(state, design)
        if (run := of_year.run(worn, SEARCH, may_stop=True)).violation:
            return appraise(of_year, worn, run).score
    return evaluate(operator, design, SEARCH, may_stop=True).score
