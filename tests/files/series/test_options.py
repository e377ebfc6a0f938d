"""Each option of a series acts or is refused, and one rule picks the calendar. All data are made up."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from attrs import fields

from gridstow import InputError, inspect, make_study
from gridstow.cli.commands import _SERIES_FLAGS
from gridstow.files.series.options import SeriesOptions

LINES = pd.DataFrame({"from_bus": ["a"], "to_bus": ["b"], "r_ohm": [1e-4], "x_ohm": [1e-4]})
CHANGED = {
    "column": "other",
    "time_column": "later",
    "timezone": "UTC+03:00",
    "unit": "MW",
    "stamps": "end",
    "date_order": "mdy",
    "decimal": ",",
    "encoding": "utf-16",
    "sheet": "second",
    "where": {"meter": "north"},
    "running_total": True,
    "gaps": "zero",
    "year": 2024,
    "per_kw": "peak",
}


def study(loads=("load",), **tables):
    units = pd.DataFrame({"name": loads, "bus": "b", "p_kw": 1.0, "profile": loads})
    network = {"lines": LINES, "loads": units, "base_kv": 20, "slack": "a"}
    return make_study(network=network, **{"tariff": {"price": 0.1}} | tables)


def table(option, is_dated):
    """One in which that option has something to settle."""
    stamps = pd.date_range("2023-12-30", periods=96 if is_dated else 24, freq="h")
    if option == "date_order":
        stamps = pd.date_range("2024-01-02", periods=24, freq="h")
    step = np.arange(len(stamps))
    when = {"time": stamps.strftime("%d/%m/%Y %H:%M" if option == "date_order" else "%Y-%m-%d %H:%M")}
    frame = pd.DataFrame({**(when if is_dated else {"hour": step}), "load": 1.125 + step % 5 / 4})
    if option == "column":
        frame["other"] = 0.5
    if option == "time_column":
        frame["later"] = stamps + pd.Timedelta(days=400) if is_dated else step[::-1]
    if option == "where":
        frame = pd.concat([frame.assign(meter="north"), frame.assign(meter="south", load=2.0)])
    if option == "gaps":
        frame.loc[5, "load"] = np.nan
    return frame


def reading(where, path, options):
    try:
        if where == "inspect":
            found = inspect(path, **options)
            return {key: own for key, own in found.items() if key != "notes"}
        tables = {"time": {"profiles": path, **options}} if where == "time" else {}
        time = study(**tables or {"series": {"load": {"file": path, **options}}}).timeline
        if any("`timezone` has no effect" in note for note in time.notes):
            return "noted"
        profiles = {name: own.tolist() for name, own in time.profiles.items()}
        return time.labels, profiles, dict(time.units)
    except InputError as error:
        return str(error)


def test_every_option_is_tried_and_is_a_flag():
    names = {own.name for own in fields(SeriesOptions)}
    assert set(CHANGED) == names == {flag.replace("-", "_") for flag in _SERIES_FLAGS}


@pytest.mark.parametrize("option", CHANGED)
@pytest.mark.parametrize(
    ("where", "is_dated"),
    [("time", True), ("time", False), ("series", True), ("inspect", True), ("inspect", False)],
)
def test_an_option_acts_or_is_refused(tmp_path, option, where, is_dated):
    table(option, is_dated).to_csv(path := tmp_path / "data.csv", index=False)
    if option == "timezone" and is_dated:
        path.write_text(path.read_text().replace(":00,", ":00+00:00,"))
    assert reading(where, path, {option: CHANGED[option]}) != reading(where, path, {})


def test_options_of_an_undated_day_give_the_right_values(tmp_path):
    (path := tmp_path / "day.csv").write_text(
        "hour,price\n" + "".join(f"{h},{50 * (1 + h // 12)}\n" for h in range(24))
    )
    time = study(time={"profiles": path, "unit": "EUR/MWh"}).timeline
    assert time.prices("price")[0, [0, 23]].tolist() == [0.05, 0.1]
    assert inspect(path, unit="MWh", per_kw=2e5)["max"] == 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: study(time={"unit": "kW"}), r"time: `unit` has no effect.*\[series.NAME\]"),
        (lambda: study(time={"year": 2024}), "`year` has no effect: the study has no dated series"),
        (
            lambda: study(series={"load": {"data": daily("2024-01-01"), "sheet": "a"}}),
            "`sheet` has no effect",
        ),
        (lambda: inspect("simbench:none", unit="kW"), "`unit` has no effect: .* is a network"),
        (lambda: inspect("study.toml", gaps="zero"), "`gaps` has no effect: study.toml is a study"),
        (lambda: inspect("data.csv", ["time.year=2024"]), "--set has no effect"),
    ],
)
def test_an_option_with_nothing_to_act_on_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(("gaps", "steps", "mean"), [("zero", 48, 0.75), ("interpolate", 36, 1)])
def test_blank_rows_at_the_ends_are_zero_or_noted(tmp_path, gaps, steps, mean):
    frame = pd.DataFrame({"time": pd.date_range("2024-05-01", periods=48, freq="h"), "kW": np.nan})
    frame.loc[5:40, "kW"] = 1.0
    frame.to_csv(path := tmp_path / "meter.csv", index=False)
    found = inspect(path, gaps=gaps)
    assert (found["steps"], found["mean"]) == (steps, mean)
    assert "no value in 12 steps at its start or end" in found["notes"][0]


def daily(first, days=14):
    """Its value is its weekday, from 1 on Monday."""
    stamps = pd.date_range(first, periods=24 * days, freq="h")
    return pd.Series((stamps.weekday + 1.0) / 7, stamps)


def test_the_order_of_series_never_matters_and_each_load_keeps_its_weekdays():
    series = {
        "a_sun": daily("2022-06-03"),
        "price": daily("2021-06-03"),
        "small": daily("2023-05-20", 40) / 2,
        "town": daily("2024-06-03"),
    }
    times = [
        study(("small", "town"), series=dict(own)).timeline for own in itertools.permutations(series.items())
    ]
    for time in times:
        assert time.labels[0] == "2024-06-03" and time.notes == times[0].notes
        assert all(np.array_equal(own, times[0].profiles[name]) for name, own in time.profiles.items())
    weekdays = (times[0].dates.weekday + 1) / 7
    assert times[0].profiles["town"][:, 0] == pytest.approx(weekdays)
    assert times[0].profiles["small"][:, 0] == pytest.approx(weekdays / 2)


def test_of_a_load_of_several_years_the_nearest_is_taken():
    time = study(series={"price": daily("2022-01-01", 365), "load": daily("2018-01-01", 730)}).timeline
    assert (time.labels[0], time.periods) == ("2019-01-01", 365)


@pytest.mark.parametrize("under", ["series", "time"])
def test_a_typical_year_takes_the_weekdays_of_its_year(tmp_path, under):
    load = daily("2017-01-01", 365)
    parts = {"Month": load.index.month, "Day": load.index.day, "Hour": load.index.hour + 1, "load": load}
    pd.DataFrame(parts).to_csv(path := tmp_path / "load.csv", index=False)
    own = {
        "series": {"load": {"file": path}, "price": {"data": daily("2022-01-01", 365), "year": 2022}},
        "time": {},
    }
    (own["time"] if under == "time" else own["series"]["load"])["year"] = 2017
    time = study(**own).timeline
    assert time.labels[0] == "2017-01-01"
    assert time.profiles["load"][:, 0] == pytest.approx((time.dates.weekday + 1) / 7)
    assert [inspect(path, year=2017)[key][:10] for key in ("start", "end")] == ["2017-01-01", "2018-01-01"]


@pytest.mark.parametrize(
    ("first", "days", "months", "bills"),
    [
        ("2024-07-01", 7, "jun-sep", 4),
        ("2024-07-01", 1, "jun-sep", 4),
        ("2024-01-01", 182, "jun-sep", 4),
        ("2024-01-01", 182, "jan", 1),
        ("2023-01-01", 365, "nov-feb", 4),
        ("2024-07-01", 7, "jan-dec", 12),
        ("2024-07-01", 7, "nov-feb", 0),
    ],
)
def test_a_monthly_charge_is_billed_once_for_each_of_its_months(first, days, months, bills):
    tariff = {"price": 0, "demand_charges": [{"per_kw_month": 15, "months": months}]}
    own = study(series={"load": 0 * daily(first, days) + 2}, tariff=tariff)
    load = own.timeline.values("load")
    assert own.tariff.yearly_bill(own.timeline, load, 0 * load).get("demand_charge", 0) == pytest.approx(
        30 * bills
    )
    assert any("is not billed" in note for note in own.notes) == (not bills)


def hours(day, value, dated=True):
    return "".join(f"{f'{day} ' * dated}{hour:02d}:00,{value * (1 + hour % 3)}\n" for hour in range(24))


DAYS = ("2025-03-14", "2025-03-15")
BLOCKS = {
    "two registers": "".join(
        f'\n"Readings of {day}"\n{name} period,{name} (kWh)\n{hours(day, value)}'
        for day in DAYS
        for name, value in (("Import", 1), ("Export", 0.2))
    ),
    "times last": "".join(
        f"\nDay {day}\nImport (kWh),Time\n" + re.sub("(.*),(.*)", r"\2,\1", hours(day, 1)) for day in DAYS
    ),
    "totals": "".join(f"Day {day}\nTime,Import (kWh)\n{hours(day, 1)}Total,48\n\n" for day in DAYS),
    "dates in the titles": "".join(
        f"Date:,{day}\nTime,Import (kWh)\n{hours(day, 1, False)}\n" for day in DAYS
    ),
    "one header": "Time,Import (kWh)\n" + "".join(f"{day}\n{hours(day, 1, False)}" for day in DAYS),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_a_download_in_blocks_is_joined(tmp_path, name):
    (path := tmp_path / "meter.csv").write_text("Usage download\n" + BLOCKS[name])
    found = inspect(path)
    assert (found["steps"], found["start"], found["unit"], found["mean"]) == (
        48,
        "2025-03-14 00:00",
        "kWh",
        2,
    )
    if name == "two registers":
        assert "Export (kWh)" in found["notes"][0]
        assert inspect(path, column="Export")["mean"] == pytest.approx(0.4)


def test_blocks_of_two_meters_are_told_apart(tmp_path):
    text = "".join(
        f"\nMeter {name}\nTime,kWh\n{hours(DAYS[0], value)}" for name, value in (("A", 1), ("B", 2))
    )
    (path := tmp_path / "meter.csv").write_text(text)
    with pytest.raises(InputError, match="pick one block of: Meter A, Meter B"):
        inspect(path)
    assert inspect(path, where={"block": "Meter B"})["mean"] == 4


@pytest.mark.parametrize("damage", ["n/a,n/a", "error,1.0", "lost"])
def test_a_damaged_row_starts_no_block(tmp_path, damage):
    (path := tmp_path / "meter.csv").write_text(f"Time,kWh\n{hours(DAYS[0], 1)}{damage}\n{hours(DAYS[1], 1)}")
    with pytest.raises(InputError, match="line 26"):
        inspect(path)
