"""A model turned into matrices once, so that nothing after it touches linopy or xarray."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from attrs import field, frozen
from linopy import LinearExpression, Variable
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridstow.model.equations import Linear, Model
from gridstow.solvers.problem import AT_MOST, EQUAL, Rows

_DIMS = ("name", "period", "step")


@frozen(eq=False)
class Affine:
    """`matrix @ x + constant`, with x in the solver's scale and the result in the model's units."""

    matrix: sparse.csr_array
    constant: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x + self.constant

    @classmethod
    def stack(cls, parts: Sequence[Affine], columns: int) -> Affine:
        matrices = [sparse.csr_array((0, columns)), *(part.matrix for part in parts)]
        constants = [np.zeros(0), *(part.constant for part in parts)]
        return cls(sparse.vstack(matrices, format="csr"), np.concatenate(constants))

    def take(self, rows: np.ndarray) -> Affine:
        return Affine(self.matrix[rows], self.constant[rows])


class Columns:
    """Maps linopy's variables to columns of x. Those in kW or kWh are divided by `scale_kw`, to be near 1."""

    def __init__(self, model: Model, scale_kw: float) -> None:
        variables = model.linopy.variables
        labels = [variables[name].labels.values.ravel() for name in variables]
        live = [block[block >= 0] for block in labels]
        self.count = sum(map(len, live))
        # The label -1 marks an absent term, and lands on the spare last entry.
        self._column = np.full(sum(map(len, labels)) + 1, -1)
        self._column[np.concatenate([np.zeros(0, int), *live])] = np.arange(self.count)
        unscaled = {*model.per_unit, *model.linopy.integers, *model.linopy.binaries}
        scales = [1.0 if name in unscaled else scale_kw for name in variables]
        self.scale = np.repeat(scales, [len(block) for block in live])
        self.periods = np.full(self.count, -1)  # of each column; -1 where it has none
        for labelled in (variables[name].labels for name in variables if "period" in variables[name].dims):
            at = self._column[labelled.values]
            periods = labelled["period"].variable.set_dims(labelled.sizes).transpose(*labelled.dims).values
            self.periods[at[at >= 0]] = periods[at >= 0]

    def of(self, variable: Variable) -> np.ndarray:
        """Return a variable's columns, in the dimension order name, period, step; -1 where it is masked."""
        return self._column[_ordered(variable.labels)]

    def at(self, variable: Variable) -> np.ndarray:
        """Return a variable's columns as `of` does, but in its own order of dimensions."""
        return self._column[variable.labels.values]

    def labelled(self, variable: Variable, values: np.ndarray) -> xr.DataArray:
        """Return a variable's entries of `values`, which has a spare last one for masked elements."""
        labels = variable.labels.transpose(*dim_order(variable.labels.dims))
        return labels.copy(data=values[self._column[labels.values]]).drop_attrs()

    def lower(self, value: Linear | xr.DataArray) -> Affine:
        """Convert a value to an affine function of x: a row per element, ordered by name, period, step."""
        if isinstance(value, xr.DataArray):
            return Affine(sparse.csr_array((value.size, self.count)), _ordered(value).ravel())
        if isinstance(value, Variable):
            labels = _ordered(value.labels).reshape(-1, 1)
            return Affine(self.matrix(labels, np.ones(labels.shape)), np.zeros(len(labels)))
        constant = np.nan_to_num(_ordered(value.const).ravel())
        terms = (len(constant), value.nterm)
        labels, values = (_ordered(array).reshape(terms) for array in (value.vars, value.coeffs))
        return Affine(self.matrix(labels, values), constant)

    def matrix(self, labels: np.ndarray, values: np.ndarray) -> sparse.csr_array:
        """Build sparse rows over x from linopy's labels and their coefficients, both (row, term)."""
        columns = self._column[labels]
        rows, at = np.nonzero((columns >= 0) & (values != 0))
        columns = columns[rows, at]
        entries = (values[rows, at] * self.scale[columns], (rows, columns))
        return sparse.csr_array(entries, shape=(len(labels), self.count))

    def accounts(self, costs: Sequence[tuple[str, LinearExpression]]) -> dict[str, tuple[np.ndarray, float]]:
        """Sum the costs by account, each into a cost per column and a constant."""
        accounts: dict[str, tuple[np.ndarray, float]] = {}
        for account, money in costs:
            terms = self.lower(money)
            cost, constant = accounts.get(account, (np.zeros(self.count), 0.0))
            accounts[account] = (cost + terms.matrix.sum(axis=0), constant + terms.constant.sum())
        return accounts


def dim_order(dims: Sequence[Any]) -> list[Any]:
    """Name, period and step come first, and linopy's terms last."""
    others = sorted((dim for dim in dims if dim not in _DIMS), key=lambda dim: (dim == "_term", dim))
    return [*(dim for dim in _DIMS if dim in dims), *others]


def _ordered(array: xr.DataArray, like: xr.DataArray | None = None) -> np.ndarray:
    """Return an array's values in the order name, period, step, broadcast against `like` if given."""
    data = array.variable if like is None else array.variable.set_dims({**like.sizes, **array.sizes})
    return data.transpose(*dim_order(data.dims)).values


@frozen(eq=False, slots=False)
class Program:
    """The rows `matrix @ x + slack = rhs`, where each slack is zero, non-negative or part of a cone."""

    matrix: sparse.csr_array
    rhs: np.ndarray
    kind: np.ndarray  # EQUAL, AT_MOST, or the size of the row's cone
    group: np.ndarray  # the rows of one cone share a number
    origin: np.ndarray  # each row's index into `names`
    names: tuple[str, ...]
    integer: np.ndarray
    is_equality: np.ndarray  # marks the rows of cones that are relaxed equalities
    accounts: Mapping[str, tuple[np.ndarray, float]]  # cost of each column, and a constant
    column_periods: np.ndarray

    @classmethod
    def of(cls, model: Model, columns: Columns) -> Program:
        """Stack a model's bounds, constraints and cones, each scaled to a largest coefficient of 1."""
        pieces = [*_linear_rows(model, columns), *_cone_rows(model, columns)]
        stacked = Affine.stack([rows for _, _, rows in pieces], columns.count)
        counts = [len(rows.constant) for _, _, rows in pieces]
        kind = np.repeat(np.array([kind for _, kind, _ in pieces], int), counts)
        starts = [np.arange(n) % max(kind, 1) == 0 for n, (_, kind, _) in zip(counts, pieces, strict=True)]
        group = np.cumsum(np.concatenate([np.zeros(0, bool), *starts])) - 1
        largest, entries = np.zeros(len(group)), stacked.matrix.tocoo()
        np.maximum.at(largest, group[entries.row], np.abs(entries.data))
        scale = 1 / np.where(largest > 0, largest, 1)[group]
        integer = np.zeros(columns.count, bool)
        for name in (*model.linopy.integers, *model.linopy.binaries):
            at = columns.of(model.linopy.variables[name])
            integer[at[at >= 0]] = True
        return cls(
            matrix=sparse.csr_array(sparse.diags_array(-scale) @ stacked.matrix),
            rhs=scale * stacked.constant,
            kind=kind,
            group=group,
            origin=np.repeat(np.arange(len(pieces)), counts),
            names=tuple(name for name, _, _ in pieces),
            integer=integer,
            is_equality=np.repeat(np.array([name in model.equalities for name, _, _ in pieces], bool), counts)
            & (kind > AT_MOST),
            accounts=columns.accounts(model.costs),
            column_periods=columns.periods,
        )

    def components(self, free: np.ndarray, links: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """Return the independent subproblem of each link and of each column, if only `free` columns vary.

        A link is a row of `links`: it couples its columns as a constraint would.
        """
        entries, linked = self.matrix.tocoo(), links.tocoo()
        columns, first_group = len(free), len(free) + links.shape[0]
        near = np.concatenate([entries.col, linked.col])
        far = np.concatenate([first_group + self.group[entries.row], columns + linked.row])
        size, keep = first_group + len(self.group), free[near]
        graph = sparse.coo_array((np.ones(keep.sum(), bool), (near[keep], far[keep])), shape=(size, size))
        _, label = connected_components(graph, directed=False)
        return label[columns:first_group], label[:columns]

    def touching(self, columns: np.ndarray) -> np.ndarray:
        """Return the rows that contain any of the columns."""
        return _distinct(self._by_column.indices[_entries(self._by_column, columns)[1]])

    def restricted(
        self, columns: np.ndarray, fixed: np.ndarray, rows: np.ndarray | None = None
    ) -> Subprogram:
        """Extract `rows`, by default all that touch `columns`, with `fixed` on the right-hand side."""
        groups = _distinct(self.group[self.touching(columns) if rows is None else rows])
        first = np.searchsorted(self.group, groups)
        sizes = np.maximum(self.kind[first], 1)
        rows = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        rows = rows[np.argsort(self.kind[rows], kind="stable")]
        (row, at), kinds = _entries(self.matrix, rows), self.kind[rows]
        column, is_free = _places(self.matrix.indices[at], columns)
        row, column, value = row[is_free], column[is_free], self.matrix.data[at[is_free]]
        bands, equalities, by_fixed = [], [], submatrix(self.matrix, rows, fixed)
        for kind in _distinct(kinds).tolist():
            top, end = np.searchsorted(kinds, [kind, kind + 1])
            band = slice(*np.searchsorted(row, [top, end]))
            bands.append(Rows(kind, row[band] - top, column[band], value[band], self.rhs[rows[top:end]]))
            equalities.append(np.flatnonzero(self.is_equality[rows[top:end]]))
        return Subprogram(columns, tuple(bands), by_fixed, tuple(equalities), rows)

    @cached_property
    def periods(self) -> np.ndarray:
        """The last period in which each row, or its cone, has a column; -1 if there is none."""
        entries, last = self.matrix.tocoo(), np.full(len(self.group), -1)
        np.maximum.at(last, self.group[entries.row], self.column_periods[entries.col])
        return last[self.group]

    @cached_property
    def is_priced(self) -> np.ndarray:
        """A mask of the columns that have a cost in some account."""
        return sum((abs(rates) for rates, _ in self.accounts.values()), np.zeros(self.matrix.shape[1])) > 0

    @cached_property
    def is_held(self) -> np.ndarray:
        """A mask of the columns that an equation of their own holds at one value."""
        alone = np.flatnonzero((self.kind == EQUAL) & (np.diff(self.matrix.indptr) == 1))
        return np.isin(np.arange(self.matrix.shape[1]), self.matrix.indices[self.matrix.indptr[alone]])

    def name_of(self, row: int) -> str:
        return self.names[self.origin[row]]

    def rows_named(self, prefix: str = "", among: Collection[str] | None = None) -> np.ndarray:
        """Mark the rows of the constraints, cones and bounds whose name has `prefix` and is in `among`."""
        marks = [name.startswith(prefix) and (among is None or name in among) for name in self.names]
        return np.array(marks, bool)[self.origin]

    def rows_with(self, is_marked: np.ndarray) -> np.ndarray:
        """Mark the rows, and the whole cones, that contain any of the marked columns."""
        return np.bincount(self.group, abs(self.matrix) @ is_marked.astype(float))[self.group] > 0

    def excess(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the violation at x of `rows`, which must include whole cones. A cone's rows share one."""
        slack, kind = self.rhs[rows] - self.matrix[rows] @ x, self.kind[rows]
        _, first, group = np.unique(self.group[rows], return_index=True, return_inverse=True)
        squares = slack**2
        squares[first] = 0
        outside = np.sqrt(np.bincount(group, squares, len(first))) - slack[first]
        return np.where(kind == EQUAL, np.abs(slack), outside[group])

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.matrix.tocsc()


def submatrix(matrix: sparse.csr_array, rows: np.ndarray | None, columns: np.ndarray) -> sparse.csr_array:
    """Return some rows (None for all) and some sorted columns, in a time independent of the width."""
    rows = np.arange(matrix.shape[0]) if rows is None else rows
    row, at = _entries(matrix, rows)
    column, is_kept = _places(matrix.indices[at], columns)
    starts = np.searchsorted(row[is_kept], np.arange(len(rows) + 1))
    return sparse.csr_array(
        (matrix.data[at[is_kept]], column[is_kept], starts), shape=(len(rows), len(columns))
    )


def _distinct(numbers: np.ndarray) -> np.ndarray:
    """As `np.unique`, for numbers from 0 up. That hashes them first, which is slower on a day's rows."""
    ordered = np.sort(numbers)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _entries(matrix: sparse.csr_array | sparse.csc_array, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of some rows (or columns, if CSC): which of them it is in, and its place in the data."""
    starts = matrix.indptr[lines]
    lengths = matrix.indptr[lines + 1] - starts
    line = np.repeat(np.arange(len(lines)), lengths)
    return line, np.arange(len(line)) + (starts + lengths - np.cumsum(lengths))[line]


def _places(wanted: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where some numbers stand in a sorted array, and which of them are there."""
    at = np.searchsorted(among, wanted)
    return at, np.append(among, -1)[at] == wanted


@frozen(eq=False)
class Subprogram:
    """The rows of one independent problem. A design only moves their right-hand side."""

    columns: np.ndarray
    bands: tuple[Rows, ...]  # the rows, grouped by kind
    by_fixed: sparse.csr_array  # their coefficients on the fixed columns
    equalities: tuple[np.ndarray, ...]  # in each band, the rows of cones that are relaxed equalities
    numbers: np.ndarray = field(factory=lambda: np.zeros(0, int))  # its rows' indices in the `Program`

    def rows(self, fixed: np.ndarray) -> list[Rows]:
        """Return the rows, with the values of the fixed columns moved to the right-hand side."""
        shift, start, rows = self.by_fixed @ fixed, 0, []
        for band in self.bands:
            stop = start + len(band.rhs)
            rows.append(Rows(band.kind, band.row, band.column, band.value, band.rhs - shift[start:stop]))
            start = stop
        return rows


def _linear_rows(model: Model, columns: Columns) -> list[tuple[str, int, Affine]]:
    """Return each bound and constraint as (name, kind, slack). The slack must be zero or non-negative."""
    pieces = []

    def add(name: str, kind: int, sign: int, terms: Affine, limit: np.ndarray, where: np.ndarray) -> None:
        if (rows := np.flatnonzero(where & np.isfinite(limit))).size:
            slack = Affine(-sign * terms.matrix[rows], sign * (limit - terms.constant)[rows])
            pieces.append((name, kind, slack))

    for name, variable in model.linopy.variables.items():
        terms, live = columns.lower(variable), columns.of(variable).ravel() >= 0
        lower, upper = (_ordered(bound).ravel() for bound in (variable.lower, variable.upper))
        add(name, EQUAL, 1, terms, upper, live & (lower == upper))
        add(name, AT_MOST, 1, terms, upper, live & (lower != upper))
        add(name, AT_MOST, -1, terms, lower, live & (lower != upper))
    for name, constraint in model.linopy.constraints.items():
        like = constraint.labels
        labels, signs, rhs = (
            _ordered(part, like).ravel() for part in (like, constraint.sign, constraint.rhs)
        )
        sides = (
            _ordered(part, like).reshape(len(labels), constraint.nterm)
            for part in (constraint.vars, constraint.coeffs)
        )
        terms = Affine(columns.matrix(*sides), np.zeros(len(labels)))
        for symbol, kind, sign in (("=", EQUAL, 1), ("<=", AT_MOST, 1), (">=", AT_MOST, -1)):
            add(name, kind, sign, terms, rhs, (labels >= 0) & (signs == symbol))
    return pieces


def _cone_rows(model: Model, columns: Columns) -> list[tuple[str, int, Affine]]:
    pieces = []
    for name, sides in model.cones.items():
        parts = [columns.lower(side) for side in sides]
        interleaved = np.arange(len(parts) * len(parts[0].constant)).reshape(len(parts), -1).T.ravel()
        pieces.append((name, len(parts), Affine.stack(parts, columns.count).take(interleaved)))
    return pieces
