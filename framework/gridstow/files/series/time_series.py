"""One quantity through time, from the readings of its registers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from attrs import frozen

from gridstow.errors import InputError
from gridstow.files.series.clock_changes import SET_TIMEZONE, may_be_clock_change
from gridstow.files.series.dates import DAY, Place
from gridstow.files.series.options import SeriesOptions
from gridstow.files.series.running_total import differenced, is_running_total
from gridstow.files.series.time_axis import TimeAxis
from gridstow.files.series.zones import shown
from gridstow.files.tables.units import KW, PER_KWH, Unit

_LEAST_COUNT = 10  # in kWh: less in every step is likelier a steady load than a meter that stands still
_KWH = Unit("kWh", KW, per_step=True)


@frozen(kw_only=True, eq=False)
class Series:
    """Values in the file's own unit on equal intervals, with NaN only on days that are to be skipped.

    `clock` and `utc` hold each interval's start in seconds since 1970. Without a zone there is no `utc`.
    """

    source: str
    column: str
    values: np.ndarray
    step_minutes: int
    clock: np.ndarray
    utc: np.ndarray | None
    timezone: str | None
    stamps: str
    has_year: bool
    year: int | None = None  # in which dates that have none are placed
    unit: Unit | None
    rating: float | None  # what `per_kw` divides by, in the converted unit
    notes: tuple[str, ...]

    def converted(self) -> tuple[np.ndarray, str | None]:
        """The values in kW, in currency per kWh or as pure numbers, and which of these."""
        values = self.unit.convert(self.values, self.step_minutes) if self.unit else self.values
        if self.rating is not None:
            return values / self.rating, None
        return values, self.unit.target if self.unit else None

    def describe(self) -> dict[str, Any]:
        """What was understood, ready for JSON."""
        skip = 0 if self.has_year else len("2019-")
        year = f"{self.year}-" * bool(self.year)
        end = shown(self.clock[-1] + 60 * self.step_minutes)
        next_year = f"{self.year + (end[:4] > shown(self.clock[-1])[:4])}-" if self.year else ""
        return {
            "source": self.source,
            "column": self.column,
            "unit": self.unit.name if self.unit else None,
            "steps": int(np.isfinite(self.values).sum()),
            "step_minutes": self.step_minutes,
            "start": year + shown(self.clock[0])[skip:],
            "end": next_year + end[skip:],
            "timezone": self.timezone or (None if self.utc is None else "as stamped"),
            "stamps": self.stamps,
            "mean": float(np.nanmean(self.values)),
            "min": float(np.nanmin(self.values)),
            "max": float(np.nanmax(self.values)),
            "per_kw": self.rating,
            "notes": list(self.notes),
        }


def build_series(
    columns: Mapping[str, np.ndarray],
    unit: Unit | None,
    axis: TimeAxis,
    options: SeriesOptions,
    *,
    source: str,
    place: Place,
    notes: list[str],
    other_rows: Callable[[], str | None],
) -> Series:
    """The sum of some columns, whose readings are in the order of the file's rows.

    `other_rows` gives the cure for gaps that rows left out by `where` would fill.
    """
    column, notes = " + ".join(columns), [*notes, *axis.notes]
    for name, readings in columns.items():
        if np.nanmax(np.abs(readings), initial=0) > 1e15:
            row = int(np.nanargmax(np.abs(readings)))
            raise InputError(f"{place(row)}: {name} is {readings[row]:g}, which no meter or market gives.")
    rows = np.tile(axis.rows, (len(columns), 1))
    registers = np.vstack([np.where(axis.rows >= 0, own[axis.rows], np.nan) for own in columns.values()])
    if totals := _are_totals(registers, unit, axis.step, options, f"{source}: {column}", notes):
        registers, unit = differenced(registers, rows, axis, options.gaps, place, notes), unit or _KWH
    elif unit and unit.per_step:
        registers *= axis.shares
    values = _joined(registers, unit, f"{source}: {column}", notes)
    kept = _extent(values, axis, options, f"{source}: {column}", totals, notes)
    values = values[kept]
    if np.isnan(values).any():
        gaps, cure = _gap_report(values, axis, kept, column, place), other_rows()
        if options.gaps == "refuse":
            raise InputError(f"{gaps} {cure or _gap_cure(values, axis, kept)}")
        values = _mended(values, options.gaps)
        notes.append(f"{gaps} `gaps` is {options.gaps}. {cure or ''}".strip())
    return Series(
        source=source,
        column=column,
        values=values,
        step_minutes=axis.step // 60,
        clock=axis.clock[kept],
        utc=None if axis.utc is None else axis.utc[kept],
        timezone=axis.zone,
        stamps=axis.edge,
        has_year=axis.has_year,
        year=None if axis.has_year else options.year,
        unit=unit,
        rating=rating_of(values, unit, axis.step // 60, options.per_kw, f"{source}: {column}"),
        notes=tuple(dict.fromkeys(notes)),
    )


def _are_totals(
    registers: np.ndarray, unit: Unit | None, step: int, options: SeriesOptions, name: str, notes: list[str]
) -> bool:
    may_be = unit is None or unit.per_step
    if options.running_total and not may_be:
        assert unit is not None
        raise InputError(
            f"{name} is in {unit.name}, and a `running_total` is an energy. Set `unit`, such as kWh."
        )
    if options.running_total is False:
        return False
    found = [is_running_total(own, step, unit is not None) for own in registers]
    if options.running_total or (may_be and any(found)):
        assumed = "" if unit else " It states no unit, and is taken as kWh; see `unit`."
        if not options.running_total:
            notes.append(
                f"{name} keeps rising, so it is read as a meter's running total and differenced. "
                f"If it is not, set `running_total` to false.{assumed}"
            )
        elif assumed:
            notes.append(f"{name} is a running total.{assumed}")
        return True
    known = registers[~np.isnan(registers)]
    rises = len(known) * step > DAY and np.mean(np.diff(known) > 0) > 0.9
    stands = bool(unit and unit.per_step and len(set(known)) == 1 and known[0] * unit.factor >= _LEAST_COUNT)
    if unit and unit.target == KW and (any(found) or rises or stands):
        notes.append(
            f"{name} {'never changes' if stands else 'keeps rising'}, but is read as {unit.name} in each "
            f"step. If it is a meter's total, set `running_total`{'' if may_be else ' and `unit`'}."
        )
    return False


def _joined(registers: np.ndarray, unit: Unit | None, name: str, notes: list[str]) -> np.ndarray:
    """Registers that take turns, as day and night do, have no gap where one of them has a value."""
    if len(registers) == 1:
        return registers[0]
    together = (np.nan_to_num(registers) != 0).sum(axis=0) > 1
    if unit and unit.target == PER_KWH and together.any():
        raise InputError(f"{name} has several prices at once, which cannot be joined. Pick one of them.")
    if together.mean() > 0.1:
        notes.append(f"{name} is the sum of {len(registers)} registers that run at the same time.")
        return registers.sum(axis=0)
    return np.where(np.isnan(registers).all(axis=0), np.nan, np.nansum(registers, axis=0))


def _extent(
    values: np.ndarray, axis: TimeAxis, options: SeriesOptions, name: str, totals: bool, notes: list[str]
) -> slice:
    """From the first value to the last, within the year if one is asked for.

    Under `gaps` zero, the blanks before and after are set to zero instead.
    """
    wanted, year = np.ones(len(values), dtype=bool), options.year
    if year is not None and axis.has_year:
        wanted = axis.clock.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970 == year
    filled = np.flatnonzero(wanted & ~np.isnan(values))
    if not len(filled):
        extent = f"{shown(axis.clock[0])} to {shown(axis.clock[-1])}"
        within = "" if year is None else f" in the `year` {year}"
        raise InputError(f"{name} has no value{within}. The file runs from {extent}.")
    if (blank := wanted.sum() - (filled[-1] + 1 - filled[0])) > 2 * totals:
        is_zero = options.gaps == "zero" and not totals
        fate = "zero, as `gaps` says" if is_zero else "left out"
        notes.append(f"{name} has no value in {blank} steps at its start or end, which are {fate}.")
        if is_zero:
            values[: filled[0]] = values[filled[-1] + 1 :] = 0
            filled = np.flatnonzero(wanted)
    return slice(filled[0], filled[-1] + 1)


def _gap_report(values: np.ndarray, axis: TimeAxis, kept: slice, column: str, place: Place) -> str:
    edges = np.flatnonzero(np.diff(np.isnan(values))).reshape(-1, 2)
    rows, clock = axis.rows.max(axis=0)[kept], axis.clock[kept]
    before, last = edges[0]
    resumed = place(next((row for row in rows[last + 1 :] if row >= 0), rows.max())).split(", ", 1)[-1]
    report = (
        f"{place(max(rows[before], 0))}: {column} has no value from {shown(clock[before + 1])} until "
        f"{shown(clock[last + 1])} ({resumed})."
    )
    if len(edges) > 1:
        report += f" In all, {np.isnan(values).sum()} steps are missing in {len(edges)} gaps."
    return report


def _gap_cure(values: np.ndarray, axis: TimeAxis, kept: slice) -> str:
    cure = "Set `gaps` to interpolate, zero or skip_days."
    first = axis.clock[kept][np.isnan(values).argmax()]
    if may_be_clock_change(first) and np.isnan(values).sum() * axis.step <= DAY:
        return f"{SET_TIMEZONE} Otherwise: {cure}"
    return cure


def _mended(values: np.ndarray, gaps: str) -> np.ndarray:
    known = ~np.isnan(values)
    if gaps == "interpolate":
        return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
    return np.where(known, values, 0.0) if gaps == "zero" else values


def rating_of(
    values: np.ndarray, unit: Unit | None, step: float, per_kw: float | str | None, name: str
) -> float | None:
    if per_kw is None:
        return None
    if per_kw == "peak":
        peak = float(np.nanmax(np.abs(unit.convert(values, step) if unit else values)))
        if peak == 0:
            raise InputError(f"{name} is zero throughout, so it has no peak for `per_kw`.")
        return peak
    if unit is None or unit.target != KW:
        raise InputError(f"{name} must be a power for `per_kw` to apply. Set `unit`, such as W, kW or kWh.")
    return float(per_kw)
