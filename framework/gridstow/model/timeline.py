"""The days that a study covers, and every profile on them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from attrs import evolve, field, frozen

from gridstow.errors import InputError, suggestion
from gridstow.fields import frozen_tuple

UNSTATED = "unstated"  # the unit of a downloaded series whose file names none
_HIGHEST_UNSTATED_PRICE = 2.0


def _floats(values: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.asarray(values, dtype=float)


@frozen(kw_only=True, eq=False)
class Timeline:
    """Periods of one day each, cut into equal steps from local midnight.

    `weights` holds the days a year that each period stands for, and each profile has the shape
    (period, step). `units` marks the profiles that have one: "kW" for a power, "per kWh" for a price.
    Where the periods are typical days, `stands_for` is the calendar that they were picked from, and
    `sequence` has the period that stands for each of its days.
    """

    steps: int
    weights: np.ndarray = field(converter=_floats)
    profiles: Mapping[str, np.ndarray] = field(factory=dict)
    labels: tuple[str, ...] = field(converter=frozen_tuple)  # an ISO date, or the name of the day
    units: Mapping[str, str] = field(factory=dict)
    notes: tuple[str, ...] = field(default=(), converter=frozen_tuple)
    stands_for: Timeline | None = field(default=None, repr=False)
    sequence: tuple[int, ...] = field(default=(), converter=frozen_tuple, repr=False)

    @labels.default
    def _numbered(self) -> tuple[str, ...]:
        return tuple(f"day {period + 1}" for period in range(self.periods))

    def __attrs_post_init__(self) -> None:
        for name, values in self.profiles.items():
            if np.shape(values) != (self.periods, self.steps) or not np.isfinite(values).all():
                raise InputError(
                    f"profile '{name}' needs a number for each of {self.periods} x {self.steps} steps."
                )

    @property
    def periods(self) -> int:
        return len(self.weights)

    @property
    def step_hours(self) -> float:
        return 24 / self.steps

    @cached_property
    def dates(self) -> pd.DatetimeIndex | None:
        """The date of each period, or None unless all have one."""
        try:
            return pd.DatetimeIndex([dt.date.fromisoformat(label) for label in self.labels])
        except ValueError:
            return None

    @property
    def times(self) -> xr.DataArray:
        """The local start of each step by (period, step). Its `dt` has the month, weekday and hour."""
        if self.dates is None:
            raise InputError("the study's days have no dates. Give it dated series.")
        starts = pd.to_timedelta(np.arange(self.steps) * self.step_hours, "h").round("s")
        return self.labelled(self.dates.to_numpy()[:, None] + starts.to_numpy())

    @property
    def coords(self) -> list[pd.Index]:
        return [pd.RangeIndex(self.periods, name="period"), pd.RangeIndex(self.steps, name="step")]

    @property
    def hours_per_year(self) -> xr.DataArray:
        """The hours of a year that each step stands for."""
        return self.labelled(self.weights[:, None] * self.step_hours)

    def labelled(self, values: float | np.ndarray) -> xr.DataArray:
        """`values` spread over (period, step)."""
        return xr.DataArray(np.broadcast_to(values, (self.periods, self.steps)), self.coords)

    def values(self, profile: str | float) -> np.ndarray:
        """A profile by its name, or a constant, as (period, step)."""
        if not isinstance(profile, str):
            return np.full((self.periods, self.steps), float(profile))
        return self.profiles[self._key(profile)]

    def unit(self, profile: str | float) -> str | None:
        return self.units.get(self._key(profile)) if isinstance(profile, str) else None

    def _key(self, name: str) -> str:
        if name in self.profiles:
            return name
        # A column is also known with its unit in brackets, and in any case.
        wanted = re.sub(r"\s*[(\[].*[)\]]$", "", name).casefold()
        alike = [own for own in self.profiles if own.casefold() in (name.casefold(), wanted)]
        if len(alike) != 1:
            raise InputError(f"there is no profile '{name}'. {suggestion(name, self.profiles)}")
        return alike[0]

    def prices(self, profile: str | float) -> np.ndarray:
        """As `values`, for something that must be a price per kWh."""
        values, unit = self.values(profile), self.unit(profile)
        if unit == "kW":
            raise InputError(f"profile '{profile}' is a power, not a price. Name another, or set its unit.")
        if unit == UNSTATED and (typical := np.abs(values).mean()) > _HIGHEST_UNSTATED_PRICE:
            raise InputError(
                f"series '{profile}' states no unit, and {typical:.0f} is a lot for a kWh. "
                'Give it one, such as unit = "USD/MWh".'
            )
        return values

    def select(self, periods: Sequence[int], weights: Sequence[float] | None = None) -> Timeline:
        """Some of the periods, with their own weights or with new ones."""
        chosen = list(periods)
        return evolve(
            self,
            weights=self.weights[chosen] if weights is None else weights,
            profiles={name: values[chosen] for name, values in self.profiles.items()},
            labels=[self.labels[period] for period in chosen],
        )

    def moment(self, period: int, step: int) -> str:
        """The start of a step, as a clock shows it."""
        hour, minute = divmod(round(step * self.step_hours * 60), 60)
        return f"{hour:02d}:{minute:02d}" + (f" on {self.labels[period]}" if self.periods > 1 else "")
