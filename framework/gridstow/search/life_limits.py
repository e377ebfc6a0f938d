"""Free sizes in the paper's accounting, for cells that must reach a given life.

    factor x wear <= E / life

The wear is that of the surrogate in a year, times the capacity E. The dual of the row is the wear price at
which an operation with fixed sizes does the same.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridstow.operation.blocks import Block
from gridstow.operation.descent import Iterate
from gridstow.solvers.problem import AT_MOST, Rows
from gridstow.study.sizing import Wear


class LifeLimits:
    """For the sites that wear in `block`. The rows must be the first that are added to its problem."""

    def __init__(self, block: Block, wear: Sequence[Wear] | None) -> None:
        self._block, self.rows = block, list[Rows]()
        self._per_wear = (
            {i: wear[i].factor * wear[i].life_years for i in block.wearing.tolist()} if wear else {}
        )
        if sites := list(self._per_wear):
            compiled = block.compiled
            matrix = block.wear[sites].toarray() * np.c_[list(self._per_wear.values())] / compiled.scale_kw
            matrix[np.arange(len(sites)), block.place(compiled.size_columns[1, sites])] -= 1
            entries = sparse.coo_array(matrix)
            self.rows.append(Rows(AT_MOST, entries.row, entries.col, entries.data, np.zeros(len(sites))))

    def wear_prices(self, point: Iterate) -> dict[int, float]:
        """By site, for a whole life of a kWh."""
        if point.duals is None:
            return {}
        block = self._block
        first = sum(len(band.rhs) for band in block.program.bands)
        duals = point.duals[first:] * block.money / block.compiled.scale_kw
        pairs = zip(self._per_wear.items(), duals, strict=False)
        return {i: round(max(float(dual), 0.0) * per_wear, 2) for (i, per_wear), dual in pairs}
