"""Which states of a project are solved, and what each counts in the years between.

A state is a year's load, sun and prices, and a wear: 0 for new cells, 1 for the most worn of the project.
The first and the last year are solved at several wears, and the years between at middling wear alone:

    income(year, wear) = income(year, 1/2) + the change from 1/2 to that wear, between the two end years'

Each of these is piecewise linear, and a piece is halved for as long as its middle lies far off the line.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from attrs import frozen

from gridstow.model.economics import Economics

Node = tuple[float, float]  # year and wear
_FINEST_WEAR = 1 / 8
# Of a curve whose middle is d off the line, two pieces miss at most about d / 3 on average.
_MISSED = 1 / 3


def end_years(economics: Economics) -> list[float]:
    """The years in which the limits must hold with the most worn cells."""
    return sorted({1, economics.project_years if economics.grows else 1})


@frozen
class Interpolation:
    economics: Economics
    years: Sequence[float]
    wears: dict[float, Sequence[float]]  # for each end year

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

    def shares(self, wear: np.ndarray) -> dict[Node, np.ndarray]:
        """What each state counts in each year of the project, given each year's wear."""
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
