"""The accounting that follows a project year by year."""

import math
from collections.abc import Sequence

import numpy as np

from gridstow.model.accounting.interpolation import Interpolation
from gridstow.model.accounting.rules import Accounting, Course, OperableDesign, State
from gridstow.model.ageing import Ageing, greatest_age, mean_age

# Simpson's rule: the ages at which wear is measured, and the share of a life that each stands for.
_AGES = {0.0: 1 / 6, 0.5: 2 / 3, 1.0: 1 / 6}
_MOMENTS = 600  # that the present value is cut into; any count of sizing states up to 6 divides it


class LifetimeAccounting(Accounting):
    """Load, sun and prices grow, cells fade, and what outlasts the project has a residual value."""

    follows_years = True
    rounds_life = False

    def borne_share(self, used_years: float, life_years: float) -> float:
        """(1 - v^used) / (1 - v^life), with v = 1 / (1 + rate). At steady prices all years cost alike."""
        force = math.log1p(self.horizon.discount_rate)
        if not force:
            return used_years / life_years
        return math.expm1(-force * used_years) / math.expm1(-force * life_years)

    def default_life(self, ageing: Ageing) -> int:
        return ageing.longest_life_years

    def course(self, design: OperableDesign) -> Course:
        """Wear is measured over a whole life, even where the project ends sooner."""
        ends, sites = self.horizon.ends, len(design.fade_kwh)
        over_a_life = [
            State(year, (age,) * sites, share / len(ends)) for year in ends for age, share in _AGES.items()
        ]
        return Interpolation.of(self.horizon, design, design.lives(over_a_life))

    def worn_states(self, lives: Sequence[float]) -> list[State]:
        oldest = tuple(greatest_age(life, self.horizon.years) for life in lives)
        return [State(year, oldest) for year in self.horizon.ends]

    def sizing_states(self, lives: Sequence[float], most: int) -> list[State]:
        """The present value is cut into equal shares, and each is stood for by its mean year and ages."""
        horizon, total = self.horizon, self.horizon.weights.sum()
        moments = (np.arange(_MOMENTS) + 0.5) / _MOMENTS
        passed = np.cumsum([0, *horizon.weights]) / total
        years = np.interp(moments, passed, np.arange(horizon.years + 1)).astype(int)
        ages = np.reshape([mean_age(life, horizon.years)[years] for life in lives], (-1, _MOMENTS))
        if not horizon.grows:
            ages.sort(axis=1)  # the years differ in nothing else, so the states should differ in age
        shares = zip(np.split(years, most), np.split(ages, most, axis=1), strict=True)
        return [State(round(year.mean() + 1), tuple(age.mean(axis=1)), total / most) for year, age in shares]
