"""A file beyond a limit is refused before it is parsed, and one within it is not held to blame for strays."""

import openpyxl
import pandas as pd
import pytest

from gridstow import inspect, read_study
from gridstow.errors import InputError
from gridstow.files.tables import cells, delimited, workbooks

TIMES = pd.date_range("2024-06-03", periods=2000, freq="h")


@pytest.fixture
def unparsed(monkeypatch):
    def fail(*arguments):
        pytest.fail("the file was parsed")

    split = delimited._split
    monkeypatch.setattr(
        delimited, "_split", lambda lines, *rest: fail() if len(lines) > 100 else split(lines, *rest)
    )


def book(path, stray=()):
    made = openpyxl.Workbook()
    for row in (["time", "load [kW]"], *([time, at % 7] for at, time in enumerate(TIMES))):
        made.active.append(row)
    for place in stray:
        made.active[place] = "x"
    made.save(path)
    return path


def test_too_many_steps(tmp_path, unparsed):
    (path := tmp_path / "long.csv").write_text("time,p\n" + "1,1\n" * 2_100_000)
    with pytest.raises(InputError, match=r"long.csv has more than 2,000,000 rows.*`where`"):
        inspect(path)


def test_too_many_cells(tmp_path, unparsed, monkeypatch):
    (path := tmp_path / "wide.csv").write_text(("1," * 999 + "1\n") * 30_001)
    with pytest.raises(InputError, match="over the limit of 30,000,000 cells"):
        inspect(path)
    monkeypatch.setattr(cells, "MAX_CELLS", 3000)
    monkeypatch.setattr(
        workbooks, "_rows", lambda sheet, formulas, head: [] if head else pytest.fail("parsed")
    )
    with pytest.raises(InputError, match="over the limit of 3,000 cells"):
        inspect(book(tmp_path / "long.xlsx"))


@pytest.mark.parametrize("stray", [["XFD1"], ["XFD9"], ["XFD1", "XFD2"], ["F2500"]])
def test_a_stray_cell_in_a_workbook(tmp_path, stray):
    told = inspect(book(tmp_path / "year.xlsx", stray))
    assert (told["steps"], told["column"], told["max"]) == (2000, "load [kW]", 6)


def test_rows_padded_out_to_a_stray_cell(tmp_path):
    rows = (f"{time},{at % 7}" + "," * 16_382 for at, time in enumerate(TIMES))
    (path := tmp_path / "year.csv").write_text("\n".join(["time,p" + "," * 16_382 + "x", *rows]))
    assert inspect(path)["steps"] == 2000


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 5000, "a = " + "{a = " * 60 + "1" + "}" * 60, "a" + ".a" * 100_000 + " = 1"],
    ids=["lists", "tables", "dotted"],
)
def test_a_deep_study(tmp_path, text):
    (path := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=r"study\.toml nests tables or lists more than 40 deep"):
        read_study(path)
    path.write_text("name = 'deep'")
    with pytest.raises(InputError, match=r"--set a.* (nests|parts)"):
        read_study(path, [text])
