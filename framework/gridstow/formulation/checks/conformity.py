"""Checks a solution against the model as written: every bound, integer, row, cone and either-or pair.

It reads linopy's own labels and coefficients, and takes the variables' values as the result reports them.
Nothing here comes from the matrices that the solvers see, so a mistake in making or solving those shows.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from linopy import Variable

from gridstow.model.equations import Model

# Solvers are accurate in scaled units, so this is a share of a typical site's power, or of 1 if per unit.
_TOLERANCE = 1e-4
_OF_TERMS = 1e-6  # of the terms that a row adds up, for large ones that cancel
_INTEGRALITY = 1e-5  # branching leaves an integer only within its tolerance of a whole number


class _Sum(NamedTuple):
    """Linear expressions, as arrays with a last axis for the terms."""

    labels: np.ndarray
    coefficients: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, labels: xr.DataArray, coefficients: xr.DataArray, constant: Any, like: xr.DataArray) -> _Sum:
        spread = {**like.sizes, "_term": labels.sizes["_term"]}
        at, values = (array.variable.set_dims(spread).values for array in (labels, coefficients))
        return cls(at, values, np.nan_to_num(_spread(constant, like), posinf=np.inf, neginf=-np.inf))


def _spread(array: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    return array.variable.set_dims(dict(like.sizes)).values


class _Point(NamedTuple):
    """A solution, in arrays indexed by linopy's label. The spare last entry is for an absent term."""

    values: np.ndarray
    units: np.ndarray  # each variable's typical size; 0 for an integer, which is rounded
    is_size: np.ndarray

    def of(self, terms: _Sum) -> tuple[np.ndarray, np.ndarray]:
        """Return the value of each expression, and how far the solvers' tolerances can move it."""
        coefficients = np.where(terms.labels >= 0, terms.coefficients, 0)
        products = coefficients * self.values[terms.labels]
        reach = (np.abs(coefficients) * self.units[terms.labels]).max(axis=-1, initial=0)
        room = _TOLERANCE * reach + _OF_TERMS * (np.abs(products).sum(axis=-1) + 1e-3)
        return products.sum(axis=-1) + terms.constant, room

    def is_of_sizes(self, *sums: _Sum) -> np.ndarray:
        return np.all([(self.is_size[s.labels] | (s.coefficients == 0)).all(axis=-1) for s in sums], 0)


class _Rule(NamedTuple):
    """A bound, constraint, cone or pair. `excess` returns each element's violation and its tolerance."""

    clause: str
    like: xr.DataArray
    excess: Callable[[_Point], tuple[np.ndarray, np.ndarray]]
    sums: tuple[_Sum, ...]


class Conformity:
    """Checks solutions against the model as it now stands. `sizes` is the prefix of the design's names."""

    def __init__(self, model: Model, typical_kw: float, sizes: str) -> None:
        self._model, self._typical_kw, self._sizes = model, typical_kw, sizes
        self.variables = dict(model.linopy.variables.items())
        self._constraints, self._cones = dict(model.linopy.constraints.items()), dict(model.cones)
        self._whole = {*model.linopy.integers, *model.linopy.binaries}
        self._factors: dict[str, float] = {}
        self._rules: list[_Rule] = []

    def scaled(self, names: Sequence[str], factor: float) -> Conformity:
        """Return a copy in which the right-hand sides of some constraints are multiplied."""
        twin = copy.copy(self)
        twin._factors = self._factors | {name: factor * self._factors.get(name, 1) for name in names}
        twin._rules = []
        return twin

    def breach(self, values: Mapping[str, np.ndarray], checks_sizes: bool = True) -> str | None:
        """Describe the first violation, or return None. `values` are shaped as each variable's labels.

        Without `checks_sizes`, rules on sizes alone are skipped: they apply to new cells, not to faded ones.
        """
        for name in sorted(self._whole):
            if not name.startswith(self._sizes):
                labels = self.variables[name].labels
                off = np.abs(values[name] - np.round(values[name])) * (labels.values >= 0)
                if not off.max(initial=0) <= _INTEGRALITY:
                    at = int(np.argmax(off))
                    return f"the integer {name} is {values[name].flat[at]:.4g}{self._place(labels, at)}"
        point = self._point(values)
        self._rules = self._rules or [*self._bounds(), *self._rows(), *self._norms(), *self._pairs()]
        for rule in self._rules:
            excess, room = rule.excess(point)
            is_broken = ~(excess <= room)
            if is_broken.any() and not checks_sizes:
                is_broken &= ~point.is_of_sizes(*rule.sums)
            if is_broken.any():
                at = int(np.argmax(np.where(is_broken, excess, 0)))
                return f"{rule.clause} by {np.ravel(excess)[at]:.3g}{self._place(rule.like, at)}"
        return None

    def _point(self, values: Mapping[str, np.ndarray]) -> _Point:
        count = max((int(var.labels.values.max(initial=0)) for var in self.variables.values()), default=0) + 2
        point = _Point(np.zeros(count), np.zeros(count), np.zeros(count, bool))
        for name, variable in self.variables.items():
            labels, is_integral = variable.labels.values, name in self._whole
            point.values[labels] = np.round(values[name]) if is_integral else values[name]
            unit = 1 if name in self._model.per_unit else self._typical_kw
            point.units[labels] = 0 if is_integral else unit
            point.is_size[labels] = name.startswith(self._sizes)
        point.values[-1], point.units[-1], point.is_size[-1] = 0, 0, True
        return point

    def _place(self, like: xr.DataArray, at: int) -> str:
        index = dict(zip(like.dims, np.unravel_index(at, like.shape), strict=True))
        where = {dim: like[dim].values[i] for dim, i in index.items()}
        place = f" for '{where['name']}'" if "name" in where else ""
        if {"period", "step"} <= where.keys():
            place += f" at {self._model.timeline.moment(int(where['period']), int(where['step']))}"
        return place

    def _bounds(self) -> Iterator[_Rule]:
        for name, variable in self.variables.items():
            like, itself = variable.labels, _alone(variable)
            for word, limit, sign in (("lower", variable.lower, ">="), ("upper", variable.upper, "<=")):
                if not name.startswith(self._sizes) and np.isfinite(limit.values).any():
                    terms = itself._replace(constant=-_spread(limit, like))
                    yield _linear(f"{name} passes its {word} bound", like, terms, np.array(sign))

    def _rows(self) -> Iterator[_Rule]:
        for name, constraint in self._constraints.items():
            if not name.startswith(self._sizes):
                like = constraint.labels
                rhs = constraint.rhs * self._factors[name] if name in self._factors else constraint.rhs
                terms = _Sum.of(constraint.vars, constraint.coeffs, -rhs, like)
                yield _linear(f"the constraint {name} is broken", like, terms, _spread(constraint.sign, like))

    def _norms(self) -> Iterator[_Rule]:
        for name, sides in self._cones.items():
            like = sides[0].const
            sums = tuple(_Sum.of(side.vars, side.coeffs, side.const, like) for side in sides)
            yield _cone(f"the cone {name} is broken", like, sums, 1)
            if name in self._model.equalities:
                yield _cone(f"the cone {name} stands for an equality, but stays slack", like, sums, -1)

    def _pairs(self) -> Iterator[_Rule]:
        for name, (first, second, _) in self._model.exclusive.items():
            yield _pair(name, first.labels, (_alone(first), _alone(second, first.labels)))


def _alone(variable: Variable, like: xr.DataArray | None = None) -> _Sum:
    labels = _spread(variable.labels, variable.labels if like is None else like)[..., None]
    return _Sum(labels, np.broadcast_to(1.0, labels.shape), np.zeros(()))


def _linear(clause: str, like: xr.DataArray, terms: _Sum, sign: np.ndarray) -> _Rule:
    """Return the rule of a linear constraint, where `terms` is its left-hand side less its right."""
    is_live = (like.values >= 0) & np.isfinite(terms.constant)
    may_rise, may_fall = (sign == ">=") | ~is_live, (sign == "<=") | ~is_live

    def excess(point: _Point) -> tuple[np.ndarray, np.ndarray]:
        value, room = point.of(terms)
        return np.maximum(np.where(may_rise, 0, value), np.where(may_fall, 0, -value)), room

    return _Rule(clause, like, excess, (terms,))


def _cone(clause: str, like: xr.DataArray, sums: tuple[_Sum, ...], sign: int) -> _Rule:
    def excess(point: _Point) -> tuple[np.ndarray, np.ndarray]:
        (bound, *terms), rooms = zip(*map(point.of, sums), strict=True)
        return sign * (np.linalg.norm(terms, axis=0) - bound), np.max(rooms, axis=0)

    return _Rule(clause, like, excess, sums)


def _pair(name: str, like: xr.DataArray, sums: tuple[_Sum, _Sum]) -> _Rule:
    def excess(point: _Point) -> tuple[np.ndarray, np.ndarray]:
        sides, rooms = zip(*map(point.of, sums), strict=True)
        return np.min(sides, axis=0), np.max(rooms, axis=0)

    return _Rule(f"both sides of {name} are above zero", like, excess, sums)
