"""Linear sums made in one step, for the framework's own rows.

Each `+`, `*` or `<=` in linopy aligns its labels anew, which takes milliseconds however small the model is. A
plan builds several models, so that would be much of its time. Here the terms must share their labels already.
"""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import xarray as xr
from linopy import Constraint, LinearExpression, Variable

from gridstow.formulation.program import dim_order

Term = tuple[Any, Variable]  # a number or a labelled array, and the variable that it multiplies


def times(factor: Any, terms: Iterable[Term]) -> list[Term]:
    return [(_bare(factor) * _bare(rate), variable) for rate, variable in terms]


def total(terms: list[Term], summed: Collection[str] = ()) -> LinearExpression:
    """The sum of the terms. Each is also summed over those of the dimensions `summed` that it has."""
    return LinearExpression(_side_by_side(terms, summed, {}), terms[0][1].model)


def against_zero(sign: str, terms: list[Term], summed: Collection[str] = (), **labels: Any) -> Constraint:
    """`total` in the relation `sign` to zero. `labels` are those of any dimension that no variable has."""
    data = _side_by_side(terms, summed, labels)
    return Constraint(data.assign(sign=sign, rhs=0.0), terms[0][1].model, skip_broadcast=True)


def _bare(rate: Any) -> xr.Variable:
    return rate.variable if isinstance(rate, xr.DataArray) else xr.as_variable(rate)


def _side_by_side(terms: list[Term], summed: Collection[str], labels: dict[str, Any]) -> xr.Dataset:
    for _, variable in terms:
        labels = {str(dim): index for dim, index in variable.indexes.items() if dim not in summed} | labels
    order = dim_order(list(labels))
    shape, rates, columns = {dim: len(labels[dim]) for dim in order}, list[np.ndarray](), list[np.ndarray]()
    for rate, variable in terms:
        own = {**variable.sizes, **_bare(rate).sizes}
        sizes = shape | {str(dim): size for dim, size in own.items() if dim in summed}
        for arrays, values in ((rates, _bare(rate)), (columns, variable.labels.variable)):
            arrays.append(values.set_dims(sizes).values.reshape(*shape.values(), -1))
    dims = (*order, "_term")
    sides = {"coeffs": np.concatenate(rates, -1).astype(float), "vars": np.concatenate(columns, -1)}
    return xr.Dataset(
        {name: (dims, side) for name, side in sides.items()}, {dim: labels[dim] for dim in order}
    )
