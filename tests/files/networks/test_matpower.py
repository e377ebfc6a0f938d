"""MATPOWER cases as networks."""

import csv
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.files.networks import is_network, read_network
from gridstow.files.networks.matpower.case import parse_case
from gridstow.grid.powerflow import snapshot

PUBLIC = Path(__file__).parents[4] / "shared" / "public" / "matpower"
CASE = """function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ %% kW and kvar
    10 3 0   0   0    0   1 1 0 20 1 1    1
    20 1 400 100 0.01 0.2 1 1 0 10 1 1.05 0.95;
    30 1 300 0   0    0   1 1 0 10 1 2    0;
];
mpc.gen = [10 0 0 9 -9 1.02 10 1; 30 0.1 0.05 0 0 1 10 1; 30 5 0 0 0 1 10 0];
mpc.branch = [ %% ohms at 10 kV
    10 20 0.1 1   0    5 0 0 1.025 30 1;
    20 30 0.5 0.4 0.02 0 0 0 0     0  1;
    10 30 0.5 0.4 0    0 0 0 0     0  0;
];
mpc.bus_name = {'Grid'; 'Town'; 'Farm'};
define_constants;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (mpc.bus(2, BASE_KV)^2 / mpc.baseMVA);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def test_a_case_comes_out_in_physical_units(tmp_path):
    path = tmp_path / "feeder.txt"
    path.write_text(CASE, encoding="utf-16")
    assert is_network(path)
    network = read_network(path).network
    assert [(b.name, b.label, b.slack_pu, b.v_min, b.v_max) for b in network.buses] == [
        ("10", "Grid", 1.02, None, None),
        ("20", "Town", None, 0.95, 1.05),
        ("30", "Farm", None, None, None),
    ]
    assert (network.buses[1].shunt_kw, network.buses[1].shunt_kvar) == (10, -200)
    transformer, line = network.branches
    assert (transformer.ratio, transformer.shift_degrees) == (1.025, 30)
    assert transformer.max_current_a == pytest.approx(288.675, abs=1e-3)
    assert (line.r_ohm, line.x_ohm, line.to_siemens) == pytest.approx((0.5, 0.4, 0.001j))
    assert line.max_current_a == math.inf
    assert [(u.bus, u.p_kw, u.q_kvar) for u in network.loads] == [("20", 400, 100), ("30", 300, 0)]
    assert [(u.bus, u.p_kw, u.q_kvar) for u in network.generators] == [("30", 100, 50)]
    assert network.notes == ()


def test_version_1_returns_the_matrices_one_by_one():
    old = CASE.replace("function mpc", "function [baseMVA, bus, gen, branch, bus_name]").replace("mpc.", "")
    assert parse_case(old, "a.m") == parse_case(CASE, "a.m")


def test_base_kv_stands_in_for_a_base_voltage_of_zero():
    network = parse_case(CASE + "mpc.bus(:, BASE_KV) = 0;", "a.m", base_kv=11)
    assert {bus.base_kv for bus in network.buses} == {11}


@pytest.mark.parametrize(
    ("statement", "note"),
    [
        ("mpc.bus(3, BUS_TYPE) = NONE;", "left out with all on them: 30"),
        ("mpc.bus(3, [VMIN VMAX]) = 1;", "both voltage limits are 1"),
        ("mpc.gen(1, GEN_STATUS) = 0;", "held at its VM"),
        ("mpc.reserves.req = 5;", "not used: reserves.req"),
    ],
)
def test_what_is_left_out_is_noted(statement, note):
    network = parse_case(CASE + statement, "a.m")
    assert note in network.notes[0]
    assert snapshot(network).losses_kw > 0


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.bus(1, BUS_TYPE) = PQ;", "no slack bus"),
        ("mpc.bus(3, BUS_I) = 20;", "row 3 of mpc.bus.*doubled"),
        ("mpc.bus(2, PD) = NaN;", "row 2 of mpc.bus: PD has no value"),
        ("mpc.bus(2, BASE_KV) = 0;", "set base_kv"),
        ("mpc.branch(2, BR_R) = -1;", "row 2 of mpc.branch: BR_R.*negative"),
        ("mpc.branch(2, T_BUS) = 31;", "T_BUS '31' is no bus"),
        ("mpc.branch = mpc.branch(:, 1:5);", "must be a matrix with the columns"),
        ("mpc.dcline = [20 30 1];", "DC line"),
        ("mpc.baseMVA = 'ten';", "mpc.baseMVA is 'ten'"),
        ("mpc.bus_name = {'Grid'};", "one name in quotes for each"),
    ],
)
def test_bad_cases_are_refused_by_place(statement, message):
    with pytest.raises(InputError, match=f"a.m.*{message}"):
        parse_case(CASE + statement, "a.m")


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    st.integers(0, len(CASE)),
    st.integers(0, 4),
    st.sampled_from(["", "0", "-", "1e300", " NaN ", "'a'", ";"]),
)
def test_a_damaged_case_is_refused_or_finite(start, length, patch):
    try:
        network = parse_case(CASE[:start] + patch + CASE[start + length :], "a.m")
    except InputError as error:
        assert str(error).startswith("a.m")
    else:
        assert all(math.isfinite(b.r_ohm + b.x_ohm + b.ratio) for b in network.branches)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="MATPOWER's files are not shipped")
@pytest.mark.parametrize("name", ["case141", "case16ci", "case18", "case33bw", "case533mt_hi", "case69"])
def test_public_cases_agree_with_matpower(name):
    rows = csv.DictReader((PUBLIC / "expected.csv").read_text().splitlines())
    expected = next(row for row in rows if row["file"] == f"{name}.m")
    flow = snapshot(read_network(PUBLIC / f"{name}.m").network)
    assert flow.load_kw == pytest.approx(float(expected["load_kw"]), abs=1e-3)
    assert flow.losses_kw == pytest.approx(float(expected["losses_kw"]), abs=1e-3)
    assert min(flow.voltage_pu.values()) == pytest.approx(float(expected["v_min"]), abs=1e-6)
    assert max(flow.voltage_pu.values()) == pytest.approx(float(expected["v_max"]), abs=1e-6)
