"""Which states lifetime accounting solves, and how it interpolates the years between them.

A node is a year and a wear, from 0 for new cells to 1 for the most worn of the project. The first and the
last year are solved at several wears, and the years between at a wear of 1/2 alone:

    income(year, wear) = income(year, 1/2) + the change from 1/2 to that wear, between the two end years'

Each of these is piecewise linear, and a piece is halved for as long as its middle lies far off the line.
Growth and fade can also interact, as when a grown peak outlasts worn cells. So the years that lie furthest
from these lines are solved at their own wear too, for as long as that moves the result.

A design that is bought in stages has one such interpolation for each span of years between two purchases.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from attrs import Factory, evolve, frozen
from scipy.linalg import block_diag

from gridstow.model.accounting.cells import Cells
from gridstow.model.accounting.rules import Horizon, OperableDesign, State

Node = tuple[float, float]  # year and wear
Income = Callable[[float, float], float]  # at a node
_FINEST_WEAR = 1 / 8  # about 2.5 % of the capacity, which bounds the solves at a kink
# Of a curve whose middle is d off the line, two pieces are off by at most about d / 3 on average.
_MEAN_ERROR = 1 / 3
_PROBES = 2  # the latest years whose error is taken to go on in those that are left; one may hit a zero


@frozen(eq=False)
class Interpolation:
    """A `Course`. Its nodes are `years` at a wear of 1/2, the end years at their `wears`, and `own_wears`."""

    horizon: Horizon
    cells: Cells
    oldest: np.ndarray  # by site, the age at a wear of 1
    years: Sequence[float] = ()
    wears: dict[float, Sequence[float]] = Factory(dict)
    own_wears: dict[int, float] = Factory(dict)

    @classmethod
    def of(cls, horizon: Horizon, design: OperableDesign, lives: Sequence[float]) -> Interpolation:
        empty = cls(horizon, design.cells, design.cells.oldest(lives, horizon.years))
        tolerance = design.tolerance()

        def income(year: float, wear: float) -> float:
            return design.income(empty._state((year, wear)))

        return empty._refined(income, tolerance).checked(empty._wear(lives), income, tolerance)

    @property
    def states(self) -> list[State]:
        """Where nothing fades, several nodes are one state."""
        nodes = self._node_shares(np.zeros(len(self._all_years)))
        return list(dict.fromkeys(map(self._state, sorted(nodes))))

    def shares(self, lives: Sequence[float]) -> np.ndarray:
        states = self.states
        shares = np.zeros((len(self._all_years), len(states)))
        for node, share in self._node_shares(self._wear(lives)).items():
            shares[:, states.index(self._state(node))] += share
        return shares

    def _state(self, node: Node) -> State:
        return State(node[0], tuple((node[1] * self.oldest).tolist()))

    @property
    def _all_years(self) -> np.ndarray:
        return np.arange(self.horizon.first, self.horizon.years + 1)

    def _wear(self, lives: Sequence[float]) -> np.ndarray:
        """In each year. Sites age at their own pace, so it is all capacity lost, over the most lost."""
        first, last = self.horizon.first, self.horizon.years
        fade_kwh, ages = self.cells.fade_by_site(last), self.cells.ages(lives, last)[:, first - 1 :]
        return fade_kwh @ ages / (fade_kwh @ self.oldest or 1)

    def _refined(self, income: Income, tolerance: float) -> Interpolation:
        """`tolerance` is for each piece."""
        worth, ends, first = self.horizon.weights, self.horizon.ends, self.horizon.first

        def between(low: float, high: float, year: float | None) -> list[float]:
            """Wears in one year; or, with none, years."""
            if year is None:
                middle, share = (low + high) // 2, worth[int(low) - first : int(high) - first + 1].sum()
                if middle == low:
                    return []
                values = [income(at, 0.5) for at in (low, middle, high)]
            else:
                middle, share = (low + high) / 2, (high - low) * worth @ _hats(ends, self._all_years)[year]
                if high - low <= _FINEST_WEAR:
                    return []
                values = [income(year, at) for at in (low, middle, high)]
            off = abs(values[1] - np.interp(middle, (low, high), values[::2]))
            if _MEAN_ERROR * off * share <= tolerance:
                return [middle]
            return [*between(low, middle, year), middle, *between(middle, high, year)]

        wears: dict[float, Sequence[float]] = {year: [0.0, *between(0.0, 1.0, year), 1.0] for year in ends}
        return evolve(self, years=sorted([*ends, *between(ends[0], ends[-1], None)]), wears=wears)

    def checked(self, wear: np.ndarray, income: Income, tolerance: float) -> Interpolation:
        """With the years solved in which growth and fade interact. `wear` is that of each year."""
        if np.isinf(tolerance) or not (np.ptp(wear) and self.horizon.grows):
            return self
        # How far each year's income leans on the end years' change with wear.
        reach = np.abs(wear - 0.5) * np.min([np.abs(self._all_years - end) for end in self.wears], axis=0)
        expected = sum(share * income(*node) for node, share in self._between(wear).items())
        left, own_wears, errors = float(reach @ self.horizon.weights), {}, [np.inf] * _PROBES
        for i in np.argsort(-reach, kind="stable")[: np.count_nonzero(reach)].tolist():
            if max(errors[-_PROBES:]) * left <= tolerance:
                break
            own_wears[year := self.horizon.first + i] = float(wear[i])
            errors.append(abs(income(year, own_wears[year]) - np.asarray(expected)[i]) / reach[i])
            left -= reach[i] * self.horizon.weights[i]
        return evolve(self, own_wears=own_wears)

    def _node_shares(self, wear: np.ndarray) -> dict[Node, np.ndarray]:
        """What each node counts in each year of the project, given each year's wear."""
        years, shares = self._all_years, self._between(wear)
        as_solved = self._between(np.array([self.own_wears.get(year, 0.5) for year in years.tolist()]))
        for node, share in as_solved.items():
            shares[node] -= share * np.isin(years, list(self.own_wears))
        for node in self.own_wears.items():
            shares[node] = shares.get(node, 0) + 1.0 * (years == node[0])
        return shares

    def _between(self, wear: np.ndarray) -> dict[Node, np.ndarray]:
        years = self._all_years
        shares: dict[Node, np.ndarray] = defaultdict(lambda: np.zeros(len(years)))
        for end, near in _hats(list(self.wears), years).items():
            for node, share in _hats(self.wears[end], wear).items():
                shares[end, node] += near * share
            shares[end, 0.5] -= near
        for year, share in _hats(self.years, years).items():
            shares[year, 0.5] += share
        return dict(shares)


@frozen(eq=False)
class Spans:
    """The `Course` of a project whose spans follow each other."""

    parts: Sequence[Interpolation]

    @property
    def states(self) -> list[State]:
        return [state for part in self.parts for state in part.states]

    def shares(self, lives: Sequence[float]) -> np.ndarray:
        return block_diag(*(part.shares(lives) for part in self.parts))


def _hats(nodes: Sequence[float], at: np.ndarray) -> dict[float, np.ndarray]:
    """The weight of each node in a linear interpolation."""
    return {node: np.interp(at, nodes, unit) for node, unit in zip(nodes, np.eye(len(nodes)), strict=True)}
