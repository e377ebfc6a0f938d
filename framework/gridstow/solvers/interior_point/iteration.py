"""Mehrotra's predictor-corrector method with Nesterov-Todd scaling, compiled by numba.

    minimise x' P x / 2 + q' x    subject to    G x + s = h,    with s zero, non-negative or in a cone

The duals are z. For a cone, W is the symmetric matrix with W z = W⁻¹ s = λ, and ∘ is the Jordan product:
u ∘ v = (u' v, u₀ v₁ + v₀ u₁). For an inequality these are √(s / z) and the plain product. A direction solves

    (P + δ) dx + G' dz = -(the dual residual),      G dx - (W² + δ) dz = target

The rows come sorted: equations, inequalities, then cones. Everything is written as loops over arrays that are
made beforehand, which is what numba compiles soonest and runs fastest.
"""

import math
from typing import NamedTuple

import numpy as np

from gridstow.solvers.interior_point.pattern import Factor, Matrix, NewtonSystem, compiled

SOLVED, SEEMS_INFEASIBLE, STALLED = range(3)
_PATIENCE = 15  # iterations in which the primal residual or the gap must halve
_MOST_ITERATIONS = 150  # a day takes 10 to 30, and free sizes up to 100
_TO_BOUNDARY = 0.97  # the share of the way to the cones' boundary that a step goes
# δ lets the nodes be eliminated in any order. It slows a step a little, and does not move the solution.
_DELTA = 1e-8
# A warm start moves inside the cones, until each s z is this share of its worst violation.
_ROOM, _LEAST_ROOM = 0.003, 1e-6
_ONE = np.uint64(1)  # an index that stays unsigned spares numba a test for negative ones


class ConeProgram(NamedTuple):
    hessian: Matrix  # one triangle of P
    cost: np.ndarray
    rows: Matrix
    rhs: np.ndarray
    equations: int  # how many rows are equations
    cone_starts: np.ndarray  # the first row of each cone, and then the count of all rows


class Workspace(NamedTuple):
    """The point x, s and z, a direction from it, and what finding that takes."""

    x: np.ndarray
    dx: np.ndarray
    dual_residual: np.ndarray
    pull: np.ndarray  # G' z
    s: np.ndarray
    z: np.ndarray
    ds: np.ndarray
    dz: np.ndarray
    primal_residual: np.ndarray
    target: np.ndarray
    w: np.ndarray  # of a cone: the vector that defines W, with w₀² - |w₁|² = 1
    axis: np.ndarray  # the direction of w₁
    scale: np.ndarray  # in a cone's first row: the factor of W
    scaled: np.ndarray  # λ
    spare: np.ndarray
    by_node: np.ndarray
    pivots: np.ndarray  # D
    weights: np.ndarray  # the entries of (W² + δ)⁻¹, as `NewtonSystem` numbers them
    entries: np.ndarray  # of L, with 1 / D on the diagonal
    along_axes: np.ndarray  # (cone, 3): the eigenvalues of (W² + δ)⁻¹, the first two halved

    @classmethod
    def of(cls, program: ConeProgram, system: NewtonSystem, factor: Factor) -> "Workspace":
        by_column, by_row = np.zeros((4, len(program.cost))), np.zeros((11, len(program.rhs)))
        others = system.first_weight[-1], len(factor.rows), (len(program.cone_starts), 3)
        return cls(*by_column, *by_row, *np.zeros((2, len(factor.starts) - 1)), *map(np.zeros, others))


@compiled
def solve(
    program: ConeProgram,
    system: NewtonSystem,
    factor: Factor,
    space: Workspace,
    tolerance: float,
    is_warm: bool,
) -> tuple[int, float, float]:
    """Return the outcome, the objective and its lower bound. The point is left in `space`.

    If it `is_warm`, x and z hold the solution of a problem like this one.
    """
    x, s, z, dx, ds, dz, target = space.x, space.s, space.z, space.dx, space.ds, space.dz, space.target
    degree = program.cone_starts[0] - program.equations + len(space.along_axes) - 1
    if not is_warm:  # start at the x that comes nearest to every row, by least squares
        _centre(program, s, z, 1.0)
        _factorise(program, system, factor, space)
        for row in range(len(s)):
            target[row], s[row], z[row] = program.rhs[row], 0.0, 0.0
        for column in range(len(x)):
            space.dual_residual[column] = program.cost[column]
        _direction(program, system, factor, space, 1.0)
        for column in range(len(x)):
            x[column] = dx[column]
    dual = _residuals(program, space)[4]
    for row in range(len(s)):
        s[row] = -space.primal_residual[row]
    disturbance = max(_worst_violation(program, s), dual)
    _centre(program, s, z, min(max(_ROOM * disturbance, _LEAST_ROOM), 1.0) if is_warm else 1.0)
    step, halved_at, last_primal, last_gap, near_since = 1.0, 0, np.inf, np.inf, 0
    for iteration in range(_MOST_ITERATIONS):
        objective, bound, gap, primal, dual, seems_infeasible = _residuals(program, space)
        size = max(1.0, min(abs(objective), abs(bound)))
        error = max(gap / size, abs(objective - bound) / size, primal, dual)
        is_near = error <= 100 * tolerance and primal <= max(tolerance, _DELTA)
        near_since = near_since if is_near else iteration
        # Near the end, rounding may stop all progress. The point is then as good as it will get.
        if error <= tolerance or (is_near and (step < 0.1 or iteration > near_since + _PATIENCE // 2)):
            return SOLVED, objective, min(objective, bound)
        if tolerance < primal < last_primal / 2 or gap < last_gap / 2:
            halved_at, last_primal, last_gap = iteration, min(primal, last_primal), min(gap, last_gap)
        is_stuck = step < 1e-8 or iteration > halved_at + _PATIENCE or not gap > 0
        if seems_infeasible or (is_stuck and bound > objective + gap and primal > tolerance):
            return SEEMS_INFEASIBLE, 0.0, 0.0
        if is_stuck:
            break
        _factorise(program, system, factor, space)
        for row in range(len(s)):
            target[row] = s[row] - space.primal_residual[row]
        _direction(program, system, factor, space, 1.0)
        reach = min(_longest_step(program, space), 1.0)
        # A prediction that can hardly be followed says little of the curvature.
        for row in range(len(s)):
            ds[row] *= min(2 * reach, 1.0)
        # The residuals shrink no faster than the gap. Else the duals of a problem with no interior run away.
        centring = min((1 - reach) ** 3, 0.8)
        _corrector(program, space, centring * gap / degree, 1 - centring)
        _direction(program, system, factor, space, 1 - centring)
        step = min(_TO_BOUNDARY * _longest_step(program, space), 1.0)
        for column in range(len(x)):
            x[column] += step * dx[column]
        for row in range(len(s)):
            s[row] += step * ds[row]
            z[row] += step * dz[row]
    return STALLED, 0.0, 0.0


@compiled
def _worst_violation(program: ConeProgram, s: np.ndarray) -> float:
    """The most by which slacks lie outside their cones."""
    cones, worst = program.cone_starts, 0.0
    for row in range(program.equations):
        worst = max(worst, abs(s[row]))
    for row in range(program.equations, cones[0]):
        worst = max(worst, -s[row])
    for cone in range(len(cones) - 1):
        squares = 0.0
        for row in range(cones[cone] + _ONE, cones[cone + 1]):
            squares += s[row] * s[row]
        worst = max(worst, np.sqrt(squares) - s[cones[cone]])
    return worst


@compiled
def _centre(program: ConeProgram, s: np.ndarray, z: np.ndarray, product: float) -> None:
    """Move s and z inside their cones, to where s ∘ z is `product` everywhere, and keep s - z as it is."""
    cones = program.cone_starts
    for row in range(program.equations):
        s[row] = 0.0
    for row in range(program.equations, cones[0]):
        half = (s[row] - z[row]) / 2
        root = np.sqrt(half * half + product)
        s[row], z[row] = root + half, root - half
    for cone in range(len(cones) - 1):
        top, end, squares = cones[cone], cones[cone + 1], 1e-300
        for row in range(top + _ONE, end):
            squares += (s[row] - z[row]) ** 2
        half, length = (s[top] - z[top]) / 2, np.sqrt(squares) / 2
        high, low = np.sqrt((half + length) ** 2 + product), np.sqrt((half - length) ** 2 + product)
        s[top], z[top] = (high + low) / 2 + half, (high + low) / 2 - half
        for row in range(top + _ONE, end):
            apart = (s[row] - z[row]) / 2
            s[row], z[row] = apart * (2 * half / (high + low) + 1), apart * (2 * half / (high + low) - 1)


@compiled
def _residuals(program: ConeProgram, space: Workspace) -> tuple[float, float, float, float, float, bool]:
    """The primal and dual objectives, s' z, both residuals' sizes, and whether z hints at infeasibility."""
    x, s, z, dual, pull, cost = space.x, space.s, space.z, space.dual_residual, space.pull, program.cost
    for column in range(len(x)):
        dual[column] = pull[column] = 0.0
    starts, columns, values = program.rows
    gap = priced = worst_primal = 0.0
    for row in range(len(s)):
        total, price = s[row] - program.rhs[row], z[row]
        for at in range(starts[row], starts[row + 1]):
            total += values[at] * x[columns[at]]
            pull[columns[at]] += values[at] * price
        space.primal_residual[row], worst_primal = total, max(worst_primal, abs(total))
        gap, priced = gap + s[row] * price, priced + program.rhs[row] * price
    starts, columns, values = program.hessian
    for column in range(len(x)):
        for at in range(starts[column], starts[column + 1]):
            dual[column] += values[at] * x[columns[at]]
            dual[columns[at]] += values[at] * x[column] * (columns[at] != column)
    squares = linear = unbalanced = worst_dual = 0.0
    dearest = furthest = 1.0
    for column in range(len(x)):
        squares, linear = squares + x[column] * dual[column] / 2, linear + x[column] * cost[column]
        dual[column] += cost[column] + pull[column]
        unbalanced, worst_dual = unbalanced + abs(pull[column]), max(worst_dual, abs(dual[column]))
        dearest, furthest = max(dearest, abs(cost[column])), max(furthest, abs(x[column]))
    # z shows that any solution has an entry beyond -priced / unbalanced.
    seems_infeasible = 10 * furthest * unbalanced < -priced
    return linear + squares, -priced - squares, gap, worst_primal, worst_dual / dearest, seems_infeasible


@compiled
def _scale(program: ConeProgram, system: NewtonSystem, space: Workspace) -> None:
    """Work out W and λ at s and z, and the weights (W² + δ)⁻¹ of the rows."""
    s, z, w, scaled, weights = space.s, space.z, space.w, space.scaled, space.weights
    cones, node_of_row, axis, along_axes = (
        program.cone_starts,
        system.node_of_row,
        space.axis,
        space.along_axes,
    )
    weights[0] = 1.0
    for row in range(program.equations):
        weights[row + 1] = _DELTA
    for row in range(program.equations, cones[0]):
        squared = s[row] / z[row] + _DELTA
        weights[row + 1] = 1 / squared if node_of_row[row] < 0 else squared
    at = cones[0] + 1
    for cone in range(len(cones) - 1):
        top, end = cones[cone], cones[cone + 1]
        ss, zz, sz = s[top] * s[top], z[top] * z[top], s[top] * z[top]
        for row in range(top + 1, end):
            ss, zz, sz = ss - s[row] * s[row], zz - z[row] * z[row], sz + s[row] * z[row]
        s_norm, z_norm = np.sqrt(ss), np.sqrt(zz)
        half = 1 / np.sqrt(2 + 2 * sz / (s_norm * z_norm))
        of_s, of_z, squared = half / s_norm, half / z_norm, s_norm / z_norm
        w[top], along, length, scale = s[top] * of_s + z[top] * of_z, 0.0, 1e-300, np.sqrt(squared)
        for row in range(top + 1, end):
            w[row] = s[row] * of_s - z[row] * of_z
            along, length = along + w[row] * z[row], length + w[row] * w[row]
        space.scale[top], scaled[top], length = scale, scale * (w[top] * z[top] + along), np.sqrt(length)
        along = z[top] + along / (1 + w[top])
        for row in range(top + 1, end):
            scaled[row], axis[row] = scale * (z[row] + along * w[row]), w[row] / length
        # W² stretches (1, axis) and shrinks (1, -axis) by one factor, and only scales what is across both.
        stretch = (w[top] + length) ** 2
        soft, stiff = 0.5 / (squared * stretch + _DELTA), 0.5 / (squared / stretch + _DELTA)
        across = 1 / (squared + _DELTA)
        along_axes[cone, 0], along_axes[cone, 1], along_axes[cone, 2] = soft, stiff, across
        for row in range(top, end):
            weights[at] = soft + stiff if row == top else (soft - stiff) * axis[row]
            for other in range(top + 1, end):
                at += 1
                if row == top:
                    weights[at] = (soft - stiff) * axis[other]
                else:
                    weights[at] = (soft + stiff - across) * axis[row] * axis[other] + across * (row == other)
            at += 1


@compiled
def _factorise(program: ConeProgram, system: NewtonSystem, factor: Factor, space: Workspace) -> None:
    """Sum up the Newton system, and factorise it column by column."""
    _scale(program, system, space)
    starts, rows, row_starts, row_entries, row_columns = factor
    places, weight_of, coefficients, weights = (
        system.places,
        system.weight_of,
        system.coefficients,
        space.weights,
    )
    entries, column, pivots = space.entries, space.by_node, space.pivots
    for at in range(len(entries)):
        entries[at] = 0.0
    for node in system.node_of_column:
        entries[starts[node]] = _DELTA
    for term in range(len(places)):
        entries[places[term]] += coefficients[term] * weights[weight_of[term]]
    for node in range(len(column)):
        top, end = starts[node], starts[node + 1]
        for at in range(top, end):
            column[rows[at]] = entries[at]
        for place in range(row_starts[node], row_starts[node + 1]):
            earlier, own = row_columns[place], row_entries[place]
            multiple = entries[own] * pivots[earlier]
            for at in range(own, starts[earlier + 1]):
                column[rows[at]] -= multiple * entries[at]
        # A pivot has the sign of its diagonal entry, unless rounding has swamped it.
        pivots[node] = math.copysign(max(abs(column[node]), _DELTA / 10), entries[top])
        entries[top] = inverse = 1 / pivots[node]
        for at in range(top + _ONE, end):
            entries[at] = column[rows[at]] * inverse


@compiled
def _direction(
    program: ConeProgram, system: NewtonSystem, factor: Factor, space: Workspace, share: float
) -> None:
    """Solve for the dx, dz and ds that remove a `share` of both residuals, and meet the target."""
    starts, columns, values = program.rows
    dx, dz, ds, target, by_node, entries = (
        space.dx,
        space.dz,
        space.ds,
        space.target,
        space.by_node,
        space.entries,
    )
    node_of_column, node_of_row, first, rows = (
        system.node_of_column,
        system.node_of_row,
        factor.starts,
        factor.rows,
    )
    _weighted(program, system, space, target, dz)
    for column in range(len(dx)):
        dx[column] = -share * space.dual_residual[column]
    for row in range(len(dz)):
        if node_of_row[row] >= 0:
            by_node[node_of_row[row]] = target[row]
        else:
            value = dz[row]
            for at in range(starts[row], starts[row + 1]):
                dx[columns[at]] += values[at] * value
    for column in range(len(dx)):
        by_node[node_of_column[column]] = dx[column]
    for node in range(len(by_node)):
        value = by_node[node]
        for at in range(first[node] + _ONE, first[node + 1]):
            by_node[rows[at]] -= entries[at] * value
    for node in range(len(by_node) - 1, -1, -1):
        value = by_node[node] * entries[first[node]]
        for at in range(first[node] + _ONE, first[node + 1]):
            value -= entries[at] * by_node[rows[at]]
        by_node[node] = value
    for column in range(len(dx)):
        dx[column] = by_node[node_of_column[column]]
    for row in range(len(dz)):
        total = -target[row]
        for at in range(starts[row], starts[row + 1]):
            total += values[at] * dx[columns[at]]
        ds[row] = total
    _weighted(program, system, space, ds, dz)
    for row in range(len(dz)):
        if node_of_row[row] >= 0:
            dz[row] = by_node[node_of_row[row]]
        moved = ds[row] + target[row] - _DELTA * dz[row]
        ds[row] = -share * space.primal_residual[row] - moved if row >= program.equations else 0.0


@compiled
def _weighted(
    program: ConeProgram, system: NewtonSystem, space: Workspace, v: np.ndarray, out: np.ndarray
) -> None:
    """Set `out` to (W² + δ)⁻¹ v, in the rows that are folded in."""
    cones, weights, axis, along_axes = program.cone_starts, space.weights[1:], space.axis, space.along_axes
    for row in range(cones[0]):
        out[row] = weights[row] * v[row]
    for cone in range(len(cones) - 1):
        # In this form rounding errs along the cone's edge. By the matrix's entries it would err across it.
        top, end, along = cones[cone], cones[cone + 1], 0.0
        for row in range(top + _ONE, end):
            along += axis[row] * v[row]
        soft, stiff = along_axes[cone, 0] * (v[top] + along), along_axes[cone, 1] * (v[top] - along)
        out[top] = soft + stiff
        for row in range(top + _ONE, end):
            out[row] = (soft - stiff) * axis[row] + along_axes[cone, 2] * (v[row] - along * axis[row])


@compiled
def _longest_step(program: ConeProgram, space: Workspace) -> float:
    """How far s and z can go along ds and dz before one leaves its cone."""
    s, z, ds, dz, cones = space.s, space.z, space.ds, space.dz, program.cone_starts
    steepest = 1e-9  # the inverse of the step
    for row in range(program.equations, cones[0]):
        if ds[row] + steepest * s[row] < 0 or dz[row] + steepest * z[row] < 0:
            steepest = max(-ds[row] / s[row], -dz[row] / z[row])
    for v, dv in ((s, ds), (z, dz)):
        for cone in range(len(cones) - 1):
            top = cones[cone]
            a, b, c = v[top] * v[top], v[top] * dv[top], dv[top] * dv[top]
            for row in range(top + _ONE, cones[cone + 1]):
                a, b, c = a - v[row] * v[row], b - v[row] * dv[row], c - dv[row] * dv[row]
            steepest = max(steepest, (np.sqrt(max(b * b - a * c, 0.0)) - b) / a)
    return 1 / steepest


@compiled
def _corrector(program: ConeProgram, space: Workspace, centre: float, share: float) -> None:
    """Set the target to s - share × residual - W (λ \\ (centre e - W⁻¹ ds ∘ W dz)), from the predictor."""
    s, ds, dz, w, scaled, target = space.s, space.ds, space.dz, space.w, space.scaled, space.target
    u, cones = space.spare, program.cone_starts
    for row in range(len(s)):
        target[row] = s[row] - share * space.primal_residual[row]
    for row in range(program.equations, cones[0]):
        target[row] -= (centre - ds[row] * dz[row]) / space.z[row]
    for cone in range(len(cones) - 1):
        top, end = cones[cone], cones[cone + 1]
        along_s = along_z = 0.0
        for row in range(top + 1, end):
            along_s, along_z = along_s + w[row] * ds[row], along_z + w[row] * dz[row]
        # The factors of W⁻¹ and W cancel in the product.
        u[top], v_top, tilt = w[top] * ds[top] - along_s, w[top] * dz[top] + along_z, 1 / (1 + w[top])
        along_s, along_z = along_s * tilt - ds[top], along_z * tilt + dz[top]
        head, tail, determinant = centre - u[top] * v_top, 0.0, scaled[top] * scaled[top]
        for row in range(top + 1, end):
            of_s, of_z = ds[row] + along_s * w[row], dz[row] + along_z * w[row]
            u[row] = -(u[top] * of_z + v_top * of_s)
            head, tail = head - of_s * of_z, tail + scaled[row] * u[row]
            determinant -= scaled[row] * scaled[row]
        head, along = (scaled[top] * head - tail) / determinant, 0.0
        for row in range(top + 1, end):
            u[row] = (u[row] - head * scaled[row]) / scaled[top]
            along += w[row] * u[row]
        target[top] -= space.scale[top] * (w[top] * head + along)
        for row in range(top + 1, end):
            target[row] -= space.scale[top] * (u[row] + (head + along * tilt) * w[row])
