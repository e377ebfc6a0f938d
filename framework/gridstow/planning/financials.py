"""The money and the lives of an operated design, as result.json states them.

A year's money is counted against doing nothing. The return on the investment is counted against the
`baseline`, the feeder without new storage, which is None where that is doing nothing.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gridstow import plugins
from gridstow.model.economics import (
    COST_PARTS,
    internal_rate_of_return,
    net_present_value,
    payback_years,
    rates_of_return,
)
from gridstow.operation.net_cost import Appraisal, SiteAppraisal
from gridstow.planning.operated import OperatedDays

FASTER_AGEING = 1.1


def figures(plan: OperatedDays, baseline: OperatedDays | None, is_measured: bool) -> dict[str, Any]:
    measures = _investment(plan, baseline)
    if not is_measured:
        measures |= dict.fromkeys(("baseline", "npv", "irr", "payback_years", "levelised_cost_per_kwh"))
        measures["irr_roots"] = []
    return {"annual": annual(plan), "investment": measures, "storage": storage(plan.appraisal)}


def annual(days: OperatedDays) -> dict[str, Any]:
    appraisal = days.appraisal
    others = {name: cost for name, cost in appraisal.accounts.items() if name != "arbitrage"}
    return {
        "net_cost": appraisal.net_cost,
        "life_cycle_cost": float(appraisal.life_cycle_cost),
        "arbitrage": 0.0 - appraisal.accounts.get("arbitrage", 0.0),
        "loss_cost": appraisal.run.loss_cost,
        "loss_saving": appraisal.loss_saving,
        "other_costs": others,
        "voltage_penalty": appraisal.run.penalty,
        "operating_objective": appraisal.operating_objective,
        "net_cost_if_ageing_10_percent_faster": sum(map(_aged_faster, appraisal.sites)) - appraisal.income,
    }


def bill(days: OperatedDays) -> dict[str, Any]:
    """What the meter is charged, and how much of its change in energy stands in components' own accounts."""
    meter, appraisal = days.operator.compiled.meter, days.appraisal
    change = meter.change(appraisal.run.x)
    return {
        "checked": meter.is_checked,
        "before": meter.idle_bill,
        "after": meter.bill(days.after.metered_kw),
        "saving": 0.0 - sum(change.values()),
        "saving_with_losses": _saving_with_losses(days),
        "in_other_costs": change.get("arbitrage", 0.0) - appraisal.accounts.get("arbitrage", 0.0),
    }


def _saving_with_losses(days: OperatedDays) -> float | None:
    """On a meter that counted the network's losses too."""
    meter = days.operator.compiled.meter
    before, after = (meter.bill(flow.metered_kw + flow.losses_kw) for flow in (days.before, days.after))
    return None if before is None or after is None else sum(before.values()) - sum(after.values())


def owed_to_loss_prices(days: OperatedDays | None) -> float:
    """The part of the income that would be gone if the losses were on the meter."""
    if days is None or not days.operator.compiled.meter.is_checked:
        return 0.0
    billed = bill(days)
    return billed["saving"] + days.appraisal.loss_saving - billed["saving_with_losses"]


def case(days: OperatedDays) -> dict[str, Any]:
    """A year's costs in a form that can be set beside another case's."""
    appraisal, billed = days.appraisal, bill(days)
    return {
        "bill": billed["after"] and sum(billed["after"].values()),
        "bill_saving": billed["saving"],
        "loss_saving": appraisal.loss_saving,
        "costs_off_the_bill": sum(appraisal.accounts.values()) + billed["saving"],
        "life_cycle_cost": float(appraisal.life_cycle_cost),
        "net_cost": appraisal.net_cost,
    }


def doing_nothing(days: OperatedDays) -> dict[str, Any]:
    billed = days.operator.compiled.meter.idle_bill
    return dict.fromkeys(case(days), 0.0) | {"bill": billed and sum(billed.values())}


def _aged_faster(own: SiteAppraisal) -> float:
    installation = own.schedule.site.installation(
        own.sizes.power_kw, own.sizes.energy_kwh, own.life.aged_faster(FASTER_AGEING).years
    )
    return installation.life_cycle_cost(own.schedule.study.economics).total


def storage(appraisal: Appraisal) -> list[dict[str, Any]]:
    rows = []
    for own in appraisal.sites:
        site, sizes = own.schedule.site, own.sizes
        soc_min, soc_max = site.window(sizes)
        rows.append(
            {
                "name": site.name,
                "bus": site.bus,
                "technology": plugins.name_of("batteries", site.battery),
                "built": sizes.built,
                "existing": site.existing,
                "power_kw": float(sizes.power_kw),
                "energy_kwh": float(sizes.energy_kwh),
                "initial_soc": float(sizes.initial_soc),
                "soc_min": float(soc_min),
                "soc_max": float(soc_max),
                "has_own_window": (sizes.soc_min, sizes.soc_max) != (None, None),
                "reactive": site.pcs.reactive,
                "life_years": own.life.years,
                "life_years_unrounded": float(own.life.unrounded_years),
                "life_cycle_cost": own.cost.total,
                **own.cost.parts,
            }
        )
    return rows


def payments(plan: OperatedDays, baseline: OperatedDays | None) -> np.ndarray:
    """What the sites pay beyond the baseline's, as (part, year)."""
    economics = plan.operator.study.economics
    nothing = np.zeros((len(COST_PARTS), economics.project_years + 1))
    paid = sum((own.installation.payments(economics) for own in plan.appraisal.sites), nothing)
    return paid - payments(baseline, None) if baseline else paid


def cash_flow(plan: OperatedDays, baseline: OperatedDays | None) -> np.ndarray:
    """What the new storage adds to the receipts, less what it adds to the payments, in each year from 0."""
    cash = -payments(plan, baseline).sum(axis=0)
    cash[1:] += plan.appraisal.income - (baseline.appraisal.income if baseline else 0)
    return cash


def _investment(plan: OperatedDays, baseline: OperatedDays | None) -> dict[str, Any]:
    cash, appraisal, compiled = cash_flow(plan, baseline), plan.appraisal, plan.operator.compiled
    new = [own for own in appraisal.sites if own.sizes.energy_kwh and not own.schedule.site.existing]
    discharged = sum(float((own.schedule.p_kw.clip(min=0) * compiled.hours).sum()) for own in new)
    levelised = None
    # Under a cycle a year, what was discharged is the solver's tolerance.
    if discharged > sum(own.sizes.energy_kwh for own in new):
        charging = -np.sum([own.schedule.p_kw.clip(max=0) for own in new], axis=0)
        cost = appraisal.life_cycle_cost
        if baseline:
            cost -= baseline.appraisal.life_cycle_cost
            # Solar power that would have been shed adds nothing to the bill.
            charging -= (_solar_kw(plan) - _solar_kw(baseline)).clip(0, charging)
        levelised = (cost + compiled.meter.cost_of(charging, plan.after.metered_kw)) / discharged
    return {
        "baseline": "without_new_storage" if baseline else "nothing",
        "capital": float(sum(own.installation.capital for own in appraisal.sites)),
        "npv": net_present_value(cash, plan.operator.study.economics.discount_rate),
        "irr": internal_rate_of_return(cash),
        "irr_roots": rates_of_return(cash),
        "payback_years": payback_years(cash),
        "discharged_kwh_per_year": float(discharged),
        "levelised_cost_per_kwh": levelised,
    }


def _solar_kw(days: OperatedDays) -> np.ndarray:
    """What the controlled plants feed in."""
    compiled = days.operator.compiled
    fed = (own.p_kw(days.appraisal.run.x) for own in compiled.controlled if own.kind == "pv")
    return sum(fed, np.zeros(compiled.hours.size)).reshape(compiled.hours.shape)
