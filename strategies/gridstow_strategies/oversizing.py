"""Chooses the capacity for a fixed schedule: a larger battery cycles less deeply, and lasts longer."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from gridstow import Life, Schedule

# The one safety factor on life that all the strategies use, in both accountings. A new solve shifts the wear
# a little, and this share keeps that from rounding a life down or leaving cells more worn than was sized for.
LIFE_MARGIN = 0.002
_PLACES = (0.0, 0.5, 1.0)  # the window low, central and high, as an ageing model may favour any of them
_DEPTHS = np.linspace(0.1, 1, 10)  # coarse, as the depth is then refined between these points


class LifeTarget(NamedTuple):
    """A life to reach, with the window at a `place` between the lowest (0) and highest (1) allowed."""

    life_years: float
    place: float


class Oversizing:
    """One schedule's life and cost at any capacity. Depth is the share of the allowed SOC span in use."""

    def __init__(self, schedule: Schedule, initial_soc: tuple[float, float] = (0.0, 1.0)) -> None:
        self.schedule, self._initial = schedule, initial_soc
        self._lowest, self._highest = schedule.site.battery.soc_limits
        self.lowest_kwh, highest_kwh = schedule.span_kwh
        self.swing_kwh = highest_kwh - self.lowest_kwh
        self.least_kwh = self.swing_kwh / (self._highest - self._lowest)

    def window(self, depth: float, place: float) -> tuple[float, float]:
        """The lowest and highest SOC at a depth, shifted from `place` to include an allowed initial SOC."""
        span = self._highest - self._lowest
        low = self._lowest + place * (1 - depth) * span
        low = min(max(low, self._initial[0] - depth * span), self._initial[1])
        return round(low, 6), min(round(low + depth * span, 6), self._highest)

    def life(self, depth: float, place: float) -> Life:
        capacity = self.least_kwh / depth
        shift = self.window(depth, place)[0] * capacity - self.lowest_kwh
        return self.schedule.life(capacity, shift)

    def depth(self, target: LifeTarget) -> float | None:
        """The greatest depth at which the life still rounds to the target, if there is one."""
        wanted = (target.life_years - 0.5) * (1 + LIFE_MARGIN) if target.life_years > 1 else 0

        def spare(depth: float) -> float:
            return self.life(depth, target.place).unrounded_years - wanted

        deeper = None
        for depth in _DEPTHS[::-1]:
            if spare(depth) >= 0:
                return float(depth if deeper is None else brentq(spare, depth, deeper, xtol=1e-6))
            deeper = depth
        return None

    def cost(self, power_kw: float, energy_kwh: float, life_years: float) -> float:
        return self.schedule.site.yearly_cost(self.schedule.study.economics, life_years, power_kw, energy_kwh)

    def capacities(self, power_kw: float) -> list[tuple[float, float]]:
        """The candidate capacities for least life-cycle cost, in kWh, each with the place of its window."""
        if self.schedule.study.economics.rules.rounds_life:
            return [(self.least_kwh / (self.depth(aim) or 1), aim.place) for aim in self.targets(power_kw)]

        def cost(depth: float, place: float) -> float:
            return self.cost(power_kw, self.least_kwh / depth, self.life(depth, place).years)

        found = []
        for place in _PLACES:
            near = min(_DEPTHS, key=lambda depth: cost(depth, place))
            bounds = (max(near - 0.1, _DEPTHS[0]), min(near + 0.1, 1))
            best = minimize_scalar(cost, bounds=bounds, args=(place,), options={"xatol": 1e-4})
            found.append((self.least_kwh / float(best.x), place))
        return found

    def targets(self, power_kw: float) -> list[LifeTarget]:
        """One target for each attainable whole life, at its best place, sorted by rising life-cycle cost."""
        project_years = self.schedule.study.economics.project_years
        costs: dict[int, tuple[float, float]] = {}
        for place in _PLACES:
            lives = [self.life(depth, place) for depth in _DEPTHS[::-1]]
            # The longest life at each depth or a greater one.
            reach = np.maximum.accumulate([life.unrounded_years for life in lives])
            whole = [min(int(life.years), project_years) for life in lives]
            least, most = whole[0], max(whole)
            for years in range(least, most + 1):
                depth = 1.0 if years == least else float(np.interp(years - 0.5, reach, _DEPTHS[::-1]))
                found = self.cost(power_kw, self.least_kwh / depth, years), place
                costs[years] = min(costs.get(years, found), found)
        return [LifeTarget(years, costs[years][1]) for years in sorted(costs, key=costs.__getitem__)]
