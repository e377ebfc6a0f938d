"""The interpreter for the statements of a MATPOWER case."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.files.networks.matpower.statements import case_fields

quick = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def value(statements):
    return np.atleast_2d(case_fields(statements, "case.m")["x"]).tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2, +3,]", [[-1, 3]]),
        ("[50/3    -50/3]", [[50 / 3, -50 / 3]]),
        ("[12/sqrt(3) (1 -2)]", [[12 / math.sqrt(3), -1]]),
        ("[1 2 % note; it's one\n 3 4;\n\n]", [[1, 2], [3, 4]]),
        ("[1 ... note\n-2 ...\n3]", [[1, -2, 3]]),
        ("[1 2\n%{\n3 4\n%{\n%}\n5 6\n%}\n7 8]", [[1, 2], [7, 8]]),
        ("[-2^2 2^-1 2^3^2]", [[-4, 0.5, 64]]),
        ("[1. .5 1E+2 1d2 -Inf]", [[1, 0.5, 100, 100, -math.inf]]),
        ("2./[1 4]", [[2, 0.5]]),
        ("[[1 2]' [3; 4].^2]", [[1, 9], [2, 16]]),
        ("[1:3 9:-2:6 []]", [[1, 2, 3, 9, 7]]),
    ],
)
def test_expressions_have_matlabs_value(expression, expected):
    assert value(f"mpc.x = {expression};") == expected


def test_indexed_assignment_leaves_a_copy_alone():
    start = "a = [1 2; 3 4; 5 6]; b = a; a(2:end, [2 1]) = a([1 2], :) * 10, a(:, 1) = a(:, 1)' + 1\n"
    assert value(start + "mpc.x = [a b]") == [[2, 2, 1, 2], [21, 10, 3, 4], [41, 30, 5, 6]]


def test_column_constants_bind_by_position():
    assert value("[~, ~, r, x] = idx_brch; mpc.x = [r x];") == [[3, 4]]
    assert value("define_constants; mpc.x = [REF PD ANGMIN PF PC1 MU_PMAX COST];") == [
        [3, 3, 12, 14, 11, 22, 5]
    ]


def test_the_function_names_its_result_and_return_ends_it():
    text = "% title\nfunction s = feeder()\ns.names = {'it''s 5%'; \"b\"};\nt.other = 1;\nreturn\ns.x = 2;"
    assert case_fields(text, "case.m") == {"names": ["it's 5%", "b"]}


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("disp('hello')", "statement 'disp' is not known"),
        ("if a, a = 1; end", "statement 'if' is not known"),
        ("mpc = loadcase('case9');", "'loadcase' is not known"),
        ("a = [1 2; 3];", "1 columns follow rows of 2"),
        ("a = a * a;", "matrix algebra"),
        ("a = a + [1 2 3];", "do not match"),
        ("a(3, 1) = 0;", "from 1 to 2"),
        ("a(1.5, 1) = 0;", "from 1 to 2"),
        ("a(1, :) = [];", "place of size"),
        ("b = a(1);", "rows and columns"),
        ("b = 'x' + 1;", "text stands"),
        ("b = 1.2.3;", "did not expect"),
        ("b = {{'x'}};", "holds another"),
        ("b = [1 2", "the end of the file"),
        ("b = 1:1e12;", "computes more than"),
        ("b = (1:1e5)' + (1:1e5);", "computes more than"),
        pytest.param("b = " + "(" * 5000, "nest more than", id="deep"),
    ],
)
def test_what_is_not_understood_is_refused_by_line(statement, message):
    with pytest.raises(InputError, match=f"case.m, line 3: .*{message}"):
        case_fields(f"a = [1 2\n3 4];\n{statement}", "case.m")


def test_a_huge_case_is_refused_at_once():
    with pytest.raises(InputError, match="10,000,000 characters"):
        case_fields(" " * 10_000_001, "case.m")


@quick
@given(
    rows=st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=4),
    comma=st.sampled_from([" ", "\t", ",", " , ", " ...\n"]),
    semicolon=st.sampled_from([";", "\n", ";\r\n", " % it's [\n"]),
)
def test_a_written_matrix_reads_back(rows, comma, semicolon):
    assert value("mpc.x = [" + semicolon.join(comma.join(map(repr, row)) for row in rows) + "];") == rows


@quick
@given(
    st.recursive(
        st.integers(1, 9).map(str),
        lambda inner: (
            st.tuples(inner, st.sampled_from(["+", "-", "*", "*-", "/2+"]), inner).map("".join)
            | inner.map("({})".format)
        ),
    )
)
def test_precedence_is_that_of_arithmetic(expression):
    assert value(f"mpc.x = {expression}") == [[pytest.approx(eval(expression))]]


WORDS = [
    *"[](){};,:='\"+-*/^~%\n 012.",
    "a",
    "a(",
    "mpc.x",
    "end",
    "sqrt",
    "...",
    ".*",
    "idx_bus",
    "NaN",
    "é",
]


@quick
@given(st.sampled_from(["", "a = ", "a(", "a = ["]), st.lists(st.sampled_from(WORDS), max_size=12))
def test_any_text_is_read_or_refused(start, words):
    with contextlib.suppress(InputError):
        assert isinstance(case_fields("a = [1 2; 3 4];" + start + "".join(words), "case.m"), dict)
