"""Networks as tables, and telling the formats apart."""

import io
import math
import pickle
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.files.networks import is_network, read_injections, read_network, read_network_tables
from gridstow.grid.powerflow import snapshot

EXAMPLE = Path(__file__).parents[3] / "examples" / "xu2021"
TABLES = {
    "buses": """name,base_kv,slack_pu,v_min,v_max,shunt_kvar,x,y,in_service
grid,110,1.02,,,,,,
station,20,,,,,,,
farm,,,0.95,1.05,-300,3.5,4,
""",
    "lines": """from_bus,to_bus,r_ohm,x_ohm,b_us,max_current_a,in_service,open_end
station,town,1.2,0.5,300,250,true,
station,town,2.4,0.9,200,,true,
town,farm,2,1,0,0,true,
farm,station,3,1,400,,true,to
farm,town,1,1,0,,false,
""",
    "transformers": """hv_bus,lv_bus,rating_kva,hv_kv,lv_kv,vk_percent,vkr_percent,no_load_kw,\
no_load_current_percent,tap_position,tap_step_percent,tap_side
grid,station,10000,115,21,11,0.6,30,0.9,2,1.5,lv
""",
    "loads": "bus,p_kw,q_kvar,profile\ntown,2000,700,home\ntown,500,100,shop\nfarm,300,,\n",
    "pv": "name,bus,p_kw,profile\nroof,farm,900,sun\n",
    "generators": "name,bus,p_kw,q_kvar\nmill,town,200,50\n",
}


def folder(path, **changed):
    for name, text in (TABLES | changed).items():
        (path / f"{name}.csv").write_text(text)
    return path


def test_tables_agree_with_pandapower(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    grid, station, town, farm = pp.create_buses(
        net, 4, [110, 20, 20, 20], name=["grid", "station", "town", "farm"]
    )
    pp.create_ext_grid(net, grid, 1.02)
    pp.create_transformer_from_parameters(net, grid, station, 10, 115, 21 * 1.03, 0.6, 11, 30, 0.9)
    nf = [b_us * 1e3 / (100 * math.pi) for b_us in (300, 200, 0, 400)]
    starts, ends = [station, station, town, farm], [town, town, farm, station]
    pp.create_lines_from_parameters(net, starts, ends, 1, [1.2, 2.4, 2, 3], [0.5, 0.9, 1, 1], nf, 1)
    pp.create_switch(net, station, 3, "l", closed=False)
    pp.create_shunt(net, farm, -0.3)
    pp.create_loads(net, [town, farm], [2.3, -0.6], [0.75, 0])
    pp.runpp(net, numba=False)
    flow = snapshot(read_network(folder(tmp_path)).network)
    assert flow.voltage_pu == pytest.approx(dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True)), abs=1e-7)
    assert flow.losses_kw == pytest.approx(1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()))


def test_limits_positions_and_default_names(tmp_path):
    network = read_network(folder(tmp_path)).network
    farm = network.buses[0]
    assert (farm.base_kv, farm.v_min, farm.v_max, farm.position) == (20, 0.95, 1.05, (3.5, 4))
    assert {b.name: b.max_current_a for b in network.branches} == {
        "farm-station": math.inf,
        "grid-station": pytest.approx(10000 / math.sqrt(3) / 21 / 1.03),
        "station-town": 250,
        "station-town (2)": math.inf,
        "town-farm": math.inf,
    }
    assert [load.name for load in network.loads] == ["load at farm", "load at town", "load at town (2)"]
    assert network.notes == ()


def test_a_bus_out_of_service_takes_its_branches_and_plant(tmp_path):
    network = read_network(folder(tmp_path, buses=TABLES["buses"].replace("3.5,4,", "3.5,4,no"))).network
    assert (len(network.buses), len(network.branches), len(network.loads), network.pv) == (3, 3, 2, ())
    assert "farm" in network.notes[0]


def test_a_workbook_equals_the_folder_and_notes_other_sheets(tmp_path):
    path = tmp_path / "feeder.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, text in (TABLES | {"switches": "a,b\n1,2"}).items():
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=name.title(), index=False)
    assert is_network(path)
    network, plain = read_network(path).network, read_network(folder(tmp_path)).network
    assert (network.buses, network.branches, network.loads) == (plain.buses, plain.branches, plain.loads)
    assert network.notes == ("feeder.xlsx: these tables are not read as part of the network: Switches.",)
    assert read_injections(path, "pv") == list(plain.pv)


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(st.randoms())
def test_row_order_and_locale_do_not_matter(tmp_path_factory, random):
    changed = {}
    for name, text in TABLES.items():
        header, *rows = text.replace(",", ";").replace(".", ",").splitlines()
        changed[name] = "\n".join([header, *random.sample(rows, len(rows))])
    path = tmp_path_factory.mktemp("tables")
    assert read_network(folder(path, **changed)) == read_network(folder(path))


def test_the_example_reads():
    tables = {name: EXAMPLE / f"{name}.csv" for name in ("lines", "loads", "pv")}
    network = read_network_tables(**tables, base_kv=10, slack=["150", "451"])
    assert [unit.p_kw for unit in network.pv] == [2900, 1800, 1120, 1120]
    assert len(snapshot(network).voltage_pu) == len(network.buses)


def test_a_blank_power_means_that_the_profile_is_the_power(tmp_path):
    (load,) = read_injections(folder(tmp_path, loads="bus,p_kw,profile\n7,,meter\n") / "loads.csv", "loads")
    assert (load.bus, load.p_kw, load.profile, load.origin) == ("7", None, "meter", "loads.csv, line 2")


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("lines", "1.2", "-1.2", "line 2: r_ohm is -1.2"),
        ("lines", "1.2", "NaN", "line 2: r_ohm is 'NaN'"),
        ("lines", ",to\n", ",far\n", "line 5: open_end is 'far'"),
        ("buses", "farm,,", "farm,10,", "line 3: lines join this bus to 'farm'"),
        ("buses", "farm,", "grid,", "line 4: the name 'grid' is also at buses.csv, line 2"),
        ("lines", "station,town,1.2", "station,Farm,1.2", "line 2: bus 'Farm' is elsewhere spelled 'farm'"),
        ("buses", "farm", "fram", "line 4: no line or transformer has bus 'fram'. Did you mean 'farm'"),
        ("buses", "1.02", "110", "line 2: slack_pu is 110"),
        ("buses", "0.95,1.05", "1.05,0.95", "line 4: v_min 1.05 is above"),
        ("buses", "0.95,1.05", "95,105", "line 4: v_min is 95"),
        ("transformers", "grid,station", "station,grid", "line 2: a winding of 115 kV"),
        ("transformers", ",1.5,", ",,", "line 2: tap_step_percent has no value"),
        ("loads", "farm", "fram", "line 4: bus 'fram' .* Did you mean 'farm'"),
        ("loads", "300", "", "line 4: p_kw has no value"),
        ("pv", "900", "-900", "line 2: p_kw is -900"),
    ],
)
def test_bad_cells_are_refused_by_place(tmp_path, table, old, new, message):
    with pytest.raises(InputError, match=f"{table}.csv, {message}"):
        read_network(folder(tmp_path, **{table: TABLES[table].replace(old, new)}))


@pytest.mark.parametrize(
    ("given_", "message"),
    [
        ({"slack": ["station"]}, "Set base_kv"),
        ({"slack": ["station"], "base_kv": 0}, "base_kv is 0"),
        ({"base_kv": 20}, "Set slack"),
        ({"base_kv": 20, "slack": ["Station"]}, "Did you mean 'station'"),
    ],
)
def test_a_lone_table_of_lines_needs_a_voltage_and_a_slack(tmp_path, given_, message):
    lines = folder(tmp_path) / "lines.csv"
    assert len(read_network(lines, base_kv=20, slack=["station"]).network.buses) == 3
    with pytest.raises(InputError, match=message):
        read_network(lines, **given_)


def test_a_series_is_not_a_network(tmp_path):
    assert is_network(EXAMPLE / "lines.csv")
    assert not is_network(EXAMPLE / "profiles.csv")
    assert not is_network(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.dat", pickle.dumps({"bus": 1}), "pickle.*to_json"),
        ("case.mat", b"MATLAB 5.0 MAT-file", "savecase"),
        ("net.json", b'{"a": 1}', "not a pandapower net"),
        ("net.json", b'{"bus": ', "not valid JSON"),
        pytest.param("net.json", b"[" * 100_000, "nested too deeply", id="deep"),
        ("case.m", b"x = 1;", "mpc.baseMVA, mpc.bus"),
    ],
)
def test_other_files_are_refused_with_the_cure(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_network(tmp_path / name)


def test_settings_must_agree_with_a_file_that_has_its_own(tmp_path):
    path = tmp_path / "case.m"
    path.write_text("mpc.baseMVA = 1; mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1 1]; mpc.gen = []; mpc.branch = [];")
    assert read_network(path, base_kv=11, slack=["1"]) == read_network(path)
    with pytest.raises(InputError, match="Leave base_kv out"):
        read_network(path, base_kv=20)
    with pytest.raises(InputError, match="Leave slack out"):
        read_network(path, slack=["2"])


def test_simbench_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match=r'pip install "\.\[simbench\]"'):
        read_network("simbench:1-MV-rural--2-sw")
