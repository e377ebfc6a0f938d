import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.files.series.day_profiles import is_dated, read_profiles
from gridstow.files.tables.table import TableOptions, read_table


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("profiles") / "days.csv"


def read(path, header, rows, **arguments):
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return read_profiles(path, options=TableOptions(), **arguments)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    minutes=st.sampled_from([10, 15, 30, 60, 240]),
    column=st.sampled_from(["hour", "time", "minute", "step"]),
    ends=st.booleans(),
    random=st.randoms(use_true_random=True),
)
def test_any_step_spelling_and_order(path, minutes, column, ends, random):
    def spelled(step):
        hour, minute = divmod(step * minutes, 60)
        forms = {
            "hour": f"{hour + minute / 60:.2f}",
            "time": f"{hour}:{minute:02d}",
            "minute": step * minutes,
        }
        return forms.get(column, step)

    rows = [f"{spelled(step + ends)},{step}" for step in range(1440 // minutes)]
    random.shuffle(rows)
    timeline = read(path, f"{column},load", rows)
    assert timeline.profiles["load"].tolist() == [list(range(len(rows)))]
    assert timeline.weights == [365]
    assert not is_dated(read_table(path))


def test_named_days_with_weights_and_units(path):
    rows = [f"{day},{hour},{weight},2,50" for hour in (0, 12) for day, weight in (("wet", 300), ("dry", 65))]
    timeline = read(path, "period,hour,weight,load [MWh],price_eur_per_mwh", rows)
    assert (timeline.labels, timeline.weights.tolist()) == (("wet", "dry"), [300, 65])
    assert timeline.units == {"load": "kW", "price_eur_per_mwh": "per kWh"}
    np.testing.assert_allclose(timeline.profiles["load"], 2000 / 12)
    np.testing.assert_allclose(timeline.profiles["price_eur_per_mwh"], 0.05)


def test_hours_that_run_on_and_rows_without_times(path):
    expected = np.arange(48).reshape(2, 24).tolist()
    timeline = read(path, "hour,pv", [f"{hour},{hour}" for hour in range(48)], weights=[100, 265])
    assert (timeline.profiles["pv"].tolist(), timeline.weights.tolist()) == (expected, [100, 265])
    timeline = read(path, "pv", [f"{hour},0" for hour in range(48)], step_minutes=60)
    assert (timeline.profiles["pv"].tolist(), timeline.weights.tolist()) == (expected, [182.5, 182.5])


@pytest.mark.parametrize(
    ("hours", "arguments", "message"),
    [
        ([*range(5), *range(6, 24)], {}, "line 7: the step at 05:00 is missing"),
        ([*range(24), 3], {}, "line 26 repeats the step at 03:00 of days.csv, line 5"),
        (range(20), {}, "line 21: the day stops short"),
        (range(24), {"weights": [1, 2]}, "has 1 days"),
        (range(24), {"weights": [-1]}, "negative"),
        (range(24), {"step_minutes": 15}, "steps of 60 minutes"),
        (range(24), {"step_minutes": 7}, "divide a day"),
    ],
)
def test_a_broken_day_is_refused(path, hours, arguments, message):
    with pytest.raises(InputError, match=message):
        read(path, "hour,pv", [f"{hour},1" for hour in hours], **arguments)


def test_dates_make_a_series(path):
    path.write_text("time,pv\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n")
    assert is_dated(read_table(path))
