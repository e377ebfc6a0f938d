"""A project worked out the long way: every year as an ordinary study, and each purchase by hand."""

import numpy as np
from attrs import evolve

from gridstow import Economics
from gridstow.evaluation.project import evaluate
from gridstow.operation.accuracy import YEAR
from gridstow.operation.operator import Operator


def ordinary_year(study, year):
    """In the paper's accounting, with that year's loads and plants. Prices are the profiles named so."""
    terms, network = study.economics, study.network

    def grown(units, rate):
        factor = (1 + rate) ** (year - 1)
        return [evolve(own, p_kw=factor * own.p_kw, q_kvar=factor * own.q_kvar) for own in units]

    level = (1 + terms.price_growth) ** (year - 1)
    profiles = {
        name: own * (level if "price" in name else 1) for name, own in study.timeline.profiles.items()
    }
    return evolve(
        study,
        network=evolve(
            network, loads=grown(network.loads, terms.load_growth), pv=grown(network.pv, terms.pv_growth)
        ),
        timeline=evolve(study.timeline, profiles=profiles),
        economics=Economics(project_years=terms.project_years, discount_rate=terms.discount_rate),
    )


def with_capacity(design, shares):
    pairs = zip(design.sites, shares, strict=True)
    return evolve(design, sites=[evolve(own, energy_kwh=share * own.energy_kwh) for own, share in pairs])


def worth_of_purchases(asset, terms, recovery_rate, is_owned):
    v, life, years, worth = 1 / (1 + terms.discount_rate), asset.life_years, terms.project_years, 0.0
    life = life or years
    for time in np.arange(life if is_owned else 0, years, life):
        used = min(life, years - time)
        share = (1 - v**used) / (1 - v**life) if v < 1 else used / life
        paid = asset.cost * (1 - recovery_rate) + (asset.disposal if time else 0)
        worth += share * paid * ((1 - terms.cost_decline) * v) ** time
    return worth


def net_present_value(study, plan):
    """Against doing nothing, for the lives that the plan states. Also whether every year holds the limits."""
    terms, rows, worth, holds = study.economics, plan.summary["storage"], 0.0, True
    for year in range(1, terms.project_years + 1):
        moments = year - (np.arange(100) + 0.5) / 100
        health = [
            1 - site.battery.ageing.end_of_life_fade * np.mean(moments / row["life_years"] % 1)
            for site, row in zip(study.sites, rows, strict=True)
        ]
        design = with_capacity(plan.design, health)
        if year == 1 or terms.grows:
            operator = Operator(ordinary_year(study, year), design.operation, prices_wear=design.prices_wear)
        operated = evaluate(operator, design, YEAR)
        upkeep = sum(
            site.battery.maintenance_per_kw_year * own.power_kw
            for site, own in zip(study.sites, design.sites, strict=True)
        )
        worth += (operated.income - upkeep) / (1 + terms.discount_rate) ** year
        holds &= operated.score.feasible
    for site, row in zip(study.sites, rows, strict=True):
        for asset in site.installation(row["power_kw"], row["energy_kwh"], row["life_years"]).assets:
            worth -= worth_of_purchases(asset, terms, site.battery.recovery_rate, site.existing)
    return worth, holds
