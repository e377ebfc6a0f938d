"""One feeder over some periods, reduced to the injections that the operation controls.

The controls u(t) are the P or Q that the variables x feed into a node, per unit. At each step

    u = rates x + offset                          linear, from the components
    V = V_source + Z conj((s + u) / V)            the exact flow, with s the uncontrolled power
    f(u) = w_loss losses(V) + w_band penalty(V)   the network's share of the objective, with what curves shed

where Z[i, j] is the impedance that nodes i and j share on their way to the source. An `OperatingPoint`
holds V, f, the excess g over each limit, and their sensitivities to u. Losses are nearly quadratic in u,
with the second derivative 2 Re Z[i, j] / (|V_i| |V_j|) between two P or two Q, and none between P and Q.
"""

from __future__ import annotations

import copy
from functools import cached_property
from typing import cast

import numpy as np
from attrs import frozen
from scipy import sparse

from gridstow.formulation.equations.billing import SHED_ACCOUNT
from gridstow.formulation.limits import Limits
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.formulation.program import submatrix
from gridstow.grid.feeder import BASE_KVA
from gridstow.grid.mesh.flow import MeshFlow, MeshSensitivity
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.powerflow import Collapse, PowerFlow, Sensitivities, uncontrolled_flow
from gridstow.grid.recomputed import recomputed
from gridstow.operation.accuracy import EXACT, Accuracy

_NO_LIMIT = 1e3  # an allowance that no flow reaches


@frozen(eq=False, slots=False)
class OperatingPoint:
    """The exact power flow of a reduced feeder under the controls `u` (control, step), in p.u."""

    reduced: ReducedFeeder
    u: np.ndarray
    flow: PowerFlow
    tolerance: float  # of the sensitivities

    @recomputed
    def excess(self) -> np.ndarray:
        """g as (kind, node, step), less the allowance, in about p.u. of voltage. Positive is a violation."""
        excess = self.reduced.limits.excess(self.flow)
        excess -= self.reduced.allowance
        return excess

    @cached_property
    def violation(self) -> np.ndarray:
        """The largest excess at each step, or zero where no limit is violated."""
        return self.excess.reshape(-1, self.excess.shape[2]).max(axis=0, initial=0)

    def nearest(self, within: float) -> np.ndarray:
        """Mark the tightest limit of each kind, stretch and step, if it is `within` p.u. of binding."""
        order, starts, stretch = self.reduced.stretches
        # An unloaded node has its parent's voltage; the nudge marks only one of the two.
        excess = self.excess - 1e-14 * np.arange(len(order))[:, None]
        worst = np.maximum.reduceat(excess[:, order], starts, axis=1)
        return excess >= np.maximum(worst, -within)[:, stretch]

    def tolerated(self) -> OperatingPoint:
        """The same flow on a copy of the feeder whose limits are relaxed by this flow's violations."""
        loose = copy.copy(self.reduced)
        # A little further, so that the solver has an interior to work in.
        loose.allowance = 1.001 * self.excess.max(axis=1, keepdims=True).clip(min=0)
        return OperatingPoint(loose, self.u, self.flow, self.tolerance)

    @cached_property
    def sides(self) -> np.ndarray:
        """For each (node, step), 1 above the voltage band, -1 below it and 0 inside."""
        return self.reduced.limits.sides(self.flow.squared_voltage)

    @cached_property
    def penalty(self) -> np.ndarray:
        if not self.reduced.limits.has_band:
            return np.zeros(len(self.reduced.hours))
        return self.reduced.limits.penalty(self.flow.squared_voltage, self.sides)

    @property
    def loss_cost(self) -> float:
        """The cost of the losses in money a year (eq. 14)."""
        return float(self.reduced.loss_price @ self.flow.losses)

    @cached_property
    def cost(self) -> np.ndarray:
        """The network's share of the objective at each step."""
        cost = self.reduced.loss_weight * self.flow.losses + self.reduced.penalty_weight * self.penalty
        return cost + self.reduced.shed_weight * self.shed if self.reduced.sheds else cost

    @property
    def shed(self) -> np.ndarray:
        """The active power that the inverters' local controls shed at each step."""
        return self.flow.shed if isinstance(self.flow, MeshFlow) else np.zeros(len(self.reduced.hours))

    @recomputed
    def sensitivities(self) -> Sensitivities:
        return self.flow.sensitivity(self.reduced.nodes, self.reduced.directions, self.tolerance)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The gradient of `cost` in the controls, as (control, step)."""
        gradient = self.reduced.loss_weight * self.sensitivities.losses
        if self.reduced.sheds:
            gradient += self.reduced.shed_weight * cast(MeshSensitivity, self.sensitivities).shed
        if self.reduced.is_penalised:
            gradient += self.reduced.penalty_weight * self.penalty_slope(self.sides, slice(None))
        return gradient

    def penalty_slope(self, sides: np.ndarray, steps: np.ndarray | slice) -> np.ndarray:
        """The (control, step) gradient of the band's penalty, with the nodes on the given `sides` of it."""
        weights = self.reduced.limits.band_weight * sides
        return self.sensitivities.of_weighted(weights, steps)


class ReducedFeeder:
    """One feeder over some periods, as a function of its controls. Steps run through the periods in turn.

    The argument `columns` lists the block's free columns. The attribute indexes them, as (step, term).
    For each direction in which reserve may be called, the attribute `periods` repeats the argument's. Those
    steps have all that reserve called, and no `hours`, so they have limits but no cost.
    Unless it `keeps_limits`, there are no such steps, and no limit binds.
    """

    def __init__(
        self,
        matrices: MatrixModel,
        number: int,
        limits: Limits,
        periods: np.ndarray,
        columns: np.ndarray,
        fixed: np.ndarray,
        keeps_limits: bool = True,
    ) -> None:
        self.feeder = matrices.study.topology.feeders[number]
        self.nodes, self.directions, scheduled = matrices.injections.controls[number]
        calls = (own[number].matrix for own in matrices.injections.calls.values() if keeps_limits)
        cases = [scheduled, *(matrix for matrix in calls if matrix is not scheduled)]
        per_period = matrices.study.timeline.steps * len(self.nodes)
        rows = (periods[:, None] * per_period + np.arange(per_period)).ravel()
        self.scheduled_periods, periods = periods, np.tile(periods, len(cases))
        self.number, self.limits, self.periods = number, limits, periods
        self._uncontrolled = matrices.injections.uncontrolled[number]
        self._influence = matrices.injections.influence(number)
        self.hours = matrices.meter.hours[periods].ravel()
        self.hours[len(self.hours) // len(cases) :] = 0
        self.loss_price = BASE_KVA * self.hours * matrices.meter.loss_price[periods].ravel()
        self._idle_loss_price = BASE_KVA * self.hours * matrices.meter.idle_loss_price[periods].ravel()
        self.loss_weight = matrices.objective.weights.losses * self.loss_price
        self.penalty_weight = matrices.objective.weights.voltage * self.hours
        self.sheds, self.shed_weight = bool(matrices.study.topology.inverters), np.zeros(())
        if self.sheds:
            price = BASE_KVA * self.hours * matrices.meter.price[periods].ravel()
            self.shed_weight = matrices.objective.weights.of(SHED_ACCOUNT) * price
        self.is_penalised = limits.has_band and matrices.objective.weights.voltage > 0
        self.allowance = np.zeros((limits.kinds, 1, len(self.hours)))  # the excess that is tolerated
        self.allowance += 0 if keeps_limits else _NO_LIMIT
        self.scale_pu = matrices.scale_kw / BASE_KVA

        def of_cases(among: np.ndarray) -> sparse.csr_array:
            parts = [submatrix(matrix, rows, among) for matrix in cases]
            return sparse.vstack(parts, format="csr") if parts[1:] else parts[0]

        self.by_fixed = of_cases(fixed)
        self.columns, self.rates = _by_step(of_cases(columns), len(self.hours), len(self.nodes))

    def offset(self, fixed: np.ndarray) -> np.ndarray | float:
        """The part of the controls that the fixed sizes set, as (control, step), or 0.0 if there is none."""
        return (self.by_fixed @ fixed).reshape(len(self.hours), -1).T if self.by_fixed.nnz else 0.0

    def controls(self, x: np.ndarray) -> np.ndarray:
        """The part of the controls that the block's variables x set, as (control, step) in p.u."""
        return np.einsum("tkm,tm->kt", self.rates, x[self.columns])

    def state(self, u: np.ndarray, accuracy: Accuracy, near: OperatingPoint | None = None) -> OperatingPoint:
        """Run the exact power flow under the controls `u`, starting from the flow `near` if it is given."""
        power = self._uncontrolled[:, self.periods].reshape(self.feeder.ports, len(self.hours))
        np.add.at(power, self.nodes, self.directions[:, None] * u)
        if near is None:
            flow = uncontrolled_flow(self.feeder, power, accuracy.violation)
        else:
            flow = near.flow.moved(power, accuracy.violation)
        return OperatingPoint(self, u, flow, accuracy.objective**0.5)

    def towards(self, u: np.ndarray, accuracy: Accuracy, near: OperatingPoint) -> tuple[OperatingPoint, bool]:
        """The flow at `u` and True; or, if the voltage collapses, one part way from `near` and False."""
        if near is vars(self).get("idle") and not u.any():
            return near, True
        for halvings in range(30):
            try:
                return self.state(near.u + (u - near.u) / 2**halvings, accuracy, near), halvings == 0
            except Collapse:
                continue
        return near, False

    @cached_property
    def idle(self) -> OperatingPoint:
        """The flow with every control at zero: a starting point that depends on no earlier design."""
        return self.state(np.zeros((len(self.nodes), len(self.hours))), EXACT)

    @property
    def idle_loss_cost(self) -> float:
        return float(self._idle_loss_price @ self.idle.flow.losses)

    def forget(self) -> None:
        """Free the cached idle flow, which is computed again when needed."""
        vars(self).pop("idle", None)

    @cached_property
    def reach(self) -> np.ndarray:
        """The approximate voltage sensitivity of each control, in p.u. of voltage per p.u. of power."""
        return np.maximum(self._influence.reach, 1e-4)

    @property
    def has_taps(self) -> bool:
        """Whether a tap changer or a switched capacitor may respond to the controls."""
        return isinstance(self.feeder, Mesh) and bool(self.feeder.controls) and len(self.nodes) > 0

    @cached_property
    def row_reach(self) -> np.ndarray:
        """The approximate sensitivity of each voltage of a mesh to its strongest control, as (row, 1)."""
        assert isinstance(self.feeder, Mesh)
        reach = np.abs(self.feeder.rise(self.nodes)[0]).max(axis=1, keepdims=True)
        return np.maximum(reach, 1e-2 * self.reach.max())

    @cached_property
    def unit(self) -> float:
        """The approximate change in voltage, in p.u., from a unit of x at the most effective control."""
        return float(self.reach.max(initial=1e-4)) * self.scale_pu

    @cached_property
    def loss_curvature(self) -> np.ndarray:
        """The loss cost's Hessian (step, control, control), zero at negative prices to stay convex."""
        shared = self._influence.resistance * (self.directions[:, None] == self.directions)
        inverse = 1 / self.idle.flow.port_voltage(self.nodes).T
        weight = 2 * np.maximum(self.loss_weight, 0)
        return weight[:, None, None] * shared * inverse[:, None] * inverse[:, :, None]

    @cached_property
    def stretches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stretches, which are groups of nodes that the controls move alike.

        Returns the nodes sorted by stretch, where each stretch starts in that order, and each node's stretch.
        """
        numbered = self._influence.stretch
        order = np.argsort(numbered, kind="stable")
        return order, np.searchsorted(numbered[order], np.arange(numbered.max() + 1)), numbered


def _by_step(matrix: sparse.csr_array, steps: int, controls: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns that move each step's controls (step, term), and their rates (step, control, term)."""
    entries, width = matrix.tocoo(), max(matrix.shape[1], 1)
    step, control = np.divmod(entries.row.astype(np.int64), max(controls, 1))
    used, which = np.unique(step * width + entries.col, return_inverse=True)
    used_step, used_column = np.divmod(used, width)
    term = np.arange(len(used)) - np.searchsorted(used_step, used_step)
    columns = np.zeros((steps, term.max(initial=-1) + 1), int)
    rates = np.zeros((steps, controls, columns.shape[1]))
    columns[used_step, term] = used_column
    rates[step, control, term[which]] = entries.data
    return columns, rates
