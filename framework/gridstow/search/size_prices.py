"""What a strategy's terms add to a problem with free sizes: their cost, and their windows of charge."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridstow.operation.blocks import Block
from gridstow.search.curved_costs import Hulls
from gridstow.solvers.problem import AT_MOST, EQUAL, Rows
from gridstow.study.size_costs import linear_cost
from gridstow.study.sizing import Terms


class SizePrices:
    """For the sites whose sizes are in `block`, which leads a problem of `width` columns.

    The weights of their hulls follow those columns.
    """

    def __init__(
        self,
        block: Block,
        width: int,
        terms: Sequence[Terms],
        hulls: Hulls,
        held_back: float,
        in_windows: bool,
    ) -> None:
        self._block, self._compiled = block, block.compiled
        compiled, study = block.compiled, block.compiled.study
        sites = np.flatnonzero(np.isin(compiled.size_columns[0], block.columns)).tolist()
        self.places: dict[int, np.ndarray] = {}
        for i in (i for i in sites if i in hulls):
            self.places[i] = width + np.arange(len(hulls[i].points))
            width += len(hulls[i].points)
        self.cost, capital = np.zeros(width), np.zeros(width)
        self.rows = self._windows(sites, terms) if in_windows else []
        for i in sites:
            site = study.sites[i]
            if i in hulls:
                self.cost[self.places[i]], capital[self.places[i]] = hulls[i].costs, hulls[i].capitals
                self.rows += self._blending(i, hulls[i].points)
            else:
                self._price(self.cost, i, linear_cost(site, terms[i].cost))
                self._price(capital, i, linear_cost(site, site.capital))
        if self.places and (budget := study.economics.budget) is not None:
            scale = capital.max() or 1
            most = np.array([max(budget - held_back, 0) / scale])
            self.rows.append(Rows.dense(AT_MOST, np.arange(width)[None], capital[None] / scale, most))

    def _columns(self, site: int) -> np.ndarray:
        return np.append(self._compiled.bought_columns(site), self._compiled.built_columns[site])

    def _price(self, prices: np.ndarray, site: int, rates: dict[str, float]) -> None:
        columns = self._columns(site)
        prices[self._block.place(columns)] = (
            np.array([*rates.values()]) * self._compiled.columns.scale[columns]
        )

    def _blending(self, site: int, points: np.ndarray) -> list[Rows]:
        sizes, weights = self._block.place(self._columns(site)), self.places[site]
        values = np.vstack([points.T / self._compiled.scale_kw, np.ones(len(points))])
        values = np.column_stack([values, -np.ones(len(sizes))])
        columns = np.column_stack([np.tile(weights, (len(sizes), 1)), sizes])
        count = np.arange(len(weights))
        return [
            Rows.dense(
                EQUAL, columns, values / np.abs(values).max(axis=1, keepdims=True), np.zeros(len(sizes))
            ),
            Rows(AT_MOST, count, weights, -np.ones(len(count)), np.zeros(len(count))),
        ]

    def _windows(self, sites: Sequence[int], terms: Sequence[Terms]) -> list[Rows]:
        pairs, shares = [], []
        for i in sites:
            _, energy, initial, floor, ceiling = self._block.place(self._compiled.size_columns[:, i])
            for column, share in zip(
                (floor, ceiling, initial), (*terms[i].window, terms[i].initial_soc), strict=True
            ):
                if share is not None:
                    pairs.append((column, energy))
                    shares.append((1, -share))
        return [Rows.dense(EQUAL, np.array(pairs), np.array(shares), np.zeros(len(pairs)))] if pairs else []

    def weights(self, x: np.ndarray) -> dict[int, np.ndarray]:
        return {site: x[place] for site, place in self.places.items()}
