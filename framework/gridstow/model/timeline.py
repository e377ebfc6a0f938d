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


class _Noting(dict[str, np.ndarray]):
    def __init__(self, profiles: Mapping[str, np.ndarray], read: set[str]) -> None:
        super().__init__(profiles)
        self._read = read

    def __getitem__(self, name: str) -> np.ndarray:
        self._read.add(name)
        return super().__getitem__(name)


@frozen(kw_only=True, eq=False)
class Timeline:
    """The days of a study and the profiles on them.

    Each period is one day, cut into equal steps from local midnight.

    Args:
        steps: The number of steps in a day.
        weights: The days a year that each period stands for, with the shape (period,).
        profiles: The time series by name, each with the shape (period, step).
        labels: Each period's ISO date or name. The default is "day 1", "day 2" and so on.
        units: The units of the profiles that have one, by name. A power has `"kW"`, and a price `"per kWh"`.
        notes: Sentences on what was left out or simplified in reading.
        stands_for: If the periods are typical days, the timeline of all the days that they were picked from.
        sequence: If the periods are typical days, the period that stands for each day of `stands_for`.
        following: The profiles of the day after each period, where that is not among the periods. `select`
            sets it; leave it out.
    """

    steps: int
    weights: np.ndarray = field(converter=_floats)
    profiles: Mapping[str, np.ndarray] = field(factory=dict)
    labels: tuple[str, ...] = field(converter=frozen_tuple)
    units: Mapping[str, str] = field(factory=dict)
    notes: tuple[str, ...] = field(default=(), converter=frozen_tuple)
    stands_for: Timeline | None = field(default=None, repr=False)
    sequence: tuple[int, ...] = field(default=(), converter=frozen_tuple, repr=False)
    following: Mapping[str, np.ndarray] = field(factory=dict, eq=False, repr=False)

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
        """The number of days."""
        return len(self.weights)

    @property
    def step_hours(self) -> float:
        """The length of a step, in hours."""
        return 24 / self.steps

    @cached_property
    def dates(self) -> pd.DatetimeIndex | None:
        """The date of each period, or None unless every label is an ISO date."""
        try:
            return pd.DatetimeIndex([dt.date.fromisoformat(label) for label in self.labels])
        except ValueError:
            return None

    @property
    def times(self) -> xr.DataArray:
        """The local start time of each step, over (period, step). Undated days raise `InputError`."""
        if self.dates is None:
            raise InputError("the study's days have no dates. Give it dated series.")
        starts = pd.to_timedelta(np.arange(self.steps) * self.step_hours, "h").round("s")
        return self.labelled(self.dates.to_numpy()[:, None] + starts.to_numpy())

    @property
    def next_days(self) -> Timeline:
        """The same periods with the profiles of the day after each. A day that has none is repeated."""
        return evolve(self, profiles=self._profiles_after(slice(None)), following={})

    def _profiles_after(self, periods: list[int] | slice) -> dict[str, np.ndarray]:
        after = np.arange(self.periods)
        if self.dates is not None:
            after[:-1] += np.diff(self.dates) == pd.Timedelta(days=1)
        return {
            name: self.following[name][periods] if name in self.following else own[after[periods]]
            for name, own in self.profiles.items()
        }

    def noting(self, read: set[str]) -> Timeline:
        """A copy that adds the name of each profile which is read from it to `read`."""
        return evolve(self, profiles=_Noting(self.profiles, read))

    @property
    def coords(self) -> list[pd.Index]:
        return [pd.RangeIndex(self.periods, name="period"), pd.RangeIndex(self.steps, name="step")]

    @property
    def hours_per_year(self) -> xr.DataArray:
        """The hours of a year that each step stands for, over (period, step)."""
        return self.labelled(self.weights[:, None] * self.step_hours)

    def labelled(self, values: float | np.ndarray) -> xr.DataArray:
        """Label an array with the timeline's coordinates, for use in equations.

        Args:
            values: A number, or an array that broadcasts to the shape (period, step).

        Returns:
            A DataArray over (period, step).
        """
        return xr.DataArray(np.broadcast_to(values, (self.periods, self.steps)), self.coords)

    def values(self, profile: str | float) -> np.ndarray:
        """Get a profile as an array.

        Args:
            profile: A profile's name, or a constant.

        Returns:
            The values, with the shape (period, step).

        Raises:
            InputError: If there is no such profile.
        """
        if not isinstance(profile, str):
            return np.full((self.periods, self.steps), float(profile))
        return self.profiles[self._key(profile)]

    def unit(self, profile: str | float) -> str | None:
        """Get a profile's unit.

        Args:
            profile: A profile's name, or a constant.

        Returns:
            `"kW"`, `"per kWh"`, `"unstated"` for a dated series whose file names no unit, or None for a plain
            factor or a constant.

        Raises:
            InputError: If there is no such profile.
        """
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
        """Get a profile as an array, and check that it can be a price per kWh.

        Args:
            profile: A profile's name, or a constant price per kWh.

        Returns:
            The prices per kWh, with the shape (period, step).

        Raises:
            InputError: If there is no such profile, if it is in kW, or if its unit is unstated and its mean
                magnitude is over 2.
        """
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
        """Make a timeline of some of the days.

        Args:
            periods: The numbers of the periods to keep, from 0.
            weights: The days a year that each is to stand for. None keeps their own weights.

        Returns:
            The new timeline.
        """
        chosen = list(periods)
        return evolve(
            self,
            weights=self.weights[chosen] if weights is None else weights,
            profiles={name: values[chosen] for name, values in self.profiles.items()},
            labels=[self.labels[period] for period in chosen],
            following=self._profiles_after(chosen),
        )

    def moment(self, period: int, step: int) -> str:
        """Describe the start of a step, for a message.

        Args:
            period: The number of the period, from 0.
            step: The number of the step, from 0.

        Returns:
            The time of day and the label of the day. With only one period, the day is left out.
        """
        hour, minute = divmod(round(step * self.step_hours * 60), 60)
        return f"{hour:02d}:{minute:02d}" + (f" on {self.labels[period]}" if self.periods > 1 else "")
