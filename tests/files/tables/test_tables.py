import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.files.tables.numbers import number, numbers
from gridstow.files.tables.table import TableOptions, as_text, read_table, sheet_names

quick = settings(derandomize=True, deadline=None, database=None, max_examples=80)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "loads.csv"

    def read(text, **options):
        path.write_text(text, encoding="utf-8", newline="")
        return read_table(
            path, required=["bus", "p_kw"], optional=["in_service"], options=TableOptions(**options)
        )

    return read


@pytest.mark.parametrize(
    "text",
    [
        "bus,p_kw,in_service\n15,1200.5,true\nB2,-3,false\n",
        "sep=;\nBus;P (kW);In Service\n15;1.200,5;WAHR\nB2;−3;FALSCH\n;;\n",
        "Loads, N\nAB, 2024\n\nbus\tp_kw\tin_service\n15.0\t1 200,5\tVRAI\n\nB2\t(3)\tFAUX\nTotal\t1197,5",
        'bus, p_kw, in_service,\n,kW,-\n15, "1,200.5", 1,\n# moved\nB2, 3-, 0,\nSource: a survey\n',
        "bus   p_kw  in_service\n15  1200.5  yes\nB2  -3  no\n",
    ],
)
def test_every_spelling_gives_the_same_table(read, text):
    table = read(text)
    assert table.text("bus") == ["15", "B2"]
    assert table.numbers("p_kw").tolist() == [1200.5, -3]
    assert table.flags("in_service") == [True, False]


def test_defaults_cover_blanks_and_missing_columns(read):
    table = read("bus,p_kw,owner\n\n1,,me\n2,5,you\n")
    assert table.numbers("p_kw", np.inf).tolist() == [np.inf, 5]
    assert table.flags("in_service", True) == [True, True]
    assert table.text("name", "") == ["", ""]
    assert (len(table), "name" in table, table.place(1)) == (2, False, "loads.csv, line 4")
    assert table.notes == ["loads.csv: columns not used: owner."]


def test_an_ambiguous_number_is_settled_by_the_file_or_the_option(read):
    assert read("bus;p_kw;q\n1;1,234;0,5\n").numbers("p_kw") == [1.234]
    assert read("bus;p_kw;q\n1;1,234;0.5\n").numbers("p_kw") == [1234]
    assert read("bus;p_kw\n1;1.234\n", decimal=",").numbers("p_kw") == [1234]
    assert read("bus,p_kw\n1,1.234\n").numbers("p_kw") == [1.234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus;p_kw\n1;1,234\n", "line 2: p_kw is '1,234'.*`decimal`"),
        ("bus;p_kw\n1;1,5\n2;2.5\n", "line 3.*one mark throughout"),
        ("bus,p_kw\n1,2\n2,\n", "line 3: p_kw is blank"),
        ("bus,p_kw\n1,1e999\n", "line 2.*not a number"),
        ("bus,p_kw\n1,2\n2,2,5\n", "line 3 has 3 cells"),
        ('bus,p_kw\n1,2\n"2,3\n4,5\n', "line 3: a quotation mark"),
        ("bus,p_kw,in_servce\n1,2,true\n", "Did you mean 'in_service'"),
        ("bus,power\n1,2\n", "no column 'p_kw'"),
        ("bus,p_kw,P kW\n1,2,3\n", "2 columns named"),
        ("<html><body>Please log in", "web page"),
    ],
)
def test_a_bad_table_is_refused_by_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).numbers("p_kw")


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Loads")
    for row in (["Title"], ["bus", "p_kw", "on", "sum"], [15.0, 1.234, True, "=1+1"], ["B2", "2,5", False]):
        sheet.append(row)
    book.save(path := tmp_path / "grid.xlsx")
    table = read_table(path, required=["bus"])
    assert sheet_names(path) == ["Sheet", "Loads"]
    assert table.text("bus") == ["15", "B2"]
    assert table.numbers("p_kw").tolist() == [1.234, 2.5]
    assert table.flags("on") == [True, False]
    with pytest.raises(InputError, match="sheet 'Loads', row 3: sum is a formula with no saved value"):
        table.numbers("sum", 0)
    with pytest.raises(InputError, match="Did you mean 'Loads'"):
        read_table(path, options=TableOptions(sheet="load"))


@pytest.mark.parametrize("start", [b"\xd0\xcf\x11\xe0", b"PK\x03\x04"])
def test_old_and_damaged_workbooks_are_refused(tmp_path, start):
    (path := tmp_path / "grid.xls").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=r"as \.xlsx or CSV"):
        read_table(path)


@quick
@given(st.text("=+-@'\t10.,a\"", min_size=1, max_size=6).filter(lambda name: name == name.rstrip()))
def test_guarded_names_come_back(read, name):
    csv.writer(text := io.StringIO()).writerows([["bus", "p_kw"], ["first", 1], [as_text(name), 2]])
    assert not as_text(name).startswith(("=", "+", "-", "@", "\t"))
    assert read(text.getvalue()).text("bus") == ["first", name]


@quick
@given(st.integers(-(10**12), 10**12), st.sampled_from([".,", ",.", ", ", ".'", ",\u202f"]))
def test_numbers_in_any_locale(cents, marks):
    spelled = f"{cents / 100:,.2f}".translate(str.maketrans(".,", marks))
    assert number(spelled, marks[0]) == cents / 100


@quick
@given(st.lists(st.text("0123.e+-", max_size=5), min_size=1, max_size=3))
def test_the_fast_way_reads_what_the_careful_way_does(cells):
    careful = np.array([number(cell, ".") for cell in cells], dtype=float)
    np.testing.assert_array_equal(numbers(cells, "."), careful)


@quick
@given(st.text('01,;."\t\n -#a', max_size=40))
def test_any_body_gives_finite_numbers_or_a_refusal(read, body):
    try:
        assert np.isfinite(read("bus,p_kw\n" + body).numbers("p_kw")).all()
    except InputError as error:
        assert "loads.csv" in str(error)
