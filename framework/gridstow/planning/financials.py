"""The money and the lives of an appraisal, as result.json states them."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridstow import plugins
from gridstow.model.economics import COST_PARTS, internal_rate_of_return, net_present_value, payback_years
from gridstow.operation.net_cost import Appraisal, SiteAppraisal
from gridstow.operation.operator import Operator

FASTER_AGEING = 1.1


def annual(appraisal: Appraisal) -> dict[str, Any]:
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


def payments(appraisal: Appraisal, operator: Operator) -> np.ndarray:
    """What all the sites pay, as (part, year)."""
    economics = operator.study.economics
    nothing = np.zeros((len(COST_PARTS), economics.project_years + 1))
    return sum((own.installation.payments(economics) for own in appraisal.sites), nothing)


def cash_flow(appraisal: Appraisal, operator: Operator) -> np.ndarray:
    """What is received, less what is paid, in each year from 0."""
    cash = -payments(appraisal, operator).sum(axis=0)
    cash[1:] += appraisal.income
    return cash


def investment(appraisal: Appraisal, operator: Operator) -> dict[str, Any]:
    cash, compiled = cash_flow(appraisal, operator), operator.compiled
    discharged = charging_cost = 0.0
    for own in appraisal.sites:
        if own.sizes.energy_kwh:
            discharged += float((own.schedule.p_kw.clip(min=0) * compiled.hours).sum())
            charging_cost -= float((own.schedule.p_kw.clip(max=0) * compiled.hours * compiled.price).sum())
    # Under a cycle a year, what was discharged is the solver's tolerance.
    cycles = discharged > sum(own.sizes.energy_kwh for own in appraisal.sites)
    return {
        "capital": float(sum(own.installation.capital for own in appraisal.sites)),
        "npv": net_present_value(cash, operator.study.economics.discount_rate),
        "irr": internal_rate_of_return(cash),
        "payback_years": payback_years(cash),
        "discharged_kwh_per_year": discharged,
        "levelised_cost_per_kwh": (appraisal.life_cycle_cost + charging_cost) / discharged
        if cycles
        else None,
    }
