"""Decides a plan's status, from the exact power flow and the cone relaxation."""

import logging
from typing import Any

import numpy as np

from gridstow.errors import GridstowError, SolverError
from gridstow.evaluation.audit import wastes
from gridstow.evaluation.line_rules import broken_line_rule, exact_state
from gridstow.evaluation.operated import OperatedDays, OperatedDesign
from gridstow.evaluation.proof import Proof, proof_of
from gridstow.evaluation.replay import describe, severity
from gridstow.operation.cone.model import MAX_CONE_GAP
from gridstow.search.record import SearchRecord

_log = logging.getLogger("gridstow")
_OPTIMAL_GAP = 1e-4  # relative; 100 times the objective tolerance of an exact solve, to allow for its error
_WRONG_BOUND = 1e-3  # relative; more than the solvers' tolerances can explain
_SAME_VOLTAGE = 1e-6  # p.u.; a smaller difference from the exact flow is taken as solver error


class WrongBound(GridstowError):
    """A dispatch is better than the cone model allows."""


def prove(days: OperatedDays, notes: list[str]) -> Proof | None:
    """Returns the cone relaxation's proof, or None where there is none. Caveats are added to `notes`."""
    study = days.operator.study
    # The state with the worst violation, or else the first, whose dispatch is the one reported.
    state = max(days.states, key=lambda each: each.appraisal.run.violation)
    operator, run = state.operator, state.appraisal.run
    if run.is_complete:
        notes += [f"{w.clause}. It is counted as real." for w in wastes(operator, run.x) if not w.cone]
    if difference := _difference_from_the_lines(state):
        notes.append(difference)
        return None
    if study.topology.mesh:
        return None
    if study.size > study.solver.proof_limit:
        notes.append(
            f"The result is not solved again in the cone model: its {study.size:,} buses times steps "
            "are past solver.proof_limit."
        )
        return None
    _log.info("Solving the design again in the cone model.")
    try:
        proof = proof_of(operator, state.appraisal.design, run)
        if not run.violation:
            _check_bound(state, proof)
        return proof
    except SolverError as error:
        notes.append(f"The cone model gave no bound: {error}")
    except KeyboardInterrupt:
        notes.append("The cone model was interrupted, so it gave no bound.")
    return None


def _difference_from_the_lines(days: OperatedDays) -> str | None:
    """Returns a note if a plug-in's lines disagree with the exact flow, in which case nothing is proven."""
    matrices, run = days.operator.matrices, days.appraisal.run
    if not (matrices.network and run.is_complete):
        return None
    exact = exact_state(matrices, matrices.network, matrices.columns, run.x)
    at = matrices.columns.of(matrices.network.voltage)
    volts = float(np.abs(np.sqrt(exact[at]) - np.sqrt(run.x[at].clip(min=0))).max())
    current = matrices.columns.of(matrices.network.flows.squared_current)
    money = abs(matrices.objective.network_cost[current].ravel() @ (exact - run.x)[current].ravel())
    if volts <= _SAME_VOLTAGE and money <= _OPTIMAL_GAP * _objective_scale(days):
        return None
    return (
        f"The dispatch is the answer of {type(matrices.study.line).__name__}, whose voltages are up to "
        f"{volts:.2g} p.u. from the exact flow's. Voltages, losses and limits are those of the exact flow, "
        "and nothing is proven."
    )


def _check_bound(days: OperatedDays, proof: Proof) -> None:
    """Raises `WrongBound` if the dispatch breaks a line rule or costs less than the relaxation's bound."""
    operator, name = days.operator, type(days.operator.study.line).__name__
    broken = None
    if not operator.matrices.network:
        cone = operator.cone
        broken = broken_line_rule(
            cone.matrices, cone.network, cone.all_columns, cone.program, days.appraisal.run.x
        )
    if broken or (proof.excess_cost or 0) < -_WRONG_BOUND * _objective_scale(days):
        what = f"breaks {broken}" if broken else f"costs {-(proof.excess_cost or 0):,.0f} less than its bound"
        raise WrongBound(
            f"{operator.study.source}: the dispatch {what}, so the equations of {name} are not just the "
            f"exact flow's. Have its author set {name}.projectable = False."
        )


def _objective_scale(days: OperatedDays) -> float:
    """Returns the scale for relative gaps. It has a floor, since costs and incomes can cancel to nothing."""
    gross = days.operator.matrices.objective.weights.losses * abs(days.states[0].appraisal.run.loss_cost)
    return max(abs(days.appraisal.operating_objective), gross, 1)


def check(days: OperatedDays, proof: Proof | None) -> dict[str, Any]:
    """Returns result.json's `check`: the gaps, the bound, and the extremes with and without the design."""
    appraisal, gap, bound = days.appraisal, None, None
    if proof and proof.excess_cost is not None and appraisal.score.feasible:
        bound = appraisal.operating_objective - max(proof.excess_cost, 0)
        gap = max(proof.excess_cost, 0) / _objective_scale(days)
    tight = proof is not None and gap is not None and gap <= _OPTIMAL_GAP and proof.cone_gap <= MAX_CONE_GAP
    return {
        "days": which_days(days),
        "cone_gap": proof.cone_gap if proof and tight else max(each.after.cone_gap for each in days.states),
        "relaxation_cone_gap": proof.cone_gap if proof and proof.excess_cost is not None else None,
        "objective_bound": bound,
        "obstacle": appraisal.run.obstacle,
        "breach": appraisal.run.breach,
        "optimality_gap": gap,
        **extremes(days),
        "without_storage": extremes(days, idle=True),
    }


def which_days(days: OperatedDays) -> str:
    return "typical" if days.operator.study.timeline.stands_for else "all"


def extremes(days: OperatedDays, idle: bool = False) -> dict[str, Any]:
    """Returns the extreme flows and worst violations over all states; with `idle`, if nothing is done."""
    flows = [state.before if idle else state.after for state in days.states]
    violations = flows[0].violations
    if days.by_state:
        worst: dict[tuple[str, str], dict[str, Any]] = {}
        for violation in sorted(
            (violation for flow in flows for violation in flow.violations), key=severity, reverse=True
        ):
            worst.setdefault((violation["kind"], violation.get("bus") or violation["branch"]), violation)
        violations = list(worst.values())
    return {
        "v_min": min(float(flow.voltage.min()) for flow in flows),
        "v_max": max(float(flow.voltage.max()) for flow in flows),
        "max_loading": max(float(flow.loading.max(initial=0)) for flow in flows),
        "peak_import_kw": max(float(flow.supplied_kw.max(initial=0)) for flow in flows),
        "peak_export_kw": max(0.0 - float(flow.supplied_kw.min(initial=0)) for flow in flows),
        "misses": violations,
    }


def verdict(
    operated: OperatedDesign, proof: Proof | None, gap: float | None, search: SearchRecord | None
) -> tuple[str, str]:
    """Returns the plan's status and its message."""
    searched, widest = operated.searched, operated.widest
    if not (searched.appraisal.score.feasible and searched.is_feasible):
        obstacle = searched.appraisal.run.obstacle
        proven = bool(obstacle) or (proof is not None and proof.excess_cost is None)
        status = "infeasible" if proven else "no_feasible_found"
        violation = obstacle or _violation(widest, searched)
        if search:
            count = len(search.failures) + len(search.failed_finalists)
            failed = f" (the solver failed on {count} more)" if count else ""
            tried = f"No feasible design was found among {search.evaluations:,} solved{failed}"
            return (
                status,
                f"{tried}. The nearest is {'' if proven else 'not '}proven infeasible: {violation}.",
            )
        claim = "No feasible dispatch was found, though none is ruled out"
        claim = "This design is proven infeasible" if proven else claim
        has_dispatch = not obstacle and searched.appraisal.run.is_complete
        return status, f"{claim}: {'in the nearest dispatch, ' * has_dispatch}{violation}."
    if not widest.is_feasible:
        days = f"{len(widest.failing)} of {len(widest.labels)} days" if widest.failing else "other days"
        return "no_feasible_found", f"The limits are missed on {days}: {_violation(widest)}."
    if gap is not None and gap <= _OPTIMAL_GAP:
        claim = f"{_dispatch(searched)} is proven optimal {_given(searched)}."
        found = f" The sizes are the best that {search.strategy} found for these sites." if search else ""
        return "optimal", f"All limits hold in the exact power flow, and {claim}{found}"
    return "feasible", "All limits hold in the exact power flow. The dispatch is not proven optimal."


def optimal_over(days: OperatedDays) -> str:
    """Returns a phrase that says which dispatch the status "optimal" covers, and under what conditions."""
    return f"{_dispatch(days)}, {_given(days)}"


def _dispatch(days: OperatedDays) -> str:
    typical = " of the typical days" * (which_days(days) == "typical")
    return ("the first year's dispatch" if days.by_state else "the dispatch") + typical


def _given(days: OperatedDays) -> str:
    aims = {"weighted": " and the weights of [objective]", "support": " and for support alone"}
    return "for these sizes" + aims.get(days.appraisal.design.operation, "")


def _violation(*runs: OperatedDays) -> str:
    """Returns a clause that says why a design is infeasible."""
    if not all(days.appraisal.run.is_complete for days in runs):
        return "on some day, no operation was found that keeps to the components' own equations"
    if breach := next(filter(None, (days.appraisal.run.breach for days in runs)), None):
        return breach
    violations = [violation for days in runs for violation in extremes(days)["misses"]]
    return describe(violations[0]) if violations else "a limit is only just missed"
