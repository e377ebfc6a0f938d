"""Buying in stages, against sums by hand and against trying every design."""

import math

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from pytest import approx

import gridstow
from every_stage import cable, drawn, least_net_costs, street
from gridstow import Design, InputError, SiteDesign, Stage, UpgradeDesign

RATE = 0.08
ANNUITY = sum((1 + RATE) ** -year for year in range(1, 21))
PLAIN = {"recovery_rate": 0, "disposal_per_kw": 0, "connection_cost_per_kwh": 0, "maintenance_per_kw_year": 4}
PLAIN |= {"pcs": {"cost_per_kw": 100, "life_years": 30}}


def rent(price, life, first, last):
    """The present value of paying a purchase off evenly over its life, in the years after `first`."""
    yearly = price * RATE / (1 - (1 + RATE) ** -life)
    return sum(yearly * (1 + RATE) ** -year for year in range(first + 1, last + 1))


def growing(rate=0.01, years=(0, 5, 10), terms=(), **tables):
    return street(economics={"load_growth": rate, "build_years": list(years), **dict(terms)}, **tables)


def test_a_cable_is_bought_at_the_last_build_year_before_it_is_needed(tmp_path):
    """600 kW grow past 689 in year 15. Stages of 3, 9, 4 and 4 years are not discounted as equal ones."""
    upgrade = [cable(90_000, maintenance_per_year=200)]
    study = growing(years=(0, 3, 12, 16), terms={"cost_decline": 0.02}, site=[], upgrade=upgrade)
    plan = gridstow.plan(study, out=tmp_path, workers=1)
    price = 90_000 * 0.98**12
    assert plan.feasible and plan.summary["lifetime"]["first_failing_year_without_storage"] == 15
    assert plan.upgrades[["year", "cost"]].values.tolist() == [[12, approx(price)]]
    kept_up = sum(200 * (1 + RATE) ** -year for year in range(13, 21))
    assert plan.annual.life_cycle_cost == approx((rent(price, 40, 12, 20) + kept_up) / ANNUITY)
    assert plan.summary["investment"]["capital"] == 0
    at_once = gridstow.plan(evolve(study, economics=evolve(study.economics, build_years=[0])), workers=1)
    assert plan.summary["waiting"]["worth"] == approx(at_once.net_cost - plan.net_cost)
    assert pd.read_csv(tmp_path / "purchases.csv").year.tolist() == [12]
    assert (
        "Waiting is worth" in repr(plan) and "Timeline of purchases" in (tmp_path / "report.html").read_text()
    )
    assert list(plan.plot.timeline().data[0].base) == [12]


@pytest.fixture(scope="module")
def grown():
    study = growing(0, terms={"cost_decline": 0.03}, storage=PLAIN)
    later = [Stage(5, [SiteDesign("A", 50, 300, 0.05)])]
    design = Design([SiteDesign("A", 100, 200, 0.05)], "money", later=later)
    return study, design, gridstow.dispatch(study, design, workers=1)


def test_each_purchase_of_cells_has_its_own_price_age_and_replacement(grown):
    *_, plan = grown
    price = 0.97 ** np.arange(21)
    first = rent(200 * 200, 14, 0, 14) + rent(200 * 200 * price[14], 14, 14, 20)
    first += rent(100 * 100, 30, 0, 20) + rent(5000, 20, 0, 20) + 400 * ANNUITY
    added = rent(300 * 200 * price[5], 14, 5, 19) + rent(300 * 200 * price[19], 14, 19, 20)
    added += rent(50 * 100 * price[5], 30, 5, 20) + sum(200 * (1 + RATE) ** -year for year in range(6, 21))
    assert plan.annual.life_cycle_cost == approx((first + added) / ANNUITY)
    paid = np.r_[0, [400] * 5, [600] * 15].astype(float)
    paid[[0, 5, 14, 19]] += 55_000, 65_000 * price[5], 40_000 * price[14], 60_000 * price[19]
    assert plan.years.payments.tolist() == approx(paid.tolist())
    assert plan.years.present_value.sum() == approx(-plan.net_cost * ANNUITY)
    # In year 16 the first cells are a year and a half past their replacement, and the others 10.5 years old.
    assert plan.years.state_of_health[16] == approx(1 - 0.2 * (200 * 1.5 + 300 * 10.5) / 500 / 14)
    assert [trace.name for trace in plan.plot.health().data] == ["A", "A, added in year 5"]


def test_the_income_of_a_site_that_grows_is_that_of_each_year_by_hand():
    """One cycle a day from 0.05 to 0.15, of all the capacity that is left, on lines that lose nothing."""
    storage = PLAIN | {"charge_efficiency": 1, "discharge_efficiency": 1, "self_discharge_per_day": 0}
    storage["pcs"] = {"efficiency": 1, "reactive": False}
    study = growing(0, storage=storage, ohm=1e-4, price=[0.05, 0.05, 0.05, 0.05, 0.15, 0.05])
    design = Design([SiteDesign("A", 0, 0, 0.05)], "money", later=[
        Stage(2, [SiteDesign("A", 120, 200, 0.05)]), Stage(9, [SiteDesign("A", 0, 300, 0.05)])
    ])  # fmt: skip
    middle = np.arange(1, 21) - 0.5
    left = sum(
        kwh * (middle > year) * (1 - 0.2 * ((middle - year) % 14) / 14) for year, kwh in ((2, 200), (9, 300))
    )
    plan = gridstow.dispatch(study, design, workers=1)
    assert plan.years.income.tolist()[1:] == approx((365 * 0.1 * 0.9 * left).tolist(), rel=1e-3, abs=0.5)


def test_a_design_in_stages_is_written_and_read_back(grown, tmp_path):
    _, design, plan = grown
    plan.save(tmp_path)
    assert gridstow.read_design(tmp_path / "design.csv") == design == gridstow.Plan.load(tmp_path).design


@pytest.mark.parametrize(("year", "holds"), [(14, True), (15, False)])
def test_the_last_year_before_a_purchase_must_hold(year, holds):
    design = Design([], "money", later=[Stage(year, upgrades=[UpgradeDesign("cable")])])
    plan = gridstow.dispatch(growing(years=[0], site=[], upgrade=[cable(1000)]), design, workers=1)
    assert plan.feasible == holds and (holds or "in year 15" in plan.summary["message"])


def test_a_site_grows_to_just_what_each_span_needs_and_more_stages_cost_no_more():
    plans = [gridstow.plan(growing(0.02, years), workers=1) for years in ([0], [0, 12], [0, 7, 12])]
    assert plans[0].net_cost > plans[1].net_cost > plans[2].net_cost > 0
    bought = plans[2].purchases
    assert bought.year.tolist() == [7, 12] and plans[2].feasible
    # The line carries 693 kW at 1 p.u., and the voltage falls by 0.55 % on the way.
    over = 600 * 1.02 ** np.array([11, 19]) - math.sqrt(3) * 10 * 40 * 0.9945
    assert bought.power_kw.cumsum().tolist() == approx(over.tolist(), rel=0.02)
    assert bought.cost[1] < 100 * 5 * bought.power_kw[1] + 220 * bought.energy_kwh[1]
    assert plans[2].summary["waiting"]["net_cost_all_at_start"] == approx(plans[0].net_cost)


def test_storage_that_pays_from_the_first_day_is_not_put_off():
    price = [0.02, 0.02, 0.02, 0.3, 0.3, 0.3]
    storage = {"power_kw": {"min": 0, "max": 100}, "energy_kwh": {"min": 0, "max": 400}}
    plan = gridstow.plan(growing(0, load_kw=300, price=price, storage=storage), workers=1)
    assert plan.purchases.year.tolist() == [0] and plan.storage.energy_kwh["A"] == approx(400)
    assert plan.summary["waiting"]["worth"] == 0


def test_a_budget_limits_only_the_start():
    plan = gridstow.plan(growing(terms={"budget": 0}, upgrade=[cable(90_000)]), workers=1)
    assert plan.feasible and plan.summary["investment"]["capital"] == 0 and plan.purchases.cost.sum() > 0
    assert plan.summary["waiting"]["worth"] is None and "Waiting is needed" in repr(plan)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"build_years": [5, 10]}, "must begin with 0"),
        ({"build_years": [0, 20]}, "nothing can be bought in year 20 of a project of 20 years"),
        ({"build_years": [0, 2.5]}, "whole number"),
        ({"build_years": [0, 5], "accounting": "paper"}, 'set accounting = "lifetime"'),
    ],
)
def test_build_years_that_cannot_be_are_refused(terms, words):
    with pytest.raises(InputError, match=words):
        street(economics=terms)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A,0,,10,40,0.05\nA,2.5,,10,40,0.05", r"design.csv.*build_year is 2.5"),
        ("A,0,fast,10,40,0.05", "the same in all futures"),
        ("A,5,,10,40,0.05\nA,5,,10,40,0.05", "site 'A' stands 2 times"),
        ("A,25,,10,40,0.05", "design.csv: nothing can be bought in year 25"),
        ("B,5,,10,40,0.05", "no site 'B'"),
        ("A,0,,10,40,0.05\ncable,5,,,,\ncable,10,,,,", "upgrade 'cable' stands 2 times"),
    ],
)
def test_a_design_with_stages_that_cannot_be_is_refused(rows, words, tmp_path):
    (tmp_path / "design.csv").write_text(f"name,build_year,future,power_kw,energy_kwh,initial_soc\n{rows}\n")
    with pytest.raises(InputError, match=words):
        gridstow.dispatch(growing(upgrade=[cable(1000)]), tmp_path / "design.csv", workers=1)


@pytest.mark.deep
@pytest.mark.parametrize(
    ("seed", "stages", "futures"),
    [
        (6, 3, 1),
        (9, 2, 3),
        (16, 2, 3),
        *(
            pytest.param(seed, 2 + seed % 2, 2 - seed % 2, marks=pytest.mark.exhaustive)
            for seed in range(20, 40)
        ),
    ],
)
def test_no_design_of_a_small_study_is_cheaper(seed, stages, futures):
    study = drawn(seed, stages, futures)
    plan, (shared, alone) = gridstow.plan(study, workers=1), least_net_costs(study)
    allowed = 0.005 * plan.annual.life_cycle_cost + 0.01
    assert plan.feasible and plan.net_cost == approx(shared, abs=allowed)
    assert plan.futures.best_net_cost.tolist() == approx(alone, abs=allowed)
