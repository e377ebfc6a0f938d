"""What may be claimed of a dispatch, by the exact flow and by the cone model."""

from __future__ import annotations

import logging
from typing import Any

from gridstow.errors import SolverError
from gridstow.operation.accuracy import EXACT
from gridstow.operation.cone import MAX_CONE_GAP
from gridstow.operation.operator import Proof
from gridstow.operation.replay import describe, severity
from gridstow.planning.best_design import SearchRecord
from gridstow.planning.operated import OperatedDays, OperatedDesign

_log = logging.getLogger("gridstow")
_OPTIMAL_GAP = 1e-4


def prove(days: OperatedDays, notes: list[str]) -> Proof | None:
    study = days.operator.study
    if study.size > study.solver.proof_limit:
        notes.append(
            f"The result is not solved again in the cone model: its {study.size:,} buses times steps "
            "are past solver.proof_limit."
        )
        return None
    _log.info("Solving the design again in the cone model.")
    try:
        # Of a whole life, the dispatch that is reported, or else the state that fails worst.
        state = max(days.states, key=lambda own: own.appraisal.run.violation)
        return state.operator.prove(state.appraisal.design, state.appraisal.run, EXACT)
    except SolverError as error:
        notes.append(f"The cone model gave no bound: {error}")
    except KeyboardInterrupt:
        notes.append("The cone model was interrupted, so it gave no bound.")
    return None


def check(days: OperatedDays, proof: Proof | None) -> dict[str, Any]:
    appraisal, gap, bound = days.appraisal, None, None
    if proof and proof.excess_cost is not None and appraisal.score.feasible:
        bound = appraisal.operating_objective - proof.excess_cost
        # Costs and incomes can cancel to nothing, which would make any gap look vast.
        gross = days.operator.compiled.weights.losses * abs(days.states[0].appraisal.run.loss_cost)
        gap = max(proof.excess_cost, 0) / max(abs(appraisal.operating_objective), gross, 1)
    tight = proof is not None and gap is not None and gap <= _OPTIMAL_GAP and proof.cone_gap <= MAX_CONE_GAP
    return {
        "days": which_days(days),
        "cone_gap": proof.cone_gap if proof and tight else max(own.after.cone_gap for own in days.states),
        "relaxation_cone_gap": proof.cone_gap if proof and proof.excess_cost is not None else None,
        "objective_bound": bound,
        "obstacle": appraisal.run.obstacle,
        "optimality_gap": gap,
        **extremes(days),
        "without_storage": extremes(days, idle=True),
    }


def which_days(days: OperatedDays) -> str:
    return "typical" if days.operator.study.timeline.stands_for else "all"


def extremes(days: OperatedDays, idle: bool = False) -> dict[str, Any]:
    """Over every state of the project, with the design or if nothing is done."""
    flows = [own.before if idle else own.after for own in days.states]
    misses = flows[0].misses
    if days.course:
        worst: dict[tuple[str, str], dict[str, Any]] = {}
        for miss in sorted((miss for flow in flows for miss in flow.misses), key=severity, reverse=True):
            worst.setdefault((miss["kind"], miss.get("bus") or miss["branch"]), miss)
        misses = list(worst.values())
    return {
        "v_min": min(float(flow.voltage.min()) for flow in flows),
        "v_max": max(float(flow.voltage.max()) for flow in flows),
        "max_loading": max(float(flow.loading.max(initial=0)) for flow in flows),
        "misses": misses,
    }


def verdict(
    operated: OperatedDesign, proof: Proof | None, gap: float | None, search: SearchRecord | None
) -> tuple[str, str]:
    """The status and its message."""
    searched, widest = operated.searched, operated.widest
    if not (searched.appraisal.score.feasible and searched.holds):
        obstacle = searched.appraisal.run.obstacle
        proven = bool(obstacle) or (proof is not None and proof.excess_cost is None)
        status, miss = "infeasible" if proven else "no_feasible_found", obstacle or _miss(widest, searched)
        if search:
            count = len(search.failures) + len(search.failed_finalists)
            failed = f" (the solver failed on {count} more)" if count else ""
            tried = f"No feasible design was found among {search.evaluations:,} solved{failed}"
            return status, f"{tried}. The nearest is {'' if proven else 'not '}proven infeasible: {miss}."
        claim = "No feasible dispatch was found, though none is ruled out"
        claim = "This design is proven infeasible" if proven else claim
        has_dispatch = not obstacle and searched.appraisal.run.is_complete
        return status, f"{claim}: {'in the nearest dispatch, ' * has_dispatch}{miss}."
    if not widest.holds:
        days = f"{len(widest.failing)} of {len(widest.labels)} days" if widest.failing else "other days"
        return "no_feasible_found", f"The limits are missed on {days}: {_miss(widest)}."
    dispatch = "dispatch of the typical days" if which_days(searched) == "typical" else "dispatch"
    dispatch = f"first year's {dispatch}" if searched.course else dispatch
    if gap is not None and gap <= _OPTIMAL_GAP:
        return "optimal", f"All limits hold in the exact power flow, and the {dispatch} is proven optimal."
    return "feasible", "All limits hold in the exact power flow. The dispatch is not proven optimal."


def _miss(*runs: OperatedDays) -> str:
    if not all(days.appraisal.run.is_complete for days in runs):
        return "on some day, no operation was found that keeps to the components' own equations"
    misses = [miss for days in runs for miss in extremes(days)["misses"]]
    return describe(misses[0]) if misses else "a limit is only just missed"
