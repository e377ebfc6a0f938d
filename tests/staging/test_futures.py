"""One first stage for several futures."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from pytest import approx

import gridstow
from every_stage import HOURS, cable, drawn, least_net_costs, street
from gridstow import Design, Future, InputError, SiteDesign
from gridstow.planning.in_future import InFuture
from studies import ROOT, xu
from years import market_year


def day(peak, hour=16):
    return pd.DataFrame({"hour": HOURS, "load": np.where(hour == HOURS, peak, 0.3), "price": 0.1})


@pytest.fixture(scope="module")
def battery_first(tmp_path_factory):
    study, folder = drawn(2), tmp_path_factory.mktemp("futures")
    return study, gridstow.plan(study, out=folder, workers=1), folder


def test_a_battery_comes_first_and_a_cable_later_in_one_future_only(battery_first):
    study, plan, _ = battery_first
    bought = plan.purchases.fillna({"future": "all"})
    assert bought[["year", "future", "name"]].values.tolist() == [[0, "all", "A"], [13, "f0", "cable"]]
    weights = np.array([future.weight for future in study.futures])
    assert plan.futures.weight.tolist() == approx((weights / weights.sum()).tolist())
    assert plan.net_cost == approx(plan.futures.weight @ plan.futures.net_cost)
    assert plan.summary["robustness_cost"] == approx(plan.futures.weight @ plan.futures.regret)
    baseline = plan.summary["cases"]["without_new_storage"]
    annuity = sum(1.08**-year for year in range(1, 21))
    assert plan.years.present_value.sum() == approx((baseline["net_cost"] - plan.net_cost) * annuity)
    assert plan.summary["investment"]["npv"] == approx(plan.years.present_value.sum())


@pytest.mark.deep
def test_that_plan_is_the_true_optimum(battery_first):
    study, plan, _ = battery_first
    shared, alone = least_net_costs(study)
    assert [plan.net_cost, *plan.futures.best_net_cost] == approx([shared, *alone], rel=1e-6)


def test_its_design_repeats_it_and_each_future_costs_what_it_does_alone(battery_first):
    study, plan, folder = battery_first
    again = gridstow.dispatch(study, folder / "design.csv", workers=1)
    assert again.design == plan.design and again.futures.net_cost.tolist() == plan.futures.net_cost.tolist()
    assert again.summary["investment"]["npv"] == approx(plan.summary["investment"]["npv"])
    alone = gridstow.dispatch(study.in_futures["f0"], plan.design.in_future("f0"), workers=1)
    assert alone.net_cost == approx(plan.futures.net_cost["f0"])


def test_purchases_for_a_future_that_the_study_lacks_are_left_out_with_a_note(battery_first):
    study, _, folder = battery_first
    other = gridstow.dispatch(study.in_futures["f1"], folder / "design.csv", workers=1)
    assert other.feasible and other.upgrades.empty and "futures f0 are left out" in other.summary["notes"][-1]


def test_the_page_and_the_terminal_show_the_futures(battery_first):
    _, plan, folder = battery_first
    page = (folder / "report.html").read_text("utf-8")
    for text in (page, repr(gridstow.Plan.load(folder))):
        assert "Robustness" in text and "Waiting is worth" in text and "weighted mean of 2 futures" in text
    assert "Timeline of purchases" in page and "Net cost in each future" in page
    assert list(plan.plot.futures().data[0].x) == plan.futures.net_cost.tolist()
    assert sum(
        x
        for x, kind in zip(*(plan.plot.costs().data[0][key] for key in ("x", "measure")), strict=True)
        if kind == "relative"
    ) == approx(plan.net_cost)
    assert pd.read_csv(folder / "futures.csv").name.tolist() == ["f0", "f1"]


def test_one_future_with_one_stage_is_the_plan_of_its_study():
    future = [{"name": "only", "weight": 3, "set": ["economics.load_growth=0.01"]}]
    plan = gridstow.plan(street(future=future, economics={"build_years": [0]}), workers=1)
    alone = gridstow.plan(street(economics={"load_growth": 0.01}), workers=1)
    assert plan.design == alone.design and plan.summary["annual"] == alone.summary["annual"]
    assert plan.futures[["weight", "net_cost", "regret"]].values.tolist() == [[1, alone.net_cost, 0]]


def test_limits_hold_in_a_future_of_no_weight_and_the_regret_is_against_the_plan_for_each_alone():
    futures = [{"name": "mild"}, {"name": "cold", "weight": 0, "set": {"time.profiles": day(1.3)}}]
    study = street(future=futures)
    plan, cold = gridstow.plan(study, workers=1), gridstow.plan(study.in_futures["cold"], workers=1)
    assert plan.feasible and plan.storage.energy_kwh["A"] == approx(cold.storage.energy_kwh["A"], rel=1e-3)
    assert plan.net_cost == plan.futures.net_cost["mild"] == plan.futures.regret["mild"] > 0
    assert plan.futures.regret["cold"] == approx(0, abs=1e-3 * cold.net_cost)
    assert "headroom" not in plan.summary


def test_a_first_stage_may_suit_no_future_alone():
    """One needs the power and the other the energy."""
    long = day(1.25).assign(load=np.where(HOURS >= 12, 1.22, 0.3))
    futures = [
        {"name": name, "set": {"time.profiles": own}} for name, own in (("high", day(1.3)), ("long", long))
    ]
    study = street(future=futures)
    plan = gridstow.plan(study, workers=1)
    high, long = (gridstow.plan(own, workers=1).storage.loc["A"] for own in study.in_futures.values())
    assert high.power_kw > 1.5 * long.power_kw and long.energy_kwh > 1.2 * high.energy_kwh
    assert plan.storage.loc["A", ["power_kw", "energy_kwh"]].tolist() == approx(
        [high.power_kw, long.energy_kwh], rel=0.01
    )
    assert (plan.futures.regret > 0).all()


def test_upgrades_are_found_that_no_future_would_choose_alone():
    """Much load wants the source raised, and export wants it lowered. Only a cable serves both."""
    futures = [
        {"name": name, "set": {"time.profiles": day(peak)}} for name, peak in (("load", 1), ("sun", -1))
    ]
    source = {"type": "source_voltage", "pu": {"min": 0.95, "max": 1.05, "step": 0.01}}
    given = street(ohm=5, site=[], upgrade=[source, cable(50_000)], future=futures)
    plan = gridstow.plan(evolve(given, voltage=gridstow.VoltageRules(voltage_limits=(0.95, 1.05))), workers=1)
    assert plan.feasible and "cable" in plan.upgrades.index and (plan.futures.best_capital == 0).all()


def test_a_future_that_cannot_be_held_is_named():
    futures = [{"name": "mild"}, {"name": "boom", "set": ["economics.load_growth=0.05"]}]
    plan = gridstow.plan(street(future=futures, storage={"power_kw": {"min": 0, "max": 50}}), workers=1)
    assert not plan.feasible and plan.futures.holds.tolist() == [True, False]
    assert (
        plan.summary["message"].startswith("In the future 'boom'") and "largest_size" in plan.summary["binds"]
    )


def test_costs_may_differ_and_the_budget_holds_at_the_dearest():
    price, storage = [0.02, 0.02, 0.02, 0.3, 0.3, 0.3], {"power_kw": {"min": 0, "max": 100}}
    futures = [{"name": "cheap"}, {"name": "dear", "set": ["storage.cost_per_kwh=300"]}]
    study = street(300, price, future=futures, storage=storage, economics={"budget": 80_000})
    plan = gridstow.plan(study, workers=1)
    capitals = [own.capital(own.matched(plan.design)) for own in study.in_futures.values()]
    assert plan.feasible and capitals[1] == approx(80_000, rel=1e-3) and capitals[1] <= 80_000
    assert plan.summary["investment"]["capital"] == approx(np.mean(capitals))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("site.A.bus=mid", "future 'other': it changes the bus of site 'A', but one first stage must serve"),
        ("storage.power_kw={min=0,max=5}", "the power_kw of site 'A'"),
        ("site=[]", "which sites there are"),
        ("economics.discount_rate=0.03", "economics.discount_rate, but the futures' money is added up"),
        ("upgrade.cable.r_ohm=0.1", "changes what the upgrade 'cable' is"),
        ("economics.load_grwth=0.1", "future.other: economics: unknown key 'load_grwth'"),
        ("nonsense", "future.other: set nonsense: write it as dotted.key=VALUE"),
    ],
)
def test_a_future_that_changes_what_all_share_is_refused_with_the_cause(setting, words):
    with pytest.raises(InputError, match=words):
        street(upgrade=[cable(1000)], future=[{"name": "base"}, {"name": "other", "set": [setting]}])


def test_another_layout_is_refused_and_other_loads_are_not():
    study = street()
    first, second = study.network.branches
    moved = evolve(study.network, branches=[first, evolve(second, from_bus="source")])
    with pytest.raises(InputError, match="the network's layout at branch 'second'"):
        evolve(study, futures=[Future(name="moved", changes={"network": moved})])
    busier = evolve(study.network, loads=[evolve(load, bus="mid") for load in study.network.loads])
    assert evolve(study, futures=[Future(name="busier", changes={"network": busier})]).in_futures


@pytest.mark.parametrize(
    ("futures", "words"),
    [
        ([{"name": "a"}, {"name": "a"}], "does not tell one future from the others"),
        ([{"name": "a", "weight": 0}], "all futures have a weight of 0"),
        ([{"name": "a", "weight": -1}], "weight is -1"),
        ([{"weight": 1}], "'name' is missing"),
        ({"name": "a"}, "double brackets"),
    ],
)
def test_futures_that_are_not_well_given_are_refused(futures, words):
    with pytest.raises(InputError, match=words):
        street(future=futures)


def test_a_variant_of_a_study_varies_its_futures_too():
    study = street(future=[{"name": "fast", "set": ["economics.load_growth=0.02"]}])
    variant = evolve(study, economics=evolve(study.economics, project_years=10)).in_futures["fast"]
    assert (variant.economics.project_years, variant.economics.load_growth) == (10, 0.02)


def test_a_design_runs_on_days_that_it_was_not_planned_on():
    design = Design([SiteDesign("A", 50, 200)], "money", added_days=["1999-01-01"])
    study = market_year(20, 4)
    assert (
        gridstow.dispatch(study, design).net_cost
        == gridstow.dispatch(study, evolve(design, added_days=())).net_cost
    )


def test_a_plan_on_one_year_says_what_breaks_it():
    """600 kW that grow by 13 % are 1.6 % under the 689 kW that the line bears."""
    rate = 1.13 ** (1 / 19) - 1
    spare = gridstow.plan(street(economics={"load_growth": rate}), workers=1)
    assert spare.summary["headroom"] == {"load": {"holds_percent": 1, "breaks_percent": 2}}
    assert "rests on one day of weather" in spare.summary["notes"][-1]
    assert "2 % more load breaks it" in spare.summary["notes"][-1]
    tight = gridstow.plan(street(750), workers=1)
    assert tight.summary["headroom"]["load"]["breaks_percent"] == 1
    # 100 kW on top of the line's 689 bear 5.2 % more than 750.
    sizes = {"power_kw": 100, "energy_kwh": 2000, "optional": False}
    roomy = gridstow.plan(street(750, storage=sizes), workers=1)
    assert roomy.summary["headroom"]["load"] == {"holds_percent": 5, "breaks_percent": 7}


def test_an_interrupted_plan_resumes_without_planning_a_future_again(tmp_path, monkeypatch):
    futures = [{"name": name, "set": {"time.profiles": day(peak)}} for name, peak in (("a", 1.2), ("b", 1.3))]
    study, planned, own_plan = street(future=futures), [], InFuture.own_plan

    def counted(future, *arguments):
        planned.append(future.study.source[-2])
        if planned == ["a", "b"]:
            raise KeyboardInterrupt
        return own_plan(future, *arguments)

    monkeypatch.setattr(InFuture, "own_plan", counted)
    with pytest.raises(KeyboardInterrupt):
        gridstow.plan(study, out=tmp_path, workers=1)
    resumed = gridstow.plan(study, out=tmp_path, workers=1, resume=True)
    assert planned == ["a", "b", "b"] and not (tmp_path / "checkpoint.futures.jsonl").exists()
    assert resumed.summary["futures"] == gridstow.plan(study, workers=1).summary["futures"]


@pytest.mark.deep
@pytest.mark.parametrize("workers", [2, 4, "cluster"])
def test_workers_and_a_cluster_give_the_same_plan(battery_first, workers):
    study, plan, _ = battery_first
    if workers == "cluster":
        distributed = pytest.importorskip("distributed")
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
            other = gridstow.plan(study, scheduler=cluster.scheduler_address)
    else:
        other = gridstow.plan(study, workers=workers)
    assert other.design == plan.design and other.summary["futures"] == plan.summary["futures"]


@pytest.mark.deep
def test_the_papers_search_and_accounting_take_futures():
    study = xu("search.ga_sa.population=6", "search.ga_sa.generations=3", "solver.proof_limit=0")
    profiles = {name: 1.03 * own if "pv" in name else own for name, own in study.timeline.profiles.items()}
    sunny = Future(name="sunny", changes={"timeline": evolve(study.timeline, profiles=profiles)})
    plan = gridstow.plan(evolve(study, futures=[Future(name="usual"), sunny]), workers=1)
    assert plan.feasible and plan.design.operation == "weighted" and (plan.futures.regret >= 0).all()
    assert any("ga_sa planned with one stage and one future" in note for note in plan.summary["notes"])


@pytest.mark.deep
def test_three_real_years_take_the_battery_of_the_hardest(tmp_path):
    if not (case := ROOT.parent / "shared/cases/weather").exists():
        pytest.skip("the years of weather are not here")
    shutil.copytree(case, tmp_path, dirs_exist_ok=True)
    text = "".join(
        f'[[future]]\nname = "{n}"\nset = ["time.profiles=y{n}.csv"]\n' for n in (2020, 2019, 2018)
    )
    (tmp_path / "all.toml").write_text((tmp_path / "study.toml").read_text() + text)
    plan = gridstow.plan(tmp_path / "all.toml", out=tmp_path / "out")
    assert plan.feasible and plan.storage.loc["C", ["power_kw", "energy_kwh"]].tolist() == approx(
        [291, 1040], rel=0.01
    )
    assert json.loads((tmp_path / "out/result.json").read_text())["futures"][0]["regret"] > 0.4 * 25_000
