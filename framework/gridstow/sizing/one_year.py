"""Free sizes where one year stands for the project, for cells that may have to reach a given life:

    factor x wear <= E / life

The wear is that of the surrogate in a year, times the capacity E. The dual of this row is the wear price at
which a dispatch with fixed sizes does the same.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridstow.evaluation.appraisal import appraise
from gridstow.operation.blocks import Block
from gridstow.operation.integers.directions import solve_with_integers
from gridstow.operation.solution import DispatchSolution, joined
from gridstow.sizing.curved_costs import Blend
from gridstow.sizing.free_sizes import FreeSizes
from gridstow.sizing.size_prices import Pricing, SizePrices
from gridstow.solvers.problem import AT_MOST, Rows
from gridstow.study.sizing import Wear


class OneYearSizing(FreeSizes):
    def solve(self, pricing: Pricing, wear: Sequence[Wear] | None) -> Blend | None:
        operator, runs, objective = self.operator, [], 0.0
        weights: dict[int, np.ndarray] = {}
        wear_prices: dict[int, float] = {}
        for block in self.blocks:
            prices = SizePrices(block, len(block.columns), pricing)
            per_wear = (
                {i: wear[i].factor * wear[i].life_years for i in block.wearing.tolist()} if wear else {}
            )
            point = solve_with_integers(
                self.scp(block, prices.cost, [*_life_rows(block, per_wear), *prices.rows])
            )
            if point is None:
                return None
            run = DispatchSolution.at(point, operator.study.timeline.step_hours)
            runs.append(run._replace(x=point.x[: len(block.columns)]))
            objective += point.cost
            weights |= prices.weights(point.x)
            wear_prices |= self.wear_prices(block, point, per_wear)
        run = joined(self.blocks, runs, np.zeros(operator.matrices.columns.count))
        return Blend(
            appraise(operator, self.design(pricing.terms, run.x, wear_prices), run), objective, weights
        )


def _life_rows(block: Block, per_wear: dict[int, float]) -> list[Rows]:
    """`per_wear` has factor x life for each site that wears."""
    if not (sites := list(per_wear)):
        return []
    matrix = block.wear[sites].toarray() * np.c_[list(per_wear.values())] / block.matrices.scale_kw
    matrix[np.arange(len(sites)), block.place(block.matrices.sizes["energy_kwh"][sites])] -= 1
    entries = sparse.coo_array(matrix)
    return [Rows(AT_MOST, entries.row, entries.col, entries.data, np.zeros(len(sites)))]
