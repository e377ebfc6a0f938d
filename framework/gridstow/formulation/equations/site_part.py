"""The `Part` of a battery or a converter, which also gives its sites' own sizes and whether they are built.

Every constant in its equations, bounds, costs and powers is multiplied by `built`. An empty site then has
no heater to run, and no allowance to use.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from gridstow.errors import InputError, suggestion
from gridstow.fields import size_ranges
from gridstow.model.components import Power
from gridstow.model.equations import Linear, Model, Part


class SitePart(Part):
    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        instances: Sequence[Any],
        built: Variable,
        own_sizes: Mapping[str, Variable],
    ) -> None:
        super().__init__(model, model.unique(type(instances[0]).__name__), names, instances)
        self._built, self._own_sizes, self.uses_built = built, own_sizes, False

    @property
    def built(self) -> Variable:
        self.uses_built = True
        return self._built.sel(name=self.names)

    def size(self, name: str) -> Variable:
        if name not in (declared := size_ranges(self.instances[0])):
            cure = suggestion(name, declared) if declared else "Declare it with gridstow.fields.size."
            raise InputError(f"there is no size '{name}'. {cure}")
        return self._own_sizes[name].sel(name=self.names)

    def __getitem__(self, field: str) -> xr.DataArray:
        if field in size_ranges(self.instances[0]):
            raise InputError(f"'{field}' is a size. Get its variable with part.size('{field}').")
        return super().__getitem__(field)

    def variable(self, name: str, lower: Any = -np.inf, upper: Any = np.inf, **options: Any) -> Variable:
        variable = super().variable(name, lower, upper, **options)
        if "name" in variable.dims and (_has_constant(variable.lower) or _has_constant(variable.upper)):
            lower, upper = variable.lower, variable.upper
            variable.update(lower=lower.clip(max=0), upper=upper.clip(min=0))
            for end, limit in (("least", variable >= lower), ("most", variable <= upper)):
                if _has_constant(limit.rhs):
                    self.constrain(f"{end}_{name}_if_built", limit)
        return variable

    def constrain(self, name: str, constraint: Any, where: xr.DataArray | None = None) -> None:
        if isinstance(constraint, linopy.Constraint) and _has_constant(constraint.rhs):
            rhs, is_finite = constraint.rhs, np.isfinite(constraint.rhs)
            if "name" in rhs.dims:
                lhs = constraint.lhs - self.built.sel(name=rhs.indexes["name"]) * rhs.where(is_finite, 0)
                constraint = lhs.to_constraint(constraint.sign, rhs.where(~is_finite, 0))
        super().constrain(name, constraint, where)

    def _linear(self, value: Linear) -> LinearExpression:
        value = super()._linear(value)
        if "name" not in value.const.dims or not _has_constant(value.const):
            return value
        return value - value.const + self.built.sel(name=value.const.indexes["name"]) * value.const

    def if_built(self, power: Power) -> Power:
        """Return the power with its constant terms multiplied by `built`."""

        def scaled(side: Any) -> Any:
            if isinstance(side, xr.DataArray):
                return self.built * side if _has_constant(side) else side
            return self._linear(side)

        return Power(*map(scaled, power))


def _has_constant(values: xr.DataArray) -> bool:
    return bool(np.nan_to_num(values.values, posinf=0, neginf=0).any())
