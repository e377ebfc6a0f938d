"""The whole network in the model, as the paper has it: DistFlow relaxed to cones (eqs. 35 to 45)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridstow.errors import SolverError
from gridstow.formulation.equations.network import NetworkEquations
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.formulation.program import Columns, Program
from gridstow.model.equations import strict_labels
from gridstow.operation.blocks import Block, cell_links, members
from gridstow.solvers.problem import AT_MOST, Backend, Problem, Rows

MAX_CONE_GAP = 1e-4  # p.u. of squared current; that misstates a loss by only 0.1 kW per p.u. of resistance
_MAX_CUTS = 4  # few, because each cut costs a solve and the SCP repairs any gap that is left


class Relaxed(NamedTuple):
    """The cone model's optimum for one block. No true dispatch costs less than `bound`."""

    x: np.ndarray  # the block's own columns
    bound: float
    cone_gap: float


class ConeModel:
    """The devices' equations with the network's cone relaxation added. The devices keep their columns."""

    def __init__(self, matrices: MatrixModel) -> None:
        self.matrices, objective = matrices, matrices.objective
        with strict_labels():
            self.network = NetworkEquations(matrices.devices, objective.weights.voltage > 0, is_elastic=False)
            self.all_columns = columns = Columns(matrices.devices.model, matrices.scale_kw)
            self.program = Program.of(matrices.devices.model, columns)
            self._voltage = columns.of(self.network.voltage)
            self._flows = np.array([columns.of(variable) for variable in self.network.flows])
            self.cost = objective.of_devices(self.program) + objective.of_network(self.network, columns)
        self._components: dict[int, tuple[np.ndarray, dict[int, np.ndarray]]] = {}

    def columns(self, block: Block, fixed: np.ndarray) -> np.ndarray:
        """The block's own columns, followed by those of the network in its cells."""
        periods = self.matrices.study.timeline.periods
        if len(fixed) not in self._components:
            free = np.ones(len(self.cost), bool)
            free[fixed] = False
            links = cell_links(self.matrices)
            links.resize((links.shape[0], len(free)))
            links += self.network.cell_links(self.all_columns)
            of_cell, of_column = self.program.components(free, links)
            self._components[len(fixed)] = of_cell, members(of_column, np.flatnonzero(free))
        of_cell, columns = self._components[len(fixed)]
        labels = {int(of_cell[number * periods + period]) for number, period in block.cells}
        return np.unique(np.concatenate([block.columns, *(columns[label] for label in labels)]))

    def relaxation(self, block: Block, fixed: np.ndarray) -> Relaxation:
        columns = self.columns(block, fixed)
        branch, period, step = np.nonzero(np.isin(self._flows[0], columns))
        sending = self._voltage[self.network.parent[branch], period, step]
        state = np.searchsorted(columns, [*self._flows[:, branch, period, step], sending])
        impedance = np.concatenate([feeder.impedance for feeder in self.matrices.study.topology.trees])
        return Relaxation(block, self, columns, fixed, state, impedance[self.network.fed[branch]])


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

        With `cut`, a cone gap over `MAX_CONE_GAP` brings the cuts of eq. 45. They can cut off every feasible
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
        """The cone gap of eq. 44: the largest error in a branch's squared current, in p.u."""
        return float(np.abs(x[self._state[2]] - self._true_current(x)).max(initial=0))
