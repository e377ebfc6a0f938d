"""The independent problems that a study falls into: as a rule, one for each day on each feeder."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gridstow.formulation.limits import Limits
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.formulation.program import submatrix
from gridstow.operation.reduced_feeder import ReducedFeeder
from gridstow.solvers.problem import AT_MOST, EQUAL, Rows, Squares

Cell = tuple[int, int]  # feeder and period

_IDLE_VALUES = 1_000_000  # nodes times steps in an idle block of a mesh: 16 MB for each complex array


class Block:
    """One independent problem: some columns of the matrix model, their rows, and the `cells` they act on.

    `fixed` lists the columns that a design sets. `money` is the objective's scale: the solver's costs are
    divided by it, so that the largest is about 1.
    """

    def __init__(
        self,
        matrices: MatrixModel,
        limits: Sequence[Limits],
        cells: Sequence[Cell],
        columns: np.ndarray,
        pairs: np.ndarray,
        fixed: np.ndarray,
        rows: np.ndarray | None = None,
    ) -> None:
        self.matrices, self.cells, self.columns = matrices, cells, columns
        self.program = matrices.program.restricted(columns, fixed, rows)
        self.cost = matrices.objective.cost[columns]
        self.has_network = matrices.network is not None
        self.network_cost, self.restoration = matrices.objective.network_cost[columns], np.zeros(0, int)
        if matrices.network:
            slacks = matrices.columns.of(matrices.network.restoration)
            self.restoration = np.flatnonzero(np.isin(columns, slacks))
        self.wear = matrices.objective.wear_of(columns)
        self.wearing = np.flatnonzero(self.wear.any(axis=1))  # the sites whose cells wear in this block
        self.integers = np.flatnonzero(matrices.program.integer[columns])
        self.is_size = np.isin(columns, matrices.sizes.all)
        self.sites = matrices.variables.sites[columns]  # of each column, or -1
        self.built = np.flatnonzero(np.isin(columns, matrices.sizes["built"]))
        periods = defaultdict(list)
        for number, period in cells:
            periods[number].append(period)
        self.feeders, self.periods = set(periods), np.array(sorted({day for _, day in cells}), int)
        self.reduced_feeders = [
            ReducedFeeder(matrices, number, limits[number], np.array(days), columns, fixed)
            for number, days in periods.items()
        ]
        self.pair_numbers = pairs
        self.pairs = self.place(matrices.pairs.columns[:, pairs])
        self._fixed = fixed
        used = [self.program.by_fixed, *(reduced.by_fixed for reduced in self.reduced_feeders)]
        self.depends_on = np.unique(np.concatenate([matrix.indices for matrix in used]))
        network = (np.abs(reduced.loss_weight) + reduced.penalty_weight for reduced in self.reduced_feeders)
        costs = (cost.max() * feeder.unit for cost, feeder in zip(network, self.reduced_feeders, strict=True))
        typical = max(costs, default=0)
        self.money = max(float(np.abs(self.cost).max(initial=0)), typical) or 1.0
        self._models: dict[tuple[bool, float], tuple[list[np.ndarray], Squares]] = {}

    @property
    def parts(self) -> Sequence[tuple[Block, slice]]:
        """The blocks that this one is made of, each with its slice of the columns."""
        return [(self, slice(len(self.columns)))]

    @property
    def earlier(self) -> np.ndarray:
        """(switch, switch) of `built`: marks each one itself, and the same site's at earlier stages."""
        return np.eye(len(self.built), dtype=bool)

    @property
    def has_choices(self) -> bool:
        """Whether it has an integer that can take more than one value."""
        parts = (part for part, _ in self.parts if part.integers.size)
        return any(not part.matrices.program.is_held[part.columns[part.integers]].all() for part in parts)

    @cached_property
    def days(self) -> np.ndarray | None:
        """Each column's day number, or -1 if it belongs to no one day. None unless there are several days."""
        days = np.full(len(self.columns), -1)
        for part, place in self.parts:
            periods = part.matrices.columns.periods[part.columns]
            days[place] = np.where(periods < 0, -1, periods + days.max(initial=-1) + 1)
        return days if len(np.unique(days[days >= 0])) > 1 else None

    def without_limits(self) -> Block:
        """A copy in which the network limits nothing."""
        free = copy.copy(self)
        columns = self.columns, self._fixed
        free._models = {}
        free.reduced_feeders = [
            ReducedFeeder(
                self.matrices, own.number, own.limits, own.scheduled_periods, *columns, keeps_limits=False
            )
            for own in self.reduced_feeders
        ]
        return free

    def place(self, columns: np.ndarray) -> np.ndarray:
        """The positions in this block of some columns of the matrix model. It must have them all."""
        at = np.searchsorted(self.columns, columns)
        assert np.array_equal(self.columns[at], columns)
        return at

    def at_least(self, columns: np.ndarray, values: np.ndarray) -> Rows:
        """Rows that set lower bounds on those of the matrix model's `columns` that are in this block."""
        inside = np.isin(columns, self.columns)
        count = np.arange(inside.sum())
        return Rows(AT_MOST, count, self.place(columns[inside]), -np.ones(len(count)), -values[inside])

    def idle(self, fixed: np.ndarray, held: Sequence[Rows]) -> np.ndarray:
        """The columns that the `held` rows fix at zero, and all those of the sites that are left empty."""
        is_idle = np.zeros(len(self.sites), bool)
        for rows in (rows for rows in held if rows.kind == EQUAL and len(rows.row) == len(rows.rhs)):
            is_idle[rows.column[rows.rhs[rows.row] == 0]] = True
        empty = self.sites[self.built[is_idle[self.built]]]
        if len(fixed):
            sizes = self.matrices.sizes
            empty = np.flatnonzero(~fixed[sizes.place(sizes.table)].any(axis=0))
        for site in empty:
            is_idle |= self.sites == site
        return np.flatnonzero(is_idle)

    def wear_cost(self, prices: np.ndarray) -> np.ndarray | float:
        """The cost that wear adds to each column, given a wear price for each site."""
        return prices @ self.wear if prices.any() else 0.0

    def pair_limit(self, fixed: np.ndarray) -> np.ndarray:
        """The big M of each either-or pair: the upper bound of its columns, with free sizes at their most."""
        limit, matrices, free = self.matrices.pairs.limit, self.matrices, self.columns[self.is_size]
        by_fixed, by_free = (
            submatrix(limit.matrix, self.pair_numbers, sizes) for sizes in (self._fixed, free)
        )
        most = (
            by_fixed @ fixed
            + limit.constant[self.pair_numbers]
            + by_free.maximum(0) @ matrices.sizes.largest[free]
        )
        return most / matrices.columns.scale[self.columns[self.pairs[0]]]

    def curvature(self, restoration: bool, damping: float) -> tuple[list[np.ndarray], Squares]:
        """The scaled Hessian of each reduced feeder (step, control, control), and their sum in terms of x."""
        if (restoration, damping) not in self._models:
            curvatures = []
            for reduced in self.reduced_feeders:
                # About the curvature of a voltage, in the unit in which restoration counts violation.
                proximal = np.diag(reduced.reach**2) / reduced.unit * (damping + restoration)
                losses = reduced.loss_curvature * (0 if restoration else 1 / self.money)
                curvatures.append(losses + proximal)
            factors = [self._factor(*pair) for pair in zip(self.reduced_feeders, curvatures, strict=True)]
            nothing = sparse.csr_array((0, len(self.columns)))
            squares = Squares(
                factors[0] if len(factors) == 1 else sparse.vstack([nothing, *factors], format="csr")
            )
            self._models[restoration, damping] = curvatures, squares
        return self._models[restoration, damping]

    def _factor(self, reduced: ReducedFeeder, curvature: np.ndarray) -> sparse.csr_array:
        """A sparse F for which |F x|² is the quadratic form of `curvature` in the controls."""
        roots = np.zeros_like(curvature)
        # P and Q do not interact; factoring them apart keeps the solver's matrix sparse.
        for direction in np.unique(reduced.directions):
            same = np.flatnonzero(reduced.directions == direction)
            values, vectors = np.linalg.eigh(curvature[:, same[:, None], same])
            values[values < 1e-12 * values.max(axis=1, keepdims=True)] = 0
            roots[:, same[:, None], same] = np.sqrt(values)[:, :, None] * vectors.transpose(0, 2, 1)
        rates = roots @ reduced.rates
        step, control, term = np.nonzero(rates)
        _, row = np.unique(step * len(reduced.nodes) + control, return_inverse=True)
        shape = (row.max(initial=-1) + 1, len(self.columns))
        return sparse.csr_array((rates[step, control, term], (row, reduced.columns[step, term])), shape=shape)


def cell_links(matrices: MatrixModel) -> sparse.csr_array:
    """A sparse (cell, column) matrix that marks the columns acting on each cell, ordered feeder, period."""
    periods, links = matrices.study.timeline.periods, []
    for controls in matrices.injections.controls:
        entries = controls.matrix.tocoo()
        period = entries.row.astype(np.int64) * periods // max(entries.shape[0], 1)
        shape = (periods, entries.shape[1])
        links.append(sparse.csr_array((np.ones(entries.nnz), (period, entries.col)), shape))
    moving = sparse.vstack(links, format="csr")
    return moving + matrices.network.cell_links(matrices.columns) if matrices.network else moving


def _site_links(matrices: MatrixModel) -> sparse.csr_array:
    """A (site, column) matrix that keeps each site's sizes in one block, even where no row ties them."""
    columns = matrices.sizes.table
    sites = np.broadcast_to(np.arange(columns.shape[1]), columns.shape)
    shape = (columns.shape[1], matrices.columns.count)
    return sparse.csr_array((np.ones(columns.size), (sites.ravel(), columns.ravel())), shape)


def members(labels: np.ndarray, among: np.ndarray) -> dict[int, np.ndarray]:
    """Group the indices `among` by their entry in `labels`, keeping their order."""
    ordered = among[np.argsort(labels[among], kind="stable")]
    names, starts = np.unique(labels[ordered], return_index=True)
    return dict(zip(names.tolist(), np.split(ordered, starts[1:]), strict=False))


def split(matrices: MatrixModel, limits: Sequence[Limits], fixed: np.ndarray) -> list[Block]:
    """Split the matrix model into the blocks that are independent once the `fixed` columns are given.

    The cells on which no column acts form one idle block, or on a large mesh one for every few days.
    """
    free = np.ones(matrices.columns.count, bool)
    free[fixed] = False
    links = cell_links(matrices)
    all_links = sparse.vstack([links, _site_links(matrices)], format="csr")
    of_link, of_column = matrices.program.components(free, all_links)
    of_cell = of_link[: links.shape[0]]
    columns = members(of_column, np.flatnonzero(free))
    pairs = members(of_column[matrices.pairs.columns[0]], np.arange(matrices.pairs.columns.shape[1]))
    cells, time, mesh = defaultdict(list), matrices.study.timeline, matrices.study.topology.mesh
    days = max(1, _IDLE_VALUES // (len(mesh) * time.steps)) if mesh else time.periods
    for cell, label in enumerate(of_cell.tolist()):
        number, period = divmod(cell, time.periods)
        cells[label if label in columns else -1 - period // days].append((number, period))
    none = np.zeros(0, int)
    return [
        Block(matrices, limits, cells.get(label, []), columns.get(label, none), pairs.get(label, none), fixed)
        for label in sorted({*cells, *columns})
    ]
