"""Checks for those mistakes of a plug-in that show only in the matrix model."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gridstow.errors import InputError, SolverError
from gridstow.formulation.equations import sizes
from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.program import Columns, Program
from gridstow.solvers.clarabel import Clarabel
from gridstow.solvers.problem import AT_MOST, Problem, Rows

_FEW_TERMS = 8  # fewer than a sum over two days would have


def _author(devices: Devices, name: str) -> str:
    """Name the code that added a variable or a constraint, for an error message."""
    authors = (comp.author for comp in devices.components if name.startswith(f"{comp.part.label}-"))
    return next(authors, "the study's constraints")


def check_variables(devices: Devices, columns: Columns, program: Program) -> None:
    """Raise if a variable has no bound or constraint, or a battery's own constraints omit a terminal."""
    model = devices.model
    is_held = np.zeros(columns.count + 1, bool)
    is_held[program.matrix.indices] = is_held[-1] = True
    for name, variable in model.linopy.variables.items():
        if not name.startswith(f"{sizes.LABEL}-") and not is_held[columns.of(variable)].all():
            where = " at some steps" * bool(is_held[columns.of(variable)].any())
            raise InputError(
                f"{_author(devices, name)}: the variable '{name}' is in no constraint{where}. "
                "Constrain it, give it bounds, or leave it out."
            )
    for battery in (comp for comp in devices.components if comp.kind == "battery"):
        is_own = program.rows_named(f"{battery.part.label}-", {*model.linopy.constraints, *model.cones})
        used = program.matrix[np.flatnonzero(is_own)].indices
        for field, variable in devices.terminals._asdict().items():
            if not np.isin(columns.of(variable.sel(name=battery.part.names)), used).any():
                raise InputError(
                    f"{battery.author}: Terminals.{field} is in no constraint. Put it in the energy balance."
                )


def check_open_days(devices: Devices, columns: Columns, program: Program, largest: np.ndarray) -> None:
    """Raise unless a battery with cycle = "year" can end a day fuller than it began, and also emptier."""
    for midnight in devices.midnights:
        names = midnight.indexes["name"]
        battery = next(
            comp for comp in devices.components if comp.kind == "battery" and comp.part.names.equals(names)
        )
        rows = np.flatnonzero(program.rows_named(f"{battery.part.label}-") & (program.periods == 0))
        bought = np.concatenate([columns.of(size) for size in devices.design.bought.values()])
        free = np.setdiff1d(program.matrix[rows].indices, bought)
        bands = program.restricted(free, bought, rows).rows(largest[bought])
        ends = columns.of(devices.terminals.stored_kwh.sel(name=names))[:, 0, -1]
        sites = zip(names, ends, columns.of(midnight)[:, 0], strict=True)
        for name, *pair in sites:
            most = largest[columns.of(devices.design.sizes.energy_kwh.sel(name=name))]
            is_free = most and np.isin(pair, free).all()
            if is_free and not _can_differ(bands, np.searchsorted(free, pair), len(free)):
                raise InputError(
                    f'{battery.author}: its equations bring each day back to its start, so cycle = "year" '
                    "cannot carry energy on. Close the day in one constraint of its own: the stored energy "
                    "at the last step equals sizes.initial_kwh."
                )


def _can_differ(rows: list[Rows], pair: np.ndarray, width: int) -> bool:
    """Whether the rows let either of two columns be the larger."""
    for sign in (1.0, -1.0):
        cost = np.zeros(width)
        cost[pair] = sign, -sign
        enough = Rows.dense(AT_MOST, pair[None], -cost[pair][None], np.ones(1))
        with suppress(SolverError):
            if (found := Clarabel().solve(Problem(cost, [*rows, enough]), 1e-8)) and found.objective > -1e-6:
                return False
    return True


def batteries_linking_days(devices: Devices, columns: Columns, program: Program) -> list[str]:
    """Return the sites whose own equations link the days. Raise on typical or unequally weighted days."""
    time, found = devices.study.timeline, []
    for name in _chains(devices, columns, program):
        battery = [
            comp.part
            for comp in devices.components
            if comp.kind == "battery" and name.startswith(f"{comp.part.label}-")
        ]
        if time.stands_for or np.ptp(time.weights) > 1e-9 * time.weights.max():
            why, cure = "have different weights", "Give days of equal weight"
            if time.stands_for:
                why, cure = "are typical ones", "Set time.typical_days = 0"
            cure += ', or write one day from sizes.initial_kwh and set storage.cycle = "year"' * bool(battery)
            raise InputError(
                f"{_author(devices, name)}: '{name}' links each day to the next, but the days {why}. {cure}."
            )
        found += [site for part in battery for site in part.names]
    return found


def _chains(devices: Devices, columns: Columns, program: Program) -> Iterator[str]:
    """Yield the constraints of plug-ins and users whose rows chain all periods together in pairs."""
    model, periods = devices.model.linopy, devices.study.timeline.periods
    if periods == 1:
        return
    period = columns.periods
    labels = tuple(f"{comp.part.label}-" for comp in devices.components)
    for name in (
        name for name in model.constraints if name.startswith(labels) or name in devices.own_constraints
    ):
        entries = program.matrix[np.flatnonzero(program.rows_named(among=[name]))].tocoo()
        row, at = (array[period[entries.col] >= 0] for array in (entries.row, period[entries.col]))
        first, last = np.full(entries.shape[0], periods), np.full(entries.shape[0], -1)
        np.minimum.at(first, row, at)
        np.maximum.at(last, row, at)
        between = np.bincount(row, (first[row] < at) & (at < last[row]), len(first))
        is_link = (first < last) & (between == 0)
        if periods == 2:
            most_terms = min(_FEW_TERMS, 2 * devices.study.timeline.steps)
            is_link &= np.bincount(row, minlength=len(first)) < most_terms
        if len(np.unique((first * periods + last)[is_link])) >= periods - 1:
            yield name
