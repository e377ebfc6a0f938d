"""What a file says about its own units and clock."""

import pandas as pd
import pytest

from gridstow import inspect
from gridstow.errors import InputError
from gridstow.files.series.day_profiles import read_profiles
from gridstow.files.series.reader import SeriesOptions, read_all_series, read_series

SUMMER = pd.date_range("2024-06-03", periods=48, freq="h")


@pytest.fixture
def written(tmp_path):
    def written(head, row="{},{}", times=SUMMER):
        rows = (row.format(time, 3 + at % 5) for at, time in enumerate(times))
        (path := tmp_path / "export.csv").write_text("\n".join([head, *rows]), encoding="utf-8")
        return path

    return written


@pytest.mark.parametrize(
    ("head", "row", "unit"),
    [
        ("Load profile in MW\ntime,value", "{},{}", "MW"),
        ("Lastgang [kWh] 2024\ntime,value", "{},{}", "kWh"),
        ("Hourly MWh data\ntime,value", "{},{}", "MWh"),
        ("# Units: time in UTC, electricity in kW\ntime,electricity", "{},{}", "kW"),
        ("Meter,12\nUnit,W\n\ntime,value", "{},{}", "W"),
        ("Meter;12;Einheit:;kWh\ntime;value", "{};{}", "kWh"),
        ("Unit of measure: ct/kWh\ntime,value", "{},{}", "ct/kWh"),
        ("PRM;Début;Unité;Pas\n001;x;W;\nHorodate;Valeur", "{};{}", "W"),
        ("Source,value Units,Elevation\nNSRDB,MW,12\ntime,value", "{},{}", "MW"),
        ("time,value\n,MW", "{},{}", "MW"),
        ("time,value\nyyyy-mm-dd hh:mm,[Wh]", "{},{}", "Wh"),
        ('Datum,Day Ahead\n,"Preis (EUR/MWh, EUR/tCO2)"', "{},{}", "EUR/MWh"),
        ("time,Volume,Eenheid", "{},{},kWh", "kWh"),
        ("Měrná jednotka,time,value", "MWh,{},{}", "MWh"),
        ("time,Read Value,Read Type", "{},{},Active Import Interval (kW)", "kW"),
        ("unit,EUR/MWh,-\ntime,day ahead,remark", "{},{},none", "EUR/MWh"),
        ("time,Demand (megawatthours)", "{:%m/%d/%Y %HH},{}", "megawatthours"),
        ("time,Load (in MW)", "{},{}", "MW"),
        ("DC System Size (kW),4\nLosses (%),14\ntime,value", "{},{}", None),
        ("A 10 kW roof\nTotal (kWh): 1234\ntime,value", "{},{}", None),
        ("Site,Capacity (MW),Tilt\nRoof,5,30\ntime,value", "{},{}", None),
        ("Output in kW\ntime,GHI (W/m2)", "{},{}", None),
        ("time,value,quality", "{},{},W", None),
    ],
)
def test_the_unit_is_found_wherever_it_is_stated(written, head, row, unit):
    assert inspect(written(head, row))["unit"] == unit


def test_each_column_takes_the_unit_that_is_said_of_it(written):
    path = written("Load in MW and price in EUR/MWh\ntime,load,price,temperature", "{0},{1},{1},{1}")
    found = read_all_series(path, SeriesOptions())
    assert [series.unit and series.unit.name for series in found.values()] == ["MW", "EUR/MWh", None]


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("time,p_kw\n,MW", "{},{}", "p_kw is kW by its name, but MW by the row of units|p_kw is kw"),
        ("Unit: MW\ntime,Load [kW]", "{},{}", "kW by its name, but MW by line 1"),
        ("time,Use [kWh],Unit", "{},{},Wh", "kWh by its name, but Wh in the column Unit"),
    ],
)
def test_a_conflict_is_named_and_the_option_settles_it(written, head, row, message):
    with pytest.raises(InputError, match=f"({message}).*Set `unit`"):
        inspect(path := written(head, row))
    assert inspect(path, unit="MW")["unit"] == "MW"


def test_typical_days_take_their_units_the_same_way(written):
    days = read_profiles(written("All values in MW\nhour,load", times=range(24)))
    assert (days.units, days.profiles["load"][0, 0]) == ({"load": "kW"}, 3000)
    with pytest.raises(InputError, match="by the row of units"):
        read_profiles(written("hour,load_kw\n,MW", times=range(24)))


@pytest.mark.parametrize(
    ("head", "row", "east"),
    [
        ("# Units: time in UTC, electricity in kW\ntime,electricity", "{},{}", 0),
        ("# time in UTC, local_time in Europe/Berlin\nlocal_time,p", "{},{}", 2),
        ("All times are GMT+5:30\ntime,p", "{},{}", 5.5),
        ("Source,Latitude,Time Zone,Local Time Zone\nNSRDB,39.7,0,-7\ntime,p", "{},{}", 0),
        ("Source,Local Time Zone,Time Zone\nNSRDB,-5,-7\ntime,p", "{},{}", -7),
        ("Time zone;America/Chicago\ntime;p", "{};{}", -5),
        ("latitude,utc_offset_seconds,timezone\n52.5,7200,Europe/Berlin\n\ntime,p", "{},{}", 2),
        ("time,p\nUTC,kW", "{},{}", 0),
        ("Time (GMT/BST),p", "{},{}", 1),
        ("Zeit (MEZ),p", "{},{}", 2),
        ("time,Time Zone,p", "{},EDT,{}", -4),
        ("Downloaded 2024-07-01 10:00 UTC\ntime,p", "{},{}", None),
        ("West substation\ntime,p", "{},{}", None),
    ],
)
def test_the_zone_is_found_wherever_it_is_stated(written, head, row, east):
    series = read_series(written(head, row), SeriesOptions())
    assert (None if series.utc is None else (series.clock[0] - series.utc[0]) / 3600) == east


def test_a_stated_zone_is_converted_and_a_conflict_named(written):
    path = written("Times in UTC\ntime,p")
    assert inspect(path, timezone="America/Denver")["start"] == "2024-06-02 18:00"
    path = written("Time zone,UTC\nTimezone,Asia/Tokyo\ntime,p")
    with pytest.raises(
        InputError, match=r"line 1 says UTC, but export.csv, line 2 says Asia/Tokyo. Set `timezone`"
    ):
        inspect(path)
    assert inspect(path, timezone="Asia/Tokyo")["start"] == "2024-06-03 00:00"


@pytest.mark.parametrize("zone", ["America/New_York", "Etc/GMT+5"])
@pytest.mark.parametrize("eve", ["2024-03-09", "2024-11-02"])
def test_the_stamps_tell_which_clock_an_abbreviation_means(written, zone, eve):
    times = pd.date_range(eve, periods=72, freq="h", tz=zone)
    series = read_series(written("Times are EST\ntime,p", times=times.tz_localize(None)), SeriesOptions())
    assert series.utc.tolist() == [time.timestamp() for time in times]


def test_a_column_of_zones_tells_the_doubled_hour_apart(written):
    times = pd.date_range("2024-11-02", periods=72, freq="h", tz="America/New_York")
    path = written("Time Stamp,Time Zone,Load", times=times.strftime("%m/%d/%Y %H:%M,%Z"))
    assert read_series(path, SeriesOptions()).utc.tolist() == [time.timestamp() for time in times]


def test_the_advice_holds_where_the_stamps_belie_the_title(written):
    times = pd.date_range("2024-10-26", periods=72, freq="h", tz="Europe/Berlin")
    path = written("Time zone: (UTC+01:00) Amsterdam\ntime,p", times=times.tz_localize(None))
    with pytest.raises(InputError, match="set `timezone`"):
        inspect(path)
    series = read_series(path, SeriesOptions(timezone="Europe/Berlin"))
    assert series.utc.tolist() == [time.timestamp() for time in times]
    assert "because of `timezone`" in series.notes[0]


def test_a_title_says_that_stamps_are_ends(written):
    assert inspect(written("Hour ending, local time\ntime,p"))["start"] == "2024-06-02 23:00"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Month,Day,Hour", "%b,%d,%H:%M"),
        ("Year,Month,Day,Hour", "%Y,%B,%d,%H"),
        ("Time stamp", '"%b %d, %I:%M %p"'),
        ("Date,Time", "%d %B,%H:%M"),
    ],
)
def test_month_names(written, header, form):
    times = pd.date_range("2023-01-01", periods=24 * 35, freq="h")
    told = inspect(written(f"{header},p", times=times.strftime(form)))
    assert (told["kind"], told["steps"], told["end"][-11:]) == ("series", 840, "02-05 00:00")


def test_named_months_may_label_typical_days(written):
    days = [f"{month},{day},{hour}" for day, month in enumerate(["Jan", "Jul"], 1) for hour in range(24)]
    assert inspect(written("month,day,hour,p", times=days))["days"] == 2


def test_a_clock_change_asks_for_the_zone_whatever_other_columns_differ(written):
    times = pd.date_range("2023-10-28", periods=72, freq="h", tz="Europe/Oslo").tz_localize(None)
    with pytest.raises(InputError, match="set `timezone`"):
        inspect(written("time,SYS,SE3", "{0},{1},{1}", times), column="SE3")


def test_columns_of_one_name_can_be_picked(written):
    path = written(
        "Start Date,06/13/2024\nEnd Date,06/16/2024\n,,\ntime,Usage,Units,Usage,Units", "{},{},kWh,2,Wh"
    )
    with pytest.raises(InputError, match="one of: Usage #1, Usage #2"):
        inspect(path, column="Usage")
    told = inspect(path, column="Usage #2")
    assert (told["mean"], told["unit"], told["stamps"]) == (2, "Wh", "start")
