"""Designs run without foresight, against sums by hand and pandapower."""

import json

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import gridstow
from gridstow import Backtest, Design, Margin, SiteDesign, Timeline
from gridstow.cli.commands import main
from gridstow_components.curves import VoltVar
from gridstow_components.import_export import ImportExportTariff
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.pv import FlexiblePV
from gridstow_components.vanadium_flow import VanadiumFlow
from studies import HOURS, ROOT, XU, hump, one_site, two_buses, xu, xu_design

PRICE = 0.1 + 0.2 * hump(19, 2) - 0.04 * hump(3, 2)
ACTIVE_ONLY = {"pcs": FourQuadrantPCS(reactive=False)}
LOSSY = FourQuadrantPCS(loss_coefficients=(0.006, 0.009, 0.012))


def on_days(study, **factors):
    """The study's one day repeated, with a factor for each day on some of its profiles."""
    count = len(next(iter(factors.values())))
    profiles = {
        name: own * np.c_[factors.get(name, np.ones(count))] for name, own in study.timeline.profiles.items()
    }
    return evolve(study, timeline=Timeline(steps=24, weights=np.full(count, 365 / count), profiles=profiles))


def sunny(sun, **fields):
    """The voltage passes 1.05 p.u. at 1,077 kW, which the sun does from a factor of 0.72 on."""
    return on_days(two_buses(PRICE, ohm=5, sun=1500 * hump(12, 2.5), load=0 * HOURS, **fields), sun=sun)


def tried(study, design, **settings):
    plan = gridstow.backtest(evolve(study, backtest=Backtest(**settings)), design, workers=1)
    return plan, plan.summary["backtest"]


def by_day(plan, column, name="A"):
    return plan.backtest[column].xs(name, level="name").to_numpy().reshape(-1, 24)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"site": {"pcs": LOSSY, "battery": LFP(self_discharge_per_day=0.02)}},
        {"site": {"battery": VanadiumFlow()}},
        {"site": {"cycle": "year"}},
        {"site": {"control": VoltVar()}},
        {"site": ACTIVE_ONLY, "pv": FlexiblePV(reactive=True)},
        {"tariff": ImportExportTariff(export_price=0.03, demand_charge_per_kw_year=90)},
    ],
    ids=["plain", "losses", "flow battery", "carried", "volt-var", "curtailment", "demand charge"],
)
def test_a_perfect_forecast_keeps_the_income_and_the_limits(fields):
    study = two_buses(PRICE, ohm=5, sun=1700 * hump(12, 2.5), load=200 + 300 * hump(19, 2), **fields)
    study = on_days(study, sun=[1, 0.2, 0.9, 0.6], price=[1, 1.4, 0.7, 1])
    _, found = tried(study, one_site(500, 1600), forecast="perfect")
    assert 0.98 < found["income_share"] < 1.01
    assert found["hours_outside_limits"] == 0 < found["without_control"]["hours_outside_limits"]


def test_the_paper_s_day_repeats_its_plan():
    plan, found = tried(xu("solver.proof_limit=0"), xu_design("table4"))
    income = plan.summary["annual"]["arbitrage"] + plan.summary["annual"]["loss_saving"]
    assert found["with_foresight"]["income"] == pytest.approx(income, rel=1e-5)
    assert found["income_share"] > 0.98 and not found["hours_outside_limits"]


@pytest.mark.parametrize("controller", ["predictive", "rule_based"])
def test_the_steps_repeat_in_pandapower_and_in_sums_by_hand(controller):
    pp = pytest.importorskip("pandapower")
    study = sunny([0.2, 1, 0.5], site={"battery": LFP(), **ACTIVE_ONLY})
    plan, found = tried(study, one_site(300, 700), controller=controller)
    p, sun, price = by_day(plan, "p_kw"), *(study.timeline.profiles[key] for key in ("sun", "price"))
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 10))
    pp.create_sgen(net, pp.create_bus(net, 10), 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 5, 5, 0, 9)

    def flow(kw):
        net.sgen.p_mw = kw / 1e3
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[1], 1e3 * net.res_ext_grid.p_mw[0]

    (voltage, bought), (_, idle) = (np.array([flow(kw) for kw in own.ravel()]).T for own in (sun + p, sun))
    assert found["hours_outside_limits"] == (voltage > 1.05 + 1e-5).sum() > 0
    assert found["violations"][0]["value"] == pytest.approx(voltage.max(), abs=1e-7)
    battery, pcs = study.sites[0].battery, study.sites[0].pcs
    into, out = (pcs.efficiency * own for own in (battery.charge_efficiency, battery.discharge_efficiency))
    stored, kept = [350], (1 - battery.self_discharge_per_day) ** (1 / 24)
    for kw in p.ravel():
        stored.append(stored[-1] * kept - (kw / out if kw > 0 else kw * into))
    assert by_day(plan, "soc").ravel() == pytest.approx(np.array(stored[1:]) / 700, abs=1e-9)
    assert np.abs(p).max() <= 300 + 1e-6
    assert (
        battery.soc_limits[0] - 1e-6 <= min(stored) / 700 < max(stored) / 700 <= battery.soc_limits[1] + 1e-6
    )
    income = (idle - bought) @ price.ravel() + (stored[-1] - stored[0]) * price.mean()
    assert found["income"] == pytest.approx(365 / 3 * income, rel=1e-5)


def test_a_cloudy_day_after_sunny_ones_sets_no_higher_peak_than_without_a_battery():
    tariff = ImportExportTariff(import_price=0.15, export_price=0.02, demand_charge_per_kw_year=120)
    study = two_buses(PRICE, sun=2000 * hump(12, 3), load=500 + 800 * hump(18.5, 2), tariff=tariff)
    study = on_days(study, sun=[1, 1, 1, 0.2])
    plan, found = tried(study, one_site(900, 4000))
    time = study.timeline.profiles
    metered = time["load"] - time["sun"] - by_day(plan, "p_kw")
    assert found["peak_import_kw"] == pytest.approx(metered.max())
    assert found["bill"]["demand_charge"] == pytest.approx(120 * metered.max())
    assert metered[3].max() < 0.8 * found["without_control"]["peak_import_kw"]
    assert 0 < found["income_share"] < 1


@pytest.mark.parametrize("controller", ["predictive", "rule_based"])
@pytest.mark.parametrize("site", [ACTIVE_ONLY, {"pcs": LOSSY}])
def test_the_margin_that_it_names_holds_the_limits_and_half_of_it_does_not(controller, site):
    study, design = sunny([0.2, 0.3, 1, 0.4], site=site), one_site(300, 700)
    plan, found = tried(study, design, controller=controller)
    assert found["hours_outside_limits"] and found["worst_day"] == "day 3"
    assert "needs a margin" in repr(plan)
    margin = found["margins_that_hold"]["A"]
    for share, holds in ((1, True), (0.5, False)):
        margins = {"A": Margin(**{key: share * size for key, size in margin.items()})}
        assert (
            not tried(study, design, controller=controller, margins=margins)[1]["hours_outside_limits"]
        ) == holds


def test_an_overload_is_corrected_and_a_plant_is_curtailed_only_as_far_as_needed():
    study = sunny([0.2, 1], max_current_a=50, pv=FlexiblePV(), sites=[])
    plan, found = tried(study, Design([], "money"))
    fed, sun = by_day(plan, "p_kw", "sun"), study.timeline.profiles["sun"]
    assert not found["hours_outside_limits"]
    assert fed == pytest.approx(np.minimum(sun, plan.backtest.p_kw.max()), abs=0.5)
    assert 866 < fed.max() < 866 * 1.05  # √3 × 10 kV × 50 A, at the raised voltage


def test_the_store_is_not_emptied_each_evening_and_keeps_sun_that_would_be_shed():
    plan, _ = tried(sunny([0.5] * 3), one_site(300, 900, 0.6))
    assert by_day(plan, "soc")[1:, -1] == pytest.approx(0.6, abs=0.01)
    late = two_buses(PRICE, ohm=5, sun=1400 * (HOURS == 23), site=ACTIVE_ONLY, pv=FlexiblePV())
    plan, _ = tried(late, one_site(400, 900, 0.2))
    assert by_day(plan, "p_kw", "sun")[0, -1] == pytest.approx(1400, abs=1)


@pytest.mark.deep
def test_a_three_phase_feeder_with_a_four_leg_converter():
    pytest.importorskip("dss")
    study = gridstow.read_study(ROOT / "examples/three_phase/study.toml", ["upgrades.automatic=false"])
    _, found = tried(study, gridstow.plan(study, workers=1).design, forecast="perfect")
    assert not found["hours_outside_limits"] and found["without_control"]["hours_outside_limits"]
    assert found["income"] == pytest.approx(found["with_foresight"]["income"], rel=0.02)


def test_a_later_year_has_its_growth_and_a_future_its_own_data():
    economics = gridstow.Economics(accounting="lifetime", pv_growth=0.03)
    study = sunny([0.6, 0.7], economics=economics)
    assert not tried(study, one_site(300, 700))[1]["without_control"]["hours_outside_limits"]
    assert tried(study, one_site(300, 700), year=15)[1]["without_control"]["hours_outside_limits"]
    brighter = sunny([1, 1]).timeline
    futures = [
        gridstow.Future(name="dull", weight=2),
        gridstow.Future(name="bright", changes={"timeline": brighter}),
    ]
    study = sunny([0.6, 0.7], futures=futures)
    hours = [
        tried(study, one_site(600, 2000), future=name)[1]["without_control"] for name in (None, "bright")
    ]
    assert hours[0]["hours_outside_limits"] == 0 < hours[1]["hours_outside_limits"]


def test_prices_that_are_not_published_are_forecast():
    study = on_days(two_buses(PRICE), price=[1, 1, 1])
    study.timeline.profiles["price"][1] = PRICE[::-1]
    known, guessed = (tried(study, one_site(300, 700), published_prices=own)[1] for own in (True, False))
    assert known["income_share"] > 0.99 and guessed["income_share"] < 0.5


def test_the_command_writes_its_files(tmp_path, capsys):
    given = ["backtest", str(XU / "study.toml"), "--design", str(XU / "designs/table4.csv"), "--workers", "1"]
    given += ["--out", str(tmp_path), "--set", "solver.proof_limit=0"]
    assert main([*given, "--set", "backtest.controller=rule_based"]) == 0
    assert "the controller rule_based" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "backtest.csv")
    assert (
        list(table) == ["time", "name", "p_kw", "q_kvar", "soc"] and len(table) == 24 * table.name.nunique()
    )
    assert table.time.iloc[-1].endswith(" 23:00")
    assert json.loads((tmp_path / "result.json").read_text())["backtest"]["controller"] == "rule_based"
    assert "The worst day" in (tmp_path / "report.html").read_text("utf-8")
    assert gridstow.Plan.load(tmp_path).backtest.p_kw.to_numpy() == pytest.approx(table.p_kw, abs=1e-8)
    for setting, message in (
        ("controller=best", "not among the installed controllers"),
        ("year=99", "has no year 99"),
        ("future=wet", "no future 'wet'"),
        ("margins.nowhere.power_kw=5", "builds no site 'nowhere'"),
    ):
        assert main([*given, "--set", f"backtest.{setting}"]) == 2
        assert message in capsys.readouterr().err
    assert main(["dispatch", *given[1:]]) == 0 and not (tmp_path / "backtest.csv").exists()


@pytest.mark.deep
@pytest.mark.parametrize("seed", range(3))
def test_the_future_does_not_change_the_past_under_a_demand_charge_and_with_wear(seed):
    rng = np.random.default_rng(seed)
    fields = {"tariff": ImportExportTariff(export_price=0.03, demand_charge_per_kw_year=90)}
    fields |= {
        "site": {"pcs": LOSSY, "battery": LFP()},
        "economics": gridstow.Economics(accounting="lifetime"),
    }
    study = two_buses(PRICE, ohm=5, sun=1700 * hump(12, 2.5), load=200 + 300 * hump(19, 2), **fields)
    factors = rng.uniform(0.3, 1.1, (2, 2, 5))
    factors[1, :, :3] = factors[0, :, :3]
    design = Design([SiteDesign("A", 400, 1200, 0.5, wear_price_per_kwh=300)], "money")
    first, other = (by_day(tried(on_days(study, sun=a, load=b), design)[0], "p_kw") for a, b in factors)
    assert first[:3] == pytest.approx(other[:3], abs=0.4)
    assert np.abs(first[3:] - other[3:]).max() > 5
