"""Meters' exports: running totals, registers, jitter and NEM12."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow import inspect
from gridstow.cli import main
from gridstow.errors import InputError
from gridstow.files.series.reader import SeriesOptions, read_series

TIMES = pd.date_range("2024-06-03", periods=97, freq="h")
HOUR = np.arange(96) % 24
USE = (0.3 + np.random.default_rng(5).random(96)).round(3)
SUN = (4 * np.sin((HOUR - 6) * np.pi / 12).clip(min=0)).round(1)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("meters") / "meter.csv"

    def read(header, *columns, **options):
        rows = (",".join(map(str, row)).replace("nan", "") for row in zip(*columns, strict=True))
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        return read_series(path, SeriesOptions(**options))

    read.path = path
    return read


def total(energy, start=5000.0):
    return (start + np.append(0, np.cumsum(energy))).round(3)


@pytest.mark.parametrize("energy", [USE, SUN, np.ones(96)], ids=["use", "flat at night", "steady"])
@pytest.mark.parametrize("name", ["Import [kWh]", "state"])
def test_a_running_total_is_differenced(read, energy, name):
    series = read(f"time,{name}", TIMES, total(energy))
    assert series.converted()[0] == pytest.approx(energy)
    assert (series.describe()["start"], series.unit.name) == ("2024-06-03 00:00", "kWh")
    assert len(series.notes) == 1 and "`running_total`" in series.notes[0]


def test_a_register_that_hardly_moves(read):
    once = 0.2 * (np.arange(96) == 50)
    assert read("time,kWh", TIMES, total(once)).values == pytest.approx(once)
    assert "never changes" in read("time,kWh", TIMES, total(0 * once)).notes[0]


def test_a_reading_beside_an_interval_is_taken_at_its_end(read):
    for header, stamps in (("Interval start", TIMES[:-1]), ("Interval end", TIMES[1:])):
        series = read(f"{header},Wh", stamps, 1000 * total(USE)[1:])
        assert (series.describe()["start"], series.converted()[0]) == (
            "2024-06-03 01:00",
            pytest.approx(USE[1:]),
        )


def test_the_option_overrides_what_is_found(read):
    assert read("time,kWh", TIMES, total(USE), running_total=False).values == pytest.approx(total(USE))
    net = USE - SUN / 2
    assert read("time,kWh", TIMES, total(net)).values.min() > 4900
    assert read("time,kWh", TIMES, total(net), running_total=True).values == pytest.approx(net)
    with pytest.raises(InputError, match="in kW, and a `running_total` is an energy"):
        read("time,kW", TIMES, total(USE), running_total=True)
    assert "`running_total` and `unit`" in read("time,kW", TIMES, total(USE)).notes[0]


@pytest.mark.parametrize(
    "energy",
    [USE, SUN, 5000 + USE, 10.0 * (HOUR > 7), 1 + HOUR / 10, 100 + HOUR, np.repeat([1, 2, 3, 4], 24)],
)
def test_energy_in_each_step_is_left_alone(read, energy):
    assert read("time,kWh", TIMES[:-1], energy).values == pytest.approx(energy)


def test_gaps_keep_their_energy(read):
    counts = total(USE)
    counts[30:34] = np.nan
    series = read("time,kWh", TIMES, counts)
    assert series.values == pytest.approx([*USE[:29], *[USE[29:34].mean()] * 5, *USE[34:]])
    assert "spread evenly" in series.notes[-1]
    assert np.isnan(read("time,kWh", TIMES, counts, gaps="skip_days").values).nonzero()[0].tolist() == [
        *range(29, 34)
    ]
    counts[30:60] = np.nan
    with pytest.raises(InputError, match=r"no value from 2024-06-04 05:00 until 2024-06-05 12:00.*`gaps`"):
        read("time,kWh", TIMES, counts)
    assert read("time,kWh", TIMES, counts, gaps="interpolate").values.sum() == pytest.approx(USE.sum())


def test_a_reset_a_full_dial_and_a_daily_counter_lose_nothing(read):
    reset, daily = total(USE), np.append(0, np.cumsum(SUN.reshape(4, 24), axis=1)).round(1)
    reset[41:] -= reset[40]
    daily[::24] = 0
    for counts, energy in ((reset, USE), (total(USE, 99_970) % 100_000, USE), (daily, SUN)):
        series = read("time,kWh", TIMES, counts.round(3))
        assert series.values == pytest.approx(energy)
        assert "reset" in series.notes[-1]


@pytest.mark.parametrize("new", [0, 700, 81_000])
def test_the_step_of_a_new_meter_is_like_those_around_it(read, new):
    counts = total(USE)
    counts[41:] += new - counts[41]
    expected = np.where(np.arange(96) == 40, (USE[39] + USE[41]) / 2, USE)
    assert read("time,kWh", TIMES, counts.round(3)).values == pytest.approx(expected)


@pytest.mark.parametrize("false", [0, 999_999])
def test_a_loggers_false_readings_are_left_out(read, false):
    counts = total(USE)
    counts[[20, 50, 51]] = false
    series = read("time,kWh", TIMES, counts)
    assert (series.values.sum(), series.values[52:]) == (pytest.approx(USE.sum()), pytest.approx(USE[52:]))
    assert series.values.max() <= USE.max()


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([5, 15, 60]), st.floats(0.01, 0.2), st.booleans())
def test_stamps_that_jitter_keep_their_steps(read, seed, minutes, share, is_total):
    times = pd.date_range("2024-10-27", periods=97, freq=f"{minutes}min", tz="Europe/Berlin").tz_localize(
        None
    )
    times += pd.to_timedelta(np.random.default_rng(seed).uniform(-60, 60, 97) * minutes * share, "s").round(
        "s"
    )
    stamps, values = (times, total(USE)) if is_total else (times[:-1], USE)
    series = read("time,kWh", stamps, values, timezone="Europe/Berlin", stamps="start")
    assert (series.step_minutes, series.describe()["start"]) == (minutes, "2024-10-27 00:00")
    assert series.values == pytest.approx(USE)


def test_only_a_total_can_do_without_steps(read):
    seconds = np.cumsum(np.random.default_rng(1).integers(5, 900, 600))
    times = TIMES[0] + pd.to_timedelta(seconds, "s")
    series = read("last_changed,kWh", times, (100 + 2 * seconds / 3600).round(6))
    assert (series.step_minutes, series.converted()[0]) == (15, pytest.approx(2, abs=1e-4))
    with pytest.raises(InputError, match="equal steps"):
        read("last_changed,kW", times, np.resize(USE, 600))


def test_a_stray_stamp_is_shown_with_its_seconds(read):
    times = TIMES[:-1].insert(5, pd.Timestamp("2024-06-03 04:30:12"))
    with pytest.raises(InputError, match="line 7: 2024-06-03 04:30:12 is off the steps of 60 minutes"):
        read("time,kW", times, np.resize(USE, 97))


IS_DAY = (HOUR >= 7) & (HOUR < 22)
DAY_AND_NIGHT = {"Register": ["In Day", "in night"]}


def test_registers_that_take_turns_are_joined(read, capsys):
    names = [f"{way} {'Day' if day else 'Night'}" for day in IS_DAY for way in ("In", "Out")]
    rows = ("time,Register,kWh", TIMES[:-1].repeat(2), names, np.column_stack([USE, SUN]).ravel())
    assert read(*rows, where=DAY_AND_NIGHT).values == pytest.approx(USE)
    with pytest.raises(InputError, match=r"such as Register 'In Day'. Give `where` each register"):
        read(*rows, where={"Register": "In Night"})
    flags = ["--where", "Register=In Day", "--where", "register=In Night"]
    assert main(["inspect", str(read.path), *flags]) == 0
    assert f"mean: {USE.mean():.7g}" in capsys.readouterr().out


def test_registers_in_columns_or_with_totals_of_their_own(read):
    day, night = USE * IS_DAY, USE * ~IS_DAY
    both = {"column": ["T1", "T2"]}
    blank = (np.where(IS_DAY, USE, np.nan), np.where(IS_DAY, np.nan, USE))
    assert read("time,T1 [kWh],T2 [kWh]", TIMES[:-1], *blank, **both).values == pytest.approx(USE)
    assert read(
        "time,T1 [kWh],T2 [kWh]", TIMES, total(day), total(night, 80), **both
    ).values == pytest.approx(USE)
    counts = np.column_stack([total(day), total(night, 80)])
    long = read(
        "time,Register,kWh", TIMES.repeat(2), ["In Day", "In Night"] * 97, counts.ravel(), where=DAY_AND_NIGHT
    )
    assert long.values == pytest.approx(USE)
    names, own = np.where(IS_DAY, "In Day", "In Night"), np.where(IS_DAY, *counts[1:].T)
    turns = read("end,Register,kWh", TIMES[1:], names, own, where=DAY_AND_NIGHT)
    assert turns.values[8:] == pytest.approx(USE[9:])
    with pytest.raises(InputError, match="differ in their units"):
        read("time,T1 [kWh],T2 [Wh]", TIMES[:-1], day, night, **both)


def test_registers_side_by_side_pass_a_clock_change(read):
    times = pd.date_range("2024-10-26", periods=96, freq="h", tz="Europe/Brussels").tz_localize(None)
    rows = (times.repeat(2), ["In Day", "In Night"] * 96, np.column_stack([USE, SUN]).ravel())
    series = read("time,Register,kWh", *rows, where=DAY_AND_NIGHT, timezone="Europe/Brussels")
    assert series.values == pytest.approx(USE + SUN)
    assert "sum of 2 registers" in series.notes[-1]
    with pytest.raises(InputError, match="several prices at once"):
        read("time,Register,EUR/MWh", *rows, where=DAY_AND_NIGHT, timezone="Europe/Brussels")


def nem12(tmp_path, *records):
    (path := tmp_path / "nem.csv").write_text("\n".join(["100,NEM12,202406060000,A,B", *records, "900"]))
    return path


def day(date, values, quality="A"):
    return f"300,{date},{','.join(map(str, values))},{quality},,,20240606000000,"


def test_nem12(tmp_path):
    path = nem12(
        tmp_path,
        "200,4100000000,E1B1,1,E1,N1,7,KWH,30,",
        day(20240603, USE[:48]),
        day(20240604, USE[48:], "V"),
        "400,1,48,A,,",
        "200,4100000000,E1B1,2,B1,N2,7,WH,5,",
        day(20240603, [10] * 288),
        "500,O,S01,20240606,",
    )
    series = read_series(path, SeriesOptions(column="E1", timezone="Australia/Adelaide"))
    assert (series.converted()[0], series.describe()["start"]) == (pytest.approx(2 * USE), "2024-06-02 23:30")
    assert read_series(path, SeriesOptions(column="b1")).converted()[0] == pytest.approx([0.12] * 288)
    with pytest.raises(InputError, match=r"one of: E1 \[kWh\], B1 \[Wh\]"):
        inspect(path)


def test_nem12_with_two_meters_null_data_and_a_short_record(tmp_path):
    first, second = (f"200,{nmi},E1,1,E1,N1,7,kWh,30," for nmi in ("NAAA000001", "NAAA000002"))
    path = nem12(
        tmp_path, first, day(20240603, USE[:48], "V"), "400,3,4,N,,", second, day(20240603, USE[48:])
    )
    with pytest.raises(InputError, match="`where` to pick one NMI of: NAAA000001, NAAA000002"):
        inspect(path)
    assert inspect(path, where={"NMI": "NAAA000002"})["mean"] == pytest.approx(USE[48:].mean())
    with pytest.raises(InputError, match="no value from 2024-06-03 01:00 until 2024-06-03 02:00"):
        inspect(path, where={"NMI": "NAAA000001"})
    with pytest.raises(InputError, match="line 3 is not a NEM12 record with a date, 48 values"):
        inspect(nem12(tmp_path, first, day(20240603, USE[:47])))
