"""What a strategy's terms add to a problem with free sizes: their cost, and their windows of charge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridstow.operation.blocks import Block
from gridstow.sizing.curved_costs import Hulls
from gridstow.solvers.problem import AT_MOST, EQUAL, Rows
from gridstow.study.size_costs import capital, linear_cost, yearly_cost
from gridstow.study.sizing import Terms


class Pricing(NamedTuple):
    """What the sizes cost in one solve."""

    terms: Sequence[Terms]  # by option
    hulls: Hulls  # which stand in for the costs that are not linear
    held_back: float = 0.0  # of the budget, for the capital that the hulls hide
    in_windows: bool = True  # whether the terms' windows of charge hold


class SizePrices:
    """The `cost` and `rows` for the options whose sizes are in `block`.

    The block leads a problem of `width` columns. The weights of the hulls' points follow those.
    """

    def __init__(self, block: Block, width: int, pricing: Pricing) -> None:
        self._block, self._matrices = block, block.matrices
        study, hulls = block.matrices.study, pricing.hulls
        options = np.flatnonzero(np.isin(block.matrices.sizes["built"], block.columns)).tolist()
        self._weights: dict[int, np.ndarray] = {}
        for i in (i for i in options if i in hulls):
            self._weights[i] = width + np.arange(len(hulls[i].points))
            width += len(hulls[i].points)
        self.cost, spent = np.zeros(width), np.zeros(width)
        self.rows = window_rows(block, options, pricing.terms) if pricing.in_windows else []
        for i in options:
            if i in hulls:
                self.cost[self._weights[i]], spent[self._weights[i]] = hulls[i].costs, hulls[i].capitals
                self.rows += self._blending(i, hulls[i].points)
                continue
            option, columns = study.sites[i], self._columns(i)
            yearly = yearly_cost(option, pricing.terms[i].cost)
            for vector, cost in ((self.cost, yearly), (spent, capital(option))):
                rates = np.array([*linear_cost(option, cost).values()])
                vector[block.place(columns)] = rates * block.matrices.columns.scale[columns]
        if self._weights and (budget := study.storage_budget) is not None:
            scale = spent.max() or 1
            most = np.array([max(budget - pricing.held_back, 0) / scale])
            self.rows.append(Rows.dense(AT_MOST, np.arange(width)[None], spent[None] / scale, most))

    def _columns(self, option: int) -> np.ndarray:
        return np.append(self._matrices.sizes.bought(option), self._matrices.sizes["built"][option])

    def _blending(self, option: int, points: np.ndarray) -> list[Rows]:
        """The sizes are a weighted sum of the points, and the weights add up to `built`."""
        sizes, weights = self._block.place(self._columns(option)), self._weights[option]
        values = np.vstack([points.T / self._matrices.scale_kw, np.ones(len(points))])
        values = np.column_stack([values, -np.ones(len(sizes))])
        columns = np.column_stack([np.tile(weights, (len(sizes), 1)), sizes])
        count = np.arange(len(weights))
        blend = Rows.dense(EQUAL, columns, values / np.abs(values).max(axis=1)[:, None], np.zeros(len(sizes)))
        return [blend, Rows(AT_MOST, count, weights, -np.ones(len(count)), np.zeros(len(count)))]

    def weights(self, x: np.ndarray) -> dict[int, np.ndarray]:
        """Of each hull's points in a solution."""
        return {option: x[columns] for option, columns in self._weights.items()}


def window_rows(block: Block, sites: Sequence[int], terms: Sequence[Terms]) -> list[Rows]:
    """The rows that hold some sites of a block to the states of charge in their terms."""
    sizes, pairs, shares = block.matrices.sizes, [], []
    for i in sites:
        socs = (*terms[i].window, terms[i].initial_soc)
        for name, soc in zip(("floor_kwh", "ceiling_kwh", "initial_kwh"), socs, strict=True):
            if soc is not None:
                pairs.append(block.place(np.array([sizes[name][i], sizes["energy_kwh"][i]])))
                shares.append((1, -soc))
    return [Rows.dense(EQUAL, np.array(pairs), np.array(shares), np.zeros(len(pairs)))] if pairs else []
