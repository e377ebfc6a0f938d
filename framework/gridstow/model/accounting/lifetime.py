"""The accounting that follows a project year by year."""

import math
from collections.abc import Sequence

import numpy as np

from gridstow.model.accounting.interpolation import Interpolation, Spans
from gridstow.model.accounting.rules import Accounting, Course, Horizon, OperableDesign, State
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
        """Each span between two purchases is interpolated by itself."""
        spans = self.horizon.spans(design.build_years)
        lives = design.lives([state for span in spans for state in self._wearing(design, span)])
        return Spans([Interpolation.of(span, design, lives) for span in spans])

    def _wearing(self, design: OperableDesign, span: Horizon) -> list[State]:
        """The states in which wear is measured.

        With one purchase they cover a whole life, even where the project ends sooner. With several, they go
        up to the age that the cells reach in each span by the calendar.
        """
        oldest = design.cells.oldest(design.calendar_lives, span.years)
        if len(design.build_years) == 1:
            oldest = np.ones(len(oldest))
        each = len(span.weights) / self.horizon.years / len(span.ends)
        return [
            State(year, tuple((age * oldest).tolist()), share * each)
            for year in span.ends
            for age, share in _AGES.items()
        ]

    def worn_states(
        self, lives: Sequence[float], span: Horizon | None = None, bought: Sequence[int] = ()
    ) -> list[State]:
        span, pairs = span or self.horizon, zip(lives, bought or [0] * len(lives), strict=True)
        oldest = tuple(greatest_age(life, span.years - year) for life, year in pairs)
        return [State(year, oldest) for year in span.ends]

    def sizing_states(
        self, lives: Sequence[float], most: int, span: Horizon | None = None, bought: Sequence[int] = ()
    ) -> list[State]:
        """The present value is cut into equal shares, and each is stood for by its mean year and ages."""
        span, pairs = span or self.horizon, zip(lives, bought or [0] * len(lives), strict=True)
        moments, total = (np.arange(_MOMENTS) + 0.5) / _MOMENTS, span.weights.sum()
        passed = np.cumsum([0, *span.weights]) / total
        years = np.interp(moments, passed, np.arange(span.first - 1, span.years + 1)).astype(int)
        ages = np.reshape([mean_age(life, span.years, year)[years] for life, year in pairs], (-1, _MOMENTS))
        if not span.grows:
            ages.sort(axis=1)  # the years differ in nothing else, so the states should differ in age
        shares = zip(np.split(years, most), np.split(ages, most, axis=1), strict=True)
        return [State(round(year.mean() + 1), tuple(age.mean(axis=1)), total / most) for year, age in shares]
