"""The income of a project with growth and fade, from a few states, against that from solving each year."""

from unittest.mock import patch

import numpy as np
from attrs import evolve

from gridstow import Design, Site, SiteDesign
from gridstow.evaluation.appraisal import appraise
from gridstow.evaluation.project import evaluate
from gridstow.model.accounting.interpolation import Interpolation
from gridstow.model.accounting.rules import State
from gridstow.model.ageing import mean_age
from gridstow.operation.accuracy import YEAR
from gridstow.operation.operator import Operator
from gridstow_components.fixed_life import FixedLife
from gridstow_components.import_export import ImportExportTariff
from gridstow_components.lfp import LFP
from studies import for_a_life, hump

SEEDS = range(100, 140)


def random_case(seed):
    """By turns: peak shaving, self-consumption of PV, both, and arbitrage on a line with high losses."""
    rng, kind = np.random.default_rng(seed), seed % 4
    evening = hump(rng.uniform(17, 20), rng.uniform(1.5, 3.5))
    terms = {
        "project_years": int(rng.choice([12, 15, 20, 25])),
        "discount_rate": float(rng.choice([0.03, 0.06, 0.09])),
        "load_growth": rng.uniform(-0.01, 0.06),
        "pv_growth": rng.uniform(0, 0.1),
        "price_growth": float(rng.choice([0, 0.02, 0.04])),
    }
    price = np.full(24, 0.2) if kind < 3 else 0.05 + 0.25 * evening
    sun = (kind > 0) * rng.uniform(200, 500) * hump(12, 3)
    study = for_a_life([price], load=100 + rng.uniform(150, 400) * evening, sun=sun, ohm=0.5 + kind, **terms)
    if kind < 3:
        tariff = ImportExportTariff(export_price=0.03, demand_charge_per_kw_year=(240, 0, 120)[kind])
        study = evolve(study, tariff=tariff)
    sites, sizes, count = [], [], int(rng.integers(1, 4))
    for name in "ABC"[:count]:
        ageing = FixedLife(life_years=rng.uniform(4, 22), end_of_life_fade=float(rng.choice([0.2, 0.3, 0.4])))
        sites.append(Site(name=name, bus="end", battery=LFP(ageing=ageing), pcs=study.sites[0].pcs))
        energy_kwh = rng.uniform(500, 1500) / count
        sizes.append(SiteDesign(name, energy_kwh / rng.uniform(1.5, 5), energy_kwh, rng.uniform(0.1, 0.5)))
    return evolve(study, sites=sites), Design(sizes, "money")


def income_of_each_year(operator, plan):
    """With the capacity that each site has on average in that year."""
    economics, incomes = operator.study.economics, []
    ages = np.transpose([mean_age(own.life.years, economics.project_years) for own in plan.sites])
    for year, age in zip(economics.years.tolist(), ages, strict=True):
        later, design = operator.in_state(State(year, tuple(age)), plan.design)
        incomes.append(appraise(later, design, later.run(design, YEAR)).income)
    return incomes * economics.price_levels


def main():
    measure()
    print("By interpolation alone:")
    with patch.object(Interpolation, "checked", lambda self, *_: self):
        measure()


def measure():
    rows = []
    for study, design in map(random_case, SEEDS):
        operator, economics = Operator(study, "money"), study.economics
        plan = evaluate(operator, design, YEAR)
        right = income_of_each_year(operator, plan)
        error = plan.yearly_income - right
        npv = abs(economics.year_shares @ error) / economics.capital_recovery / plan.capital
        rows.append((100 * npv, 100 * np.abs(error).max() / np.abs(right).max(), len(plan.project.states)))
    labels = ("NPV error, % of the capital", "Worst year, % of the highest income", "States")
    for label, values in zip(labels, np.transpose(rows), strict=True):
        print(f"{label}: mean {values.mean():.2f}, most {values.max():.2f}", flush=True)
