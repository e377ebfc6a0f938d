"""One quantity through time, and the options that say how to read it."""

from __future__ import annotations

import math
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
from attrs import frozen

from gridstow.errors import InputError, suggestion
from gridstow.files.series.dates import DAY, Place
from gridstow.files.series.time_axis import TimeAxis
from gridstow.files.series.zones import shown
from gridstow.files.tables.table import TableOptions
from gridstow.files.tables.units import KW, Unit

SET_TIMEZONE = "If the clocks changed then, set `timezone` to the file's, such as Europe/Berlin."


@frozen(kw_only=True)
class SeriesOptions:
    """What a series' file may leave open. Each is a key of the study and a flag of `inspect`."""

    column: str | None = None
    time_column: str | None = None
    timezone: str | None = None
    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: dict[str, str] | None = None
    gaps: Literal["refuse", "interpolate", "zero", "skip_days"] = "refuse"
    year: int | None = None
    per_kw: float | Literal["peak"] | None = None

    def __attrs_post_init__(self) -> None:
        hints = get_type_hints(SeriesOptions)
        for name in ("stamps", "date_order", "gaps"):
            choices = get_args(
                hints[name] if get_origin(hints[name]) is Literal else get_args(hints[name])[0]
            )
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"`{name}` cannot be '{value}'. {suggestion(str(value), choices)}")
        rating = self.per_kw
        if rating not in (None, "peak") and not (isinstance(rating, int | float) and 0 < rating < math.inf):
            raise InputError(f"`per_kw` cannot be '{rating}'. Give a rating in kW above 0, or peak.")

    @property
    def table(self) -> TableOptions:
        return TableOptions(sheet=self.sheet, encoding=self.encoding, decimal=self.decimal)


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
        return {
            "source": self.source,
            "column": self.column,
            "unit": self.unit.name if self.unit else None,
            "steps": int(np.isfinite(self.values).sum()),
            "step_minutes": self.step_minutes,
            "start": shown(self.clock[0])[skip:],
            "end": shown(self.clock[-1] + 60 * self.step_minutes)[skip:],
            "timezone": self.timezone or (None if self.utc is None else "as stamped"),
            "stamps": self.stamps,
            "mean": float(np.nanmean(self.values)),
            "min": float(np.nanmin(self.values)),
            "max": float(np.nanmax(self.values)),
            "per_kw": self.rating,
            "notes": list(self.notes),
        }


def build_series(
    readings: np.ndarray,
    intervals: TimeAxis,
    options: SeriesOptions,
    *,
    source: str,
    column: str,
    unit: Unit | None,
    place: Place,
    notes: list[str],
) -> Series:
    """The series of one column, whose `readings` are in the order of the file's rows."""
    if np.nanmax(np.abs(readings), initial=0) > 1e15:
        row = int(np.nanargmax(np.abs(readings)))
        raise InputError(f"{place(row)}: {column} is {readings[row]:g}, which no meter or market gives.")
    values = np.where(intervals.rows >= 0, readings[intervals.rows], np.nan)
    if unit and unit.per_step:
        values *= intervals.shares
    notes = [*notes, *intervals.notes]
    kept = _extent(values, intervals, options.year, f"{source}: {column}", notes)
    values = values[kept]
    if np.isnan(values).any():
        gaps = _gap_report(values, intervals, kept, column, place)
        if options.gaps == "refuse":
            raise InputError(f"{gaps} {_gap_cure(values, intervals, kept)}")
        values = _mended(values, options.gaps)
        notes.append(f"{gaps} `gaps` is {options.gaps}.")
    if unit and unit.per_step and len(values) * intervals.step > DAY and (np.diff(values) > 0).all():
        notes.append(
            f"{column} only ever rises. It is read as energy per step, not as a meter's running total."
        )
    return Series(
        source=source,
        column=column,
        values=values,
        step_minutes=intervals.step // 60,
        clock=intervals.clock[kept],
        utc=None if intervals.utc is None else intervals.utc[kept],
        timezone=intervals.zone,
        stamps=intervals.edge,
        has_year=intervals.has_year,
        unit=unit,
        rating=_rating(values, unit, intervals.step // 60, options.per_kw, f"{source}: {column}"),
        notes=tuple(notes),
    )


def _extent(values: np.ndarray, intervals: TimeAxis, year: int | None, name: str, notes: list[str]) -> slice:
    """From the first value to the last, within the year if one is asked for."""
    wanted = np.ones(len(values), dtype=bool)
    if year is not None and intervals.has_year:
        wanted = intervals.clock.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970 == year
    filled = np.flatnonzero(wanted & ~np.isnan(values))
    if not len(filled):
        extent = f"{shown(intervals.clock[0])} to {shown(intervals.clock[-1])}"
        raise InputError(f"{name} has no value in the `year` {year}. The file runs from {extent}.")
    if blank := wanted.sum() - (filled[-1] + 1 - filled[0]):
        notes.append(f"{name} has no value in {blank} steps at its start or end, which are left out.")
    return slice(filled[0], filled[-1] + 1)


def _gap_report(values: np.ndarray, intervals: TimeAxis, kept: slice, column: str, place: Place) -> str:
    edges = np.flatnonzero(np.diff(np.isnan(values))).reshape(-1, 2)
    rows, clock = intervals.rows[kept], intervals.clock[kept]
    before, last = edges[0]
    resumed = place(rows[last + 1]).split(", ", 1)[-1]
    report = (
        f"{place(rows[before])}: {column} has no value from {shown(clock[before + 1])} until "
        f"{shown(clock[last + 1])} ({resumed})."
    )
    if len(edges) > 1:
        report += f" In all, {np.isnan(values).sum()} steps are missing in {len(edges)} gaps."
    return report


def _gap_cure(values: np.ndarray, intervals: TimeAxis, kept: slice) -> str:
    cure = "Set `gaps` to interpolate, zero or skip_days."
    first = intervals.clock[kept][np.isnan(values).argmax()]
    if may_be_clock_change(first) and np.isnan(values).sum() * intervals.step <= DAY:
        return f"{SET_TIMEZONE} Otherwise: {cure}"
    return cure


def may_be_clock_change(clock: int) -> bool:
    """Whether a moment is in a night of the months in which clocks change."""
    return int(shown(clock)[5:7]) in (3, 4, 9, 10, 11) and not 4 * 3600 < clock % DAY < 23 * 3600


def _mended(values: np.ndarray, gaps: str) -> np.ndarray:
    known = ~np.isnan(values)
    if gaps == "interpolate":
        return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
    return np.where(known, values, 0.0) if gaps == "zero" else values


def _rating(
    values: np.ndarray, unit: Unit | None, step: int, per_kw: float | str | None, name: str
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
