"""Which dates a study has, and which day of each series stands for each.

The calendar is that of the largest dated load. Without one it is that of the series which spans the fewest
years: of several, a price before the others, and then the first by name.
"""

from __future__ import annotations

import calendar
import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gridstow.errors import InputError, listed

Days = dict[dt.date, np.ndarray]
Remarks = dict[str, list[str]]  # each note with the series to which it applies, so that it is said once


def placed_in(year: int, days: Days, notes: list[str]) -> Days:
    """The days of a series that has no year, by month and day."""
    fitting = {
        date: own for date, own in days.items() if calendar.isleap(year) or (date.month, date.day) != (2, 29)
    }
    if len(fitting) < len(days):
        notes.append(f"29 February is left out, as the `year` {year} has none.")
    return {date.replace(year=year): own for date, own in fitting.items()}


def common_days(
    days: dict[str, Days], dated: list[str], loads: Sequence[str], remarks: Remarks
) -> tuple[list[dt.date], dict[str, list[dt.date]]]:
    """The study's dates, and for each series the dates of its own that stand for them.

    `dated` are the series that have a year, in the order of their claim to the calendar.
    """
    shortest = min(dated or days, key=lambda name: max(1, round(len(days[name]) / 365)))
    leader = dated[0] if dated and dated[0] in loads else shortest
    # Of a load that spans more years than another series, those nearest to that series are taken.
    dates = sorted(set(_stand_ins(list(days[shortest]), days[leader]).values()))
    matches = {name: _stand_ins(dates, own) for name, own in days.items()}
    dates = [date for date in dates if all(date in match for match in matches.values())]
    if not dates:
        extents = (f"{name} has {min(own)} to {max(own)}" for name, own in days.items())
        raise InputError(f"the series share no day, even by month and day alone: {listed(extents)}.")
    # Days that were truly simultaneous are worth more than a few borrowed ones.
    shared = [date for date in dates if all(date in days[name] for name in dated)]
    if len(shared) >= min(0.9 * len(dates), 365):
        dates = shared
    chosen = {name: [match[date] for date in dates] for name, match in matches.items()}
    for name, own in chosen.items():
        if any(date.day != other.day for date, other in zip(dates, own, strict=True)):
            remarks["28 February stands in for the 29th."].append(name)
        if name not in dated:
            cure = " Set `year` to the one whose weekdays it has." * (name in loads)
            remarks[f"There is no year, so days are matched by month and day.{cure}"].append(name)
        elif borrowed := [other for date, other in zip(dates, own, strict=True) if date != other]:
            if name in loads:
                own[:] = [
                    _same_weekday(date, other, days[name]) for date, other in zip(dates, own, strict=True)
                ]
            is_alike = all(date.weekday() == other.weekday() for date, other in zip(dates, own, strict=True))
            years = listed(sorted({other.year for other in borrowed}))
            remarks[
                f"{len(borrowed)} days are taken from {years} by "
                f"month and {'weekday' if is_alike and name in loads else 'day'}, to match {leader}. "
                f"Their {'weather differs' if is_alike else 'weekdays and weather differ'}."
            ].append(name)
        if unused := len(days[name]) - len(set(own)):
            remarks[f"{unused} of {len(days[name])} days are not used, as another series lacks them."].append(
                name
            )
    return dates, chosen


def _same_weekday(date: dt.date, near: dt.date, own: Days) -> dt.date:
    """The day of a series nearest to `near` that has the weekday of `date`, if there is one within a week."""
    ahead = (date.weekday() - near.weekday()) % 7
    others = (near + dt.timedelta(shift) for shift in sorted((ahead, ahead - 7), key=abs))
    return next((other for other in others if other in own), near)


def _stand_ins(dates: list[dt.date], own: Days) -> dict[dt.date, dt.date]:
    """For each date the same one, or else its month and day in the nearest year."""
    by_day = defaultdict(list)
    for date in own:
        by_day[date.month, date.day].append(date)
    by_day.setdefault((2, 29), by_day[2, 28])
    return {
        date: min(found, key=lambda other: abs(other - date))
        for date in dates
        if (found := by_day[date.month, date.day])
    }
