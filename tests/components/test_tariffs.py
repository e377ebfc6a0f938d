"""Tariffs by the calendar, against bills worked out on plain time stamps."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from pytest import approx

import gridstow
from gridstow import Design, InputError, SiteDesign, Timeline
from gridstow_components.import_export import ImportExportTariff
from gridstow_components.tariffs import DemandCharge, SeriesTariff, TimeOfUseTariff, Window
from studies import xu

STUDY = """
[network]
lines = "lines.csv"
loads = "loads.csv"
base_kv = 10
slack = "a"
[time]
timezone = "Europe/Berlin"
typical_days = 3
[series.meter]
file = "meter.csv"
timezone = "UTC"
[tariff]
type = "time_of_use"
base_price = 0.1
holidays = [2024-03-29, "04-01"]
windows = [
  { start = 16, end = 20, weekdays = "mon-fri", months = "nov-mar", price = 0.4 },
  { start = 16, end = 20, weekdays = "mon-fri", months = [4, 5], price = 0.25 },
  { weekdays = ["sat", "Sunday"], price = 0.05 },
]
demand_charges = [{ per_kw_month = 6 }, { per_kw_month = 11, start = 16, end = 20, weekdays = "mon-fri" }]
[[site]]
name = "S"
bus = "b"
[solver]
proof_limit = 0
"""


def days(first, last, days_per_year=365):
    labels = pd.date_range(first, last).strftime("%Y-%m-%d")
    return Timeline(steps=24, weights=np.full(len(labels), days_per_year / len(labels)), labels=labels)


def by_hand(power):
    """The energy and the demand charges of an hourly series on the local clock."""
    at = power.index
    working = (at.weekday < 5) & ~at.strftime("%m-%d").isin(["03-29", "04-01"])
    evening = working & (at.hour >= 16) & (at.hour < 20)
    price = np.where(evening, np.where(at.month <= 3, 0.4, 0.25), np.where(working, 0.1, 0.05))
    peaks = [own.groupby(own.index.month).max().sum() for own in (power, power[evening])]
    return price @ power, 6 * peaks[0] + 11 * peaks[1]


def test_a_written_tariff_over_a_leap_day_a_clock_change_and_typical_days(tmp_path):
    at = pd.date_range("2024-02-01", "2024-05-01", freq="h", tz="Europe/Berlin", inclusive="left")
    load = pd.Series(200 + 100 * (at.hour == 19) + np.random.default_rng(2).uniform(0, 80, len(at)), at)
    load.tz_convert("UTC").tz_localize(None).rename("load [kW]").to_csv(
        tmp_path / "meter.csv", index_label="time"
    )
    (tmp_path / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\na,b,0.01,0.01\n")
    (tmp_path / "loads.csv").write_text("bus,p_kw,profile\nb,,meter\n")
    (tmp_path / "study.toml").write_text(STUDY)
    study = gridstow.read_study(tmp_path / "study.toml", {"time.days_per_year": 90})
    plan = gridstow.dispatch(study, Design([SiteDesign("S", 80, 300)], "money"))
    bill, (energy, demand) = plan.summary["bill"], by_hand(load)

    # The hour that the clocks skip is filled in, at the Sunday price.
    assert bill["before"]["energy"] - energy == approx(0.05 * 240, abs=0.05 * 40)
    assert bill["before"]["demand_charge"] == approx(demand)
    clock = pd.date_range("2024-02-01", periods=90 * 24, freq="h")
    after = pd.Series(plan.data.day_metered_kw.sel(case="after").values.ravel(), clock)
    assert list(bill["after"].values()) == approx(by_hand(after))
    assert (
        plan.annual.demand_charge == approx(by_hand(after)[1] - demand) and plan.annual.demand_charge < -2000
    )
    # Each month has typical days of its own, which stand for it alone.
    months = plan.data.weight.groupby(plan.data.day_label.str[5:7]).sum()
    assert months.values == approx([29, 31, 30])
    # So have the 62 working days.
    assert plan.data.weight.where(plan.data.price.isel(step=0) > 0.07).sum() == approx(62)
    assert plan.summary["estimate"]["annual"]["net_cost"] == approx(plan.net_cost, rel=0.05)


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("2024-01-01", "2024-12-31"),
        ("2023-01-15", "2024-01-14"),
        ("2022-01-01", "2024-12-31"),
        ("2023-02-01", "2023-03-10"),
    ],
)
def test_a_year_has_twelve_monthly_bills_and_one_yearly(first, last):
    time = days(first, last)
    tariff = SeriesTariff(price=0, demand_charges=[DemandCharge(per_kw_month=1, per_kw_year=100)])
    flat = np.ones((time.periods, 24))
    assert tariff.yearly_bill(time, flat, 0 * flat)["demand_charge"] == approx(112)


def test_each_of_several_years_pays_for_its_own_peak():
    time, load = days("2022-01-01", "2023-12-31"), np.full((730, 24), 10.0)
    load[100, 3], load[500, 3] = 300, 100
    tariff = ImportExportTariff(import_price=0, demand_charge_per_kw_year=1)
    assert tariff.yearly_bill(time, load, 0 * load)["demand_charge"] == approx(200)


def test_hours_past_midnight_go_by_their_own_date():
    tariff = ImportExportTariff(
        import_price=1,
        import_windows=[Window(start=22, end=6, weekdays="fri", price=2)],
        export_windows=[Window(months=3, price=0.5)],
    )
    time = days("2024-02-29", "2024-03-02")
    assert tariff.prices(time, np.ones((3, 24)))[:, [5, 6, 22]].tolist() == [[1, 1, 1], [2, 1, 2], [1, 1, 1]]
    assert tariff.prices(time, -np.ones((3, 24)))[:, 0].tolist() == [0, 0.5, 0.5]


def test_windows_overlap_only_on_a_day_that_they_share():
    tariff = TimeOfUseTariff(windows=[Window(weekdays="sun", price=1), Window(months="apr", price=2)])
    assert tariff.prices(days("2024-03-31", "2024-04-02"), None)[:, 0] == approx([1, 2, 2])
    with pytest.raises(InputError, match="overlap at hour 0 on 2024-04-01"):
        evolve(tariff, holidays="04-01").prices(days("2024-03-31", "2024-04-02"), None)


def test_holidays_of_another_year_are_refused():
    tariff = TimeOfUseTariff(windows=[Window(weekdays="sun", price=1)], holidays=["2023-12-25"])
    with pytest.raises(InputError, match="none of the dated holidays is in the study's 2024"):
        tariff.prices(days("2024-01-01", "2024-12-31"), None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("windows=[{start=24,end=0,price=1}]", "either all day or nothing"),
        ("windows=[{weekdays='mon-frd',price=1}]", "windows.1: weekdays has 'frd'"),
        ("windows=[{weekdays=[1],price=1}]", "weekdays has '1'"),
        ("windows=[{months=[13],price=1}]", "months has '13'"),
        ("windows=[{months=[],price=1}]", "months is empty"),
        ("windows=[{months='jun',price=1}]", "`months` needs dates"),
        ("holidays=['25.12.2024']", "holidays has '25.12.2024'"),
        ("holidays=['25-12']", "holidays has '25-12'"),
        ("demand_charges=[{start=8,end=20}]", "needs a price"),
        ("demand_charges=[{per_kw_month=5,weekdays='mon'}]", "`weekdays` needs dates"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=f"study.toml, .*{message}"):
        gridstow.plan(xu(f"tariff={{type='time_of_use',{keys}}}"), workers=1)
