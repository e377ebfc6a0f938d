"""Existing storage, and what new storage is measured against."""

import numpy as np
import pytest
from attrs import evolve
from pytest import approx

import gridstow
from gridstow import Design, InputError, Range, Search, Site, SiteDesign, SolverError, Timeline, plugins
from gridstow.planning.baseline import Baseline
from gridstow.report import plan_page
from gridstow.testing.trial import judge_plan
from gridstow_components.fixed_life import FixedLife
from gridstow_components.import_export import ImportExportTariff
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.pv import FlexiblePV
from studies import one_site, two_buses

IDEAL = {
    "battery": LFP(
        charge_efficiency=1,
        discharge_efficiency=1,
        self_discharge_per_day=0,
        soc_limits=(0, 1),
        ageing=FixedLife(life_years=10),
    ),
    "pcs": FourQuadrantPCS(efficiency=1, reactive=False),
}
ANNUITY = sum(1.1**-year for year in range(1, 21))


def beside_an_old_battery(strategy="joint", **fields):
    """1,200 kWh of surplus a day, of which the old battery can keep 900."""
    new = IDEAL | {"power_kw": Range(0, 100, 50), "energy_kwh": Range(0, 600, 150), "initial_soc": 0}
    study = two_buses(
        [0.3] * 4,
        ohm=0,
        load=[0, 100, 200, 200],
        sun=[0, 300, 0, 0],
        site=new | {"optional": True},
        tariff=ImportExportTariff(),
        search=Search(strategy=plugins.load("strategies", strategy)(), max_sites=1),
        **fields,
    )
    sizes = {"power_kw": 150, "energy_kwh": 900, "initial_soc": Range(0, 1, 0.5), "fixed_cost": 9000}
    return evolve(study, sites=[*study.sites, Site(name="old", bus="end", existing=True, **IDEAL, **sizes)])


@pytest.mark.parametrize("strategy", ["joint", "grid"])
def test_new_storage_is_credited_only_with_what_the_existing_leaves(strategy):
    study = beside_an_old_battery(strategy, economics=gridstow.Economics(budget=70_000))
    plan = gridstow.plan(study, workers=1)
    judge_plan(study, plan)
    old, money = plan.storage.loc["old"], plan.summary["investment"]
    assert plan.storage.energy_kwh.tolist() == [300, 900]
    assert old.investment == 0 < old.replacement and money["capital"] == 50 * 154 + 300 * 180
    assert plan.summary["cases"]["without_new_storage"]["bill_saving"] == approx(900 * 0.3 * 365, abs=1)
    assert money["npv"] == approx((300 * 0.3 * 365 - plan.storage.life_cycle_cost["A"]) * ANNUITY, abs=10)
    assert "Build 50\xa0kW and 300\xa0kWh of new storage" in plan_page(plan)


def test_two_stage_leaves_existing_storage_standing():
    plan = gridstow.plan(beside_an_old_battery("two_stage"))
    assert plan.storage.energy_kwh.tolist() == [0, 900]
    assert (plan.summary["investment"]["capital"], plan.summary["investment"]["npv"]) == (0, 0)


@pytest.mark.deep
def test_the_baseline_runs_at_its_best_whatever_the_design_says():
    study, new = beside_an_old_battery(), SiteDesign("A", 50, 300, 0)
    left_out, full_at_midnight = (
        gridstow.dispatch(study, Design([new, *old], "money"))
        for old in ([], [SiteDesign("old", 150, 900, 1)])
    )
    assert left_out.summary["bill"]["saving"] == approx(1200 * 0.3 * 365, abs=1)
    assert full_at_midnight.summary["cases"]["without_new_storage"]["net_cost"] == approx(
        left_out.summary["cases"]["without_new_storage"]["net_cost"]
    )


def test_an_existing_site_has_its_own_sizes():
    with pytest.raises(InputError, match="one number each"):
        Site(name="old", bus="end", existing=True)
    with pytest.raises(InputError, match="exists with 150 kW and 900 kWh"):
        gridstow.dispatch(beside_an_old_battery(), Design([SiteDesign("old", 150, 1000)]))


def test_a_baseline_that_misses_a_limit_is_still_run_for_money():
    """Curtailment cannot cure the evening's overload, and must not be left to chance at noon."""
    study = two_buses(
        [0.1, -0.1, 0.1, 0.1],
        ohm=0,
        load=[100, 100, 100, 1000],
        sun=[0, 500, 500, 0],
        site=IDEAL,
        max_current_a=50,
        pv=FlexiblePV(),
    )
    cases = gridstow.dispatch(study, one_site(200, 1200, 0)).summary["cases"]
    assert [case["holds"] for case in cases.values()] == [False, False, True]
    assert cases["without_new_storage"]["bill_saving"] == approx(500 * 6 * 365 * 0.1, rel=1e-5)


def test_solar_power_that_would_be_shed_charges_for_nothing():
    study = two_buses([0.1, 0.3], ohm=0, sun=[1000, 0], site=IDEAL, max_current_a=50, pv=FlexiblePV())
    plan = gridstow.dispatch(study, one_site(50, 600, 0))
    levelised = plan.summary["investment"]["levelised_cost_per_kwh"]
    assert levelised == approx(plan.annual.life_cycle_cost / (365 * 600), rel=1e-3)


def test_a_baseline_that_cannot_be_solved_leaves_the_return_out(monkeypatch):
    def stall(*_):
        raise SolverError("stalled")

    monkeypatch.setattr(Baseline, "_operated", stall)
    plan = gridstow.dispatch(two_buses([0.1, 0.3], sun=[99, 0], pv=FlexiblePV()), one_site(50, 600))
    assert plan.feasible and plan.summary["investment"]["npv"] is None and "NPV" not in repr(plan)
    assert "was not solved: stalled" in plan_page(plan)


def test_nothing_is_built_where_only_the_typical_days_make_storage_pay():
    study = two_buses(
        [0], ohm=0, site=IDEAL, search=Search(strategy=plugins.load("strategies", "joint")(all_days=False))
    )
    # The central day has a spread that pays, and the mean day has not.
    spread = np.array([0.01] * 9 + [0.14] * 11)[:, None]
    time = Timeline(steps=2, weights=[365 / 20] * 20, profiles={"price": 0.1 + spread * [0, 1]})
    plan = gridstow.plan(evolve(study, timeline=time, typical_days=1))
    assert plan.data.searched_net_cost.min() < -10_000
    assert not plan.storage.built.any() and plan.net_cost == approx(0, abs=0.1)
