"""The least change to a command that keeps the limits in one step's exact power flow.

    minimise    Σ |ΔP| + 0.05 |ΔQ|, with a price on curtailment, on the margins and on a higher peak,
                and a far higher one on the worst violation
    subject to  the ratings, the stores, and the limits linearised about the latest flow

It is solved again about the flow of its answer, until that just keeps the limits.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridstow.backtesting.fleet import Fleet
from gridstow.errors import SolverError
from gridstow.formulation.limits import OVERLOAD, OVERLOAD_WEIGHT, Limits
from gridstow.grid.mesh.flow import MeshFlow
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.powerflow import Collapse, PowerFlow, uncontrolled_flow
from gridstow.operation.operator import Operator
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.problem import AT_MOST, Problem, Rows

TOLERANCE = 1e-5  # p.u. by which a step may pass a limit
_ITERATIONS, _ROWS = 8, 12  # the latter of each kind of limit on each feeder, the nearest first
# For each kW or kvar. The order is what counts: the peak is worth the stores, but not the margins.
_REACTIVE, _ACTIVE, _PEAK, _CURTAILED, _MARGIN, _VIOLATION = 0.05, 1.0, 2.0, 3.0, 5.0, 2000.0


class Step(NamedTuple):
    """What a correction starts from."""

    when: tuple[int, int]  # period and step
    stored: np.ndarray
    imbalance: np.ndarray
    least_fed_kw: float  # by all units together, to hold the peak


class _Trial(NamedTuple):
    violation: float
    command: np.ndarray
    flows: list[PowerFlow]
    excess: list[np.ndarray]  # by feeder: (kind, node)


class Corrector:
    def __init__(self, operator: Operator, fleet: Fleet) -> None:
        self._fleet, self._limits, self._solver = fleet, operator.limits, Clarabel()
        self._injections, self._feeders = operator.matrices.injections, operator.study.topology.feeders
        self._scale = float(fleet.units.rating_kva.max(initial=1))
        spread = (fleet.unit_of[:, None] == np.arange(len(fleet.units.names))) * fleet.share[:, None]
        # (control, P or Q of a unit), in the scale of the problem
        self._by_unit = [
            np.hstack([(own @ spread).real, -(own @ spread).imag]) * self._scale for own in fleet.to_controls
        ]

    def corrected(self, step: Step, command: np.ndarray) -> np.ndarray:
        fleet = self._fleet
        asked, _ = fleet.cut_back(step.when, step.stored, command, step.imbalance, margin=False)
        if not len(asked):
            return asked
        fed_kw = (asked.real - fleet.available_kw[:, *step.when]).sum()
        holds_peak = fed_kw >= step.least_fed_kw - 1e-4 * self._scale
        try:
            best = trial = self._trial(step, asked)
        except Collapse:
            best = trial = self._trial(step, fleet.available_kw[:, *step.when] + 0j)
        currents: list[tuple[np.ndarray, np.ndarray]] = []  # a circle takes several cuts
        for count in range(_ITERATIONS):
            if trial.violation <= TOLERANCE / 2:
                if trial.violation > -5 * TOLERANCE if count else holds_peak:
                    return trial.command
                currents.clear()
            cuts = list(self._cuts(trial))
            currents += [cut for is_current, cut in cuts if is_current]
            try:
                rows = [*currents, *(cut for is_current, cut in cuts if not is_current)]
                last, trial = trial, self._trial(step, self._nearest(step, asked, trial.command, rows))
            except (Collapse, SolverError):
                break
            best = trial if trial.violation <= max(best.violation, TOLERANCE / 2) else best
            if np.abs(trial.command - last.command).max() < 1e-4 * self._scale:
                break
        return best.command

    def _trial(self, step: Step, command: np.ndarray) -> _Trial:
        fleet, flows = self._fleet, list[PowerFlow]()
        command, imbalance = fleet.cut_back(step.when, step.stored, command, step.imbalance, margin=True)
        for number, u in enumerate(fleet.controls(fleet.fed(step.when, command, imbalance))):
            feeder, (nodes, directions, _) = self._feeders[number], self._injections.controls[number]
            known = self._injections.uncontrolled[number][:, *step.when, None]
            power = known.copy()
            np.add.at(power[:, 0], nodes, directions * u)
            if isinstance(feeder, Mesh):  # taps go on from where the uncontrolled power leaves them
                hour = np.array([step.when[1] * fleet.hours])
                flows.append(MeshFlow.solve(feeder, known, hour).moved(power, TOLERANCE / 100))
            else:
                flows.append(uncontrolled_flow(feeder, power, TOLERANCE / 100))
        excess = [limits.excess(flow)[..., 0] for limits, flow in zip(self._limits, flows, strict=True)]
        return _Trial(max(own.max() for own in excess), command, flows, excess)

    def _cuts(self, trial: _Trial) -> Iterator[tuple[bool, tuple[np.ndarray, np.ndarray]]]:
        """Yields whether each is of currents, and its (slopes, most) for the scaled P and Q of the units."""
        at = np.concatenate([trial.command.real, trial.command.imag]) / self._scale
        for number, (flow, excess) in enumerate(zip(trial.flows, trial.excess, strict=True)):
            nodes, directions, _ = self._injections.controls[number]
            if self._by_unit[number].any():
                for is_current, values, gradient in _near(
                    self._limits[number], flow, excess, nodes, directions
                ):
                    slopes = gradient @ self._by_unit[number]
                    yield is_current, (slopes, slopes @ at - values)

    def _nearest(
        self, step: Step, asked: np.ndarray, latest: np.ndarray, cuts: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """The columns are P, Q, |ΔP|, |ΔQ| and the margins of power and energy; the peak; the violation."""
        fleet, scale, count = self._fleet, self._scale, len(asked)
        eye = np.eye(6 * count + 2)
        p, q, moved_p, moved_q, more_power, more_energy = eye[:-2].reshape(6, count, -1)
        peak, violation = eye[-2:-1], eye[-1:]
        loss = fleet.loss_kw(latest, step.imbalance)
        inner, outer = (fleet.active_range(step.when, step.stored, loss, margin) for margin in (False, True))
        most_kvar = np.minimum(fleet.most_kvar, fleet.units.rating_kva + fleet.margin[0])
        least_fed = step.least_fed_kw + fleet.available_kw[:, *step.when].sum()
        rows = [
            *((sign * p - moved_p, sign * asked.real) for sign in (1, -1)),
            *((sign * q - moved_q, sign * asked.imag) for sign in (1, -1)),
            *((sign * q, most_kvar) for sign in (1, -1)),
            (p, outer.most),
            (-p, -outer.least),
            (p - more_energy, inner.most),
            (-p - more_energy, -inner.least),
            (more_power, fleet.margin[0]),
            *((-own, np.zeros(len(own))) for own in (more_power, more_energy, peak, violation)),
            *[(-p.sum(axis=0) - peak, np.array([-least_fed]))] * bool(np.isfinite(least_fed)),
        ]
        reach = max((np.abs(slopes).max(initial=0) for slopes, _ in cuts), default=0) or 1.0
        for slopes, most in cuts:
            rows.append((slopes @ eye[: 2 * count] / reach - violation, scale * most / reach))
        unit, share, imbalance = fleet.unit_of, fleet.share, step.imbalance / fleet.share
        circles = -np.stack([more_power[unit], p[unit], q[unit]], axis=1).reshape(3 * len(share), -1)
        sides = np.column_stack([fleet.units.rating_kva[unit], imbalance.real, imbalance.imag]).ravel()
        bands = [
            _band(
                AT_MOST, np.vstack([own for own, _ in rows]), np.concatenate([own for _, own in rows]) / scale
            ),
            _band(3, circles, sides / scale),
        ]
        cost = np.where(fleet.units.is_storage, _ACTIVE, _CURTAILED) @ moved_p + _REACTIVE * moved_q.sum(
            axis=0
        )
        cost += _MARGIN * (more_power + more_energy).sum(axis=0) + _PEAK * peak[0] + _VIOLATION * violation[0]
        solution = self._solver.solve(Problem(cost, bands), 1e-8)
        return (
            latest if solution is None else scale * (solution.x[:count] + 1j * solution.x[count : 2 * count])
        )


def _band(kind: int, matrix: np.ndarray, rhs: np.ndarray) -> Rows:
    row, column = np.nonzero(matrix)
    return Rows(kind, row, column, matrix[row, column], rhs)


def _near(
    limits: Limits, flow: PowerFlow, excess: np.ndarray, nodes: np.ndarray, directions: np.ndarray
) -> Iterator[tuple[bool, np.ndarray, np.ndarray]]:
    """Yields the nearest limits: whether they are currents, their excess, its (limit, control) slope."""
    slopes, nearest = flow.sensitivity(nodes, directions, 1e-4), np.argsort(-excess, axis=1)[:, :_ROWS]
    kind, row = np.repeat(np.arange(len(nearest)), nearest.shape[1]), nearest.ravel()
    is_plain = (kind != OVERLOAD) & (excess[kind, row] > -0.2)
    kind, row = kind[is_plain], row[is_plain]
    yield False, excess[kind, row], limits.gradient(slopes, kind, row, 0 * row)
    _, which = limits.ratings.at(nearest[OVERLOAD])
    if len(which):
        current, most = flow.rated_current(which, 0 * which), limits.ratings.max_current[which]
        along = np.exp(-1j * np.angle(current))[:, None] * slopes.of_rated_current(which, 0 * which)
        weight = OVERLOAD_WEIGHT / most
        yield True, weight * np.abs(current) - OVERLOAD_WEIGHT, weight[:, None] * along.real
