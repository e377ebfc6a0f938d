"""Where the typical days misled a search, as the run of its winner on all days shows."""

from __future__ import annotations

import numpy as np

from gridstow.operation.billing import ENERGY_ACCOUNT
from gridstow.planning.operated import OperatedDays

_DAYS_ADDED_AT_ONCE = 3
_WEAR_MARGIN = 1.005  # the factor is measured on one design, and used for the next
# Peaks closer than this share of the highest demand count as the same.
_SAME_PEAK = 5e-4
_MATTERS = 0.002  # of the life-cycle cost


def failing_days(year: OperatedDays, searched: OperatedDays) -> list[str]:
    """The worst that miss a limit; or else some that break a rule of a plug-in or of the user."""
    if year.failing or year.holds:
        return [day for day in year.failing if day not in searched.labels][:_DAYS_ADDED_AT_ONCE]
    missed = sorted({period for own in year.states for period in own.appraisal.run.missed})
    if len(missed) == len(year.labels):
        return []  # the days are tied, so none can be told from the others
    busiest = sorted(missed, key=lambda period: -np.abs(year.before.metered_kw[period]).sum())
    return [year.labels[own] for own in busiest if year.labels[own] not in searched.labels][
        :_DAYS_ADDED_AT_ONCE
    ]


def peak_days(year: OperatedDays, searched: OperatedDays) -> list[str]:
    """Days that set a charged peak higher than the searched days had it, if by enough to matter."""
    if year.levelised(_charges) - searched.levelised(_charges) <= _MATTERS * year.appraisal.life_cycle_cost:
        return []
    # A whole life begins and ends in the same states on any days.
    ends = sorted({0, -bool(year.course)}, reverse=True)
    return [day for end in ends for day in _setting_days(year.states[end], searched.states[end])]


def _setting_days(year: OperatedDays, searched: OperatedDays) -> list[str]:
    known = np.isin(year.labels, searched.labels)
    demand, peaks = year.before.metered_kw, year.operator.compiled.meter.peak_steps
    close, days = _SAME_PEAK * np.abs(demand).max(), []
    for at in peaks:
        estimate = searched.after.metered_kw[at[known]].max(initial=0)
        daily = np.where(at, year.after.metered_kw, -np.inf).max(axis=1)
        if daily.max() > estimate + close:
            # Many days are shaved to the same peak. It is set by those that need most energy to get lower.
            need = (at * (demand - estimate).clip(min=0)).sum(axis=1)
            setting = np.flatnonzero(~known & (daily >= daily.max() - close))
            hardest = setting[np.argsort(-need[setting], kind="stable")]
            days += hardest[: max(_DAYS_ADDED_AT_ONCE // len(peaks), 1)].tolist()
    return [year.labels[day] for day in days]


def _charges(days: OperatedDays) -> float:
    """The change in all of the bill but its energy."""
    change = days.operator.compiled.meter.change(days.appraisal.run.x)
    return sum(cost for account, cost in change.items() if account != ENERGY_ACCOUNT)


def faster_wear(year: OperatedDays, searched: OperatedDays) -> dict[str, float]:
    """If the year cuts a life short: for each site that wears faster in it, by what factor.

    In lifetime accounting that matters only where it leaves the cells more worn than the search had them.
    """
    pairs = list(zip(year.appraisal.sites, searched.appraisal.sites, strict=True))
    economics = year.operator.study.economics
    if economics.is_lifetime:
        pairs = [pair for pair in pairs if year.failing and pair[1].life.years > economics.project_years]
    if not any(whole.life.years < typical.life.years for whole, typical in pairs):
        return {}
    return {
        whole.sizes.name: _WEAR_MARGIN * whole.life.wear_per_year / typical.life.wear_per_year
        for whole, typical in pairs
        if whole.life.wear_per_year > typical.life.wear_per_year > 0
    }
