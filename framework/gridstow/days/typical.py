"""Searching on the typical days, and again with the days and the wear that they turn out to miss."""

import logging

import numpy as np
from attrs import evolve

from gridstow.days.selection import DaySelection, Proposal
from gridstow.days.year import Year
from gridstow.errors import listed
from gridstow.evaluation.appraisal import Appraisal
from gridstow.evaluation.archive import Archive
from gridstow.evaluation.operated import OperatedDays, replayed
from gridstow.formulation.equations.billing import ENERGY_ACCOUNT
from gridstow.operation.accuracy import EXACT
from gridstow.operation.operator import Operator
from gridstow.search.record import SearchRecord, winner
from gridstow.study.sizing import SizingStrategy

_log = logging.getLogger("gridstow")
_ADDED_AT_ONCE = 3  # each day slows every design of the next search, and the worst few stand for the rest
_SAME_PEAK = 5e-4  # of the highest demand; peaks that are closer differ by the solver's tolerance
_MATTERS = 0.002  # of the life-cycle cost, as a plan promises no more


class TypicalSelection(DaySelection):
    """For any strategy. It is also the selection of a study that is not reduced, which takes one round."""

    most_rounds = 6  # each is a whole search
    is_for_all_days = False

    def __init__(self, year: Year) -> None:
        super().__init__(year)
        self._wear: dict[str, float] = {}  # by site: the year's over that of the typical days
        self._added: list[str] = []

    @property
    def added_days(self) -> list[str]:
        return self._added

    def choose(self) -> tuple[Operator, None]:
        self._operator = self.year.operator(self.added_days)
        return self.year.operator(self.added_days, self._wear) if self._wear else self._operator, None

    def winner(self, archive: Archive, record: SearchRecord) -> tuple[Proposal, SearchRecord]:
        best, record = winner(self._operator, archive, self.year.exact, record)
        best = evolve(best, design=evolve(best.design, added_days=self.added_days))
        return Proposal(best.design, best.score, replayed(self._operator, best, EXACT.violation)), record

    def check(self, proposal: Proposal) -> Appraisal:
        return self.year.evaluate(proposal.design)

    def learn(self, proposal: Proposal, on_all_days: Appraisal) -> bool:
        study, typical, whole = self.year.study, proposal.on_typical_days, self.year.replayed(on_all_days)
        assert typical
        faster = _faster_wear(whole, typical)
        # Where cells fade, the most worn set the sizes, whatever the strategy.
        if is_more_worn := study.economics.rules.follows_years and bool(faster):
            self._wear |= {name: max(factor, self._wear.get(name, 1)) for name, factor in faster.items()}
        failing = [day for day in _failing_days(whole) if day not in typical.labels][:_ADDED_AT_ONCE]
        if more := list(dict.fromkeys([*failing, *_peak_days(whole, typical)])):
            why = "The design fails" if whole.failing else "A demand charge is set"
            _log.info(f"{why} on other days. Searching again with {listed(more)}.")
            self._added = [*self._added, *more]
            return True
        # A sizing strategy sizes cells to last just long enough, so a little more wear costs it a lot.
        is_sized_for_life = isinstance(study.search.strategy, SizingStrategy) and not self._wear
        if is_more_worn or (faster and is_sized_for_life):
            _log.info("The cells wear faster over the whole year. Searching again at that rate.")
            self._wear = self._wear or faster
            return True
        return False


def _failing_days(year: OperatedDays) -> list[str]:
    """Those that violate a limit, worst first; or else those that break a plug-in's rule, busiest first."""
    if year.failing or year.is_feasible:
        return year.failing
    broken = sorted({period for state in year.states for period in state.appraisal.run.missed})
    if len(broken) == len(year.labels):
        return []  # the days are tied, so none can be told from the others
    busiest = sorted(broken, key=lambda day: -np.abs(year.before.metered_kw[day]).sum())
    return [year.labels[day] for day in busiest]


def _peak_days(year: OperatedDays, typical: OperatedDays) -> list[str]:
    """The days that set a charged peak higher than the typical days had it, if that matters."""

    def charges(days: OperatedDays) -> float:
        change = days.operator.matrices.meter.change(days.appraisal.run.x)
        return sum(cost for account, cost in change.items() if account != ENERGY_ACCOUNT)

    if year.levelised(charges) - typical.levelised(charges) <= _MATTERS * year.appraisal.life_cycle_cost:
        return []
    is_known, peaks, days = np.isin(year.labels, typical.labels), year.operator.matrices.meter.peak_steps, []
    for end in (0, -1) if year.by_state else (0,):  # a project begins and ends in the same states on any days
        demand, metered = year.states[end].before.metered_kw, year.states[end].after.metered_kw
        close = _SAME_PEAK * np.abs(demand).max()
        for steps in peaks:
            estimate = typical.states[end].after.metered_kw[steps[is_known]].max(initial=0)
            daily = np.where(steps, metered, -np.inf).max(axis=1)
            if daily.max() > estimate + close:
                # Many days are shaved to the same peak. Those that need most energy to get lower set it.
                need = (steps * (demand - estimate).clip(min=0)).sum(axis=1)
                setting = np.flatnonzero(~is_known & (daily >= daily.max() - close))
                hardest = setting[np.argsort(-need[setting], kind="stable")]
                days += hardest[: max(_ADDED_AT_ONCE // len(peaks), 1)].tolist()
    return [year.labels[day] for day in days]


def _faster_wear(year: OperatedDays, typical: OperatedDays) -> dict[str, float]:
    """If the whole year cuts a life short: for each site that wears faster in it, by what factor.

    Where cells fade, that matters only if it leaves them more worn than the search had them, and fails.
    """
    pairs = list(zip(year.appraisal.sites, typical.appraisal.sites, strict=True))
    if year.appraisal.project:
        project_years = year.operator.study.economics.project_years
        pairs = [pair for pair in pairs if year.failing and pair[1].life.years > project_years]
    if not any(true.life.years < estimated.life.years for true, estimated in pairs):
        return {}
    return {
        true.sizes.name: true.life.wear_per_year / estimated.life.wear_per_year
        for true, estimated in pairs
        if true.life.wear_per_year > estimated.life.wear_per_year > 0
    }
