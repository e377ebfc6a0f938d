"""The whole network in the model, as the paper has it: DistFlow relaxed to cones (eqs. 35 to 45)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from gridstow.errors import SolverError
from gridstow.grid.feeder import BASE_KVA
from gridstow.model.components import Branches, Flows
from gridstow.model.equations import strict_labels
from gridstow.operation.blocks import Block, cell_links, members
from gridstow.operation.compiled import Compiled
from gridstow.operation.limits import Limits
from gridstow.operation.program import Columns, Program
from gridstow.solvers.problem import AT_MOST, Backend, Problem, Rows

MAX_CONE_GAP = 1e-4
_MAX_CUTS = 4


class Relaxed(NamedTuple):
    """The cone model's optimum for one block. No true dispatch costs less than `bound`."""

    x: np.ndarray  # the block's own columns
    bound: float
    cone_gap: float


class ConeModel:
    """The devices' model with the network added. The devices keep their columns."""

    def __init__(self, compiled: Compiled, limits: Sequence[Limits]) -> None:
        self.compiled = compiled
        feeders = compiled.study.topology.feeders
        self._first = np.cumsum([0, *map(len, feeders)])
        with strict_labels():
            voltage, flows = self._add_network(limits)
            columns = Columns(compiled.devices.model, compiled.scale_kw)
            self.program = Program.of(compiled.devices.model, columns)
            self._voltage = columns.of(voltage)
            self._flows = np.array([columns.of(variable) for variable in flows])
        self.cost = compiled.weighted(self.program)
        self._components: dict[int, tuple[np.ndarray, dict[int, np.ndarray]]] = {}

    def _add_network(self, limits: Sequence[Limits]) -> tuple[Any, Any]:
        compiled, model = self.compiled, self.compiled.devices.model
        study, feeders, first = compiled.study, compiled.study.topology.feeders, self._first
        buses = model.part("network", np.arange(first[-1]))

        def of_nodes(owners: Sequence[Any], field: str) -> xr.DataArray:
            return buses.by_name(np.concatenate([np.ravel(getattr(owner, field)) for owner in owners]))

        low, high = of_nodes(limits, "low"), of_nodes(limits, "high")
        low[first[:-1]] = high[first[:-1]] = [feeder.source_pu**2 for feeder in feeders]
        v = buses.variable("squared_voltage", low, high, per_unit=True)  # eq. 39
        self._fed = fed = np.setdiff1d(np.arange(first[-1]), first)
        self._parent = np.concatenate([f.parent + start for f, start in zip(feeders, first, strict=False)])[
            fed
        ]
        lines = model.part(type(study.line).__name__, fed, [study.line] * len(fed))
        impedance, shunt = (of_nodes(feeders, field).sel(name=fed) for field in ("impedance", "admittance"))
        v_fed, v_parent = v.sel(name=fed), v.isel(name=self._parent).assign_coords(name=fed)
        rating = of_nodes(feeders, "max_current").sel(name=fed)
        flows = type(study.line).build(
            lines, Branches(impedance.real, impedance.imag, rating, v_parent, v_fed)
        )

        def at_nodes(values: Any, nodes: Sequence[int] | np.ndarray) -> Any:
            where = xr.DataArray(nodes, [values.indexes["name"]], name="node")
            return values.groupby(where).sum().rename(node="name").reindex(name=fed).fillna(0)

        place = study.topology.place
        sides = (
            ("active", flows.p, impedance.real, shunt.real),
            ("reactive", flows.q, impedance.imag, -shunt.imag),
        )
        for side, (name, sent, series, drawn) in enumerate(sides):
            balance = sent - flows.squared_current * series - v_fed * drawn - at_nodes(1 * sent, self._parent)
            for feed in compiled.devices.feeds:
                nodes = [first[number] + node for number, node in map(place.__getitem__, feed.buses)]
                balance = balance + at_nodes(1 / BASE_KVA * feed.power[side], nodes)
            buses.constrain(f"{name}_balance", balance == 0)  # eq. 36
        self._add_circuits(flows, v)

        hours = study.timeline.hours_per_year
        price = compiled.devices.billing.loss_price * hours * BASE_KVA
        buses.cost("losses", flows.squared_current * (impedance.real * price))  # eq. 33
        buses.cost("losses", v * (of_nodes(feeders, "loss_conductance") * price))
        if study.voltage.voltage_band and compiled.weights.voltage:
            outside = buses.variable("outside_band", lower=0, per_unit=True)  # eq. 35
            buses.constrain("above_band", outside >= v - of_nodes(limits, "band_high"))
            buses.constrain("below_band", outside >= of_nodes(limits, "band_low") - v)
            buses.cost("voltage", outside * (of_nodes(limits, "band_weight") * hours))
        return v, flows

    def _add_circuits(self, flows: Flows, v: Any) -> None:
        """With S sent into the branch, |I + c V|² = i + |c|² v - 2 Re(c S) is linear."""
        feeders = zip(self.compiled.study.topology.feeders, self._first, strict=False)
        rows = [
            (first + own.node, first + feeder.parent[own.node], own.circulating, own.max_current)
            for feeder, first in feeders
            for own in feeder.circuits
        ]
        if not rows:
            return
        part = self.compiled.devices.model.part("parallel", np.arange(len(rows)))
        node, parent, circulating, rating = zip(*rows, strict=True)
        p, q, i, v = (
            variable.sel(name=list(at)).assign_coords(name=part.names)
            for variable, at in (*((own, node) for own in flows), (v, parent))
        )
        c = part.by_name(circulating)
        squared = i + v * abs(c) ** 2 - 2 * (p * c.real - q * c.imag)
        part.constrain("own_rating", squared <= part.by_name(rating) ** 2)

    def columns(self, block: Block, fixed: np.ndarray) -> np.ndarray:
        """The block's own columns, followed by those of the network in its cells."""
        periods = self.compiled.study.timeline.periods
        if len(fixed) not in self._components:
            free = np.ones(len(self.cost), bool)
            free[fixed] = False
            number = np.searchsorted(self._first, np.arange(self._first[-1]), side="right") - 1
            cell = np.broadcast_to(
                (number[:, None] * periods + np.arange(periods))[..., None], self._voltage.shape
            )
            links = cell_links(self.compiled)
            links.resize((links.shape[0], len(free)))
            links += sparse.csr_array(
                (np.ones(cell.size), (cell.ravel(), self._voltage.ravel())), links.shape
            )
            of_cell, of_column = self.program.components(free, links)
            self._components[len(fixed)] = of_cell, members(of_column, np.flatnonzero(free))
        of_cell, columns = self._components[len(fixed)]
        labels = {int(of_cell[number * periods + period]) for number, period in block.cells}
        return np.unique(np.concatenate([block.columns, *(columns[label] for label in labels)]))

    def relaxation(self, block: Block, fixed: np.ndarray) -> Relaxation:
        columns = self.columns(block, fixed)
        branch, period, step = np.nonzero(np.isin(self._flows[0], columns))
        state = (*self._flows[:, branch, period, step], self._voltage[self._parent[branch], period, step])
        impedance = np.concatenate([feeder.impedance for feeder in self.compiled.study.topology.feeders])
        return Relaxation(
            block, self, columns, fixed, np.searchsorted(columns, state), impedance[self._fed[branch]]
        )


class Relaxation:
    """The cone model of one block. `state` holds the columns of p, q, i and v for each branch and step."""

    def __init__(
        self,
        block: Block,
        model: ConeModel,
        columns: np.ndarray,
        fixed: np.ndarray,
        state: np.ndarray,
        impedance: np.ndarray,
    ) -> None:
        self.block, self.program = block, model.program.restricted(columns, fixed)
        self.cost = model.cost[columns]
        # In a branch with no impedance the current is free to be anything, and changes nothing.
        self._state, self._resistance = state[:, impedance != 0], impedance.real[impedance != 0]

    def problem(
        self, fixed: np.ndarray, extra_cost: np.ndarray | float = 0.0, extra_rows: Sequence[Rows] = ()
    ) -> Problem:
        cost = self.cost.copy()
        cost[: len(self.block.columns)] += extra_cost
        return Problem(cost / self.block.money, [*self.program.rows(fixed), *extra_rows])

    def solve(
        self, problem: Problem, backend: Backend, tolerance: float, cut: bool = False
    ) -> Relaxed | None:
        """The optimum, or None if not even the relaxation is feasible.

        With `cut`, a loose optimum is followed by the cuts of eq. 45. They can cut off every feasible
        point, so they move x and the gap but never the bound.
        """
        solution = backend.solve(problem, tolerance)
        if solution is None:
            return None
        bound, x, rows = solution.bound * self.block.money, solution.x, list(problem.rows)
        for _ in range(_MAX_CUTS if cut else 0):
            if self._gap(x) <= MAX_CONE_GAP:
                break
            scale = self._resistance.max() or 1
            most = np.array([self._resistance @ self._true_current(x) / scale])
            rows.append(Rows.dense(AT_MOST, self._state[2][None], self._resistance[None] / scale, most))
            try:
                solution = backend.solve(Problem(problem.cost, rows), tolerance)
            except SolverError:
                break
            if solution is None:
                break
            x, before = solution.x, self._gap(x)
            if self._gap(x) > before / 2:
                break
        return Relaxed(x[: len(self.block.columns)], bound, self._gap(x))

    def _true_current(self, x: np.ndarray) -> np.ndarray:
        p, q, _, v = x[self._state]
        return (p**2 + q**2) / v

    def _gap(self, x: np.ndarray) -> float:
        """Eq. 44."""
        return float(np.abs(x[self._state[2]] - self._true_current(x)).max(initial=0))
