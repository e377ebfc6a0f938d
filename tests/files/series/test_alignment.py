import numpy as np
import pandas as pd
import pytest

from gridstow.errors import InputError
from gridstow.files.series.alignment import align
from gridstow.files.series.reader import SeriesOptions, read_series, series_from_pandas


def series(start, count, step="h", zone=None, values=None, **options):
    times = pd.date_range(start, periods=count, freq=step, tz=zone)
    data = np.arange(count) if values is None else values(times)
    return series_from_pandas(pd.Series(data, times), SeriesOptions(**options), "test")


def aligned(timezone=None, step_minutes=None, **named):
    return align(named, timezone=timezone, step_minutes=step_minutes)


def noted(timeline, words):
    return any(words in note for note in timeline.notes)


def test_steps_and_units_are_brought_together():
    timeline = aligned(
        price=series("2024-01-01", 48, unit="EUR/MWh"), use=series("2024-01-01", 600, "5min", unit="kWh")
    )
    assert (timeline.steps, timeline.labels) == (96, ("2024-01-01", "2024-01-02"))
    assert timeline.units == {"price": "per kWh", "use": "kW"}
    assert timeline.weights.tolist() == [182.5, 182.5]
    np.testing.assert_allclose(timeline.profiles["price"].ravel(), np.arange(48).repeat(4) / 1000)
    np.testing.assert_allclose(timeline.profiles["use"].ravel(), 12 * (np.arange(192) * 3 + 1))
    assert noted(timeline, "not whole are left out: 2024-01-03") and noted(timeline, "share 2 days")


@pytest.mark.parametrize(
    ("day", "hours", "night"), [("2024-03-31", 23, [0, 1, 1.5, 2, 3]), ("2024-10-27", 25, [0, 1, 2.5, 4, 5])]
)
def test_days_of_clock_changes_have_24_hours(day, hours, night):
    timeline = aligned(price=series(day, hours, zone="Europe/Berlin"))
    assert timeline.profiles["price"][0, :5].tolist() == night
    assert timeline.steps == 24 and noted(timeline, "clocks skip")


def test_utc_moves_to_the_local_clock():
    pv = series("2024-07-01", 72, zone="UTC", values=lambda times: times.hour == 10)
    assert aligned(pv=pv, price=series("2024-07-02", 24, zone="Europe/Berlin")).profiles["pv"].argmax() == 12
    assert aligned("Asia/Kolkata", pv=pv).profiles["pv"][0, 14:18].tolist() == [0, 0.5, 0.5, 0]


def test_other_years_are_matched_by_month_and_day():
    pv = series("2019-01-01", 8760, values=lambda times: times.month * 100 + times.day)
    timeline = aligned(price=series("2024-01-01", 8784), pv=pv)
    assert timeline.labels[59] == "2024-02-29"
    assert timeline.profiles["pv"][58:61, 0].tolist() == [228, 228, 301]
    assert noted(timeline, "taken from 2019") and noted(timeline, "28 February")


def test_a_typical_year_keeps_all_its_days_in_another_zone(tmp_path):
    rows = (f"{t.month},{t.day},{t.hour},{t.hour}" for t in pd.date_range("2023", periods=8760, freq="h"))
    (path := tmp_path / "pv.csv").write_text("\n".join(["Month,Day,Hour,pv", *rows]))
    pv = read_series(path, SeriesOptions(timezone="UTC"))
    timeline = aligned("Africa/Nairobi", price=series("2022-01-01", 8760), pv=pv)
    assert (timeline.periods, timeline.labels[0]) == (365, "2022-01-01")
    assert (timeline.profiles["pv"] == (np.arange(24) - 3) % 24).all()


def test_days_with_gaps_can_be_skipped():
    use = series("2024-01-01", 72, values=lambda t: np.where(t == t[30], np.nan, 1), gaps="skip_days")
    assert aligned(use=use).labels == ("2024-01-01", "2024-01-03")


def test_series_that_give_no_day_are_refused():
    with pytest.raises(InputError, match="share no day"):
        aligned(winter=series("2024-01-01", 48), summer=series("2024-07-01", 48))
    with pytest.raises(InputError, match="no whole day"):
        aligned(short=series("2024-01-01", 20))
    with pytest.raises(InputError, match="over the limit"):
        aligned(step_minutes=1, long=series("2022-01-01", 2 * 8760))
