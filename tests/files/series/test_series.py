import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.files.series.reader import SeriesOptions, read_all_series, read_series, series_from_pandas
from gridstow.files.tables.units import unit_in

PUBLIC = Path(__file__).parents[4] / "shared" / "public" / "series"
HOUR = pd.Timedelta(hours=1)
DAYS = pd.date_range("2024-03-12", periods=48, freq="h")
quick = settings(derandomize=True, deadline=None, database=None, max_examples=80)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("series") / "export.csv"


def read(path, header, rows, **options):
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return read_series(path, SeriesOptions(**options))


def counted(stamps):
    return [f"{stamp},{count}" for count, stamp in enumerate(stamps)]


def twelve(t):
    return f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:00:00 {'AM' if t.hour < 12 else 'PM'}"


SHAPES = {
    "ranges": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "twelve hours": ("time", twelve),
    "end first": ("Interval End,Interval Start", lambda t: f"{t + HOUR},{t}"),
    "unmarked ends": ("SETTLEMENTDATE", lambda t: f"{t + HOUR:%Y/%m/%d %H:%M:%S}"),
    "last minute": ("time", lambda t: f"{t:%Y-%m-%d %H}:59"),
    "24:00": ("Date,Time", lambda t: f"{t:%m/%d/%Y},{t.hour + 1:02d}:00"),
    "00:00 closes": ("Date,Time", lambda t: f"{t:%d/%m/%y},{t + HOUR:%H:%M}"),
    "hour ending": ("OPR_DT,HE", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}"),
    "hour ranges": ("Date,Hours", lambda t: f"{t:%d-%m-%Y},{t:%H}\xa0-\xa0{t + HOUR:%H}"),
    "start and end": ("TYPE,DATE,START TIME,END TIME", lambda t: f"Usage,{t:%Y-%m-%d,%H:00,%H:59}"),
    "parts": ("Year,Month,Day,Hour,Minute", lambda t: f"{t.year},{t.month},{t.day},{t.hour},30"),
    "compact": ("time", lambda t: f"{t:%Y%m%d:%H}10"),
    "digits": ("MESS_DATUM", lambda t: f"{t:%Y%m%d%H}"),
    "month names": ("time", lambda t: f'"{t:%a, %d %b %Y %H:%M}"'),
    "offsets": ("time", lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000-05:00"),
    "serial": ("Date", lambda t: f"{(t - pd.Timestamp('1899-12-30')) / HOUR / 24:.6f}"),
    "unix": ("timestamp", lambda t: int(t.timestamp())),
    "utc and local": ("time,local_time", lambda t: f"{t - HOUR},{t}"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_series(path, shape):
    header, spelled = SHAPES[shape]
    series = read(
        path, f"Export\nAccount,12\n\n{header},use [kWh]", [*counted(map(spelled, DAYS)), "Total,9"]
    )
    told = json.loads(json.dumps(series.describe()))
    assert (told["start"], told["end"], told["unit"]) == ("2024-03-12 00:00", "2024-03-14 00:00", "kWh")
    assert series.values.tolist() == list(range(48))


@pytest.mark.parametrize("name", ["{}", "H{}", "{:02d}:00"])
def test_a_row_for_each_day(path, name):
    header = ",".join(["Date", *map(name.format, range(1, 25))])
    rows = [",".join([f"2024-03-{12 + day}", *map(str, range(24 * day, 24 * day + 24))]) for day in (1, 0)]
    series = read(path, header, rows)
    assert (series.describe()["start"], series.values.tolist()) == ("2024-03-12 00:00", list(range(48)))


def local(t):
    return t.tz_localize(None)


CHANGES = {
    "starts": ("time", local),
    "ends by the old clock": ("end", lambda t: local(t) + HOUR),
    "ends by the new clock": ("end", lambda t: local(t + HOUR)),
    "clock hours": ("date,hour ending", lambda t: f"{t.date()},{t.hour + 1}"),
    "elapsed hours": ("date,hour", lambda t: f"{t.date()},{(t - t.normalize()) // HOUR + 1}"),
    "offsets": ("time", pd.Timestamp.isoformat),
}


@pytest.mark.parametrize("shape", CHANGES)
@pytest.mark.parametrize(
    ("zone", "eve"),
    [("Europe/Berlin", "2024-03-30"), ("Europe/Berlin", "2024-10-26"), ("America/Chicago", "2024-11-02")],
)
def test_clock_changes(path, shape, zone, eve):
    times = pd.date_range(eve, periods=70, freq="h", tz=zone)
    header, spelled = CHANGES[shape]
    series = read(path, f"{header},price", counted(map(spelled, times)), timezone=zone)
    assert series.values.tolist() == list(range(70))
    assert series.utc.tolist() == [time.timestamp() for time in times]


@quick
@given(
    start=st.dates(pd.Timestamp("1995").date(), pd.Timestamp("2035").date()),
    minutes=st.sampled_from([15, 30, 60]),
    zone=st.sampled_from(["UTC", "Europe/London", "America/Denver", "Australia/Adelaide"]),
    form=st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y;%H:%M", "%d-%b-%y %I:%M %p", "%Y%m%dT%H%M%S%z"]),
    backwards=st.booleans(),
)
def test_what_is_written_is_read_back(path, start, minutes, zone, form, backwards):
    times = pd.date_range(start, periods=60, freq=f"{minutes}min", tz=zone)
    rows = [f"{time:{form}};{count},25" for count, time in enumerate(times)]
    header = "date;time;p" if ";" in form else "time;p"
    series = read(path, header, rows[:: -1 if backwards else 1], timezone=zone)
    assert series.values.tolist() == [count + 0.25 for count in range(60)]
    assert series.utc.tolist() == [time.timestamp() for time in times]


@quick
@given(st.integers(0, 5), st.integers(0, 22), st.integers(0, 4), st.text('0129:-/.,TZ+ "ap\n', max_size=4))
def test_a_damaged_file_is_read_or_refused(path, row, at, cut, insert):
    rows = counted(DAYS[:6])
    rows[row] = rows[row][:at] + insert + rows[row][at + cut :]
    try:
        assert np.isfinite(read(path, "time,p", rows, timezone="Europe/Paris").values).all()
    except InputError as error:
        assert "export.csv" in str(error)


def test_gaps_are_refused_or_mended(path):
    rows = counted(DAYS)
    del rows[10:12]
    with pytest.raises(InputError, match=r"line 11: p has no value from 2024-03-12 10:00 .*line 12.*`gaps`"):
        read(path, "time,p", rows)
    assert read(path, "time,p", rows, gaps="interpolate").values.tolist() == list(range(48))
    assert read(path, "time,p", rows, gaps="zero").values[9:13].tolist() == [9, 0, 0, 12]


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (["01/02/2024 00:00", "01/02/2024 01:00"], {}, "line 2: '01/02/2024'.*`date_order`"),
        (["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00"], {}, "line 3 and line 4.*`timezone`"),
        (["2024-03-31 01:00", "2024-03-31 02:00"], {"timezone": "Europe/Rome"}, "line 3: clocks .* skip"),
        (["2023-02-28 23:00", "2023-02-29 00:00"], {}, "line 3: '2023-02-29' is not a date"),
        (["2024-01-01", "2024-01-02"], {}, "needs a time of day"),
        (["2024-01-01 00:00", "2024-01-01 00:01", "2124-01-01 00:00"], {}, "over the limit"),
        (DAYS, {"timezone": "Berlin"}, "Did you mean 'Europe/Berlin'"),
        (DAYS, {"year": 2020}, "no value in the `year` 2020"),
        (DAYS, {"unit": "horses"}, "not a known `unit`"),
        (DAYS, {"per_kw": 5}, "Set `unit`"),
        (DAYS, {"gaps": "guess"}, "`gaps` cannot be"),
    ],
)
def test_doubts_name_the_row_and_the_option(path, stamps, options, message):
    with pytest.raises(InputError, match=message):
        read(path, "time,p", counted(stamps), **options)


def test_a_long_table_needs_its_filter(path):
    rows = [f"{time},{zone},{price}" for time in DAYS for zone, price in (("North", 1), ("South", 2))]
    with pytest.raises(InputError, match="`where` to pick one zone of: North, South"):
        read(path, "time,zone,price", rows)
    assert set(read(path, "time,zone,price", rows, where={"Zone": "south"}).values) == {2}


def test_hours_that_become_quarter_hours(path):
    times = [*DAYS, *pd.date_range("2024-03-14", periods=96, freq="15min")]
    series = read(path, "time,use (kWh)", [f"{time},{4 if at < 48 else 1}" for at, time in enumerate(times)])
    assert series.converted()[0].tolist() == [4] * 288


def test_every_column_of_a_wide_export(path):
    path.write_text("\n".join(["time,1001,state,B [MW]", *(f"{time},4,ok,2" for time in DAYS)]))
    found = read_all_series(path, SeriesOptions())
    assert {name: series.converted()[0][0] for name, series in found.items()} == {"1001": 4, "B": 2000}
    with pytest.raises(InputError, match="Set `column` to one of: 1001, B"):
        read_series(path, SeriesOptions())


def test_days_of_utc_beside_a_local_clock_are_not_taken_for_ends(path):
    series = read(path, "time,local_time,pv", counted(f"{time},{time + HOUR}" for time in DAYS))
    assert (series.stamps, series.describe()["start"]) == ("start", "2024-03-12 01:00")


def test_a_price_takes_its_unit_from_the_title(path):
    assert read(path, "Spot prices in EUR/MWh\ntime,SYS", counted(DAYS)).unit.name == "EUR/MWh"


def test_units_from_a_legend_or_a_column_and_per_kw(path):
    series = read(path, "time,P", [*counted(DAYS), "", "P: PV system power (W)"], per_kw=2)
    assert (series.converted()[0][20], series.converted()[1]) == (0.01, None)
    series = read(path, "time,USAGE,UNITS", [f"{row},kWh" for row in counted(DAYS)], per_kw="peak")
    assert (series.unit.name, series.converted()[0].max()) == ("kWh", 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Preis [€/MWh] Original", 0.001),
        ("Price (ct/kWh)", 0.01),
        ("price_usd_per_kwh", 1),
        ("LMP $/MWh", 0.001),
        ("load_mw", 1000),
        ("Energy (Wh)", 0.004),
        ("KWH/hh (per half hour)", 4),
        ("Irradiance (W/m2)", None),
        ("yield (kWh/kWp)", None),
    ],
)
def test_units_in_names(name, expected):
    unit = unit_in(name)
    assert (unit and unit.convert(1, 15)) == expected


def test_from_pandas():
    times = pd.date_range("2024-10-26", periods=72, freq="h", tz="Europe/Berlin")
    series = series_from_pandas(pd.Series(range(72), times, name="p_mw"), SeriesOptions(), "load")
    assert (series.timezone, series.converted()[0].tolist()) == ("Europe/Berlin", list(range(0, 72000, 1000)))
    assert series.utc.tolist() == [time.timestamp() for time in times]
    with pytest.raises(InputError, match="load needs a DatetimeIndex"):
        series_from_pandas(pd.Series([1, 2]), SeriesOptions(), "load")


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the publishers' files are not part of the project")
def test_files_as_their_publishers_export_them():
    for row in csv.DictReader((PUBLIC / "expected.csv").read_text(encoding="utf-8").splitlines()):
        options = SeriesOptions(column=row["column"], timezone=row["timezone"])
        told = read_series(PUBLIC / row["file"], options).describe()
        for name in ("steps", "step_minutes", "mean", "min", "max"):
            assert told[name] == pytest.approx(float(row[name]), abs=1e-4), (row["file"], name)
