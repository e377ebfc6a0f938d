"""The cheapest set of upgrades by the linear model of their effects, with or without rough storage."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from gridstow.formulation.limits import OVERLOAD_WEIGHT
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.reinforcement.effects import Effects
from gridstow.reinforcement.programme import Programme
from gridstow.reinforcement.rough_storage import RoughStorage
from gridstow.study.upgrade import UpgradeSet, by_name

_SCALE = 1e3  # puts a violation that matters far above the solver's tolerance
_HELD = 1e-8  # p.u. that a limit may be passed by, which the exact judge allows too
_HELD_WITH_STORAGE = 1e-4
_NEAR = 0.01  # of the cost of rough storage; a better set than this is sought no further
_MOST_PASSES, _ROWS_A_PASS = 40, 120


class Terms(NamedTuple):
    """What a proposal may count on besides upgrades."""

    storage_share: float | None = None  # of its prices, at which some new storage is built; or none is
    violation_price: float | None = None  # a year, for each p.u. that is left to other control


class Proposal(NamedTuple):
    upgrades: UpgradeSet
    network_cost: float  # a year, of the upgrades and the change in losses
    other_cost: float  # a year, of rough storage less its income, and of what is left to other control
    storage_cost: float  # a year, the life-cycle cost of that storage at its full prices
    left: np.ndarray  # by row, the violation that is left to other control

    @property
    def cost(self) -> float:
        return self.network_cost + self.other_cost


class Master:
    """The programme for some effects and terms. A limit enters it only once an answer has violated it.

    `allowed` is the violation that each row may keep.
    """

    def __init__(
        self, effects: Effects, matrices: MatrixModel, terms: Terms, allowed: np.ndarray | float = 0.0
    ) -> None:
        self._effects, self._programme = effects, Programme()
        programme, study, choices = self._programme, matrices.study, effects.choices
        self._excess = effects.excess - np.reshape(allowed, (-1, 1))
        self._built = programme.columns(len(choices), effects.on_cost, high=1, whole=True)
        price = terms.violation_price
        self._left = programme.columns(len(effects.rows), (price or 0) / _SCALE, high=np.inf if price else 0)
        self._storage = None
        self._slopes = np.zeros((*self._excess.shape, 0))
        self._fed = [np.zeros((effects.sample.hard, 0), int)]
        capital = [(np.array([choice.installation.capital for choice in choices]), self._built)]
        if terms.storage_share is not None or (
            effects.sample.days and any(site.existing for site in study.sites)
        ):
            self._storage = storage = RoughStorage(programme, matrices, effects.sample, terms.storage_share)
            slopes = effects.sample.probe.site_slopes(effects.probed, effects.rows)[:, : effects.sample.hard]
            self._slopes = storage.unit_kw * slopes.reshape(*self._excess.shape, -1)
            self._fed = [fed.reshape(len(fed), -1) for fed in (storage.fed, *storage.calls)]
            capital.append((storage.capital.ravel(), storage.sizes.ravel()))
        if study.economics.budget is not None:
            prices, columns = map(np.concatenate, zip(*capital, strict=True))
            programme.rows(prices, columns, study.economics.budget)
        claimed = defaultdict(list)
        for column, choice in zip(self._built, choices, strict=True):
            for claim in effects.menu.claims[choice.name]:
                claimed[claim].append(column)
        for rivals in dict.fromkeys(tuple(rivals) for rivals in claimed.values() if rivals[1:]):
            programme.rows(np.ones(len(rivals)), rivals, 1)
        for upgrade in effects.menu.required:
            programme.rows([-1.0 * (choice.name == upgrade.name) for choice in choices], self._built, -1)

    def at_centre(self) -> Proposal | None:
        """With just the upgrades of the effects' centre, where the model is exact in them."""
        marks = self._effects.marks(self._effects.centre)
        self._programme.low[self._built] = self._programme.high[self._built] = marks
        proposal = self.cheapest()
        return proposal and proposal._replace(upgrades=self._effects.centre)

    def cheapest(
        self, not_these: Collection[UpgradeSet] = (), nor_any_setting_of: Collection[UpgradeSet] = ()
    ) -> Proposal | None:
        """None if no set holds the limits."""
        choices = self._effects.choices
        excluded = [
            (self._effects.marks(upgrades), len(upgrades))
            for upgrades in not_these
            if set(upgrades) <= set(choices)
        ]
        for upgrades in nor_any_setting_of:
            names = {each.name for each in upgrades}
            excluded.append((np.array([choice.name in names for choice in choices]), len(names)))
        for marks, count in excluded:
            self._programme.rows(2.0 * marks - 1, self._built, count - 1)
        x = np.zeros(len(self._programme.cost))
        self._add_violated(x)
        if self._settled(lambda: self._programme.solve(is_relaxed=True)) is None:
            return None
        for _ in range(_MOST_PASSES):
            if (whole := self._programme.solve()) is None:
                return None
            if not self._add_violated(x := whole):
                break
            # With the integers held, the other limits that they need are found at little cost.
            held = self._settled(partial(self._programme.solve_at, whole))
            least = self._programme.cost @ whole
            if (
                held is not None
                and self._programme.cost @ (x := held) <= least + _NEAR * self._proposal(held).storage_cost
            ):
                break
        return self._proposal(x)

    def _settled(self, solve: Callable[[], np.ndarray | None]) -> np.ndarray | None:
        """Solves again and again, until the answer violates no limit."""
        for _ in range(_MOST_PASSES):
            if (x := solve()) is None or not self._add_violated(x):
                break
        return x

    def _add_violated(self, x: np.ndarray) -> bool:
        """Under the storage's schedule, and under each full call of its reserve."""
        return sum(self._add_violated_by(x, fed) for fed in self._fed) > 0

    def _add_violated_by(self, x: np.ndarray, fed: np.ndarray) -> bool:
        """Adds the worst violation of each row and of each step. A rating is a circle, and gets a tangent."""
        effects = self._effects
        moved = self._excess + effects.added(x[self._built]) + np.einsum("rtk,tk->rt", self._slopes, x[fed])
        radius = OVERLOAD_WEIGHT * effects.sample.limits.is_rating(effects.rows)[:, None]
        turn = np.where(radius, np.exp(-1j * np.angle(moved + radius)), 1)
        # A current that the sum of effects takes below nothing has not turned round.
        turn = np.where(np.abs(self._slopes).any(axis=2) & (turn.real > 0), turn, 1)
        over = (turn * (moved + radius)).real - radius - x[self._left, None] / _SCALE
        rows, steps = np.arange(len(over)), np.arange(over.shape[1])
        row, step = np.unique(
            [np.append(rows, over.argmax(axis=0)), np.append(over.argmax(axis=1), steps)], axis=1
        )
        worst = np.argsort(-over[row, step], kind="stable")[:_ROWS_A_PASS]
        worst = worst[over[row, step][worst] > (_HELD_WITH_STORAGE if self._storage else 2 * _HELD)]
        row, step = row[worst], step[worst]
        along = turn[row, step, None]
        factors = [along.real * effects.on_excess[:, row, step].T, (along * self._slopes[row, step]).real]
        columns = [np.tile(self._built, (len(row), 1)), fed[step], self._left[row, None]]
        room = _HELD + radius[row, 0] - along.real[:, 0] * (self._excess[row, step] + radius[row, 0])
        self._programme.rows(
            np.hstack([_SCALE * np.hstack(factors), -np.ones((len(row), 1))]),
            np.hstack(columns),
            _SCALE * room,
        )
        return bool(len(row))

    def _proposal(self, x: np.ndarray) -> Proposal:
        effects, built = self._effects, x[self._built]
        upgrades = by_name(
            choice for choice, is_built in zip(effects.choices, built, strict=True) if is_built
        )
        of_network, storage = float(effects.on_cost @ built), self._storage
        storage_cost = float((storage.yearly * x[storage.sizes]).sum()) if storage else 0.0
        other_cost = float(self._programme.cost @ x) - of_network
        return Proposal(upgrades, effects.cost + of_network, other_cost, storage_cost, x[self._left] / _SCALE)
