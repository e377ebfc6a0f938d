"""Assembles the `Plan` of an operated design. Its headline figures are of all days, if those were run."""

import math
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import attrs
import xarray as xr

from gridstow import __version__, plugins
from gridstow.days.year import Year
from gridstow.errors import SolverError
from gridstow.evaluation.appraisal import Appraisal
from gridstow.evaluation.operated import OperatedDays, OperatedDesign
from gridstow.planning.baseline import BaselineResult, Compared
from gridstow.planning.summary import doubts, financials, taps, verdict
from gridstow.planning.summary.dataset import dataset, project_arrays
from gridstow.planning.summary.headroom import headroom, note_on, rests_on_one_year
from gridstow.planning.summary.hosting import hosting
from gridstow.planning.summary.inverters import inverter_rows, on_inverters
from gridstow.planning.summary.sensitivity import sensitivity
from gridstow.planning.summary.services import income_rows, on_services
from gridstow.planning.summary.upgrades import purchases, storage_verdict, upgrade_rows
from gridstow.planning.summary.what_binds import what_binds
from gridstow.planning.summary.yearly_margins import yearly_margins
from gridstow.results.plan import Plan
from gridstow.results.record import FORMAT_VERSION, PlanRecord
from gridstow.search.record import SearchRecord
from gridstow.sizing.sizer import Sizer
from gridstow.study.placeholders import still_made_up
from gridstow.study.study import Study

_LIBRARIES = ("linopy", "clarabel", "highspy", "deap", "numpy")
_ROUNDING = 0.001  # of the life-cycle cost; solver error may put a valid bound this far above the plan


def summarise(
    study: Study,
    year: Year,
    operated: OperatedDesign,
    baseline: BaselineResult,
    compared: Compared,
    search: SearchRecord | None = None,
    front: dict[str, Any] | None = None,
    is_one_of_many: bool = False,
) -> Plan:
    """Returns the `Plan` of a design. `study` is the user's, whereas an operator's may have typical days.

    For a future that `is_one_of_many`, what must be asked of all of them is left out.
    """
    searched, widest, notes = operated.searched, operated.widest, [*study.notes, *compared.notes]
    notes += doubts.on_largest_sizes(study, operated.design) if search and operated.is_feasible else []
    without, is_measured = baseline.operated, baseline.failure is None
    if not is_measured:
        notes.append(
            "NPV, rate of return, payback and levelised cost are left out, as the feeder without new storage "
            f"was not solved: {baseline.failure}"
        )
    proof = None if search and search.interrupted else verdict.prove(searched, notes)
    check = verdict.check(searched, proof)
    status, message = verdict.verdict(operated, proof, check["optimality_gap"], search)
    binds = [] if operated.is_feasible else what_binds(study, operated, search is not None)
    against = without and without.widest
    summary = {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "currency": study.currency,
        "status": status,
        "message": " ".join([message, *(bind.sentence for bind in binds)]),
        "optimal_over": verdict.optimal_over(searched) if status == "optimal" else None,
        "binds": list(dict.fromkeys(bind.kind for bind in binds)),
        "made_up": still_made_up(study),
        **financials.figures(widest, against, is_measured),
        "bill": financials.bill(widest),
        "upgrades": upgrade_rows(study, widest),
        "cases": cases(widest, against, compared.storage_alone and compared.storage_alone.widest),
        "check": check,
    }
    summary |= {"inverters": rows} if (rows := inverter_rows(widest)) else {}
    if study.services and operated.is_feasible and not (search and search.interrupted):
        summary["income"] = income_rows(widest, notes)
    if study.offers_upgrades:
        summary["alternatives"] = storage_verdict(study, compared, without)
        with suppress(KeyboardInterrupt):
            summary |= {} if search and search.interrupted else {"hosting": hosting(year, operated)}
    is_plan = search and not (search.interrupted or is_one_of_many) and operated.is_feasible
    if is_plan and rests_on_one_year([study]):
        with suppress(KeyboardInterrupt):
            lives = [site.life.years for site in widest.appraisal.purchases]
            summary["headroom"] = headroom(year, searched.operator, operated.design, lives)
            notes += [note_on(summary["headroom"], study.timeline.periods)] * bool(summary["headroom"])
    if operated.year:
        summary["estimate"] = financials.figures(searched, without and without.searched, is_measured)
        summary["full_year"] = _full_year(operated.year)
    if search:
        summary["search"] = _search(study, operated, search, notes)
    if front:
        summary["front"] = front
    data = dataset(operated, against, search.costs if search else None)
    if project := widest.appraisal.project:
        margins = yearly_margins(widest, project)
        data = data.assign(project_arrays(widest, against, margins))
        is_final = operated.is_feasible and not (is_one_of_many or (search and search.interrupted))
        summary["lifetime"] = {
            "first_failing_year_without_storage": margins.first_failing_year,
            "states": len(widest.states),
            "first_year": {
                "annual": financials.running(widest.states[0].appraisal),
                "bill": financials.bill(widest.states[0]),
            },
            "sensitivity": _sensitivity(operated, notes) if is_final else [],
        }
    notes += doubts.on_typical_days(operated) if search and not search.is_for_all_days else []
    notes += doubts.on_the_bill(study, widest, against)
    notes += doubts.on_yearly_choices(widest)
    notes += doubts.on_upgrades(study, widest)
    notes += doubts.past_stated_limits(study, verdict.extremes(widest))
    notes += taps.hunting(widest)
    notes += on_inverters(widest)
    notes += on_services(study, widest)
    notes += [] if study.catalogue.automatic or operated.design.upgrades else taps.cure_by_taps(searched)
    summary |= {
        "operation": operated.design.operation,
        "added_days": list(operated.design.added_days),
        "assumptions": _assumptions(study, searched),
        "notes": notes,
        "versions": {"gridstow": __version__} | {name: version(name) for name in _LIBRARIES},
    }
    return with_years(summary, data)


def with_years(summary: dict[str, Any], data: xr.Dataset) -> Plan:
    years = PlanRecord(summary, data).years.reset_index()
    return Plan(summary | {"years": years.astype(object).where(years.notna(), None).to_dict("records")}, data)


def _sensitivity(operated: OperatedDesign, notes: list[str]) -> list[dict[str, Any]]:
    try:
        return sensitivity(operated)
    except (SolverError, KeyboardInterrupt) as error:
        notes.append(f"The sensitivity of the net cost is left out: {str(error) or 'it was interrupted.'}")
        return []


def cases(plan: OperatedDays, baseline: OperatedDays | None, alone: OperatedDays | None) -> dict[str, Any]:
    """Money and limits of doing nothing, of the plan, and of those that it was set against, if any."""
    idle = {"failing_days": len(plan.failing_idle), **verdict.extremes(plan, idle=True)}
    found = {
        "nothing": financials.doing_nothing(plan) | {"holds": not plan.failing_idle} | idle | purchases(None)
    }
    for name, days in (("without_new_storage", baseline), ("storage_alone", alone), ("plan", plan)):
        if days:
            limits = {"holds": days.is_feasible, "failing_days": len(days.failing), **verdict.extremes(days)}
            found[name] = financials.case(days, found["nothing"]["bill"]) | limits | purchases(days)
    return found


def _full_year(year: OperatedDays) -> dict[str, Any]:
    return {
        "days": len(year.labels),
        "failing_days": sorted(year.failing),
        "failing_days_without_storage": len(year.failing_idle),
        "annual": financials.annual(year),
        "storage": financials.storage(year.appraisal),
        **verdict.extremes(year),
        "without_storage": verdict.extremes(year, idle=True),
    }


def _bounds(sizer: Sizer, plan: Appraisal, days: str, notes: list[str]) -> list[dict[str, Any]]:
    """Solves the sizer's lower bounds on net cost, and returns those that are valid for this plan."""
    most = plan.net_cost + _ROUNDING * max(plan.life_cycle_cost, 10) if plan.score.feasible else math.inf
    # Free sizes tie all days into one cone problem, which takes far longer than its days apart.
    in_cones = sizer.study.size <= sizer.study.solver.proof_limit / 10
    model = "the cone relaxation of the power flow" if in_cones else "that the optimum found is global"
    bounds = []
    for terms, in_windows, assumes in sizer.bounds:
        try:
            least = sizer.lower_bound(terms, in_windows, in_cones)
            # A bound is of the first year with new cells, which for a whole life can only rule designs out.
            # A bound above the plan's net cost rests on a false assumption, so it is dropped.
            if least is None or (not plan.project and least <= most):
                bounds.append({"net_cost": least, "days": days, "assumes": f"{model}, {assumes}"})
        except SolverError as error:
            notes.append(f"A lower bound could not be solved: {error}")
        except KeyboardInterrupt:
            notes.append("Solving the lower bounds was interrupted.")
            break
    return bounds


def _search(study: Study, operated: OperatedDesign, record: SearchRecord, notes: list[str]) -> dict[str, Any]:
    """Returns the `search` section of result.json, and adds the search's caveats to `notes`."""
    days = verdict.which_days(operated.searched)
    notes += filter(None, [study.search.strategy.caveat, *record.doubts])
    bounds = []
    if record.sizer and not record.interrupted:
        on = operated.searched if record.sizer.study.timeline.stands_for else operated.widest
        bounds = _bounds(record.sizer, on.appraisal, verdict.which_days(on), notes)
    for site, sizes in zip(study.sites, operated.design.sites, strict=True):
        if not (sizes.built or site.may_stay_empty):
            notes.append(f"{record.strategy} dropped the site {site.name}, although it is not optional.")
    if days == "typical" and not operated.year:
        notes.append("The search was interrupted, so the design is checked on the typical days alone.")
    if record.is_unsettled:
        notes.append(
            f"The sizes had not settled after {record.searches} rounds, so others may cost less over "
            "the year. Set time.typical_days = 0 to size on all days at once."
        )
    if record.failures:
        notes.append(
            f"The solver failed on {len(record.failures)} designs, which were left out. "
            f"The first: {record.failures[0]}"
        )
    if finalists := record.failed_finalists:
        notes.append(
            f"{len(finalists)} of the best designs could not be solved exactly and were left out, so a "
            f"better plan may have been missed. The first is {finalists[0]}"
        )
    return {
        "strategy": record.strategy,
        "seed": study.search.seed,
        "evaluations": record.evaluations,
        "seconds": record.seconds,
        "searches": record.searches,
        "sized_on": "all" if record.is_for_all_days else days,
        "failures": len(record.failures) + len(finalists),
        "failed_finalists": len(finalists),
        "interrupted": record.interrupted,
        "lower_bounds": bounds,
    }


def _assumptions(study: Study, searched: OperatedDays) -> dict[str, Any]:
    time = searched.operator.study.timeline
    return {
        **attrs.asdict(study.economics),
        "build_years": list(study.economics.build_years),
        "weights": searched.operator.matrices.objective.weights._asdict(),
        "voltage_band": study.voltage.voltage_band and list(study.voltage.voltage_band),
        **study.network.connection_limits,
        "tariff": plugins.name_of("tariffs", study.tariff),
        "pv": plugins.name_of("pv", study.pv),
        "days": time.periods,
        "days_per_year": float(time.weights.sum()),
        "step_minutes": 60 * time.step_hours,
        "formulation": study.solver.formulation,
        "backend": study.solver.backend,
        **({"flow": "multi-phase" if study.network.wiring else "meshed"} if study.topology.mesh else {}),
    }
