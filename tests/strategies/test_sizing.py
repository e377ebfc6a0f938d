"""`joint`, `two_stage` and siting."""

import itertools

import numpy as np
import pandapower.networks
import pytest
from attrs import evolve, frozen
from pytest import approx

import gridstow
from gridstow import Range, Search, plugins
from gridstow.operation.integers import sizes as integer_sizes
from gridstow.sizing import problem
from gridstow_components.fixed_life import FixedLife
from studies import CONTINUOUS, NO_PROOF, XU, assert_physical, one_site, sizes, two_buses, xu

JOINT = ("search.strategy=joint", NO_PROOF)
CASE33 = f"""
[network]
voltage_limits = [0.93, 1.05]
[time]
profiles = '{(XU / "profiles.csv").as_posix()}'
[loads]
profile = "residential"
[tariff]
type = "time_of_use"
[storage]
optional = true
fixed_cost = 30000
power_kw = {{ min = 300, max = 900, step = 300 }}
energy_kwh = 1000
initial_soc = 0.5
ageing = {{ type = "fixed", life_years = 20 }}
[objective]
losses = 1
arbitrage = 1
voltage = 0
[search]
max_sites = 2
ga_sa = {{ population = 8, generations = 6 }}
[solver]
proof_limit = 0
""" + "".join(f"[[site]]\nbus = {bus}\n" for bus in (7, 13, 17, 24, 31))


@pytest.fixture(scope="module")
def joint():
    return gridstow.plan(xu("search.strategy=joint", *CONTINUOUS))


def test_joint_beats_the_target_with_true_physics(joint):
    assert_physical(joint, xu())
    assert joint.net_cost <= 14_900
    assert joint.storage.life_years.tolist() == [20, 20, 20]
    assert joint.storage.life_years_unrounded.between(19.5, 20).all()
    assert joint.annual.net_cost_if_ageing_10_percent_faster > joint.net_cost + 10_000


def test_joints_bounds_are_below_it_and_say_what_they_assume(joint):
    anywhere, in_windows = joint.summary["search"]["lower_bounds"]
    assert anywhere["net_cost"] < in_windows["net_cost"] <= joint.net_cost < in_windows["net_cost"] + 1500
    assert "cone relaxation" in anywhere["assumes"] and "any window" in anywhere["assumes"]


def test_dispatch_repeats_a_joint_plan_from_its_file(joint, tmp_path):
    joint.save(tmp_path)
    again = gridstow.dispatch(xu(NO_PROOF), tmp_path / "design.csv")
    assert again.annual.tolist() == approx(joint.annual.tolist(), rel=1e-12)
    assert again.summary["storage"] == joint.summary["storage"]


def test_joint_keeps_its_lives_where_negative_prices_make_the_exact_dispatch_cycle_harder():
    battery = plugins.load("batteries", "li_ion")(cost_per_kwh=300)
    site = {"power_kw": 1200, "energy_kwh": 6000, "battery": battery}
    search = Search(strategy=plugins.load("strategies", "joint")())
    price = [-0.03, -0.033, -0.036] * 4 + [0.05] * 4 + [0.15] * 8
    plan = gridstow.plan(two_buses(price, site=site, search=search))
    assert plan.feasible and 19.5 < plan.storage.life_years_unrounded["A"] < 19.7


def test_joint_reports_a_failed_solve_and_keeps_what_it_has(monkeypatch):
    calls, solve_with_integers = itertools.count(), problem.solve_with_integers

    def stumbling(scp):
        if next(calls) == 4:
            raise gridstow.SolverError("stalled")
        return solve_with_integers(scp)

    monkeypatch.setattr(problem, "solve_with_integers", stumbling)
    plan = gridstow.plan(xu(*JOINT, *CONTINUOUS))
    assert plan.feasible and plan.summary["search"]["failures"] == 1


def test_joint_takes_a_battery_whose_fields_cannot_be_hashed():
    @frozen(kw_only=True)
    class Tabled(plugins.load("batteries", "lfp")):
        notes: dict[str, float]

    search = Search(strategy=plugins.load("strategies", "joint")())
    plan = gridstow.plan(two_buses([0.02, 0.45], site={"battery": Tabled(notes={"a": 1})}, search=search))
    assert plan.feasible and plan.storage.built.all()


def test_joint_ignores_the_weights(joint):
    assert sizes(
        gridstow.plan(xu(*JOINT, *CONTINUOUS, "objective.losses=0.01", "objective.voltage=9"))
    ) == sizes(joint)


@pytest.mark.deep
def test_joint_honours_steps_and_a_budget(joint):
    study = xu(*JOINT, "economics.budget=700000")
    plan = gridstow.plan(study)
    assert_physical(plan, study)
    assert plan.summary["investment"]["capital"] <= 700_000
    assert all(kw % 100 == kwh % 500 == round(soc * 10, 9) % 1 == 0 for kw, kwh, soc in sizes(plan))
    assert joint.net_cost < plan.net_cost < 28_000


@pytest.mark.deep
@pytest.mark.parametrize("technology", ["lfp", "lead_acid", "vanadium_flow"])
def test_no_nearby_window_beats_joints_for_other_technologies(technology):
    battery = plugins.load("batteries", technology)()
    site = {"battery": battery, "power_kw": 200, "energy_kwh": Range(0, 20_000)}
    search = Search(strategy=plugins.load("strategies", "joint")())
    study = two_buses([0.02, 0.02, 0.45, 0.45], site=site, search=search)
    plan = gridstow.plan(study)
    own = plan.design.sites[0]
    assert plan.feasible and own.energy_kwh > 0
    least, most = battery.soc_limits
    for scale, place in itertools.product((0.85, 1.15), (0, 1)):
        depth = min((own.soc_max - own.soc_min) / scale, most - least)
        low = least + place * (most - least - depth)
        other = evolve(
            own,
            energy_kwh=own.energy_kwh * scale,
            soc_min=low,
            soc_max=min(low + depth, most),
            initial_soc=low,
        )
        assert gridstow.dispatch(study, evolve(plan.design, sites=[other])).net_cost >= plan.net_cost - 1


@pytest.mark.parametrize("strategy", ["joint", "ga_sa", "grid", "two_stage"])
def test_a_flat_price_on_a_healthy_feeder_builds_nothing(strategy):
    site = {
        "optional": True,
        "power_kw": Range(100, 200, 100),
        "energy_kwh": Range(500, 1000, 500),
        "initial_soc": 0.5,
    }
    search = Search(strategy=plugins.load("strategies", strategy)())
    plan = gridstow.plan(two_buses([0.1] * 4, load=[100, 200, 300, 100], site=site, search=search), workers=1)
    assert plan.feasible and not plan.storage.built.any()
    assert plan.net_cost == approx(0, abs=0.01)
    assert "No storage is built" in repr(plan)


@pytest.mark.deep
def test_siting_on_case33bw_agrees_with_enumeration(tmp_path):
    (tmp_path / "study.toml").write_text(CASE33)
    net = pandapower.networks.case33bw()
    studies = {
        name: gridstow.read_study(tmp_path / "study.toml", [f"search.strategy={name}"], network=net)
        for name in ("grid", "joint", "ga_sa")
    }
    listed, *others = (gridstow.plan(study, workers=1) for study in studies.values())
    assert_physical(listed, studies["grid"])
    assert listed.summary["search"]["evaluations"] == 1 + 5 * 3 + 10 * 9
    assert listed.summary["check"]["without_storage"]["v_min"] < 0.92
    assert 1 <= listed.storage.built.sum() <= 2
    for plan in others:
        assert sizes(plan) == sizes(listed)
        assert plan.net_cost == approx(listed.net_cost, rel=1e-4)


@pytest.mark.deep
@pytest.mark.parametrize(
    "more", [(), ("economics.budget=330000", "storage.energy_kwh={min=400,max=1200,step=400}")]
)
def test_rounding_on_a_large_study_keeps_to_the_rules(tmp_path, monkeypatch, more):
    (tmp_path / "study.toml").write_text(CASE33)
    overrides = ["search.strategy=joint", "search.max_sites=2", "storage.fixed_cost=5000", *more]
    study = gridstow.read_study(tmp_path / "study.toml", overrides, network=pandapower.networks.case33bw())
    branched = gridstow.plan(study)
    monkeypatch.setattr(integer_sizes, "_MAX_BRANCHED_COLUMNS", 0)
    plan = gridstow.plan(study)
    assert_physical(plan, study)
    assert plan.storage.built.sum() == 2 and all(kw % 300 == kwh % 200 == 0 for kw, kwh, _ in sizes(plan))
    assert plan.summary["investment"]["capital"] <= (study.economics.budget or np.inf)
    assert -1 < plan.net_cost - branched.net_cost < 0.1 * branched.annual.life_cycle_cost


def test_two_stage_holds_the_voltage_without_reactive_power_or_arbitrage():
    extra = '{name="idle",bus="149"}'
    sites = f'site=[{{name="ESS1",bus="15"}},{{name="ESS2",bus="65"}},{{name="ESS3",bus="81"}},{extra}]'
    study = xu("search.strategy=two_stage", NO_PROOF, *CONTINUOUS, sites)
    plan = gridstow.plan(study)
    assert_physical(plan, study)
    assert not plan.data.q_kvar.any()
    assert plan.annual.arbitrage < 0
    assert plan.storage.built.tolist() == [True, True, True, False]
    built = plan.storage[plan.storage.built]
    # Stage 2 enlarged the capacity beyond what the swing needs, for the sake of life.
    assert ((built.soc_max - built.soc_min).max() < 0.7) and (built.life_years == 20).all()
    assert np.ptp(plan.data.soc.values[0]) == approx(built.soc_max.iloc[0] - built.soc_min.iloc[0], abs=1e-4)
    assert gridstow.dispatch(study, plan.design).net_cost == plan.net_cost


def test_joint_sees_that_a_converter_alone_pays_no_disposal():
    battery = plugins.load("batteries", "li_ion")(disposal_per_kw=1500, ageing=FixedLife(life_years=10))
    study = two_buses(
        [0.04, 0.17],
        ohm=4,
        load=[1400, 1400],
        site={"battery": battery, "power_kw": 400},
        search=Search(strategy=plugins.load("strategies", "joint")()),
    )
    plan = gridstow.plan(study)
    with_cells = gridstow.dispatch(study, one_site(400, 1400, 0.1))
    assert plan.feasible and plan.storage.energy_kwh["A"] == 0 and plan.net_cost < with_cells.net_cost
    assert all(bound["net_cost"] <= plan.net_cost + 1 for bound in plan.summary["search"]["lower_bounds"])


def test_grid_says_what_it_is_not_exhaustive_over():
    site = {"power_kw": 100, "energy_kwh": 1000, "initial_soc": 0.1}
    grid, joint = (
        gridstow.plan(two_buses([0.04, 0.14], site=site, search=Search(strategy=strategy())), workers=1)
        for strategy in (plugins.load("strategies", name) for name in ("grid", "joint"))
    )
    assert joint.net_cost < grid.net_cost - 100 and "not over windows" in grid.summary["notes"][-1]
