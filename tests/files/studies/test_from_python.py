"""A study with no files, and constraints from a plain function."""

import numpy as np
import pandapower.networks
import pandas as pd
import pytest
from attrs import evolve
from pytest import approx

import gridstow
from gridstow import Design, InputError, Site, SiteDesign
from gridstow.testing.companions import companions
from gridstow_components.lfp import LFP
from gridstow_strategies.joint import Joint
from studies import XU, xu

STAMPS = pd.date_range("2025-03-01", periods=48, freq="h", tz="Europe/Berlin")
PRICE = pd.Series(np.where(STAMPS.hour == 19, 400.0, 50.0), STAMPS, name="Price (EUR/MWh)")
LINES = pd.DataFrame({"from_bus": [1], "to_bus": [2], "r_ohm": [0.5], "x_ohm": [0.4]})
LOADS = pd.DataFrame({"bus": [2, 2], "p_kw": [100.0, 50.0]}, index=["mill", "shop"])
DESIGN = Design([SiteDesign("A", 200, 500, 0.1)], "money")


def made(**tables):
    usual = {
        "network": {"lines": LINES, "loads": LOADS, "base_kv": 10, "slack": 1},
        "series": {"price": PRICE},
        "storage": "lfp",
        "site": [{"name": "A", "bus": 2}],
        "solver": {"proof_limit": 0},
    }
    return gridstow.make_study(**usual | tables)


def test_tables_give_the_study_that_their_files_give():
    tables = {name: pd.read_csv(XU / f"{name}.csv") for name in ("lines", "loads", "pv")}
    study = gridstow.make_study(
        network=tables | {"base_kv": np.int64(10), "slack": [150, 451]},
        time={"profiles": pd.read_csv(XU / "profiles.csv")},
    )
    assert (study.network.branches, study.network.loads) == (xu().network.branches, xu().network.loads)
    assert all(
        np.array_equal(own, xu().timeline.profiles[name]) for name, own in study.timeline.profiles.items()
    )


@pytest.mark.parametrize(
    "series", [{"price": PRICE}, PRICE.to_frame(), {"price": {"data": PRICE.rename(None), "unit": "EUR/MWh"}}]
)
def test_series_keep_their_dates_and_units(series):
    time = made(series=series).timeline
    assert time.prices("price")[1, 18:20] == approx([0.05, 0.4])
    assert time.times.dt.hour.values.ravel().tolist() == STAMPS.hour.tolist() and time.dates[1].day == 2


def test_parts_go_by_name_by_class_or_as_they_are():
    sites = pd.DataFrame({"bus": [2, 2], "power_kw": [None, 50.0]}, pd.Index(["A", "B"], name="name"))
    study = made(
        storage={"technology": LFP(cost_per_kwh=99), "recovery_rate": 0.1},
        site=sites,
        search="joint",
        tariff="time_of_use",
    )
    assert study.sites[1].battery == LFP(cost_per_kwh=99, recovery_rate=0.1)
    assert [site.power_kw.max for site in study.sites] == [1000, 50]
    assert (
        evolve(study, search=gridstow.Search(strategy="joint"), tariff="time_of_use").search == study.search
    )
    assert Site(name="A", bus="2", battery="lfp").battery == made(storage=LFP).sites[0].battery == LFP()
    assert len(made(network=pandapower.networks.case33bw()).network.buses) == 33


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"serie": {}}, "Did you mean 'series'"),
        ({"series": {"price": PRICE.reset_index(drop=True)}}, "the series 'price' needs a DatetimeIndex"),
        (
            {"network": {"lines": LINES.assign(r_ohm=np.nan), "base_kv": 10, "slack": 1}},
            "network.lines, row 1: r_ohm is blank",
        ),
        ({"loads": {"units": {"mil": "constant_power"}}}, "no load 'mil'. Did you mean 'mill'"),
        ({"tariff": LFP()}, "'LFP' is not a finished attrs class of tariffs"),
    ],
)
def test_a_fault_names_its_place(tables, words):
    with pytest.raises(InputError, match=words):
        made(**tables)


def test_loads_take_a_type_one_by_one():
    data = gridstow.dispatch(made(loads={"units": {"mill": companions()["load"][-1]}}), DESIGN).data
    assert data.device.values.tolist() == ["mill"] and np.ptp(data.device_p_kw.values) > 1
    assert -data.device_p_kw.mean() == approx(100, rel=1e-4)


def no_export_on_sundays(model, timeline):
    model.add_constraints(
        model.expressions["metered_kw"] >= 0, name="no_export", mask=timeline.times.dt.dayofweek == 6
    )


def test_a_function_adds_a_constraint():
    study = made(constraints=no_export_on_sundays)
    assert {"no_export", "LFP-energy_balance"} <= set(gridstow.linopy_model(study).constraints)
    data = gridstow.dispatch(study, DESIGN).data
    assert data.metered_kw.sel(case="after").min("step").values == approx([-50, 0], abs=1e-3)
    assert data.date.dt.dayofweek.values.tolist() == [5, 6]


@pytest.mark.deep
@pytest.mark.parametrize(("strategy", "accounting"), [("joint", "lifetime"), ("grid", "paper")])
def test_a_function_limits_the_sizes_beside_other_control(strategy, accounting):
    def small(model, timeline):
        model.add_constraints(model["design-power_kw"].sum() <= 120)
        model.add_constraints(model["LFP-discharge_kw"] <= 500)

    ranges = {"power_kw": {"min": 0, "max": 200, "step": 40}, "energy_kwh": 300, "initial_soc": 0.1}
    study = made(
        series={"price": PRICE.where(PRICE < 100, 2000)},
        storage={"technology": "lfp", **ranges},
        loads=companions()["load"][-1],
        search=strategy,
        economics={"accounting": accounting},
        constraints=small,
    )
    plan = gridstow.plan(study, workers=1)
    assert plan.feasible and plan.design.sites[0].power_kw == 120
    assert plan.summary["investment"]["baseline"] == "without_new_storage"


@pytest.mark.deep
def test_scores_under_another_function_are_not_resumed(tmp_path):
    def planned(most):
        def capped(model, timeline):
            model.add_constraints(model.expressions["storage_kw"] <= most)

        ranges = {"power_kw": {"min": 100, "max": 200, "step": 100}, "energy_kwh": 300, "initial_soc": 0.1}
        study = made(storage=ranges, search="grid", constraints=capped)
        gridstow.plan(study, out=tmp_path, resume=True, workers=1)
        return len((tmp_path / "checkpoint.jsonl").read_text().splitlines())

    assert [planned(most) for most in (50, 50, 60)] == [3, 3, 5]


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda model, _: model.add_objective(model["LFP-charge_kw"].sum()), "sets the objective"),
        (lambda model, _: model.add_constraints(1 <= model["LFP-charge_kw"] <= 2), "drop a bound"),
        (lambda model, _: model["charge"], r"fails at test_from_python.py, line \d+: KeyError"),
    ],
)
def test_a_slip_in_a_function_is_named(add, words):
    with pytest.raises(InputError, match=words):
        gridstow.linopy_model(made(constraints=add))


@pytest.mark.deep
def test_a_day_that_breaks_a_constraint_joins_the_typical_ones():
    stamps = pd.date_range("2025-03-01", periods=20 * 6, freq="4h")
    load = np.tile([0.2, 0.2, 0.2, 1.0, 0.2, 0.2], (20, 1)) * np.linspace(0.5, 1, 20)[:, None]
    load[7] = [0.2, 0.2, 0.9, 0.9, 0.9, 0.2]  # not the highest peak, but the longest

    def capped(model, timeline):
        model.add_constraints(model.expressions["metered_kw"] <= 120)

    series = pd.DataFrame({"load": load.ravel(), "price (EUR/kWh)": 0.1}, stamps)
    study = made(
        series=series, loads={"profile": "load"}, time={"typical_days": 1}, search="joint", constraints=capped
    )
    whole = gridstow.plan(study)
    plan = gridstow.plan(evolve(study, search=gridstow.Search(strategy=Joint(all_days=False))))
    assert plan.feasible and plan.design.added_days == ("2025-03-08",)
    assert whole.feasible and whole.net_cost == approx(plan.net_cost, rel=1e-4)
    assert plan.data.day_metered_kw.sel(case="after").max() == approx(120, abs=0.01)
