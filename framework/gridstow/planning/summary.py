"""A solved design summed up as a `Plan`, once the exact flow and the cone model have judged it."""

from __future__ import annotations

import logging
from importlib.metadata import version
from typing import Any

import attrs
import numpy as np
from attrs import evolve, frozen

from gridstow import plugins
from gridstow.errors import SolverError
from gridstow.operation.accuracy import EXACT
from gridstow.operation.cone import MAX_CONE_GAP
from gridstow.operation.net_cost import Appraisal
from gridstow.operation.operator import Operator, Proof
from gridstow.operation.replay import Replay, describe, replay
from gridstow.planning.dataset import dataset
from gridstow.planning.financials import annual, investment, storage
from gridstow.planning.full_year import FullYearRun
from gridstow.results.plan import Plan
from gridstow.results.record import FORMAT_VERSION
from gridstow.search.ledger import Ledger
from gridstow.search.sizer import Sizer
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_OPTIMAL_GAP = 1e-4
_LIBRARIES = ("gridstow", "linopy", "clarabel", "highspy", "deap", "numpy")


@frozen
class SearchRecord:
    """What the searches of one plan cost. `costs` are those of the one that found it."""

    strategy: str
    evaluations: int = 0
    seconds: float = 0.0
    searches: int = 0
    failures: tuple[str, ...] = ()
    interrupted: bool = False
    costs: np.ndarray | None = None

    def after(self, ledger: Ledger, seconds: float, interrupted: bool) -> SearchRecord:
        return evolve(
            self,
            evaluations=self.evaluations + ledger.evaluations,
            seconds=self.seconds + seconds,
            searches=self.searches + 1,
            failures=(*self.failures, *ledger.failures),
            interrupted=interrupted,
            costs=ledger.costs(),
        )


@frozen(eq=False)
class SolvedDesign:
    """`study` is the user's; the operator's may be on its typical days."""

    study: Study
    operator: Operator
    appraisal: Appraisal
    year: FullYearRun | None
    search: SearchRecord | None = None
    sizer: Sizer | None = None

    def plan(self) -> Plan:
        study, run, notes = self.study, self.appraisal.run, list(self.study.notes)
        before = replay(self.operator, np.zeros(len(run.x)), EXACT.violation)
        after = replay(self.operator, run.x, EXACT.violation)
        proof = self._proof(notes)
        check = self._check(before, after, proof)
        status, message = self._verdict(after, proof, check["optimality_gap"])
        summary = {
            "format_version": FORMAT_VERSION,
            "name": study.name,
            "currency": study.currency,
            "status": status,
            "message": message,
            "annual": annual(self.appraisal),
            "investment": investment(self.appraisal, self.operator),
            "storage": storage(self.appraisal),
            "check": check,
        }
        if self.year:
            summary["full_year"] = self._full_year(self.year)
        if self.search:
            summary["search"] = self._search(self.search, notes)
        summary |= {
            "operation": self.appraisal.design.operation,
            "added_days": list(self.appraisal.design.added_days),
            "assumptions": self._assumptions(),
            "notes": notes,
            "versions": {name: version(name) for name in _LIBRARIES},
        }
        costs = self.search.costs if self.search else None
        return Plan(summary, dataset(self.operator, self.appraisal, before, after, self.year, costs))

    def _proof(self, notes: list[str]) -> Proof | None:
        if self.search and self.search.interrupted:
            return None
        if (size := self.operator.study.size) > self.study.solver.proof_limit:
            notes.append(
                f"The result is not solved again in the cone model: its {size:,} buses times steps "
                "are past solver.proof_limit."
            )
            return None
        _log.info("Solving the design again in the cone model.")
        try:
            return self.operator.prove(self.appraisal.design, self.appraisal.run, EXACT)
        except SolverError as error:
            notes.append(f"The cone model gave no bound: {error}")
        except KeyboardInterrupt:
            notes.append("The cone model was interrupted, so it gave no bound.")
        return None

    def _check(self, before: Replay, after: Replay, proof: Proof | None) -> dict[str, Any]:
        appraisal, gap, bound = self.appraisal, None, None
        if proof and proof.excess_cost is not None and appraisal.score.feasible:
            bound = appraisal.operating_objective - proof.excess_cost
            # Costs and incomes can cancel to nothing, which would make any gap look vast.
            gross = self.operator.compiled.weights.losses * abs(appraisal.run.loss_cost)
            gap = max(proof.excess_cost, 0) / max(abs(appraisal.operating_objective), gross, 1)
        tight = (
            proof is not None and gap is not None and gap <= _OPTIMAL_GAP and proof.cone_gap <= MAX_CONE_GAP
        )
        return {
            "cone_gap": proof.cone_gap if proof and tight else after.cone_gap,
            "relaxation_cone_gap": proof.cone_gap if proof and proof.excess_cost is not None else None,
            "objective_bound": bound,
            "obstacle": appraisal.run.obstacle,
            "optimality_gap": gap,
            **_extremes(after),
            "without_storage": _extremes(before),
        }

    def _verdict(self, after: Replay, proof: Proof | None, gap: float | None) -> tuple[str, str]:
        run = self.appraisal.run
        if run.violation or after.misses:
            misses = (self.year and self.year.after.misses) or after.misses
            miss = run.obstacle or (describe(misses[0]) if misses else "a limit is only just missed")
            proven = bool(run.obstacle) or (proof is not None and proof.excess_cost is None)
            status = "infeasible" if proven else "no_feasible_found"
            if self.search:
                tried = f"No feasible design was found among {self.search.evaluations:,} solved"
                failed = (
                    f" (the solver failed on {len(self.search.failures)} more)"
                    if self.search.failures
                    else ""
                )
                nearest = "is proven infeasible" if proven else "is not proven infeasible"
                return status, f"{tried}{failed}. The nearest {nearest}: {miss}."
            verdict = "No feasible dispatch was found, though none is ruled out"
            verdict = "This design is proven infeasible" if proven else verdict
            return status, f"{verdict}: {'' if run.obstacle else 'in the nearest dispatch, '}{miss}."
        if self.year and self.year.failing:
            count, worst = len(self.year.failing), describe(self.year.after.misses[0])
            return (
                "no_feasible_found",
                f"The limits are missed on {count} of {len(self.year.labels)} days: {worst}.",
            )
        if gap is not None and gap <= _OPTIMAL_GAP:
            return "optimal", "All limits hold in the exact power flow, and the dispatch is proven optimal."
        return "feasible", "All limits hold in the exact power flow. The dispatch is not proven optimal."

    def _full_year(self, year: FullYearRun) -> dict[str, Any]:
        return {
            "days": len(year.labels),
            "failing_days": sorted(year.failing),
            "failing_days_without_storage": int((year.before.excess.max(axis=0) > EXACT.violation).sum()),
            "annual": annual(year.appraisal),
            "storage": storage(year.appraisal),
            **_extremes(year.after),
            "without_storage": _extremes(year.before),
        }

    def _bounds(self, sizer: Sizer, notes: list[str]) -> list[dict[str, Any]]:
        # Free sizes tie all days into one cone problem, which takes far longer than its days apart.
        in_cones = self.operator.study.size <= self.study.solver.proof_limit / 10
        model = "the cone relaxation of the power flow" if in_cones else "that the optimum found is global"
        bounds = []
        for terms, in_windows, assumes in sizer.bounds:
            try:
                least = sizer.lower_bound(terms, in_windows, in_cones)
                bounds.append({"net_cost": least, "assumes": f"{model}, {assumes}"})
            except SolverError as error:
                notes.append(f"A lower bound could not be solved: {error}")
            except KeyboardInterrupt:
                notes.append("Solving the lower bounds was interrupted.")
                break
        return bounds

    def _search(self, record: SearchRecord, notes: list[str]) -> dict[str, Any]:
        bounds = self._bounds(self.sizer, notes) if self.sizer and not record.interrupted else []
        for own in self.appraisal.sites:
            site = own.schedule.site
            if not (own.sizes.built or site.optional or site.power_kw.min == site.energy_kwh.min == 0):
                notes.append(f"{record.strategy} dropped the site {site.name}, although it is not optional.")
        if not self.year and self.operator.study.timeline.periods < self.study.timeline.periods:
            notes.append("The search was interrupted, so the design is checked on the typical days alone.")
        if record.failures:
            notes.append(
                f"The solver failed on {len(record.failures)} designs, which were left out. "
                f"The first: {record.failures[0]}"
            )
        return {
            "strategy": record.strategy,
            "seed": self.study.search.seed,
            "evaluations": record.evaluations,
            "seconds": record.seconds,
            "searches": record.searches,
            "failures": len(record.failures),
            "interrupted": record.interrupted,
            "lower_bounds": bounds,
        }

    def _assumptions(self) -> dict[str, Any]:
        study, time = self.study, self.operator.study.timeline
        return {
            **attrs.asdict(study.economics),
            "weights": self.operator.compiled.weights._asdict(),
            "voltage_band": study.voltage.voltage_band and list(study.voltage.voltage_band),
            "tariff": plugins.name_of("tariffs", study.tariff),
            "pv": plugins.name_of("pv", study.pv),
            "days": time.periods,
            "days_per_year": float(time.weights.sum()),
            "step_minutes": 60 * time.step_hours,
            "formulation": study.solver.formulation,
            "backend": study.solver.backend,
        }


def _extremes(flow: Replay) -> dict[str, Any]:
    return {
        "v_min": float(flow.voltage.min()),
        "v_max": float(flow.voltage.max()),
        "max_loading": float(flow.loading.max(initial=0)),
        "misses": flow.misses,
    }
