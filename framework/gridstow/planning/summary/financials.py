"""The money and the lives of an operated design, as result.json states them.

A year's money is counted against doing nothing. The return on the investment is counted against the
`baseline`, the feeder without new storage, which is None where that is doing nothing.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridstow import plugins
from gridstow.evaluation.appraisal import Appraisal, SiteAppraisal
from gridstow.evaluation.operated import OperatedDays
from gridstow.formulation.equations.billing import ENERGY_ACCOUNT
from gridstow.model.economics import (
    COST_PARTS,
    internal_rate_of_return,
    net_present_value,
    payback_years,
    rates_of_return,
)
from gridstow.planning.summary.services import service_rows

FASTER_AGEING = 1.1  # fixed by the result key `net_cost_if_ageing_10_percent_faster`


def figures(plan: OperatedDays, baseline: OperatedDays | None, is_measured: bool) -> dict[str, Any]:
    """Returns the money sections of result.json. `is_measured` is false if the baseline was not solved."""
    measures = _investment(plan, baseline)
    if not is_measured:
        measures |= dict.fromkeys(("baseline", "npv", "irr", "payback_years", "levelised_cost_per_kwh"))
        measures["irr_roots"] = []
    return {
        "annual": annual(plan),
        "investment": measures,
        "storage": storage(plan.appraisal),
        **({"later_storage": rows} if (rows := later_storage(plan.appraisal)) else {}),
        "converter_losses": converter_losses(plan),
        **({"services": rows} if (rows := service_rows(plan)) else {}),
    }


def annual(days: OperatedDays) -> dict[str, Any]:
    appraisal = days.appraisal
    return {
        "net_cost": appraisal.net_cost,
        "life_cycle_cost": float(appraisal.life_cycle_cost),
        **running(appraisal),
        "net_cost_if_ageing_10_percent_faster": appraisal.aged_faster(FASTER_AGEING).net_cost,
    }


def running(appraisal: Appraisal) -> dict[str, Any]:
    """Returns the part of a year's money that comes from the dispatch."""
    return {
        "arbitrage": 0.0 - appraisal.accounts.get("arbitrage", 0.0),
        "loss_cost": appraisal.run.loss_cost,
        "loss_saving": appraisal.loss_saving,
        "other_costs": {name: cost for name, cost in appraisal.accounts.items() if name != "arbitrage"},
        "voltage_penalty": appraisal.run.penalty,
        "operating_objective": appraisal.operating_objective,
    }


def bill(days: OperatedDays) -> dict[str, Any]:
    """Returns the levelised bill before and after, with the part of its saving that components book."""
    return days.levelised(_bill)


def _bill(days: OperatedDays) -> dict[str, Any]:
    meter, appraisal = days.operator.matrices.meter, days.appraisal
    change = meter.change(appraisal.run.x)
    shed = days.operator.shed_cost(appraisal.run) - days.operator.unchanged.idle_shed_cost
    change[ENERGY_ACCOUNT] = change.get(ENERGY_ACCOUNT, 0.0) + shed
    return {
        "checked": meter.is_checked,
        "before": meter.bill(days.before.metered_kw) if len(days.before.changes_kva) else meter.idle_bill,
        "after": meter.bill(days.after.metered_kw),
        "saving": 0.0 - sum(change.values()),
        "saving_with_losses": _saving_with_losses(days),
        "in_other_costs": change.get("arbitrage", 0.0) - appraisal.accounts.get("arbitrage", 0.0),
    }


def _saving_with_losses(days: OperatedDays) -> float | None:
    """Returns the yearly saving on a meter that also counted the network's losses, or None if unknown."""
    meter = days.operator.matrices.meter
    before, after = (meter.bill(flow.metered_kw + flow.losses_kw) for flow in (days.before, days.after))
    return None if before is None or after is None else sum(before.values()) - sum(after.values())


def owed_to_loss_prices(days: OperatedDays | None) -> float:
    """Returns the part of the yearly income that would be gone if the losses were on the meter."""
    if days is None or not days.operator.matrices.meter.is_checked:
        return 0.0
    billed = bill(days)
    return billed["saving"] + days.appraisal.loss_saving - billed["saving_with_losses"]


def case(days: OperatedDays, idle_bill: float | None) -> dict[str, Any]:
    """A year's costs in a form that can be set beside another case's.

    All cases count their bill from one `idle_bill`, as each interpolates growth between years of its own.
    """
    appraisal, billed = days.appraisal, bill(days)
    earned = [0.0 - appraisal.accounts[service.name] for service in days.operator.study.services]
    return {
        "bill": None if idle_bill is None else idle_bill - billed["saving"],
        "bill_saving": billed["saving"],
        "loss_saving": appraisal.loss_saving,
        "costs_off_the_bill": sum(appraisal.accounts.values()) + billed["saving"] + sum(earned),
        **({"service_income": sum(earned)} if earned else {}),
        "life_cycle_cost": float(appraisal.life_cycle_cost),
        "net_cost": appraisal.net_cost,
    }


def doing_nothing(days: OperatedDays) -> dict[str, Any]:
    billed = bill(days)["before"]
    return dict.fromkeys(case(days, None), 0.0) | {"bill": billed and sum(billed.values())}


def storage(appraisal: Appraisal) -> list[dict[str, Any]]:
    """Returns a row for each site, with its sizes, SOC window, life and life-cycle cost."""
    return _storage_rows(appraisal.sites)


def later_storage(appraisal: Appraisal) -> list[dict[str, Any]]:
    """Returns such a row for each addition to a site, with the `year` in which it is bought."""
    added = [each.added for each in appraisal.additions]
    return [
        row | {"year": own.installation.year} for own, row in zip(added, _storage_rows(added), strict=True)
    ]


def _storage_rows(purchases: Sequence[SiteAppraisal]) -> list[dict[str, Any]]:
    rows = []
    for appraised in purchases:
        site, sizes = appraised.schedule.site, appraised.sizes
        soc_min, soc_max = site.window(sizes)
        rows.append(
            {
                "name": site.name,
                "bus": site.bus,
                "technology": plugins.name_of("batteries", site.battery),
                "ageing": plugins.name_of("ageing", site.battery.ageing),
                "built": sizes.built,
                "existing": site.existing,
                "power_kw": float(sizes.power_kw),
                "energy_kwh": float(sizes.energy_kwh),
                **({"own_sizes": dict(sizes.own_sizes)} if sizes.own_sizes else {}),
                "cycle": site.cycle,
                "initial_soc": float(sizes.initial_soc),
                "soc_min": float(soc_min),
                "soc_max": float(soc_max),
                "wear_price_per_kwh": float(sizes.wear_price_per_kwh),
                "has_own_window": (sizes.soc_min, sizes.soc_max) != (None, None),
                "reactive": site.pcs.reactive,
                "life_years": appraised.life.years,
                "life_years_unrounded": float(appraised.life.unrounded_years),
                "end_of_life_fade": float(site.battery.ageing.end_of_life_fade),
                "cost": float(appraised.installation.price(appraised.schedule.study.economics)),
                "life_cycle_cost": appraised.cost.total,
                **appraised.cost.parts,
            }
        )
    return rows


def payments(plan: OperatedDays, baseline: OperatedDays | None) -> np.ndarray:
    """Returns what the sites pay beyond the baseline's, as (cost part, year from 0)."""
    economics = plan.operator.study.economics
    nothing = np.zeros((len(COST_PARTS), economics.project_years + 1))
    paid = sum((bought.payments(economics) for bought in plan.appraisal.installations), nothing)
    return paid - payments(baseline, None) if baseline else paid


def residual_value(plan: OperatedDays, baseline: OperatedDays | None) -> np.ndarray:
    """Returns the sites' residual value beyond the baseline's, by year from 0. It all falls in the last."""
    economics = plan.operator.study.economics
    value = np.zeros(economics.project_years + 1)
    value[-1] = sum(bought.residual_value(economics) for bought in plan.appraisal.installations)
    return value - residual_value(baseline, None) if baseline else value


def cash_flow(plan: OperatedDays, baseline: OperatedDays | None) -> np.ndarray:
    """What the new storage adds to the receipts, less what it adds to the payments, in each year from 0."""
    cash = residual_value(plan, baseline) - payments(plan, baseline).sum(axis=0)
    cash[1:] += plan.appraisal.yearly_income - (baseline.appraisal.yearly_income if baseline else 0)
    return cash


def _investment(plan: OperatedDays, baseline: OperatedDays | None) -> dict[str, Any]:
    cash, appraisal = cash_flow(plan, baseline), plan.appraisal
    discharged, levelised = plan.levelised(_discharged_kwh, in_money=False), None
    # Under a cycle a year, what was discharged is the solver's tolerance.
    if discharged > sum(site.sizes.energy_kwh for site in _new_cells(plan)):
        cost = _cost_of_sites(plan) - (_cost_of_sites(baseline) if baseline else 0)
        levelised = (cost + plan.levelised(partial(_charging_cost, baseline))) / discharged
    return {
        "baseline": "without_new_storage" if baseline else "nothing",
        "capital": appraisal.capital,
        **returns(cash, plan.operator.study.economics.discount_rate),
        "discharged_kwh_per_year": float(discharged),
        "levelised_cost_per_kwh": levelised,
    }


def returns(cash: np.ndarray, discount_rate: float) -> dict[str, Any]:
    return {
        "npv": net_present_value(cash, discount_rate),
        "irr": internal_rate_of_return(cash),
        "irr_roots": rates_of_return(cash),
        "payback_years": payback_years(cash),
    }


def _cost_of_sites(days: OperatedDays) -> float:
    return days.appraisal.life_cycle_cost - days.appraisal.upgrade_cost


def _new_cells(days: OperatedDays) -> list[SiteAppraisal]:
    return [s for s in days.appraisal.purchases if s.sizes.energy_kwh and not s.schedule.site.existing]


def _discharged_kwh(days: OperatedDays) -> float:
    return float((_fed_by_new_cells(days).clip(min=0) * days.operator.matrices.meter.hours).sum())


def _fed_by_new_cells(days: OperatedDays) -> np.ndarray:
    """Returns the kW that new sites with cells feed in, as (site, period, step)."""
    sites, new = days.dispatch.sites, [site.sizes.name for site in _new_cells(days)]
    return sites.p_kw[np.isin(sites.names, new)]


def _charging_cost(baseline: OperatedDays | None, days: OperatedDays) -> float:
    """Returns what charging the new cells adds to the yearly bill in one state."""
    charging = -_fed_by_new_cells(days).clip(max=0).sum(axis=0)
    if baseline:
        # Solar power that would have been curtailed adds nothing to the bill.
        like = min(baseline.states, key=lambda state: abs(state.operator.year - days.operator.year))
        charging -= (like.dispatch.curtailed_kw - days.dispatch.curtailed_kw).clip(0, charging)
    return days.operator.matrices.meter.cost_of(charging, days.after.metered_kw)


def converter_losses(days: OperatedDays) -> dict[str, Any]:
    """The energy that `loss_coefficients` take in a year, and what it adds to the bill."""

    def lost_kw(state: OperatedDays) -> np.ndarray:
        dispatch, built = state.dispatch, [sizes.built for sizes in state.appraisal.design.sites]
        at_sites = dispatch.sites.converter_loss_kw[built].sum(axis=0)
        return at_sites + dispatch.devices.converter_loss_kw.sum(axis=0)

    def kwh(state: OperatedDays) -> float:
        return float((lost_kw(state) * state.operator.matrices.meter.hours).sum())

    def cost(state: OperatedDays) -> float:
        return state.operator.matrices.meter.cost_of(lost_kw(state), state.after.metered_kw)

    energy = days.levelised(kwh, in_money=False)
    return {"kwh_per_year": energy, "cost_per_year": days.levelised(cost) if energy else 0.0}
