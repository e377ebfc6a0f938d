"""Checks the rules that a plug-in's lines add, such as a limit on P, against the exact power flow."""

from collections.abc import Sequence

import numpy as np

from gridstow.formulation.equations.network import NetworkEquations
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.formulation.program import Columns, Program
from gridstow.grid.powerflow import Flow
from gridstow.solvers.problem import AT_MOST, EQUAL, Backend, Problem, Rows

_BROKEN = 1e-4  # per unit; the same allowance as in the check of a reported dispatch (`conformity.py`)


def exact_state(
    matrices: MatrixModel,
    network: NetworkEquations,
    columns: Columns,
    x: np.ndarray,
    uncontrolled: Sequence[np.ndarray] | None = None,
) -> np.ndarray:
    """Returns x with the voltages and flows of the exact power flow in the network's columns."""
    states = []
    trees, injections = matrices.study.topology.trees, matrices.injections
    inputs = zip(trees, uncontrolled or injections.uncontrolled, injections.controls, strict=True)
    for feeder, known, (nodes, directions, matrix) in inputs:
        power = known.reshape(len(feeder), -1).copy()
        np.add.at(power, nodes, directions[:, None] * (matrix @ x).reshape(power.shape[1], -1).T)
        flow = Flow.solve(feeder, power)
        states.append([flow.squared_voltage, flow.sent.real, flow.sent.imag, flow.squared_current])
    voltage, *flows = np.concatenate(states, axis=1)
    exact = np.pad(x, (0, columns.count - len(x)))
    exact[columns.of(network.voltage).ravel()] = voltage.ravel()
    for variable, values in zip(network.flows, flows, strict=True):
        at = columns.of(variable).ravel()
        exact[at] = values[network.fed].ravel() / columns.scale[at]
    return exact


def broken_line_rule(
    matrices: MatrixModel, network: NetworkEquations, columns: Columns, program: Program, x: np.ndarray
) -> str | None:
    """Returns the name of the lines' limit on P, Q or voltage that the exact flow violates most, or None."""
    is_other = np.ones(columns.count, bool)
    for variable in (network.voltage, *network.flows[:2]):
        is_other[columns.of(variable)] = False
    of_lines = program.rows_named(f"{network.line.part.label}-")
    rows = np.flatnonzero(of_lines & ~program.rows_with(is_other) & (program.kind != EQUAL))
    if not rows.size:
        return None
    excess = program.excess(exact_state(matrices, network, columns, x), rows)
    return program.name_of(rows[excess.argmax()]) if excess.max() > _BROKEN else None


def failing_idle(
    matrices: MatrixModel, backend: Backend, uncontrolled: Sequence[np.ndarray] | None = None
) -> list[int]:
    """Returns the periods in which doing nothing breaks a rule of the lines.

    The lines' variables that cost money stay at zero. Their other variables may take any values that help.
    """
    network, columns, program = matrices.network, matrices.columns, matrices.program
    if network is None:
        return []
    x = exact_state(matrices, network, columns, np.zeros(columns.count), uncontrolled)
    is_free = matrices.variables.of_kinds("line") & ~matrices.program.is_priced
    is_free[np.concatenate([columns.of(flow).ravel() for flow in network.flows])] = False
    has_free = program.rows_with(is_free)
    # An equation of the flows alone is the lines' model of the physics, which the exact flow replaces.
    is_rule = program.rows_named(f"{network.line.part.label}-")
    is_rule &= has_free | ((program.kind != EQUAL) & ~program.is_equality)
    rows, periods = np.flatnonzero(is_rule & ~has_free), matrices.study.timeline.periods
    worst = np.zeros(periods + 1)  # the last entry is for rows that belong to no single period
    np.maximum.at(worst, matrices.program.periods[rows], program.excess(x, rows))
    if (is_rule & has_free).any():
        worst += _least_excess(matrices, x, is_free, np.flatnonzero(is_rule & has_free), backend)
    return np.flatnonzero(worst[:-1] + worst[-1] > _BROKEN).tolist()


def _least_excess(
    matrices: MatrixModel, x: np.ndarray, is_free: np.ndarray, rows: np.ndarray, backend: Backend
) -> np.ndarray:
    """Minimises the violation of `rows` over the free columns: one value a period, and one for no period."""
    free, held = np.flatnonzero(is_free), np.flatnonzero(~is_free)
    part, count = matrices.program.restricted(free, held, rows), matrices.study.timeline.periods + 1
    slacks, start = len(free) + matrices.program.periods[part.numbers] % count, 0
    bands = [Rows(AT_MOST, np.arange(count), len(free) + np.arange(count), -np.ones(count), np.zeros(count))]
    for band in part.rows(x[held]):
        loose = np.arange(0, len(band.rhs), band.kind) if band.kind != EQUAL else np.zeros(0, int)
        added = loose, slacks[start + loose], -np.ones(len(loose))
        row, column, value = map(np.append, (band.row, band.column, band.value), added)
        bands.append(band._replace(row=row, column=column, value=value))
        start += len(band.rhs)
    solution = backend.solve(Problem(np.append(np.zeros(len(free)), np.ones(count)), bands), 1e-8)
    return np.ones(count) if solution is None else solution.x[len(free) :]
