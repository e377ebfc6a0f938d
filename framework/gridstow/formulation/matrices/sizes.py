"""The columns of the sizes in x. Fixing them turns the sizing problem into the dispatch of one design."""

from functools import cached_property

import numpy as np

from gridstow.formulation.equations import sizes
from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.program import Columns, Program
from gridstow.model.components import Sizes
from gridstow.study.design import Design


class SizeColumns:
    """The size columns. `sizes[name]` has one for each site: a field of `Sizes`, "built", or an own size.

    `table` has them all as (size, site), and `of_storage` those of `Sizes`. `all` adds the integers that
    count a size's steps, and is sorted. An operating row contains a column that is not a size. A tying row
    contains such a column that belongs to no day, such as a charged peak.
    """

    def __init__(self, devices: Devices, columns: Columns, program: Program) -> None:
        self._sites, self._scale, self._program = devices.study.sites, columns.scale, program
        model, prefix = devices.model.linopy, f"{sizes.LABEL}-"
        found = (columns.of(model[name]) for name in model.variables if name.startswith(prefix))
        self.all = np.concatenate([np.zeros(0, int), *found])
        self._names = sizes.names_of(self._sites)
        variables = devices.design.by_name.values() if self._sites else ()
        self.table = np.array([columns.of(size) for size in variables], int).reshape(len(self._names), -1)
        self.of_storage = self.table[: len(Sizes._fields)]
        self.fades = np.isin(self._names, Sizes._fields[1:])  # by row of the table: those in kWh of cells
        is_operating = np.ones(columns.count, bool)
        is_operating[self.all] = False
        self.is_operating_row = program.rows_with(is_operating)
        self.is_tying_row = abs(program.matrix) @ (is_operating & (columns.periods < 0)).astype(float) > 0
        self._rules = np.flatnonzero(~self.is_operating_row & ~program.rows_named(prefix))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.table[self._names.index(name)]

    def bought(self, site: int) -> np.ndarray:
        """Return the columns of the sizes that one site buys, in the order of its `ranges`."""
        return np.array([self[name][site] for name in self._sites[site].ranges])

    def place(self, columns: np.ndarray) -> np.ndarray:
        """Return the positions of some size columns in `all`, and so in what `fixed` returns."""
        return np.searchsorted(self.all, columns)

    def fixed(self, design: Design) -> np.ndarray:
        """Return a design's values for the columns `all`, in the solver's scale."""
        values = np.zeros(len(self.all))
        values[self.place(self.table)] = sizes.size_values(self._sites, design) / self._scale[self.table]
        return values

    @cached_property
    def largest(self) -> np.ndarray:
        """An x in which every size is at the top of its range."""
        x = np.zeros(len(self._scale))
        x[self.table] = sizes.largest_values(self._sites) / self._scale[self.table]
        return x

    def broken_rule(self, x: np.ndarray) -> tuple[float, str] | None:
        """Return the worst violation of the components' rules on sizes alone, and a message; or None."""
        if not self._rules.size or (excess := self._program.excess(x, self._rules)).max() <= 1e-6:
            return None
        return float(excess.max()), f"the sizes break {self._program.name_of(self._rules[excess.argmax()])}"
