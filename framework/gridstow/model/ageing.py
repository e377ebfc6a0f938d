"""How a year's operation becomes a life."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from attrs import frozen

from gridstow.fields import number


@frozen(eq=False)
class Duty:
    """What a battery does in a year."""

    soc: np.ndarray  # (period, step + 1): at midnight, then at each step's end
    c_rate: np.ndarray  # (period, step): grid-side power over rated energy, discharge positive
    weights: np.ndarray  # the days a year of each period
    step_hours: float


@frozen
class Life:
    """How long the cells last: until they are worn out, or until the calendar ends them."""

    wear_per_year: float
    calendar_years: float

    @property
    def unrounded_years(self) -> float:
        return min(self.calendar_years, 1 / self.wear_per_year if self.wear_per_year > 0 else math.inf)

    @property
    def years(self) -> int:
        """The n of eq. 17."""
        return max(1, math.floor(self.unrounded_years + 0.5))

    def aged_faster(self, factor: float) -> Life:
        return Life(self.wear_per_year * factor, self.calendar_years)


@frozen(kw_only=True)
class Ageing(ABC):
    """An ageing model. Life is capped at `calendar_life_years`, by default the project's years."""

    group: ClassVar[str] = "ageing"

    calendar_life_years: float | None = number(None, above=0)

    @abstractmethod
    def wear_per_year(self, duty: Duty) -> float:
        """The share of its life that the battery uses up in a year of this duty."""

    def life(self, duty: Duty, project_years: int) -> Life:
        return Life(self.wear_per_year(duty), self.calendar_life_years or project_years)
