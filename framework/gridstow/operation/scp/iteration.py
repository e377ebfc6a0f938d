"""Sequential convex programming for one block. Its fixed point is a true power flow.

    minimise c x + f(u(x))    subject to the components' rows, and g(u(x)) <= 0

f is the network's cost and g the excess over its limits, both known only by running the power flow.

1. Replace f and g by their model about the latest flow (`projection`), and solve that convex problem.
2. Run the exact flow at its answer.
3. Stop if that flow is feasible, and |f - model| + Σ dual |g - model| is within the tolerance.

Where the iterations stall, a growing multiple of |u - u0|² damps them. Where the model is infeasible,
feasibility restoration minimises Σ max(g, 0) over the steps in the same way. Where that fails on a feeder
with taps or switched capacitors, other positions of those are tried (`tap_search`). The method is local, so
failing proves nothing.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from attrs import evolve

from gridstow.errors import SolverError
from gridstow.operation.accuracy import Accuracy, Directions
from gridstow.operation.blocks import Block
from gridstow.operation.scp.equality_cones import EqualityCones
from gridstow.operation.scp.iterate import Iterate, better
from gridstow.operation.scp.projection import Projection
from gridstow.operation.scp.subproblem import Solved, Subproblem
from gridstow.operation.scp.tap_search import with_other_taps
from gridstow.solvers.problem import Backend, OutOfTime, Problem, Rows, Solution
from gridstow.solvers.reduction import Reduction

_MAX_PENALTY_STEPS = 30  # a cone's weight takes 9 steps to reach its cap; the rest is for restoration
_ITERATIONS_OF_A_TAP_TRIAL = 6  # few, because a tap search runs a restoration for each of its trials
_MOST_DAMPING = 4.0**8  # the steps are then negligible, and more would drown the cost in rounding error

Verdict = Callable[[Iterate], bool]


def never(point: Iterate) -> bool:
    return False


class SCP:
    """The continuous problem of one block, with `fixed` as the values of its fixed columns.

    `extra_cost` and `extra_rows` add to it, and may use further columns after those of the block.
    """

    def __init__(
        self,
        block: Block,
        fixed: np.ndarray,
        backend: Backend,
        accuracy: Accuracy,
        extra_cost: np.ndarray | float = 0.0,
        extra_rows: Sequence[Rows] = (),
    ) -> None:
        self.block, self.fixed, self.backend, self.accuracy = block, fixed, backend, accuracy
        spare = np.size(extra_cost) - len(block.cost) if np.ndim(extra_cost) else 0
        self.cost = (np.pad(block.cost, (0, spare)) if spare else block.cost) + extra_cost
        self.restoration_cost: np.ndarray = np.zeros(len(self.cost))  # breaks ties between equal violations
        self.rows = [*block.program.rows(fixed), *extra_rows]
        self.cones = EqualityCones(
            self.rows, block.program.equalities, len(self.cost), max(accuracy.noise, 1e-6)
        )
        self.watcher: Callable[[Iterate], None] = lambda _: None  # is shown each point that is evaluated
        self._latest: dict[bool, Solved] = {}  # by whether it was of restoration
        self.projections = [
            Projection(reduced.idle, reduced.offset(fixed), accuracy) for reduced in block.reduced_feeders
        ]

    def go_on_from(self, other: SCP) -> None:
        """Start where another SCP of the same block ended, with the same limits watched."""
        self.projections, self._latest = other.projections, other._latest
        for projection in self.projections:
            projection.offset = projection.reduced.offset(self.fixed)

    def tolerating(self, point: Iterate) -> SCP:
        """A copy of this problem with the limits relaxed, at each step, by the violations of `point`."""
        loose = copy.copy(self)
        # Branching is too slow for a dispatch that fails anyway.
        loose.accuracy = self.accuracy._replace(directions=Directions.ROUNDED)
        loose.projections = [
            Projection(state.tolerated(), projection.offset, self.accuracy)
            for projection, state in zip(self.projections, point.states, strict=True)
        ]
        for projection, strict in zip(loose.projections, self.projections, strict=True):
            if strict.steering:
                projection.steer(strict.steering.eased_to(projection.state), projection.state)
        return loose

    def roughly(self) -> SCP:
        """A copy that is solved roughly and leaves the equality cones slack, for comparing choices of sites.

        It shares the projections, so this one goes on from wherever the copy ends.
        """
        rough, accuracy = copy.copy(self), self.accuracy
        rough.accuracy = accuracy._replace(
            solver=max(accuracy.solver, 1e-6),
            objective=max(accuracy.objective, 1e-4),
            violation=max(accuracy.violation, 3e-5),
        )
        rough.cones = EqualityCones([], [], len(self.cost), 0)
        return rough

    def is_ruled_out(self) -> bool:
        """Whether the components' own rows have no solution, whatever the network does."""
        problem = Problem(np.zeros(len(self.cost)), self.rows)
        return self.backend.solve(problem, self.accuracy.solver) is None

    def solve(self, held: Sequence[Rows] = (), until: Verdict = never) -> Iterate | None:
        """The best point found subject to the extra rows `held`, or else the point of least violation.

        None means that those rows and the devices' own constraints cannot be met. The iteration ends early
        at a point for which `until` is true, and that point may violate anything.
        """
        if self._is_idle(held):
            return self.replay(np.zeros(len(self.cost)))
        try:
            point = self._within_limits(held, until)
        except SolverError as error:
            if isinstance(error, OutOfTime) or not self.cones.is_penalised:
                raise
            self.cones.forget()  # the penalties of an earlier solve can make this one ill-conditioned
            point = self._within_limits(held, until)
        if point is None or until(point):
            return point
        is_open = self.cones.slack(point.x).any() or (point.violation and self.cones.is_penalised)
        return self._close_cones(point, held) if is_open else point

    def _is_idle(self, held: Sequence[Rows]) -> bool:
        """Whether there is nothing to choose, as when every site is empty, and the rows allow that."""
        if len(idle := self.block.idle(self.fixed, held)) < len(self.cost):
            return False
        rows = [*self.rows, *held]
        return not rows or Reduction.of(Problem(self.cost, rows, idle=idle), self.accuracy.solver) is not None

    def _close_cones(self, point: Iterate, held: Sequence[Rows]) -> Iterate:
        """Penalise the slack of the equality cones until it is gone. Any that stays counts as violation."""
        best, restores = None, False
        step: Callable[[Sequence[Rows]], Iterate | None] = self._within_limits
        for _ in range(_MAX_PENALTY_STEPS):
            if not self.cones.slack(point.x).any():
                before, best = best, better(best, point)
                if before and not self.gains(point, before):
                    break
                step = self._restore if point.violation else self._within_limits
            elif self.cones.is_stuck(point.x):
                if restores:
                    break
                # The limits are met only through the slack, so seek the least violation without it.
                step, restores = self._restore, True
                self.cones.ease()
            self.cones.penalise_about(point.x)
            try:
                following = step(held)
            except OutOfTime:
                raise
            except SolverError:
                break  # a high penalty makes the subproblem ill-conditioned, and the point so far stands
            if following is None:
                break
            point = following
        return best or point._replace(violation=point.violation + float(self.cones.slack(point.x).sum()))

    def gains(self, point: Iterate, before: Iterate) -> bool:
        """Whether `point` improves on `before` by more than the tolerances."""
        if before.violation:
            return point.violation < 0.99 * before.violation
        return not point.violation and point.cost < before.cost - 10 * self.tolerance(before)

    def _within_limits(self, held: Sequence[Rows], until: Verdict = never) -> Iterate | None:
        """Minimise the cost. If that finds no feasible point, try restoration, and then other taps."""
        try:
            if best := self._minimise(held, False, until):
                return best
        except OutOfTime:
            raise
        except SolverError:
            # Solvers often stumble on a problem that is barely infeasible. Restoration tells whether it is.
            pass
        # A limit's linearisation can be infeasible where the limit itself is not.
        for projection in self.projections:
            projection.cuts = None
        nearest = self._restore(held)
        if nearest is None:
            return None
        if not nearest.violation and (best := self._minimise(held)):
            return best
        idle = self.block.idle(self.fixed, held)
        steerable = (model.reduced for model in self.projections if model.reduced.has_taps)
        if self.block.has_network or all(np.isin(reduced.columns, idle).all() for reduced in steerable):
            return nearest
        restore = partial(self._restore, held, _ITERATIONS_OF_A_TAP_TRIAL)
        nearest = with_other_taps(self.projections, nearest, restore, self.accuracy)
        return nearest if nearest.violation else better(self._minimise(held), nearest)

    def replay(self, x: np.ndarray) -> Iterate:
        """Evaluate x by the exact power flow. On collapse, the flows stop short and the violation is inf."""
        states, reached, violation = [], True, 0.0
        allowed = max(self.accuracy.violation - self.accuracy.margin, 0)
        for projection in self.projections:
            state, arrived = projection.reduced.towards(
                projection.reduced.controls(x) + projection.offset, self.accuracy, projection.state
            )
            states.append(state)
            reached &= arrived
            if state.excess.max() > allowed:
                violation += float(state.violation.sum())
        cost = float(self.cost @ x + sum(state.cost.sum() for state in states))
        self.watcher(point := Iterate(violation if reached else np.inf, cost, x, states))
        return point

    def start_at(self, point: Iterate, warm: bool = False) -> None:
        """Linearise about the power flows of `point` from now on. If `warm`, start the solver there too."""
        if warm and (latest := self._latest.get(False)):
            self._latest[False] = latest._replace(solution=evolve(latest.solution, x=point.x))
        for projection, state in zip(self.projections, point.states, strict=True):
            projection.move_to(state, None)

    def tolerance(self, point: Iterate) -> float:
        """The absolute tolerance on the cost. Costs and incomes can cancel, so their gross size counts."""
        gross = float(sum(np.abs(state.cost).sum() for state in point.states) + abs(self.cost @ point.x))
        return self.accuracy.objective * max(abs(point.cost), gross / 10, self.block.money / 100)

    def subproblem(self, held: Sequence[Rows], restoration: bool = False, damping: float = 0.0) -> Subproblem:
        """The convex subproblem about the latest power flows. With `restoration` it minimises violation."""
        money = None if restoration else self.block.money
        curvatures, squares = self.block.curvature(restoration, damping)
        cost = self.cost / money if money else self.restoration_cost
        subproblem = Subproblem(cost + self.cones.penalty, [*self.rows, *held], squares, self.block.days)
        top = 0
        for number, band in enumerate(self.rows):
            subproblem.named[number] = slice(top, top := top + len(band.rhs)), np.arange(len(band.rhs))
        for projection, curvature in zip(self.projections, curvatures, strict=True):
            projection.add_to(subproblem, curvature, money)
        return subproblem

    def _step(
        self, held: Sequence[Rows], restoration: bool, damping: float, is_sure: bool = True
    ) -> Solution | None:
        """Solve the next subproblem, starting from the solution of the last.

        None means that it is infeasible or, unless the solver `is_sure` of its answers, that it seems so.
        """
        solve = self.backend.solve if is_sure else self.backend.attempt
        idle = self.block.idle(self.fixed, held)
        subproblem, latest = self.subproblem(held, restoration, damping), self._latest.get(restoration)
        problem = evolve(subproblem.problem(), start=latest and latest.start_of(subproblem), idle=idle)
        if solution := solve(problem, self.accuracy.solver):
            self._latest[restoration] = Solved(subproblem.named, solution)
        return solution

    def _minimise(self, held: Sequence[Rows], is_sure: bool = True, until: Verdict = never) -> Iterate | None:
        """Iterate on the cost, and return the point that converged, else the best feasible one, or None.

        The equality cones are closed on the way. Where that fails, the point has some that are slack.
        """
        best, unclosed, last, damping = None, None, None, 0.0
        for count in range(self.accuracy.iterations):
            try:
                solution = self._step(held, False, damping, is_sure or best is not None)
            except SolverError as error:
                if isinstance(error, OutOfTime) or not unclosed:
                    raise
                break  # a high penalty makes the subproblem ill-conditioned
            if solution is None:
                break
            point = self.replay(solution.x[: len(self.cost)])._replace(duals=solution.duals)
            tolerance, is_slack = self.tolerance(point), self.cones.slack(point.x).any()
            is_converged = not point.violation and self._error(point) <= tolerance
            is_closed = not is_slack and self.block.money * self.cones.error(point.x) <= 10 * tolerance
            if (is_converged and (is_closed or self.cones.is_stuck(point.x))) or until(point):
                self.start_at(point)
                return point
            if not point.violation:
                best, unclosed = (best, point) if is_slack else (better(best, point), unclosed)
            for projection, state in zip(self.projections, point.states, strict=True):
                projection.move_to(state, tolerance / 4)
            # The first answer may be far off, and a penalty about it would hold the next ones there.
            if self.cones.is_penalised or (is_slack and (is_converged or (count and not point.violation))):
                self.cones.penalise_about(point.x)
            # Closing a cone raises the cost, which is no stall.
            is_closing = is_slack and self.cones.is_penalised and not self.cones.is_stuck(point.x)
            if last is not None and count >= 3 and not is_closing and _stalled(point, last):
                # Without curvature the steps jump between corners; a proximal penalty stops that.
                damping = _stronger(damping) or 0.25
            last = None if is_closing else point
        return best or unclosed

    def _error(self, point: Iterate) -> float:
        """The error, in money, of the network's model at the answer of the last subproblem."""
        assert point.duals is not None
        pairs = zip(self.projections, point.states, strict=True)
        return sum(projection.error(state, point.duals, self.block.money) for projection, state in pairs)

    def _restore(self, held: Sequence[Rows], iterations: int | None = None) -> Iterate | None:
        """Iterate on the violation, and return the first feasible point, or else the least infeasible."""
        best, damping = None, 0.0
        for _ in range(iterations or self.accuracy.iterations):
            if (solution := self._step(held, True, damping)) is None:
                return None
            point = self.replay(solution.x[: len(self.cost)])
            gain = sum(map(Projection.drift, self.projections, point.states))
            self.start_at(point)
            if not point.violation:
                return point
            last, best = best, point if best is None or point.violation < best.violation else best
            # The violation is final once it is far more than another iteration can remove.
            if gain <= self.accuracy.objective**0.25 * point.violation < np.inf:
                break
            if last is best:
                if damping == _MOST_DAMPING:
                    break
                damping = _stronger(damping) or 1.0
        return best


def _stronger(damping: float) -> float:
    return min(4 * damping, _MOST_DAMPING)


def _stalled(point: Iterate, last: Iterate) -> bool:
    if point.violation or last.violation:
        return bool(point.violation) and point.violation > last.violation / 2
    return point.cost > last.cost
