"""Maps the columns of x back to the components' variables."""

from functools import cached_property

import numpy as np
import pandas as pd

from gridstow.formulation.equations import headroom, sizes, year_cycle
from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.program import Columns, Program
from gridstow.formulation.wear import equations as wear


class Variables:
    """The model's variables. `by_name` leaves out any that are added to the linopy model later."""

    def __init__(self, devices: Devices, columns: Columns, program: Program) -> None:
        self.by_name = dict(devices.model.linopy.variables.items())
        self._components, self._columns, self._program = devices.components, columns, program
        self._sites = pd.Index([site.name for site in devices.study.sites])

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return each variable's values at x, in its own unit and in the shape of its linopy labels."""
        values = np.append(x * self._columns.scale, 0)
        return {name: values[self._columns.at(variable)] for name, variable in self.by_name.items()}

    def of_kinds(self, *kinds: str) -> np.ndarray:
        """Mark the columns that belong to some kinds of component, such as "load" or "line"."""
        prefixes = tuple(f"{part.label}-" for kind, part in self._components if kind in kinds)
        marks = np.zeros(self._columns.count + 1, bool)
        for name, variable in self.by_name.items():
            marks[self._columns.at(variable)] = name.startswith(prefixes)
        return marks[:-1]

    @cached_property
    def sites(self) -> np.ndarray:
        """The number of the site that each column belongs to, or -1."""
        labels = [part.label for kind, part in self._components if kind in ("battery", "pcs", "service")]
        prefixes = tuple(
            f"{label}-" for label in (*labels, sizes.LABEL, wear.LABEL, headroom.LABEL, year_cycle.LABEL)
        )
        sites = np.full(self._columns.count + 1, -1)
        for name, variable in self.by_name.items():
            if name.startswith(prefixes) and "name" in variable.dims:
                sites[self._columns.of(variable).T] = self._sites.get_indexer(variable.indexes["name"])
        return sites[:-1]

    def yearly_purchases(self, *kinds: str) -> np.ndarray:
        """Return the columns of those kinds of component that have a cost and belong to no day."""
        return np.flatnonzero(self.of_kinds(*kinds) & self._program.is_priced & (self._columns.periods < 0))

    @cached_property
    def equipment(self) -> np.ndarray:
        """The columns of what a plug-in's lines may buy, such as a higher rating."""
        return self.yearly_purchases("line")
