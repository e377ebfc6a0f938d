"""The search over upgrades and storage, against sums by hand and against trying every set."""

import math

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from pytest import approx

import gridstow
import rivals
from gridstow import Branch, Bus, Design, Injection, Network, SiteDesign, UpgradeDesign
from gridstow.days.year import Year
from gridstow.reinforcement.sample import Sample
from gridstow.testing.money_laws import judge_money
from gridstow_components.upgrades.branches import ReplaceBranch
from studies import ROOT


def planned(given, **changes):
    study = gridstow.make_study(**given | changes)
    return study, gridstow.plan(study, workers=1)


def street(load_kw=900, pv_kw=0, ratings=(100, 40), ohm=0.4, limits=(0.9, 1.1), **tables):
    """Two lines of 2 km at 10 kV, with all the load at their end for two hours. Losses cost 0.1 a kWh."""
    buses = [
        Bus(name="source", base_kv=10, slack_pu=1.0),
        *(Bus(name=name, base_kv=10) for name in ("mid", "end")),
    ]
    ends = (("first", "source", "mid"), ("second", "mid", "end"))
    branches = [
        Branch(
            name=name, from_bus=start, to_bus=end, r_ohm=ohm, x_ohm=ohm, max_current_a=amperes, length_km=2
        )
        for (name, start, end), amperes in zip(ends, ratings, strict=True)
    ]
    loads = [Injection(name="mill", bus="end", p_kw=load_kw, profile="load")]
    pv = [Injection(name="park", bus="end", p_kw=pv_kw, profile="sun")] * bool(pv_kw)
    hours = np.arange(0, 24, 2)
    day = {
        "hour": hours,
        "load": np.where(hours == 18, 1, 0.3),
        "sun": 1.0 * (hours == 12),
        "price": 0.1 + 0 * hours,
    }
    return {
        "currency": "EUR",
        "network": {
            "file": Network(buses=buses, branches=branches, loads=loads, pv=pv),
            "voltage_limits": list(limits),
        },
        "time": {"profiles": pd.DataFrame(day)},
        "economics": {"accounting": "lifetime"},
        "storage": {"technology": "lfp", "cost_per_kwh": 350, "optional": True, "fixed_cost": 10_000},
        "site": [{"name": "A", "bus": "end"}],
        "search": "joint",
        "solver": {"proof_limit": 0},
    } | tables


def cable(cost, name="cable", branch="second", amperes=200, **more):
    data = {"r_ohm": 0.2, "x_ohm": 0.3, "max_current_a": amperes, "life_years": 40}
    return {"name": name, "type": "replace_branch", "branch": branch, "cost": cost, **data} | more


@pytest.fixture(scope="module")
def cheap_cable():
    return planned(
        street(upgrade=[cable(120_000, maintenance_per_year=100), cable(5000, "thin", amperes=45)])
    )


def test_a_cheap_cable_beats_storage_and_its_money_is_that_by_hand(cheap_cable):
    study, plan = cheap_cable
    (row,), cases = plan.summary["upgrades"], plan.summary["cases"]
    assert (row["name"], row["type"], row["year"], row["cost"]) == ("cable", "replace_branch", 0, 120_000)
    assert plan.feasible and not plan.storage.built.any()
    assert plan.annual.life_cycle_cost == approx(120_000 * 0.1 / (1 - 1.1**-40) + 100)
    # 0.2 ohm less, at 90 A for two hours and 27 A for 22, but for the voltage's fall.
    saved_kwh = 365 * 0.2e-3 * (2 * 90**2 + 22 * 27**2)
    assert plan.annual.loss_saving == approx(0.1 * saved_kwh, rel=0.03)
    assert [cases[name]["holds"] for name in ("nothing", "without_new_storage", "storage_alone", "plan")] == [
        False,
        True,
        True,
        True,
    ]
    assert cases["nothing"]["max_loading"] == approx(90 / math.sqrt(3) / 40, rel=0.02)
    more = cases["storage_alone"]["net_cost"] - plan.net_cost
    assert plan.summary["alternatives"]["storage_alone_npv"] == approx(-more * (1 - 1.1**-20) / 0.1)
    judge_money(study, plan)


def test_the_answer_is_a_comparison_in_the_terminal_and_on_the_page(cheap_cable, tmp_path):
    _, plan = cheap_cable
    plan.save(tmp_path)
    for text in (repr(plan), (tmp_path / "report.html").read_text("utf-8")):
        for words in (
            "Doing nothing",
            "The best without storage",
            "Storage alone",
            "The best mix",
            "Storage loses.",
        ):
            assert words in text
        assert "new 200 A branch in place of second" in text and "More load" in text
    (drawn,) = (trace for trace in plan.plot.feeder().data if trace.name == "Upgrade")
    assert "in place of second" in drawn.text[0]


def test_the_feeder_bears_what_its_ratings_allow(cheap_cable):
    load = cheap_cable[1].summary["hosting"]["load"]
    assert load["peak_kw"] == approx(900)
    assert [load["before"], load["after"]] == approx(
        [math.sqrt(3) * 10 * amperes / 900 for amperes in (40, 100)], rel=0.015
    )


@pytest.mark.parametrize(("kind", "load_kw", "pv_kw"), [("load", 1000, 1500), ("pv", 1500, 1000)])
def test_a_limit_that_holds_today_counts_although_the_other_kind_alone_breaks_it(kind, load_kw, pv_kw):
    """The line carries 1,000 kW either way, and load and sun are steady."""
    day = pd.DataFrame({"hour": [0, 12], "load": 1.0, "sun": 1.0, "price": 0.1})
    given = street(load_kw, pv_kw, ratings=(100, 100 / math.sqrt(3)), ohm=1e-3, upgrade=[cable(900_000)])
    borne = planned(given, time={"profiles": day})[1].summary["hosting"][kind]
    assert [borne["before"], borne["after"]] == approx([2.5, 2.5], rel=3e-3)


@pytest.mark.parametrize(("side", "wins"), [(0.95, True), (1.05, False)])
def test_storage_wins_just_below_its_break_even_price(cheap_cable, side, wins):
    study, plan = cheap_cable
    share, (site,) = side * plan.summary["alternatives"]["break_even"]["share"], study.sites
    keys = ("cost_per_kwh", "connection_cost_per_kwh", "maintenance_per_kw_year", "disposal_per_kw")
    battery = evolve(site.battery, **{key: share * getattr(site.battery, key) for key in keys})
    pcs = evolve(site.pcs, cost_per_kw=share * site.pcs.cost_per_kw)
    cheaper = evolve(site, battery=battery, pcs=pcs, fixed_cost=share * site.fixed_cost)
    assert gridstow.plan(evolve(study, sites=[cheaper]), workers=1).storage.built.any() == wins


def test_storage_is_credited_with_the_cable_that_it_avoids_and_its_design_repeats(tmp_path):
    study, plan = planned(street(upgrade=[cable(900_000), {"type": "source_voltage", "pu": 1.03}]))
    cases = plan.summary["cases"]
    assert (
        list(plan.upgrades.type) == ["source_voltage"]
        and plan.storage.built.all()
        and "Storage wins" in repr(plan)
    )
    assert cases["without_new_storage"]["capital"] == 900_000
    assert plan.summary["investment"]["npv"] == approx(
        (cases["without_new_storage"]["net_cost"] - plan.net_cost) * (1 - 1.1**-20) / 0.1
    )
    assert plan.summary["hosting"]["load"]["after"] == approx(1, abs=0.03)
    judge_money(study, plan)
    plan.save(tmp_path)
    again = gridstow.dispatch(study, tmp_path / "design.csv", workers=1)
    assert again.design == plan.design and again.net_cost == approx(plan.net_cost)
    assert again.summary["investment"]["npv"] == approx(plan.summary["investment"]["npv"])


def test_a_note_says_when_a_largest_size_decides_the_mix(tmp_path):
    """The overload needs about 210 kW, and a higher price in the evening makes each further kW pay."""
    tariff = {"type": "time_of_use", "base_price": 0.02, "windows": [{"start": 18, "end": 22, "price": 0.6}]}
    site = {"name": "A", "bus": "end", "power_kw": {"min": 0, "max": 250}}
    _, plan = planned(street(upgrade=[cable(900_000)]), tariff=tariff, site=[site])
    assert any("power_kw = 250 at A" in note for note in plan.summary["notes"])
    assert plan.storage.ageing["A"] == "rainflow"
    # It needs less capital than the cable, so there is nothing to pay back.
    assert plan.summary["investment"]["npv"] > 0 and plan.summary["investment"]["payback_years"] is None
    plan.save(tmp_path)
    assert "not paid back" not in (tmp_path / "report.html").read_text("utf-8")


def test_a_set_point_is_found_between_the_steps_of_the_model():
    """Under 0.001 p.u. of its range holds both the evening and the noon."""
    given = street(
        1000,
        1300,
        (math.inf,) * 2,
        2,
        (0.95, 1.0315),
        site=[],
        upgrade=[{"type": "source_voltage", "pu": [0.9, 1.1]}],
    )
    _, plan = planned(given)
    assert plan.feasible and plan.summary["check"]["v_max"] == approx(1.0315, abs=2e-4)
    assert plan.summary["upgrades"][0]["pu"] == approx(0.993, abs=1e-3)


def test_a_budget_holds_for_storage_and_upgrades_together():
    given = street(upgrade=[cable(40_000), cable(100, "some", amperes=51.5, maintenance_per_year=2000)])
    _, plan = planned(given, economics={"accounting": "lifetime", "budget": 39_000})
    assert plan.feasible and list(plan.upgrades.index) == ["some"] and plan.storage.built.all()
    assert plan.summary["investment"]["capital"] <= 39_000


def test_growth_decides_the_size_of_the_cable():
    given = street(site=[], upgrade=[cable(10_000, "small", amperes=60), cable(20_000, "large", amperes=100)])
    names = [
        list(planned(given, economics={"accounting": "lifetime", "load_growth": rate})[1].upgrades.index)
        for rate in (0, 0.02)
    ]
    assert names == [["small"], ["large"]]


@pytest.mark.parametrize(("price", "built"), [(0.0, []), (2.0, ["cable"])])
def test_curtailment_competes_too(price, built):
    given = street(
        300,
        1000,
        site=[],
        upgrade=[cable(150_000)],
        pv={"type": "flexible", "curtailment_cost_per_kwh": price},
    )
    _, plan = planned(given)
    assert plan.feasible and list(plan.upgrades.index) == built


def test_candidates_come_from_where_it_fails_and_none_is_smaller_than_what_it_replaces(tmp_path):
    given = street(
        7000, ratings=(900, 380), ohm=0.1, site=[], upgrades={"automatic": True, "types": ["replace_branch"]}
    )
    study, plan = planned(given, tariff={"loss_price": 0})
    assert list(plan.upgrades.index) == ["branch second: replace by NA2XS2Y 3x1x300 10 kV"]
    assert plan.summary["alternatives"]["candidates"] == 2 and plan.upgrades.cost.sum() == 2 * 92_400
    plan.save(tmp_path)
    assert gridstow.dispatch(study, tmp_path / "design.csv", workers=1).net_cost == approx(plan.net_cost)


def test_nothing_is_bought_for_a_limit_that_nothing_cures_and_lengths_are_asked_for():
    given = street(site=[], limits=(1.06, 1.1), upgrades={"automatic": True})
    network = given["network"]["file"]
    given["network"]["file"] = evolve(
        network, branches=[evolve(network.branches[0], length_km=None), network.branches[1]]
    )
    _, plan = planned(given, upgrades={"automatic": True, "types": ["replace_branch", "parallel_branch"]})
    assert not plan.feasible and [row["branch"] for row in plan.summary["upgrades"]] == ["second"]
    assert any("no length: first" in note for note in plan.summary["notes"])


@pytest.mark.parametrize("strategy", ["joint", pytest.param("grid", marks=pytest.mark.deep)])
def test_storage_alone_stays_empty_where_an_overload_is_beyond_every_site(strategy, tmp_path):
    """The site could relieve the first line, but not the second. So it rivals only one cable."""
    sizes = {
        "power_kw": {"min": 0, "max": 400, "step": 100},
        "energy_kwh": {"min": 0, "max": 400, "step": 200},
    }
    _, plan = planned(
        street(ratings=(48, 40), upgrade=[cable(50_000), cable(2_000_000, "dear", "first")]),
        site=[{"name": "A", "bus": "mid", "initial_soc": 0.5} | sizes],
        search=strategy,
    )
    alone = plan.summary["cases"]["storage_alone"]
    assert not alone["holds"] and alone["capital"] == 0
    assert plan.feasible and list(plan.upgrades.index) == ["cable"] and plan.storage.built.all()
    plan.save(tmp_path)
    assert "Storage wins" in (tmp_path / "report.html").read_text("utf-8")


def test_a_regulator_holds_what_no_set_point_can():
    upgrades = [
        {"type": "source_voltage", "pu": [0.95, 1.05]},
        {"type": "regulator", "branch": "first", "cost": 9000},
    ]
    _, plan = planned(street(1500, 1800, (math.inf,) * 2, 2.2, (0.95, 1.05), site=[], upgrade=upgrades))
    assert plan.feasible and "regulator" in list(plan.upgrades.type) and plan.taps.tap.nunique() > 1


@pytest.mark.parametrize("strategy", ["grid", "two_stage", pytest.param("nsga2", marks=pytest.mark.deep)])
def test_other_strategies_find_the_mix(strategy, tmp_path):
    sizes = {
        "power_kw": {"min": 100, "max": 300, "step": 200},
        "energy_kwh": {"min": 300, "max": 900, "step": 600},
        "initial_soc": 0.5,
    }
    upgrades = [
        cable(900_000),
        cable(2000, "some", amperes=48),
        {"type": "capacitor", "bus": "mid", "kvar": 50, "cost": 500},
    ]
    given = street(upgrade=upgrades, search=strategy, economics={})
    study = gridstow.make_study(**given | {"storage": given["storage"] | sizes})
    plan = gridstow.plan(study, workers=1, out=tmp_path)
    assert list(plan.upgrades.index) == ["some"] and list(plan.storage.power_kw) == [100]
    if strategy == "grid":
        assert '"upgrades": [["some", null]]' in (tmp_path / "checkpoint.jsonl").read_text()
        assert gridstow.plan(study, workers=1, out=tmp_path, resume=True).design == plan.design
    if strategy == "nsga2":
        assert plan.design in list(plan.front.design)


@pytest.mark.deep
def test_the_mix_is_the_best_of_every_set():
    given = rivals.tables(6, 3)
    _, plan = planned(given)
    least, names = rivals.enumerated(given)
    assert names and plan.storage.built.any()
    assert plan.net_cost == approx(least, abs=0.005 * plan.annual.life_cycle_cost)


@pytest.mark.deep
def test_three_phases_choose_a_mix_that_no_upgrade_can_leave():
    pytest.importorskip("dss")
    study = gridstow.read_study(
        ROOT / "examples/three_phase/study.toml",
        {
            "upgrades": {"automatic": True, "types": ["source_voltage", "parallel_branch"]},
            "economics.accounting": "paper",
        },
    )
    plan = gridstow.plan(study, workers=1)
    assert (
        plan.feasible
        and len(plan.upgrades)
        and plan.net_cost < plan.summary["cases"]["storage_alone"]["net_cost"]
    )
    for name in plan.upgrades.index:
        fewer = evolve(plan.design, upgrades=[each for each in plan.design.upgrades if each.name != name])
        other = gridstow.dispatch(study, fewer, workers=1)
        assert not other.feasible or other.net_cost > plan.net_cost


def test_dispatch_runs_a_given_set_and_builds_what_is_not_optional():
    study = gridstow.make_study(**street(upgrade=[cable(1000, optional=False), cable(700, "other", "first")]))
    plan = gridstow.dispatch(study, Design([], "money", upgrades=[UpgradeDesign("other")]), workers=1)
    assert list(plan.upgrades.index) == ["cable", "other"] and plan.summary["investment"]["capital"] == 1700


def test_a_free_set_point_that_changes_nothing_is_not_built():
    _, plan = planned(street(site=[], upgrade=[cable(1000), {"type": "source_voltage", "pu": 1.0}]))
    assert list(plan.upgrades.index) == ["cable"]


def test_the_sample_gives_each_cable_its_saving_over_weeks_of_other_weather():
    study = gridstow.read_study(ROOT / "examples/tutorial/study.toml").storage_alone()
    study = evolve(study, sites=(), timeline=study.timeline.select(range(0, 365, 9), [365 / 41] * 41))
    year = Year(study, "money")
    sample = Sample(year)
    assert len(sample.steps) - sample.hard <= 26
    for branch in ("mill-farm", "school-quarry"):
        upgrades = (ReplaceBranch(name=branch, branch=branch, r_ohm=0.5, x_ohm=1, cost=1).least,)
        before, after = (sample.loss_cost(sample.probe.flow(each)) for each in ((), upgrades))
        assert before - after == approx(
            year.whole.idle_loss_cost - year.whole.upgraded(upgrades).idle_loss_cost, rel=0.01
        )


def test_a_plan_with_storage_is_set_against_the_best_without_on_its_own_typical_days():
    given = street(upgrade=[cable(2_000_000)], economics={"accounting": "lifetime", "load_growth": 0.003})
    day, rng = given["time"]["profiles"], np.random.default_rng(4)
    days = pd.concat(
        day.assign(day=number, load=day.load * rng.uniform(0.7, 1), price=rng.uniform(0.02, 0.3, len(day)))
        for number in range(9)
    )
    study = gridstow.make_study(**given | {"time": {"profiles": days, "typical_days": 2}})
    design = Design([SiteDesign("A", 500, 1500, 0.5)], "money", added_days=study.timeline.labels[:7])
    plan = gridstow.dispatch(study, design, workers=1)
    cases = plan.summary["cases"]
    assert plan.feasible and cases["without_new_storage"]["upgrades"]
    assert plan.summary["estimate"]["investment"]["levelised_cost_per_kwh"] > 0
    assert cases["without_new_storage"]["bill"] == approx(cases["nothing"]["bill"], rel=1e-12)
