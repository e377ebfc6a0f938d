"""What a result says of a backtest, with the same figures for the operation with foresight."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import xarray as xr

from gridstow import plugins
from gridstow.backtesting.correction import TOLERANCE
from gridstow.backtesting.run import Run, Trial
from gridstow.evaluation.operated import idle_flow
from gridstow.evaluation.replay import Replay, added_at_sites, describe
from gridstow.evaluation.schedule import Schedule, turned_kw
from gridstow.formulation.dispatch import OFFERED, Offers
from gridstow.model.service import CALLS


def _figures(
    trial: Trial, flow: Replay, idle: Replay, schedules: list[Schedule], offers: Mapping[str, Offers]
) -> dict[str, Any]:
    """Money is for a year, at the first year's prices."""
    meter, fleet = trial.meter, trial.fleet
    outside = flow.by_step.max(axis=0) > max(TOLERANCE, trial.days.tolerance)
    losses = float(
        ((flow.losses_kw * meter.loss_price - idle.losses_kw * meter.idle_loss_price) * meter.hours).sum()
    )
    # Or emptying the stores on the last day would count as income.
    left = sum(own.stored_kwh[-1, -1] - own.stored_kwh[0, 0] for own in schedules)
    kept = float(left * meter.price.mean() * meter.hours.mean() / fleet.hours)
    sites = zip(fleet.sites, schedules, fleet.energy_kwh, strict=False)
    earned = {name: float((own.income_per_hour * meter.hours).sum()) for name, own in offers.items()}
    traded = kept - losses - meter.cost_of(flow.metered_kw - idle.metered_kw, flow.metered_kw)
    return {
        "income": traded + sum(earned.values()),
        **({"services": {name: {"income": money} for name, money in earned.items()}} if earned else {}),
        "bill": meter.bill(flow.metered_kw),
        "peak_import_kw": float(flow.metered_kw.max()),
        "charged_peaks_kw": [float(flow.metered_kw[steps].max(initial=0)) for steps in meter.peak_steps],
        "hours_outside_limits": float(outside.sum() * fleet.hours),
        "days_outside_limits": int(outside.any(axis=1).sum()),
        "violations": [own | {"description": describe(own)} for own in flow.violations if outside.any()],
        "life_years": {site.name: float(own.life(kwh).years) for site, own, kwh in sites if kwh > 0},
    }


def _schedules(trial: Trial, run: Run, offers: Mapping[str, Offers]) -> list[Schedule]:
    fleet, dispatch, found = trial.fleet, trial.days.dispatch._replace(offers=offers), []
    up, down = (dispatch.offered_kw(way, is_called=True)[fleet.site_rows] for way in CALLS)
    for at, site in enumerate(fleet.sites):
        p_kw, study = run.kva[at].real + run.loss_kw[at], trial.days.operator.study
        turned = turned_kw(p_kw, up[at], down[at]) if up.any() or down.any() else None
        found.append(Schedule(site, study, p_kw, run.stored_kwh[at], carries=True, turned_kw=turned))
    return found


def summary_and_data(trial: Trial, run: Run) -> tuple[dict[str, Any], xr.Dataset]:
    days, fleet, settings, study = trial.days, trial.fleet, trial.settings, trial.days.operator.study
    idle = idle_flow(days.operator, TOLERANCE) if study.built else days.before
    offers = {name: settled.offers for name, settled in run.services.items()}
    own = _figures(trial, run.flow, idle, _schedules(trial, run, offers), offers)
    for name, settled in run.services.items():
        hours_short = float(settled.is_short.sum() * fleet.hours)
        own["services"][name] |= {"offered_income": settled.offered_income, "hours_short": hours_short}
    with_foresight = [days.appraisal.sites[at].schedule for at in fleet.site_rows]
    planned = _figures(trial, days.after, idle, with_foresight, days.dispatch.offers)
    dearer = ((run.flow.metered_kw - days.after.metered_kw) * trial.meter.price).sum(axis=1)
    worst = run.flow.failing[0] if run.flow.failing else int(dearer.argmax())
    summary = {
        "controller": plugins.name_of("controllers", settings.controller),
        "forecast": plugins.name_of("forecasts", settings.forecast),
        "year": settings.year,
        "hours": 24.0 * study.timeline.periods,
        "income_share": own["income"] / planned["income"] if planned["income"] > 0.01 else None,
        **own,
        "with_foresight": planned,
        "without_control": _figures(trial, idle, idle, [], {}),
        "worst_day": study.timeline.labels[worst],
        "margins": {name: attrs.asdict(margin) for name, margin in settings.margins.items()},
    }
    if own["hours_outside_limits"]:
        found = trial.margins_that_hold()
        summary["margins_that_hold"] = found and {name: attrs.asdict(each) for name, each in found.items()}
    return summary, _dataset(trial, run, [idle, days.after, run.flow], worst)


def _dataset(trial: Trial, run: Run, flows: list[Replay], worst: int) -> xr.Dataset:
    fleet, study = trial.fleet, trial.days.operator.study
    time, kva, lost = study.timeline, run.kva.copy(), run.loss_kw * ~fleet.units.is_storage[:, None, None]
    kva[: len(fleet.sites)] += added_at_sites(trial.days.operator, run.flow)[fleet.site_rows]
    capacity = np.where(fleet.energy_kwh > 0, fleet.energy_kwh, np.nan)[:, None, None]
    by_unit, by_case = ("backtest_unit", "backtest_day", "step"), ("backtest_case", "step")
    voltages = [flow.voltage[~np.array(study.topology.is_source), worst] for flow in flows]
    planned = np.full((len(kva), time.steps), np.nan)
    planned[: len(fleet.sites)] = trial.days.dispatch.stored_kwh[fleet.site_rows, worst, 1:]
    minutes = (round(60 * step * time.step_hours) for step in range(time.steps))
    clock = [f"{own // 60:02}:{own % 60:02}" for own in minutes]
    moments = [[f"{label} {own}" for own in clock] for label in time.labels]
    by_service, services = ("service", "name", *by_unit[1:]), run.services.values()
    offers = {
        f"backtest_offer_{name}": [getattr(own.offers, name) for own in services]
        for name in (*OFFERED, "income_per_hour")
    }
    offers["backtest_offer_deliverable_share"] = [own.share for own in services]
    return xr.Dataset(
        {
            **{name: (by_service, arrays) for name, arrays in offers.items() if arrays},
            "backtest_time": (by_unit[1:], np.array(moments)),
            "backtest_p_kw": (by_unit, kva.real - lost),
            "backtest_q_kvar": (by_unit, kva.imag),
            "backtest_soc": (by_unit, run.stored_kwh[..., 1:] / capacity),
            "worst_day_planned_soc": (("backtest_unit", "step"), planned / capacity[:, 0]),
            "worst_day_metered_kw": (by_case, [flow.metered_kw[worst] for flow in flows]),
            "worst_day_v_max": (by_case, [own.max(axis=0, initial=-np.inf) for own in voltages]),
            "worst_day_v_min": (by_case, [own.min(axis=0, initial=np.inf) for own in voltages]),
        },
        {
            "backtest_unit": np.array(fleet.units.names, str),
            "backtest_day": list(time.labels),
            "backtest_case": ["without control", "with foresight", "backtest"],
        },
    )
