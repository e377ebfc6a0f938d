"""Which states of a project are solved, and what each counts in the years between.

A state is a year's load, sun and prices, and a wear: 0 for new cells, 1 for the most worn of the project.
The first and the last year are solved at several wears, and the years between at middling wear alone:

    income(year, wear) = income(year, 1/2) + the change from 1/2 to that wear, between the two end years'

Each of these is piecewise linear, and a piece is halved for as long as its middle lies far off the line.
Growth and fade can also interact, as when a grown peak outlasts worn cells. So the years that lie furthest
from these lines are solved at their own wear too, for as long as that moves the result.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from attrs import Factory, evolve, frozen

from gridstow.model.economics import Economics

Node = tuple[float, float]  # year and wear
_FINEST_WEAR = 1 / 8
# Of a curve whose middle is d off the line, two pieces miss at most about d / 3 on average.
_MISSED = 1 / 3
_PROBES = 2  # the latest years whose miss is taken to go on in those that are left


def end_years(economics: Economics) -> list[float]:
    """The years in which the limits must hold with the most worn cells."""
    return sorted({1, economics.project_years if economics.grows else 1})


@frozen
class Interpolation:
    economics: Economics
    years: Sequence[float]
    wears: dict[float, Sequence[float]]  # for each end year
    own_wears: dict[int, float] = Factory(dict)  # of the years that are solved as they are

    @classmethod
    def refined(
        cls, economics: Economics, income: Callable[[float, float], float], tolerance: float
    ) -> Interpolation:
        """`income` is in the first year's prices, and `tolerance` is for each piece, in even yearly money."""
        worth, ends = economics.year_shares * economics.price_levels, end_years(economics)

        def between(low: float, high: float, year: float | None) -> list[float]:
            """Wears in one year; or, with none, years."""
            if year is None:
                middle, share = (low + high) // 2, worth[int(low) - 1 : int(high)].sum()
                if middle == low:
                    return []
                values = [income(own, 0.5) for own in (low, middle, high)]
            else:
                middle, share = (low + high) / 2, (high - low) * worth @ _hats(ends, economics.years)[year]
                if high - low <= _FINEST_WEAR:
                    return []
                values = [income(year, own) for own in (low, middle, high)]
            off = abs(values[1] - np.interp(middle, (low, high), values[::2]))
            if _MISSED * off * share <= tolerance:
                return [middle]
            return [*between(low, middle, year), middle, *between(middle, high, year)]

        wears: dict[float, Sequence[float]] = {year: [0.0, *between(0.0, 1.0, year), 1.0] for year in ends}
        return cls(economics, sorted([*ends, *between(ends[0], ends[-1], None)]), wears)

    def checked(
        self, wear: np.ndarray, income: Callable[[float, float], float], tolerance: float
    ) -> Interpolation:
        """With the years solved in which growth and fade interact. `wear` is that of each year."""
        years, worth = self.economics.years, self.economics.year_shares * self.economics.price_levels
        if np.isinf(tolerance) or not np.ptp(wear):
            return self
        # How far each year's income leans on the end years' change with wear.
        reach = (
            np.abs(wear - 0.5)
            * np.min([np.abs(years - end) for end in self.wears], axis=0)
            * self.economics.grows
        )
        expected = sum(share * income(*node) for node, share in self._between(wear).items())
        left, own_wears, misses = float(reach @ worth), {}, [np.inf] * _PROBES
        for i in np.argsort(-reach, kind="stable")[: np.count_nonzero(reach)].tolist():
            if max(misses[-_PROBES:]) * left <= tolerance:
                break
            own_wears[i + 1] = float(wear[i])
            misses.append(abs(income(i + 1, own_wears[i + 1]) - np.asarray(expected)[i]) / reach[i])
            left -= reach[i] * worth[i]
        return evolve(self, own_wears=own_wears)

    def shares(self, wear: np.ndarray) -> dict[Node, np.ndarray]:
        """What each state counts in each year of the project, given each year's wear."""
        years, shares = self.economics.years, self._between(wear)
        as_solved = self._between(np.array([self.own_wears.get(year, 0.5) for year in years.tolist()]))
        for node, share in as_solved.items():
            shares[node] -= share * np.isin(years, list(self.own_wears))
        for node in self.own_wears.items():
            shares[node] = shares.get(node, 0) + 1.0 * (years == node[0])
        return shares

    def _between(self, wear: np.ndarray) -> dict[Node, np.ndarray]:
        years = self.economics.years
        shares: dict[Node, np.ndarray] = defaultdict(lambda: np.zeros(len(years)))
        for end, near in _hats(list(self.wears), years).items():
            for node, share in _hats(self.wears[end], wear).items():
                shares[end, node] += near * share
            shares[end, 0.5] -= near
        for year, share in _hats(self.years, years).items():
            shares[year, 0.5] += share
        return dict(shares)


def _hats(nodes: Sequence[float], at: np.ndarray) -> dict[float, np.ndarray]:
    """The weight of each node in a linear interpolation."""
    return {node: np.interp(at, nodes, own) for node, own in zip(nodes, np.eye(len(nodes)), strict=True)}
