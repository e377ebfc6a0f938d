"""Sizing for the whole year, on the hard days and a few others that are calibrated to it in each round.

It ends when those days foretell the year's cost and its gradient, or promise no gain on the best design that
the year has borne out.
"""

import logging

import numpy as np
from attrs import evolve

from gridstow.days import hard_days
from gridstow.days.calibration import calibration, cost_scale, figures_of_prices, weighted_days
from gridstow.days.clustering import reduced
from gridstow.days.selection import DaySelection, Proposal
from gridstow.days.year import Year
from gridstow.evaluation.appraisal import Appraisal, appraise
from gridstow.evaluation.archive import FAILED, Archive
from gridstow.evaluation.project import evaluate
from gridstow.operation.accuracy import ESTIMATE, ROUND
from gridstow.operation.operator import Operator
from gridstow.search.record import SearchRecord, winner
from gridstow.sizing.sizer import Round
from gridstow.study.design import Design, SiteDesign
from gridstow.study.sizing import SizingStrategy
from gridstow.study.space import Score
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
# A solve for the sizes takes about a second with this many columns. They give between 8 and 24 days.
_COLUMNS, _FEWEST_DAYS, _MOST_DAYS = 12_000, 8, 24
_MOST_TIED_COLUMNS = 150_000  # days that are tied are sized all at once, which then takes minutes
# The errors allowed in the cost and in a derivative times its size, as shares of the life-cycle cost. A plan
# may be 0.2 % over the year's optimum, and an error in the gradient costs only its square there.
_COST_ERROR, _GRADIENT_ERROR = 1e-3, 0.01


class CalibratedSelection(DaySelection):
    """For a strategy that `finishes_on_all_days`."""

    most_rounds = 12  # a plan takes two to four as a rule
    is_for_all_days = True

    @staticmethod
    def suits(year: Year) -> bool:
        strategy = year.study.search.strategy
        if not (isinstance(strategy, SizingStrategy) and strategy.finishes_on_all_days and year.is_reduced):
            return False
        is_too_large = year.is_tied and year.whole.matrices.columns.count > _MOST_TIED_COLUMNS
        return bool(year.study.sites) and not is_too_large

    def __init__(self, year: Year) -> None:
        super().__init__(year)
        self._matrices, self._time = year.whole.matrices, year.study.timeline
        flows = 1 + len(self._matrices.injections.calls)  # each call of reserve is solved beside the schedule
        affordable = _COLUMNS * self._time.periods // max(flows * self._matrices.columns.count, 1)
        self._is_slow = affordable < 2 * _FEWEST_DAYS
        self._cost_error = _COST_ERROR if self._is_slow else _COST_ERROR / 2  # quick rounds can afford more
        asked_for = 0 if self._is_slow else year.study.typical_days
        self._count = max(min(affordable, _MOST_DAYS), _FEWEST_DAYS, asked_for)
        self._hard = hard_days.likeliest(self._matrices, year.idle)
        self._figures = figures_of_prices(self._matrices, year.idle)
        self._weights, self._daily_cost = self._time.weights, np.zeros(self._time.periods)
        self._daily_wear: dict[str, np.ndarray] = {}  # by site
        self._start: Appraisal | None = None  # the latest design, as it ran on all days
        self._checked: set[Design] = set()
        self._borne_out: Design | None = None  # the latest that was feasible on all days
        self._knows_cells = False

    @property
    def added_days(self) -> list[str]:
        return [self._time.labels[day] for day in sorted(self._hard)]

    def choose(self) -> tuple[Operator, Round]:
        """All days, where they are tied, hardly more than would be chosen, or quick to size on."""
        others = np.setdiff1d(np.arange(self._time.periods), self._hard)
        if self.year.is_tied or len(others) <= 1.5 * self._count or self._matrices.columns.count <= _COLUMNS:
            self._operator, self._weights = self.year.whole, self._time.weights
            return self._operator, Round(is_slow=False, start=self._start)
        stands_for, self._weights = weighted_days(self._figures, self._time.weights, others, self._count)
        shares = {name: float(self._weights @ daily) for name, daily in self._daily_wear.items()}
        wear = {name: 1 / share for name, share in shares.items() if share}
        self._operator = self.year.on_days(reduced(self._time, stands_for, self._weights), wear)
        return self._operator, Round(self._is_slow, start=self._start)

    def winner(self, archive: Archive, record: SearchRecord) -> tuple[Proposal, SearchRecord]:
        """The strategy has assessed its designs already. The estimate adds the cost that the days omit."""
        design = next(iter(archive.ranked()), None)
        if design is None or not archive.scores[design].feasible:
            if (design := self._borne_out) is None:  # the plan will show the nearest design
                nearest, record = winner(self._operator, archive, self.year.exact, record)
                design = nearest.design
            return Proposal(design, FAILED), record
        left_out = float((self._time.weights - self._weights) @ self._daily_cost)
        return Proposal(design, Score(0, archive.scores[design].cost + left_out)), record

    def promises_gain(self, proposal: Proposal, best: Appraisal | None) -> bool:
        to_beat = best.net_cost - self._cost_error * cost_scale(best) if best else np.inf
        return proposal.estimate.cost < to_beat and proposal.design not in self._checked

    def check(self, proposal: Proposal) -> Appraisal:
        days = self._operator.study.timeline.periods
        _log.info(f"Sized on {days} days. Operating the design on all {self._time.periods}.")
        self._checked.add(proposal.design)
        return evaluate(self.year.whole, proposal.design, ROUND, by_day=True)

    def learn(self, proposal: Proposal, on_all_days: Appraisal) -> bool:
        self._borne_out = proposal.design if on_all_days.score.feasible else self._borne_out
        if self._operator is self.year.whole:
            return False
        self._start, gradient_error = on_all_days, self._calibrate(on_all_days)
        cost_error = abs(on_all_days.net_cost - proposal.estimate.cost) / cost_scale(on_all_days)
        if self._tries_cells(proposal.design) or not on_all_days.score.feasible:
            return True
        self._count += self._count // 2
        # Where life is not rounded, a small error in the cost alone is a constant, and moves no size.
        allowed = self._cost_error if self.year.study.economics.rules.rounds_life else _GRADIENT_ERROR / 2
        return cost_error > allowed or gradient_error > _GRADIENT_ERROR

    def _calibrate(self, year: Appraisal) -> float:
        """Take the days' figures from a run on all. Returns how far off the last choice's gradient was."""
        self._hard, self._figures, self._daily_cost, self._daily_wear = calibration(
            self.year, year, self._hard
        )
        errors = (self._time.weights - self._weights) @ self._figures[:, 1:]
        return float(np.abs(errors).max(initial=0))

    def _surveyed(self, design: Design) -> Appraisal:
        """A rough run on all days, in the first year, with cells of the project's mean age."""
        economics = self.year.study.economics
        (state,) = economics.rules.sizing_states([economics.project_years] * len(design.sites), 1)
        whole, design = self.year.whole.in_state(state._replace(year=1), design)
        return appraise(whole, design, whole.run(design, ESTIMATE, by_day=True))

    def _tries_cells(self, design: Design) -> bool:
        """A design without cells has no gradient that tells what cells would earn. So try some, once."""
        is_known, self._knows_cells = self._knows_cells or any(site.energy_kwh for site in design.sites), True
        if is_known or not (probe := _with_some_cells(self.year.study, design)):
            return False
        self._calibrate(self._surveyed(probe))
        return True


def _with_some_cells(study: Study, design: Design) -> Design | None:
    """A tenth of the most at the first site with room for them, for four hours, and empty at midnight."""
    for i, site in enumerate(study.sites):
        if site.energy_kwh.max and site.power_kw.max:
            _, energy_kwh, *own = (max(allowed.min, allowed.max / 10) for allowed in site.ranges.values())
            power_kw = max(design.sites[i].power_kw, min(energy_kwh / 4, site.power_kw.max))
            own_sizes = dict(zip(site.own_ranges, own, strict=True))
            sizes = SiteDesign(site.name, power_kw, energy_kwh, site.initial_soc.min, own_sizes=own_sizes)
            return evolve(design, sites=[*design.sites[:i], sizes, *design.sites[i + 1 :]])
    return None
