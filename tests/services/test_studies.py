"""Services in study files, in results, in backtests, and beside upgrades and futures."""

import json

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

import gridstow
from gridstow import Backtest, Design, Future, InputError, Plan, Search, SiteDesign, Timeline
from gridstow.files.tables.units import parse_unit
from gridstow_components.backup import Backup
from gridstow_components.reserve import Reserve
from gridstow_components.upgrades.branches import ReplaceBranch
from studies import hump, one_site, two_buses, xu, xu_design

RESERVE = 'type="reserve", price_per_kw_hour=0.01'


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ("{type='reserv'}", "service.reserv: 'reserv' is not among the installed services. Did you mean"),
        ("{type='reserve'}", "'price_per_kw_hour' is missing"),
        (f"{{{RESERVE}, direction='sideways'}}", "direction: 'sideways' does not fit"),
        (f"{{{RESERVE}, duration_hours=0}}", "duration_hours is 0, but must be above 0"),
        (f"{{{RESERVE}, called_share=10}}", "For 10 %, write 0.1"),
        (f"{{{RESERVE}, called_share=0.6}}", "Give at most 0.5"),
        (f"{{{RESERVE}, block_hours=5}}", "service 'reserve': block_hours is 5, but must divide the day"),
        (f"{{{RESERVE}, sites='nowhere'}}", "service 'reserve': there is no site 'nowhere'"),
        (f"{{{RESERVE}}}, {{{RESERVE}}}", "2 services are named 'reserve'"),
        (f"{{{RESERVE}, name='arbitrage'}}", "another account has that name"),
        (f"{{{RESERVE}, name='net_cost'}}", "has the name of a figure"),
        (f"{{{RESERVE}, name='loss_saving'}}", "has the name of a figure"),
        ("{type='reserve', price_per_kw_hour='fcr'}", "service 'reserve': there is no profile 'fcr'"),
        ("{type='backup', hours=2, loads=['clinic']}", "service 'backup': there is no load 'clinic'"),
    ],
)
def test_a_faulty_service_is_refused_with_its_place(entries, words):
    with pytest.raises(InputError, match=r"^study\.toml") as found:
        gridstow.dispatch(xu(f"service=[{entries}]"), xu_design("small"), workers=1)
    assert words in str(found.value)


@pytest.mark.parametrize(
    "unit", ["EUR/MW/h", "€/MW·h", "EUR per MW per hour", "USD/MW-hr", "EUR/MW and hour"]
)
def test_a_price_for_a_mw_and_hour_is_converted(unit):
    assert (parse_unit(unit).target, parse_unit(unit).factor) == ("per kWh", 1e-3)


def feeder(*services, days=1, seed=0, **fields):
    """Sun and load take the line near both voltage limits. With several days, the weather changes."""
    rng = np.random.default_rng(seed)
    shapes = {"price": 0.1 + 0.1 * hump(19, 2), "load": 150 + 300 * hump(19, 3), "sun": 900 * hump(12, 3)}
    shapes["paid"] = np.full(24, 0.02)
    study = two_buses(
        shapes["price"],
        ohm=6,
        load=shapes["load"],
        sun=shapes["sun"],
        site={"battery": "lfp"},
        services=services,
        **fields,
    )
    profiles = {name: own * rng.uniform(0.5 if days > 1 else 1, 1, (days, 1)) for name, own in shapes.items()}
    return evolve(study, timeline=Timeline(steps=24, weights=np.full(days, 365 / days), profiles=profiles))


UP = Reserve(name="=aFRR <up>", direction="up", price_per_kw_hour="paid", block_hours=4, called_share=0.1)
DOWN = Reserve(name="down", direction="down", price_per_kw_hour=0.01, duration_hours=1)
BACKUP = Backup(name="clinic", hours=1)


def test_the_result_has_accounts_offers_and_a_place_on_the_page(tmp_path):
    plan = gridstow.dispatch(feeder(UP, DOWN, BACKUP), one_site(600, 2000), out=tmp_path, workers=1)
    offers, summary = pd.read_csv(tmp_path / "offers.csv"), json.loads((tmp_path / "result.json").read_text())
    assert set(offers.service) == {"'=aFRR <up>", "down", "clinic"}
    by_hand = 365 * (0.02 * offers.up_kw.sum() + 0.01 * offers.down_kw.sum())
    assert sum(row["income"] for row in summary["services"]) == pytest.approx(by_hand)
    total, free = (sum(row[key] for row in summary["income"]) for key in ("income", "without_limits"))
    assert total == pytest.approx(plan.annual["life_cycle_cost"] - plan.net_cost)
    wide = evolve(feeder(UP, DOWN, BACKUP), voltage=gridstow.VoltageRules(voltage_limits=(0.5, 1.5)))
    unlimited = gridstow.dispatch(wide, one_site(600, 2000), workers=1)
    assert free > 1.02 * total and free == pytest.approx(
        unlimited.annual["life_cycle_cost"] - unlimited.net_cost, rel=1e-3
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The limits cost" in page and "=aFRR &lt;up&gt;" in page and "<up>" not in page
    loaded = Plan.load(tmp_path)
    assert loaded.offers.equals(plan.offers) and "less =aFRR <up>" in repr(loaded)
    assert loaded.plot.income().data and len(loaded.plot.offers().data) == 6
    bare = gridstow.dispatch(feeder(), one_site(600, 2000), out=tmp_path, workers=1)
    assert not (tmp_path / "offers.csv").exists() and bare.services.empty and not bare.plot.income().data


def test_a_price_that_seems_to_be_per_mw_is_noted():
    plan = gridstow.dispatch(feeder(evolve(DOWN, price_per_kw_hour=10)), one_site(600, 2000), workers=1)
    assert any("If that is per MW" in note for note in plan.summary["notes"])


def tried(study, out=None, **settings):
    study = evolve(study, backtest=Backtest(**settings))
    return gridstow.backtest(study, one_site(600, 2000), out=out, workers=1)


def test_with_a_perfect_forecast_all_offers_are_delivered():
    found = tried(feeder(UP, DOWN, BACKUP, days=4), forecast="perfect").summary["backtest"]
    assert found["income_share"] > 0.98 and not found["hours_outside_limits"]
    for own in found["services"].values():
        assert own["hours_short"] == 0 and own["income"] == pytest.approx(own["offered_income"], rel=2e-3)


@pytest.mark.parametrize("controller", ["predictive", "rule_based"])
def test_a_backtest_pays_only_for_what_could_be_delivered(controller, tmp_path):
    study = feeder(UP, DOWN, days=5, seed=1)
    plan = tried(study, tmp_path, controller=controller, published_prices=False)
    found, profiles = plan.summary["backtest"]["services"][UP.name], study.timeline.profiles
    steps, offers = pd.read_csv(tmp_path / "backtest.csv"), pd.read_csv(tmp_path / "backtest_offers.csv")
    up = offers[offers.service != "down"].reset_index()
    assert (up.time == steps.time).all() and found["hours_short"] == (up.deliverable_share < 0.99).sum() > 0
    delivered = (up.up_kw * up.deliverable_share).to_numpy()
    assert found["income"] == pytest.approx(73 * delivered @ profiles["paid"].ravel())
    p_kw = (steps.p_kw - up.called_kw).to_numpy() + delivered
    assert np.hypot(p_kw, steps.q_kvar).max() < 600.1
    # The two-bus flow in closed form, with r = x = 0.06 p.u.
    p, q = (p_kw + (profiles["sun"] - profiles["load"]).ravel()) / 1e3, steps.q_kvar.to_numpy() / 1e3
    half = 0.5 + 0.06 * (p + q)
    volts = np.sqrt(half + np.sqrt(half**2 - 2 * 0.06**2 * (p**2 + q**2)))
    assert (
        volts[delivered > 1].max() == pytest.approx(1.05, abs=3e-4) and volts[delivered > 1].max() < 1.05002
    )


def test_a_backtest_s_offers_do_not_know_the_future():
    study = feeder(UP, Backup(name="b", hours=6, value_per_kwh_year=200), days=3)
    time = evolve(study.timeline, labels=["2025-05-01", "2025-05-02", "2025-05-03"])
    later = np.arange(72).reshape(3, 24) > 26
    other = time.profiles | {name: time.profiles[name] * np.where(later, 0.5, 1) for name in ("load", "sun")}
    first, second = (tried(evolve(study, timeline=own)).data for own in (time, evolve(time, profiles=other)))
    for name in ("backtest_offer_up_kw", "backtest_offer_kept_kwh"):
        assert first[name].values[:, :, :2] == pytest.approx(second[name].values[:, :, :2], abs=1e-3)
        assert first[name].values[:, :, 2] != pytest.approx(second[name].values[:, :, 2], abs=1e-3)


def test_a_rule_based_controller_keeps_a_backup_and_is_told_when_it_does_not():
    study = feeder(Backup(name="b", hours=2), days=5, seed=2)
    plan = tried(study, controller="rule_based")
    (site,), load = study.sites, study.timeline.profiles["load"]
    need = (load + np.roll(load, -1, axis=1)).ravel()
    soc = np.append(0.5, plan.backtest.soc.to_numpy()[:-1])
    in_hand = (
        (soc - site.battery.soc_limits[0]) * 2000 * site.pcs.efficiency * site.battery.discharge_efficiency
    )
    assert 0 < plan.summary["backtest"]["services"]["b"]["hours_short"] == (in_hand < 0.99 * need).sum() < 40


@pytest.mark.parametrize(("cost", "is_bought"), [(100_000, True), (2_000_000, False)])
def test_a_cable_is_bought_where_the_reserve_that_it_frees_pays_for_it(cost, is_bought):
    """The feeder holds its limits as it is."""
    cable = ReplaceBranch(
        name="cable", branch="line", r_ohm=0.5, x_ohm=0.5, max_current_a=200, cost=cost, life_years=40
    )
    study = two_buses(
        np.full(24, 0.1),
        load=[100] * 24,
        max_current_a=20,
        site={"battery": "lfp"},
        search=Search(strategy="joint"),
    )
    study = evolve(
        study,
        services=[Reserve(name="FCR", price_per_kw_hour=0.015)],
        economics=gridstow.Economics(accounting="lifetime"),
    )
    plan = gridstow.plan(evolve(study, upgrades=[cable]), workers=1)
    assert (len(plan.upgrades) == 1) == is_bought and (plan.storage.power_kw["A"] > 900) == is_bought


@pytest.mark.deep
def test_a_required_backup_is_bought_in_stages_for_all_futures():
    economics = gridstow.Economics(accounting="lifetime", build_years=(0, 10), load_growth=0.01)
    dear = [evolve(DOWN, price_per_kw_hour=0.002), BACKUP]
    futures = [
        Future(name="slow"),
        Future(name="fast", changes={"economics.load_growth": 0.03, "services": dear}),
    ]
    study = feeder(
        evolve(DOWN, price_per_kw_hour=0.001),
        BACKUP,
        economics=economics,
        futures=futures,
        search=Search(strategy="joint"),
    )
    plan = gridstow.plan(study, workers=1)
    assert plan.feasible and "fast" in set(plan.purchases.future)
    assert plan.services.income["down"] == pytest.approx(-plan.annual["down"])
    assert gridstow.dispatch(study, plan.design, workers=1).net_cost == pytest.approx(plan.net_cost, rel=1e-4)
    assert not gridstow.dispatch(study, evolve(plan.design, later=()), workers=1).feasible
    with pytest.raises(InputError, match="which services there are"):
        evolve(study, futures=[Future(name="none", changes={"services": ()})])


def test_existing_storage_alone_is_the_baseline_with_its_reserve():
    study = feeder(DOWN)
    (new,) = study.sites
    old = evolve(new, name="old", existing=True, power_kw=200, energy_kwh=600)
    design = Design([SiteDesign("A", 300, 600, 0.5), SiteDesign("old", 200, 600, 0.5)], "money")
    cases = gridstow.dispatch(evolve(study, sites=[new, old]), design, workers=1).summary["cases"]
    assert 0 < cases["without_new_storage"]["service_income"] < cases["plan"]["service_income"]


@pytest.mark.deep
@pytest.mark.parametrize("years", [(0,), (0, 10)])
def test_storage_that_a_backup_needs_spares_the_cable(years):
    """Without the backup, the cable is the cheaper cure for the evening's overload."""
    cable = ReplaceBranch(
        name="cable", branch="line", r_ohm=0.5, x_ohm=0.5, max_current_a=200, cost=50_000, life_years=40
    )
    study = two_buses(
        np.full(24, 0.1),
        load=150 + 300 * hump(19, 2),
        max_current_a=20,
        site={"battery": "lfp"},
        search=Search(strategy="joint"),
    )
    study = evolve(
        study, upgrades=[cable], economics=gridstow.Economics(accounting="lifetime", build_years=years)
    )
    assert len(gridstow.plan(study, workers=1).upgrades) == 1
    plan = gridstow.plan(evolve(study, services=[Backup(name="b", hours=2)]), workers=1)
    assert plan.feasible and plan.storage.power_kw["A"] == pytest.approx(450, rel=0.01)
    assert "A service needs storage" in repr(plan) and "Storage loses" not in repr(plan)
    assert (
        plan.net_cost
        <= gridstow.plan(
            evolve(study, upgrades=[evolve(cable, optional=False)], services=[Backup(name="b", hours=2)]),
            workers=1,
        ).net_cost
        + 1
    )
