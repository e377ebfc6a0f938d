"""How a year's operation becomes a life."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from attrs import evolve, frozen

from gridstow.errors import InputError
from gridstow.fields import number
from gridstow.plugins import Plugin

_SHORTEST_YEARS = 0.01


@frozen(eq=False)
class Duty:
    """A battery's operation over a year, which an ageing model turns into wear.

    Args:
        soc: The state of charge as a fraction of the capacity, with the shape (period, step + 1). It is given
            at midnight and then at the end of each step.
        c_rate: The grid-side power over the energy capacity, in 1/h, with the shape (period, step). Discharge
            is positive.
        weights: The days a year that each period stands for, with the shape (period,).
        step_hours: The length of a step, in hours.
        is_chronological: Whether each day runs into the next, and the last into the first. Otherwise each day
            ends where it began.
    """

    soc: np.ndarray
    c_rate: np.ndarray
    weights: np.ndarray
    step_hours: float
    is_chronological: bool = False


@frozen
class Life:
    """The life of a battery's cells, which ends when they are worn out or reach their calendar life.

    Args:
        wear_per_year: The fraction of their life that a year's operation uses up.
        calendar_years: The cap on their life, in years.
        is_rounded: Whether `years` is rounded to a whole number, as in the paper's accounting.
    """

    wear_per_year: float
    calendar_years: float
    is_rounded: bool = True

    @property
    def unrounded_years(self) -> float:
        """The smaller of the calendar life and `1 / wear_per_year`, in years."""
        return min(self.calendar_years, 1 / self.wear_per_year if self.wear_per_year > 0 else math.inf)

    @property
    def years(self) -> float:
        """The years between replacements. If `is_rounded`, a whole number of at least 1 (eq. 17)."""
        if self.is_rounded:
            return max(1, math.floor(self.unrounded_years + 0.5))
        return max(_SHORTEST_YEARS, float(self.unrounded_years))

    def aged_faster(self, factor: float) -> Life:
        """Scale the wear.

        Args:
            factor: The factor on `wear_per_year`.

        Returns:
            The life with that wear and the same calendar life.
        """
        return evolve(self, wear_per_year=self.wear_per_year * factor)


@frozen(kw_only=True)
class Ageing(Plugin, ABC):
    """The base class of ageing models, which turn a year's operation into wear.

    A subclass implements `wear_per_year`.

    Args:
        calendar_life_years: The cap on life, in years. None means the project's years in the paper's
            accounting, and `longest_life_years` in lifetime accounting.
        end_of_life_fade: The fraction of their capacity that the cells lose over their life.

    Attributes:
        longest_life_years: A class variable with the default cap on life in lifetime accounting, in years.
    """

    group: ClassVar[str] = "ageing"
    longest_life_years: ClassVar[int] = 100

    calendar_life_years: float | None = number(None, above=0)
    end_of_life_fade: float = number(0.2, at_least=0, below=1)

    @abstractmethod
    def wear_per_year(self, duty: Duty) -> float:
        """Calculate how much of its life the battery uses up in a year.

        The result must be finite and not negative, also for an empty site, whose duty is all zeros. It must
        not depend on how the year is cut into days and steps.

        Args:
            duty: The state of charge and the C-rate on the year's weighted days.

        Returns:
            The fraction of a life per year. For example, 0.1 wears the cells out in ten years.
        """

    def life(self, duty: Duty, project_years: int) -> Life:
        """Calculate the life of cells that repeat a duty every year.

        Args:
            duty: The operation in a year.
            project_years: The cap on life in years, which holds if `calendar_life_years` is None.

        Returns:
            The life.
        """
        if (wear := self.wear_per_year(duty)) is None:
            raise InputError(f"{type(self).__name__}.wear_per_year returns nothing. End it with `return`.")
        return Life(wear, self.calendar_life_years or project_years)


@frozen(kw_only=True)
class Hastened(Ageing):
    """An ageing model in which use wears the cells `factor` times as fast."""

    model: Ageing
    factor: float

    def wear_per_year(self, duty: Duty) -> float:
        return self.model.wear_per_year(duty) * (self.factor if duty.c_rate.any() else 1)


def mean_age(life_years: float, project_years: int, bought: int = 0) -> np.ndarray:
    """For each year of the project, the mean share of their life that the cells in use have behind them.

    It is 0 up to the year in which they are first `bought`.
    """
    lives, part = np.divmod((np.arange(project_years + 1) - bought).clip(min=0) / life_years, 1)
    return np.diff(lives + part**2) * life_years / 2


def greatest_age(life_years: float, project_years: int) -> float:
    """The share of their life that the most worn cells of the project have behind them."""
    return min(1.0, project_years / life_years)
