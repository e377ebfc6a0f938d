"""Checks a dispatch against the model's equations, the lines' rules in the exact flow, and for waste."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridstow.errors import SolverError
from gridstow.evaluation.line_rules import broken_line_rule
from gridstow.formulation.equations.devices import Component
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.formulation.program import submatrix
from gridstow.operation.operator import Operator
from gridstow.operation.solution import DispatchSolution
from gridstow.solvers.problem import AT_MOST, EQUAL, Problem, Rows

_ROOM = 1e-6  # slack on inequalities, in about a site's power: ten times the tolerance of the audit's solve
_WASTED_HOURS = 0.002  # at a site's rated power, in a day; it keeps solver error from counting as waste


def breach_of(operator: Operator, run: DispatchSolution, checks_sizes: bool) -> str | None:
    """Returns a clause on how the dispatch breaks the model, or None. `checks_sizes` is for new cells."""
    matrices, program = operator.matrices, operator.matrices.program
    if not run.is_complete:
        return None
    if breach := matrices.conformity.breach(matrices.variables.values(run.x), checks_sizes):
        return breach
    if matrices.network and (
        name := broken_line_rule(matrices, matrices.network, matrices.columns, program, run.x)
    ):
        return f"the exact flow breaks {name}"
    for waste in wastes(operator, run.x):
        if waste.cone:
            return (
                f"{waste.clause}, as its cone '{waste.cone}' goes slack. If that cone stands for an "
                "equality, declare it with part.cone(..., equals=...)"
            )
    return None


class Waste(NamedTuple):
    """Energy that a battery or a converter loses although its equations do not force it to."""

    clause: str
    cone: str | None  # the name of a cone that may model a loss, but is not declared as an equality


def wastes(operator: Operator, x: np.ndarray) -> Iterator[Waste]:
    """Yields a `Waste` for each battery or converter class that could do the same with less energy."""
    matrices, time = operator.matrices, operator.study.timeline
    names = [site.name for site in matrices.sites]
    for component in _at_sites(matrices):
        sites = [names.index(name) for name in component.part.names]
        if (lost := _avoidable_loss(operator, component, sites, x)) is None:
            continue
        daily = lost.sum(axis=2).max(axis=1) * time.step_hours
        allowed = np.maximum(_WASTED_HOURS * x[matrices.sizes["power_kw"][sites]], 100 * _ROOM)
        if (daily > allowed).any():
            worst, cls = int(np.argmax(daily - allowed)), type(component.part.instances[0]).__name__
            yield Waste(
                f"{daily[worst] * matrices.scale_kw:,.1f} kWh vanish in a day at site "
                f"'{names[sites[worst]]}' that {cls} need not lose",
                _loss_cone(matrices, component),
            )


def _avoidable_loss(
    operator: Operator, component: Component, sites: list[int], x: np.ndarray
) -> np.ndarray | None:
    """Returns the power lost beyond what the equations need, as (site, period, step) in the solver's scale.

    A battery's stored energy is held fixed, and a converter's P and Q. None means that nothing was found.
    """
    matrices, program = operator.matrices, operator.matrices.program
    prefix, model = f"{component.part.label}-", matrices.devices.model.linopy
    storage, fed = matrices.storage, matrices.injections.sites.of(list(component.part.names))
    sides = storage.scheduled if component.kind == "pcs" else (storage.charge, storage.discharge)
    charge, discharge, stored = (at[sites] for at in (*sides, storage.stored))
    # A variable is no waste if other parts use it, or it is priced, integer or set by `loss_coefficients`.
    meant = [charge, discharge, stored, np.flatnonzero(program.integer), fed.q_kvar.matrix.indices]
    meant += [matrices.columns.lower(money).matrix.indices for money in component.part.booked]
    if component.part.loss_kw is not None:
        lost = (name for name in model.variables if name.startswith(f"{prefix}converter_"))
        meant += [matrices.columns.of(model[name]) for name in lost]
    is_meant = np.zeros(matrices.columns.count + 1, bool)
    is_meant[np.concatenate([at.ravel() for at in meant])] = True
    cols = (matrices.columns.of(model[name]).ravel() for name in model.variables if name.startswith(prefix))
    inner = np.concatenate([np.zeros(0, int), *(at[at >= 0] for at in cols if not is_meant[at].any())])
    if not inner.size:
        return None
    free = np.union1d(inner, [charge, discharge])
    held = np.setdiff1d(np.arange(len(x)), free)
    rows = program.touching(free)
    rows = rows[(program.rows_named(prefix) | program.rows_named(among=set(model.variables)))[rows]]
    bands = [_with_room(band) for band in program.restricted(free, held, rows).rows(x[held])]
    if component.kind == "pcs":
        p = submatrix(fed.p_kw.matrix, None, free).tocoo() / matrices.scale_kw
        bands.append(Rows(EQUAL, p.row, p.col, p.data, p @ x[free]))
    taken, given = (
        np.searchsorted(free, at.ravel())
        for at in ((discharge, charge) if component.kind == "pcs" else (charge, discharge))
    )
    now, cost = x[free[taken]] - x[free[given]], np.zeros(len(free))
    cost[taken], cost[given] = 1, -1
    # No step may take more, or energy that is spent early to save later would count as waste.
    signs = np.tile([1.0, -1.0], (len(now), 1))
    bands.append(Rows.dense(AT_MOST, np.column_stack([taken, given]), signs, now + _ROOM))
    with suppress(SolverError):
        if least := operator.cone_backend.solve(Problem(cost, bands), 1e-7):
            return (now - least.x[taken] + least.x[given]).reshape(charge.shape)
    return None


def _with_room(band: Rows) -> Rows:
    """Loosens inequalities by `_ROOM`, so that the solver has an interior where x is at a limit."""
    if band.kind == EQUAL:
        return band
    return band._replace(rhs=band.rhs + _ROOM * (np.arange(len(band.rhs)) % band.kind == 0))


def _at_sites(matrices: MatrixModel) -> Iterator[Component]:
    return (each for each in matrices.devices.components if each.kind in ("battery", "pcs"))


def has_loss_cone(matrices: MatrixModel) -> bool:
    """Whether a battery or a converter has a cone that may model a loss, but is not declared an equality."""
    return any(_loss_cone(matrices, component) for component in _at_sites(matrices))


def _loss_cone(matrices: MatrixModel, component: Component) -> str | None:
    """Returns the name of the component's first inequality cone whose bound moves with the dispatch."""
    model, prefix = matrices.devices.model, f"{component.part.label}-"
    for name, (bound, *_) in model.cones.items():
        if name.startswith(prefix) and name not in model.equalities:
            moving = np.setdiff1d(matrices.columns.lower(bound).matrix.indices, matrices.sizes.all)
            if np.setdiff1d(moving, matrices.storage.stored).size:
                return name.removeprefix(prefix)
    return None
