"""The network projected out: a quadratic model of its cost, and rows for the limits that can bind.

About an operating point u0, with d = u - u0 and H the curvature of the losses, each step adds

    to the cost    f'(u0) d + d H d / 2 + w_band k
    a voltage      g(u0) + g'(u0) d <= -margin, and the same for the power at the connection
    a current      |I(u0) + I'(u0) d| <= its rating, less the margin
    a control      its reading stays on the side of its setting that `TapSteering` has chosen
    the band       k >= 0, and k >= each earlier plane of the penalty, less the one at u0

Only limits that have come near to binding get a row. In feasibility restoration, each step's rows share a
slack, and the sum of the slacks takes the place of the cost.
"""

from __future__ import annotations

import numpy as np

from gridstow.formulation.limits import OVERLOAD, OVERLOAD_WEIGHT
from gridstow.operation.accuracy import Accuracy
from gridstow.operation.reduced_feeder import OperatingPoint
from gridstow.operation.scp.subproblem import Subproblem
from gridstow.operation.scp.tap_cuts import TapCuts
from gridstow.operation.scp.tap_steering import SteeringRows, TapSteering
from gridstow.solvers.problem import AT_MOST, Rows

# A limit gets a row once the flow is this near to it (p.u.): a spare row is cheaper than another iteration.
_WATCH = 0.006
# A current or a connection's limit that binds pushes power into other steps. So once it is within 1 % of
# binding at one step, it gets a row at all those where it is half used.
_BINDS, _WATCH_ALL_DAY = 0.01 * OVERLOAD_WEIGHT, 0.5 * OVERLOAD_WEIGHT
# A tap that nearly moves does not help at all, so in restoration its slack outweighs a limit's, which is 1.
_STEERING_WEIGHT = 10.0


class Projection:
    """The convex model of one reduced feeder about `state`: an exact power flow, not a project state.

    From earlier iterations it keeps the `watched` limits, which get rows, and planes under the penalty.
    """

    def __init__(self, state: OperatingPoint, offset: np.ndarray | float, accuracy: Accuracy) -> None:
        self.reduced, self.offset, self.accuracy = state.reduced, offset, accuracy
        self.state = state
        self.watched = np.zeros(state.excess.shape, bool)
        # The band's penalty has kinks. Each entry is a plane under it: steps, and the buses' sides there.
        self.planes: list[tuple[np.ndarray, np.ndarray]] = []
        self.cuts: TapCuts | None = None
        self.steering: TapSteering | None = None
        self._steering_rows: SteeringRows | None = None

    def add_to(self, subproblem: Subproblem, curvature: np.ndarray, money: float | None) -> None:
        """Add the cost, divided by the scale `money`, and hard limits. With None, minimise the violation."""
        reduced, state = self.reduced, self.state
        self._centre = state.u - self.offset
        gradient = -np.einsum("tjk,kt->jt", curvature, self._centre)
        if money:
            gradient += state.gradient / money
        by_term = np.einsum("kt,tkm->tm", gradient, reduced.rates)
        subproblem.costs[0] += np.bincount(reduced.columns.ravel(), by_term.ravel(), len(subproblem.costs[0]))
        self._add_limits(subproblem, elastic=not money)
        self._steering_rows = self.steering.rows(state) if self.steering else None
        if self._steering_rows:
            self._add_steering(subproblem, self._steering_rows, elastic=not money)
        self._kinks: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        if money and self.planes:
            self._add_planes(subproblem, money)

    def _rows(
        self,
        kind: int,
        steps: np.ndarray,
        gradients: np.ndarray,
        rhs: np.ndarray,
        extra: tuple[np.ndarray, np.ndarray] | None,
    ) -> Rows:
        """Rows of `gradients @ (u - u0)` at `steps` against `rhs`, each with an `extra` (column, value)."""
        columns = self.reduced.columns[steps]
        values = np.einsum("rk,rkm->rm", gradients, self.reduced.rates[steps])
        if extra is not None:
            columns, values = np.column_stack([columns, extra[0]]), np.column_stack([values, extra[1]])
        return Rows.dense(kind, columns, values, rhs + (gradients * self._centre.T[steps]).sum(axis=1))

    def _add_limits(self, subproblem: Subproblem, elastic: bool) -> None:
        reduced, state = self.reduced, self.state
        self.watched |= state.nearest(_WATCH)
        flows, excess = self.watched[OVERLOAD:], state.excess[OVERLOAD:]
        flows |= (flows & (excess > -_BINDS)).any(axis=2, keepdims=True) & (excess > -_WATCH_ALL_DAY)
        # Restoration aims a little further in, so that the hard rows have room at the point where it ends.
        margin = self.accuracy.margin + (2 * self.accuracy.violation if elastic else 0)
        kind, node, step = np.nonzero(self.watched)
        slack = None
        if elastic:
            steps, which = np.unique(step, return_inverse=True)
            slack = subproblem.add_columns(np.ones(len(steps)))[which]
        is_current = kind == OVERLOAD
        self._linear = at = kind[~is_current], node[~is_current], step[~is_current]
        self._currents = node[is_current], step[is_current]

        self._gradients = reduced.limits.gradient(state.sensitivities, *at)
        # Each row is scaled by the effect of one unit of x on it, so that its coefficients are near 1.
        self._units = units = np.full(len(at[0]), reduced.unit)
        if connection := reduced.limits.connection:
            units[at[0] > OVERLOAD] = connection.weight * reduced.scale_pu
        extra = None if slack is None else (slack[~is_current], -reduced.unit / units)
        room = -margin - state.excess[at]
        rows = self._rows(AT_MOST, at[2], self._gradients / units[:, None], room / units, extra)
        self._duals = subproblem.add_rows(rows)
        subproblem.named[reduced, "linear"] = self._duals, np.ravel_multi_index(at, self.watched.shape)
        if is_current.any():
            self._add_currents(subproblem, margin, None if slack is None else slack[is_current])
        if self.cuts and not elastic and len((cuts := self.cuts.elsewhere_than(state)).step):
            room = (cuts.room - (cuts.slopes * state.u.T[cuts.step]).sum(axis=1)) / reduced.unit
            subproblem.add_rows(self._rows(AT_MOST, cuts.step, cuts.slopes / reduced.unit, room, None))

    def _add_steering(self, subproblem: Subproblem, rows: SteeringRows, elastic: bool) -> None:
        unit, count, extra = self.reduced.unit, len(rows.step), None
        if elastic:
            extra = subproblem.add_columns(np.full(count, _STEERING_WEIGHT)), np.full(count, -1.0)
        room = rows.room - rows.margin * (2 if elastic else 1)
        subproblem.add_rows(self._rows(AT_MOST, rows.step, rows.slopes / unit, room / unit, extra))

    def _add_currents(self, subproblem: Subproblem, margin: float, slack: np.ndarray | None) -> None:
        """The current limits as cones: the phasor is nearly linear in the controls, unlike its magnitude."""
        reduced, ratings = self.reduced, self.reduced.limits.ratings
        place, which = ratings.at(self._currents[0])
        step, limit = self._currents[1][place], ratings.max_current[which]
        current = self.state.flow.rated_current(which, step)
        change = self.state.sensitivities.of_rated_current(which, step)
        self._circles = which, step, current, change
        room = 1 + (reduced.allowance[OVERLOAD, 0, step] - margin) / OVERLOAD_WEIGHT
        gradients = np.stack([np.zeros(change.shape), -change.real, -change.imag], axis=1) / reduced.scale_pu
        rhs = np.column_stack([limit * room, current.real, current.imag]) / reduced.scale_pu
        extra = None
        if slack is not None:
            stretch = np.outer(-limit * reduced.unit / OVERLOAD_WEIGHT / reduced.scale_pu, [1, 0, 0])
            extra = np.repeat(slack[place], 3), stretch.ravel()
        cones = self._rows(3, np.repeat(step, 3), gradients.reshape(3 * len(which), -1), rhs.ravel(), extra)
        numbers = 3 * (which * len(reduced.hours) + step)[:, None] + np.arange(3)
        self._circle_duals = subproblem.add_rows(cones)
        subproblem.named[reduced, "currents"] = self._circle_duals, numbers.ravel()

    def _add_planes(self, subproblem: Subproblem, money: float) -> None:
        """Add a column for each step with a kink: how far the penalty's older planes exceed the newest."""
        reduced, state = self.reduced, self.state
        step = np.concatenate([steps for steps, _ in self.planes])
        sides = np.concatenate([sides for _, sides in self.planes], axis=1)
        unit = reduced.unit * len(reduced.feeder) ** 0.5
        tilt = state.penalty_slope(sides - state.sides[:, step], step).T
        below = state.penalty[step] - reduced.limits.penalty(state.flow.squared_voltage[:, step], sides)
        steps, which = np.unique(step, return_inverse=True)
        columns = subproblem.add_columns(reduced.penalty_weight[steps] * unit / money)
        subproblem.add_rows(
            self._rows(AT_MOST, step, tilt / unit, below / unit, (columns[which], np.full(len(step), -1.0)))
        )
        self._kinks = step, tilt, below

    def error(self, new: OperatingPoint, duals: np.ndarray, money: float) -> float:
        """An estimate, in money, of how far `new` is from optimal, from the model's error at that point."""
        reduced, state = self.reduced, self.state
        move = new.u - state.u
        bend = np.einsum("tjk,jt,kt->t", reduced.loss_curvature, move, move) / 2
        modelled = state.cost + (move * state.gradient).sum(axis=0) + bend
        if self._kinks is not None:
            step, tilt, below = self._kinks
            rise = np.zeros(len(modelled))
            np.maximum.at(rise, step, (tilt * move.T[step]).sum(axis=1) - below)
            modelled += reduced.penalty_weight * rise
        prices = money * (duals[self._duals] / self._units)
        limits = prices @ np.abs(new.excess[self._linear] - self._expected(new))
        # Steps at which a tap moved are left out: that jump in the cost is not an error of the model.
        wrong = np.abs(new.cost - modelled) * (new.flow.positions == state.flow.positions).all(axis=0)
        if self.accuracy.is_rough:
            # A relative error in the curvature moves the optimum by as much, and the cost by its square.
            wrong *= np.minimum(1, 2 * wrong / (np.abs(bend) + 1e-100))
        if self._currents[0].size:
            off = np.abs(new.flow.rated_current(*self._circles[:2]) - self._expected_currents(new))
            limits += money / reduced.scale_pu * duals[self._circle_duals][::3] @ off
        return float(wrong.sum() + limits)

    def _expected_currents(self, new: OperatingPoint) -> np.ndarray:
        """The phasors that the model predicts at `new`, for the watched currents."""
        _, step, current, change = self._circles
        return current + (change * (new.u - self.state.u).T[step]).sum(axis=1)

    def _expected(self, new: OperatingPoint) -> np.ndarray:
        """The excess that the model predicts at `new`, for the watched limits that have linear rows."""
        at = self._linear
        return self.state.excess[at] + (self._gradients * (new.u - self.state.u).T[at[2]]).sum(axis=1)

    def drift(self, new: OperatingPoint) -> float:
        """The difference between the violation at `new` and the model's prediction, summed over the steps."""
        expected, unsteered = np.zeros(len(new.violation)), 0.0
        if self.steering and self._steering_rows:
            surprised = self.steering.is_passed(new) & self._steering_rows.are_met(new.u - self.state.u)
            unsteered, new = float(new.violation[surprised].sum()), self.steering.modelled(new)
        np.maximum.at(expected, self._linear[2], self._expected(new))
        if self._currents[0].size:
            which, step, *_ = self._circles
            loading = np.abs(self._expected_currents(new)) / self.reduced.limits.ratings.max_current[which]
            allowance = self.reduced.allowance[OVERLOAD, 0, step]
            np.maximum.at(expected, step, (loading - 1) * OVERLOAD_WEIGHT - allowance)
        return float(np.abs(new.violation - expected).sum()) + unsteered

    def steer(self, steering: TapSteering | None, start: OperatingPoint) -> None:
        """Restart from the flow `start`, with the taps steered by `steering`, or free if that is None."""
        self.steering, self.cuts = steering, None
        self.state = steering.modelled(start) if steering else start

    def move_to(self, new: OperatingPoint, tolerance: float | None) -> None:
        """Linearise about `new`, keeping the old plane at steps that err by over `tolerance` / steps."""
        if self.steering:
            self.steering = self.steering.taught_by(new)
            new = self.steering.modelled(new)
        if tolerance is not None and self.reduced.is_penalised:
            crossed = (new.sides != self.state.sides).any(axis=0)
            hidden = new.penalty - self.reduced.limits.penalty(new.flow.squared_voltage, self.state.sides)
            steps = np.flatnonzero(crossed & (self.reduced.penalty_weight * hidden > tolerance / len(hidden)))
            if steps.size:
                self.planes.append((steps, self.state.sides[:, steps]))
        if not self.steering and (cuts := TapCuts.left_behind(self.state, new)):
            self.cuts = cuts.joined(self.cuts and self.cuts.elsewhere_than(self.state))
        self.state = new
