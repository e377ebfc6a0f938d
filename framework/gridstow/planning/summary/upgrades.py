"""The upgrades of a design, and how storage fares against them, as result.json states them."""

import math
from typing import Any

import attrs

from gridstow import plugins
from gridstow.evaluation.operated import OperatedDays, OperatedDesign
from gridstow.inverter_control import InverterControl
from gridstow.planning.baseline import Compared
from gridstow.planning.summary.inverters import described
from gridstow.reinforcement.break_even import LEAST_SHARE
from gridstow.study.study import Study


def upgrade_rows(study: Study, days: OperatedDays) -> list[dict[str, Any]]:
    """Returns a row for each upgrade that is built. Its `changes` are what `export` writes."""
    rows, network = [], study.network
    for year, built in days.appraisal.design.upgrades_by_year:
        upgrade, changes = built.option, built.changes(network)
        kind, place = changes[0].place
        ends = [place.partition(".")[0] if network.wiring else place]
        if kind == "branch":
            ends = [(branch := network.closed_branch(place)).from_bus, branch.to_bus]
        cost = built.bought_in(year).life_cycle_cost(study.economics)
        standard = getattr(upgrade, "standard", None)
        rows.append(
            {
                "name": built.name,
                "type": plugins.name_of("upgrades", upgrade),
                "description": upgrade.described(built.setting),
                kind: place,
                "buses": ends,
                **({"standard": standard.name} if hasattr(standard, "name") else {}),  # type: ignore[union-attr]
                **({} if built.setting is None else {upgrade.setting_name: built.setting}),
                "setting": built.setting,
                "year": year,
                "cost": float(built.bought_in(year).price(study.economics)),
                "life_years": upgrade.life_years,
                "life_cycle_cost": cost.total,
                **cost.parts,
                "changes": [
                    {"kind": type(change).__name__} | _plain(attrs.asdict(change, recurse=False))
                    for change in changes
                ],
            }
        )
    return rows


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    controls = {key: described(value) for key, value in fields.items() if isinstance(value, InverterControl)}
    return {
        key: list(value) if isinstance(value, tuple) else value for key, value in fields.items()
    } | controls


def purchases(days: OperatedDays | None) -> dict[str, Any]:
    """Returns what a case buys. None is doing nothing."""
    bought = days.appraisal.purchases if days else []
    sites = [site.sizes for site in bought if not site.schedule.site.existing]
    upgrades = days.appraisal.design.upgrades_by_year if days else []
    return {
        "capital": days.appraisal.capital if days else 0.0,
        "upgrades": [
            each.option.described(each.setting) + f" in year {year}" * bool(year) for year, each in upgrades
        ],
        "power_kw": math.fsum(sizes.power_kw for sizes in sites),
        "energy_kwh": math.fsum(sizes.energy_kwh for sizes in sites),
    }


def storage_verdict(study: Study, compared: Compared, baseline: OperatedDesign | None) -> dict[str, Any]:
    """Returns result.json's `alternatives`, but for the hosting capacity."""
    alone, npv = compared.storage_alone, None
    if alone and alone.is_feasible and baseline and baseline.is_feasible:
        saved = baseline.widest.appraisal.net_cost - alone.widest.appraisal.net_cost
        npv = saved / study.economics.capital_recovery
    verdict: dict[str, Any] = {"candidates": compared.candidates, "storage_alone_npv": npv}
    if compared.sought_break_even:
        share = compared.break_even
        prices = {site.battery.cost_per_kwh for site in study.sites if not site.existing}
        per_kwh = share * prices.pop() if share and len(prices) == 1 else None
        verdict["break_even"] = {"share": share, "cost_per_kwh": per_kwh, "least_share_tried": LEAST_SHARE}
    return verdict
