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
    """What a battery does in a year."""

    soc: np.ndarray  # (period, step + 1): at midnight, then at each step's end
    c_rate: np.ndarray  # (period, step): grid-side power over rated energy, discharge positive
    weights: np.ndarray  # the days a year of each period
    step_hours: float
    is_chronological: bool = False  # whether each day runs into the next, and the last into the first


@frozen
class Life:
    """How long the cells last: until they are worn out, or until the calendar ends them."""

    wear_per_year: float
    calendar_years: float
    is_rounded: bool = True

    @property
    def unrounded_years(self) -> float:
        return min(self.calendar_years, 1 / self.wear_per_year if self.wear_per_year > 0 else math.inf)

    @property
    def years(self) -> float:
        """The life that is paid for. In the paper's accounting that is the whole number n of eq. 17."""
        if self.is_rounded:
            return max(1, math.floor(self.unrounded_years + 0.5))
        return max(_SHORTEST_YEARS, float(self.unrounded_years))

    def aged_faster(self, factor: float) -> Life:
        return evolve(self, wear_per_year=self.wear_per_year * factor)


@frozen(kw_only=True)
class Ageing(Plugin, ABC):
    """An ageing model. Over a life, the cells lose `end_of_life_fade` of their capacity.

    Life is capped at `calendar_life_years`. Left out, that is the project's years in the paper's accounting,
    and `longest_life_years` in lifetime accounting.
    """

    group: ClassVar[str] = "ageing"
    longest_life_years: ClassVar[int] = 100

    calendar_life_years: float | None = number(None, above=0)
    end_of_life_fade: float = number(0.2, at_least=0, below=1)

    @abstractmethod
    def wear_per_year(self, duty: Duty) -> float:
        """The share of its life that the battery uses up in a year of this duty."""

    def life(self, duty: Duty, project_years: int) -> Life:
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


def mean_age(life_years: float, project_years: int) -> np.ndarray:
    """For each year of the project, the mean share of their life that the cells in use have behind them."""
    lives, part = np.divmod(np.arange(project_years + 1) / life_years, 1)
    return np.diff(lives + part**2) * life_years / 2


def greatest_age(life_years: float, project_years: int) -> float:
    """The share of their life that the most worn cells of the project have behind them."""
    return min(1.0, project_years / life_years)
