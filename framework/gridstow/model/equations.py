"""The linopy model, with what linopy lacks: cones, either-or pairs and named cost accounts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable

from gridstow.model.timeline import Timeline

Linear = Variable | LinearExpression


@contextmanager
def strict_labels() -> Iterator[None]:
    """Make linopy refuse to align by position, and give the caller back its own setting after."""
    with linopy.options:
        linopy.options["semantics"] = "v1"
        yield


class Model:
    """All that the components of one study declare."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.linopy = linopy.Model()
        self.cones: dict[str, Sequence[Linear]] = {}
        self.exclusive: dict[str, tuple[Variable, Variable, Linear]] = {}
        self.costs: list[tuple[str, LinearExpression]] = []
        self.repriced: list[tuple[Linear, xr.DataArray]] = []
        self.per_unit: set[str] = set()
        self._labels: list[str] = []

    @property
    def equations(self) -> int:
        """How many variables, constraints and cones are declared."""
        return len(self.linopy.variables) + len(self.linopy.constraints) + len(self.cones)

    def part(self, label: str, names: Sequence[Any] | np.ndarray = (), instances: Sequence[Any] = ()) -> Part:
        # Two plug-ins may well give their classes the same name.
        self._labels.append(label)
        count = self._labels.count(label)
        return Part(self, label if count == 1 else f"{label}{count}", names, instances)


class Part:
    """The share of the model that belongs to one class. Names are prefixed: "LiIon-energy_balance"."""

    def __init__(
        self, model: Model, label: str, names: Sequence[Any] | np.ndarray, instances: Sequence[Any]
    ) -> None:
        self.timeline = model.timeline
        self.names = pd.Index(names, name="name")
        self.instances = instances
        self._model = model
        self._label = label

    def __getitem__(self, field: str) -> xr.DataArray:
        """One field of all the instances, by name."""
        return self.by_name([getattr(instance, field) for instance in self.instances])

    def by_name(self, values: Sequence[Any] | np.ndarray) -> xr.DataArray:
        return xr.DataArray(np.asarray(values), [self.names])

    def variable(
        self,
        name: str,
        lower: float | xr.DataArray = -np.inf,
        upper: float | xr.DataArray = np.inf,
        *,
        over: Sequence[str] = ("name", "period", "step"),
        per_unit: bool = False,
        integer: bool = False,
    ) -> Variable:
        """A variable in kW, kvar or kWh. Say `per_unit` for one of about 1, so that it is scaled right."""
        coords = [index for index in (self.names, *self.timeline.coords) if index.name in over]
        name = f"{self._label}-{name}"
        if per_unit or integer:
            self._model.per_unit.add(name)
        return self._model.linopy.add_variables(lower, upper, coords=coords, name=name, integer=integer)

    def constrain(self, name: str, constraint: Any, where: xr.DataArray | None = None) -> None:
        self._model.linopy.add_constraints(constraint, name=f"{self._label}-{name}", mask=where)

    def cone(self, name: str, terms: Sequence[Linear], *, at_most: Linear | xr.DataArray) -> None:
        """The Euclidean norm of `terms` is at most `at_most`."""
        bound = 0 * terms[0] + at_most
        self._model.cones[f"{self._label}-{name}"] = (bound, *terms)

    def exclusive(self, name: str, first: Variable, second: Variable, *, at_most: Linear) -> None:
        """Only one of two non-negative variables may be above zero. `at_most`, of the sizes, caps both."""
        self._model.exclusive[f"{self._label}-{name}"] = (first, second, 0 * first + at_most)

    def cost(self, account: str, money_per_year: Linear) -> None:
        """Add to the yearly cost in an account, summed over all dimensions."""
        self._model.costs.append((account, 1 * money_per_year))

    def reprice(self, account: str, drawn_kw: Linear, cost_per_kwh: xr.DataArray) -> None:
        """Book energy in an account at `cost_per_kwh` in all, in place of the tariff's price for it.

        `drawn_kw` is what the component adds to the meter. Where an import costs more, the meter still
        charges that.
        """
        self.cost(account, drawn_kw * (cost_per_kwh * self.timeline.hours_per_year))
        self._model.repriced.append((drawn_kw, cost_per_kwh))

    def previous(self, variable: Variable, first: Linear) -> LinearExpression:
        """A variable one step earlier, and `first` at the start of each period."""
        starts = self.timeline.labelled(np.arange(self.timeline.steps) == 0).astype(float)
        return variable.roll(step=1) * (1 - starts) + first * starts
