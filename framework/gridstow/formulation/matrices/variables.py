"""The way back from columns to the components' variables."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.program import Columns, Program


class Variables:
    """`by_name` has linopy's variables as they stand when this is made."""

    def __init__(self, devices: Devices, columns: Columns, program: Program) -> None:
        self.by_name = dict(devices.model.linopy.variables.items())
        self._components, self._columns, self._program = devices.components, columns, program

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable's values in its own unit, laid out as its labels are."""
        values = np.append(x * self._columns.scale, 0)
        return {name: values[self._columns.at(variable)] for name, variable in self.by_name.items()}

    def of_kinds(self, *kinds: str) -> np.ndarray:
        """Marks the columns of some kinds of component."""
        prefixes = tuple(f"{part.label}-" for kind, part in self._components if kind in kinds)
        marks = np.zeros(self._columns.count + 1, bool)
        for name, variable in self.by_name.items():
            marks[self._columns.at(variable)] = name.startswith(prefixes)
        return marks[:-1]

    def yearly_purchases(self, *kinds: str) -> np.ndarray:
        """The columns of those kinds that cost money and belong to no day."""
        return np.flatnonzero(self.of_kinds(*kinds) & self._program.is_priced & (self._columns.periods < 0))

    @cached_property
    def equipment(self) -> np.ndarray:
        """The columns of what a plug-in's lines may buy, such as a higher rating."""
        return self.yearly_purchases("line")
