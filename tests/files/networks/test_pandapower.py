"""pandapower nets, from Python and from JSON, against pandapower's own power flow."""

import copy
import functools
import json
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow import Design, dispatch, make_study
from gridstow.errors import InputError
from gridstow.files.networks import from_pandapower, is_network, read_network
from gridstow.files.networks.pandapower.decoding import decode_net
from gridstow.grid.powerflow import snapshot

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@functools.cache
def _small():
    net = pp.create_empty_network()
    for index, kv in ((0, 110), (1, 20), (2, 20), (7, 20), (8, 20)):
        pp.create_bus(net, kv, index=index, name=f"Bus {index}", geodata=(index, 5))
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer_from_parameters(
        net, 0, 1, 10, 115, 21, 0.6, 11, 30, 0.9, shift_degree=150,
        tap_side="hv", tap_neutral=1, tap_pos=3, tap_step_percent=1.5, tap_changer_type="Ratio",
    )  # fmt: skip
    for start, end in ((1, 2), (2, 7), (7, 8)):
        pp.create_line_from_parameters(net, start, end, 4, 0.3, 0.12, 250, 0.3, g_us_per_km=2)
    pp.create_load(net, 2, 2.0, 0.7, scaling=0.9)
    pp.create_load(net, 7, 1.5, 0.4)
    return net


def small(*changes):
    net = copy.deepcopy(_small())
    for change in changes:
        change(net)
    return net


def edit(table, index=0, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return change


def add(element, *args, **kwargs):
    return lambda net: getattr(pp, f"create_{element}")(net, *args, **kwargs)


def twin_transformer(**values):
    def change(net):
        net.trafo = pd.concat([net.trafo, net.trafo], ignore_index=True)
        edit("trafo", 1, **values)(net)

    return change


def three_windings(net):
    pp.create_buses(net, 2, [20, 10], index=[10, 11])
    pp.create_transformer3w_from_parameters(
        net, 0, 10, 11, 112, 20.5, 10.2, 40, 15, 25, 10, 19, 7.5, 0.3, 0.4, 0.25, 35, 0.9, 30, 150,
        tap_side="hv", tap_neutral=0, tap_min=-8, tap_max=8, tap_pos=0, tap_step_percent=1.2,
        tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_loads(net, [10, 11], [9, 14], [2, 5])


def assert_agrees(net, tmp_path):
    path = tmp_path / "net.json"
    pp.to_json(net, str(path))
    assert is_network(path)
    files = from_pandapower(net), read_network(path)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    voltages = {str(bus): v for bus, v in net.res_bus.vm_pu.dropna().items()}
    losses_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    losses_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.et == "b"].sum()
    for file in files:
        flow = snapshot(file.network)
        assert flow.voltage_pu == pytest.approx(voltages, abs=1e-8)
        assert flow.losses_kw == pytest.approx(1e3 * losses_mw, rel=1e-7)
    return files


BUILT_IN = {
    "case33bw": networks.case33bw,
    "cigre_mv": networks.create_cigre_network_mv,
    "cigre_mv_der": lambda: networks.create_cigre_network_mv(with_der="all"),
    "cigre_lv": networks.create_cigre_network_lv,
    "oberrhein_load": networks.mv_oberrhein,
    "oberrhein_generation": lambda: networks.mv_oberrhein("generation"),
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_networks_agree(name, tmp_path):
    assert_agrees(BUILT_IN[name](), tmp_path)


OPEN_LV = add("switch", 1, 1, "t", closed=False)
NO_LINE = edit("line", 1, in_service=False)
FEATURES = {
    "hv tap": [],
    "lv tap": [edit("trafo", tap_side="lv", tap_pos=-2)],
    "tap at an angle": [edit("trafo", tap_changer_type="Symmetrical", tap_step_degree=60)],
    "ideal shifter": [edit("trafo", tap_changer_type="Ideal")],
    "tap of no type": [edit("trafo", tap_changer_type=None)],
    "tap with no neutral": [edit("trafo", tap_neutral=math.nan)],
    "second tap": [
        edit(
            "trafo",
            tap2_side="lv",
            tap2_neutral=0,
            tap2_pos=2,
            tap2_step_percent=1,
            tap2_changer_type="Ratio",
        )
    ],
    "uneven windings": [edit("trafo", leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.7)],
    "parallel counts": [edit("trafo", parallel=2), edit("line", parallel=3)],
    "unequal transformers": [twin_transformer(tap_pos=0, sn_mva=16)],
    "transformer open at lv": [twin_transformer(), OPEN_LV],
    "transformer open at hv": [twin_transformer(), add("switch", 0, 1, "t", closed=False)],
    "transformer to a dead bus": [add("bus", 20, index=9, in_service=False), twin_transformer(lv_bus=9)],
    "60 Hz": [lambda net: net.update(f_hz=60)],
    "shunt": [add("shunt", 7, -0.4, p_mw=0.01, vn_kv=21, step=2, max_step=3)],
    "ward": [add("ward", 7, 0.2, 0.1, 0.3, -0.2)],
    "motor": [add("motor", 8, 0.4, 0.85, efficiency_percent=92, loading_percent=70, scaling=0.8)],
    "unbalanced": [add("asymmetric_load", 8, 0.1, 0.2, 0.0, 0.05), add("asymmetric_sgen", 7, 0.3)],
    "plant": [add("sgen", 8, 3, -0.5, scaling=0.7), add("storage", 7, 0.5, 2, q_mvar=0.1, scaling=0.5)],
    "impedance": [NO_LINE, add("impedance", 2, 7, 0.01, 0.03, 5, gf_pu=0.001, bf_pu=0.01, bt_pu=0.02)],
    "bus switches": [NO_LINE, add("switch", 2, 7, "b"), add("switch", 1, 8, "b", closed=False)],
    "switch with impedance": [NO_LINE, add("switch", 2, 7, "b", z_ohm=0.8)],
    "line open at its end": [add("switch", 8, 2, "l", closed=False)],
    "line open at its start": [add("switch", 7, 2, "l", closed=False)],
    "line open at both": [add("switch", bus, 2, "l", closed=False) for bus in (7, 8)],
    "dead bus": [edit("bus", 8, in_service=False), add("load", 8, 1)],
    "out of service": [edit("load", in_service=False), add("gen", 8, 1, in_service=False)],
    "line between levels": [edit("bus", 8, vn_kv=21), add("load", 8, 1)],
    "a loaded island": [NO_LINE],
    "three windings": [three_windings],
    **{
        f"three windings, {side} tap{' at the star' * star}": [
            three_windings,
            edit("trafo3w", tap_side=side, tap_pos=3, tap_step_degree=0, tap_at_star_point=star),
        ]
        for side in ("hv", "mv", "lv")
        for star in (False, True)
    },
    "three windings, at the star with no angle": [
        three_windings,
        edit("trafo3w", tap_pos=3, tap_at_star_point=True),
    ],
    "three windings, one open": [three_windings, add("switch", 11, 0, "t3", closed=False)],
    "three windings, one to a dead bus": [three_windings, edit("bus", 11, in_service=False)],
    "slack generator": [edit("ext_grid", in_service=False), add("gen", 0, 0, vm_pu=0.99, slack=True)],
}


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_agrees(name, tmp_path):
    assert_agrees(small(*FEATURES[name]), tmp_path)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_ratings_give_pandapowers_loading(side):
    net = small(
        edit("trafo", df=0.9, parallel=2, tap_side=side, pfe_kw=0, i0_percent=0),
        edit("line", df=0.8, parallel=2),
    )
    pp.runpp(net, numba=False)
    limit = {branch.name: branch.max_current_a for branch in from_pandapower(net).network.branches}
    assert 1e5 * net.res_trafo.i_lv_ka[0] / limit["trafo 0"] == pytest.approx(
        net.res_trafo.loading_percent[0]
    )
    assert 1e5 * net.res_line.i_ka[0] / limit["line 0"] == pytest.approx(net.res_line.loading_percent[0])


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_each_of_three_windings_has_its_own_rating(side):
    net = small(three_windings, edit("trafo3w", tap_side=side, tap_pos=-4, pfe_kw=0, i0_percent=0))
    study = make_study(network=net, tariff={"price": 0.1})
    loading = dispatch(study, Design([]), workers=1).data.loading.sel(case="after", period=0)
    pp.runpp(net, numba=False)
    for own in ("hv", "mv", "lv"):
        rated_ka = net.trafo3w[f"sn_{own}_mva"][0] / net.trafo3w[f"vn_{own}_kv"][0] / 3**0.5
        assert loading.sel(branch=f"trafo3w 0 {own}") == pytest.approx(
            net.res_trafo3w[f"i_{own}_ka"][0] / rated_ka
        )


def test_buses_and_plant_keep_their_identity():
    net = small(
        edit("bus", 2, min_vm_pu=0.95, max_vm_pu=1.05),
        edit("bus", 7, min_vm_pu=0, max_vm_pu=2),
        add("sgen", 8, 1, type="PV"),
        add("sgen", 8, 2, type="WP"),
        add("storage", 7, 0.5, 2, type="PV_Storage"),
    )
    network = from_pandapower(net).network
    assert [(b.name, b.label, b.v_min, b.v_max, b.position) for b in network.buses[2:]] == [
        ("2", "Bus 2", 0.95, 1.05, (2, 5)),
        ("7", "Bus 7", None, None, (7, 5)),
        ("8", "Bus 8", None, None, (8, 5)),
    ]
    assert [unit.name for unit in network.pv] == ["sgen 0"]
    assert [(unit.name, unit.p_kw) for unit in network.generators] == [("sgen 1", 2000), ("storage 0", -500)]
    assert network.notes == ()


def test_the_columns_of_pandapower_2_are_understood():
    old = small(edit("trafo", tap_phase_shifter=False))
    del old.trafo["tap_changer_type"]
    old["bus_geodata"] = pd.DataFrame({"x": old.bus.index, "y": 5}, index=old.bus.index)
    del old.bus["geo"]
    assert from_pandapower(old) == from_pandapower(small())


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (edit("load", const_z_p_percent=40), "constant power: load 0"),
        (edit("trafo", tap_changer_type=None), "has no effect: trafo 0"),
        (edit("bus", 7, in_service=False), "bus is out of service: load 1"),
        (edit("trafo", autoTap=1), "network.tap_changers is set: trafo 0"),
        (lambda net: pp.control.DiscreteTapControl(net, 0, 0.99, 1.01), "as saved: controller 0"),
        (lambda net: net.update(owners=pd.DataFrame({"a": [1]})), "not used: owners"),
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi"), "user_pf_options: trafo_model"),
    ],
)
def test_what_is_simplified_is_noted(change, note):
    (found,) = from_pandapower(decode_net(pp.to_json(small(change)), "net.json")).network.notes
    assert note in found


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (add("transformer3w", 0, 1, 2, "63/25/38 MVA 110/20/10 kV"), "trafo3w 0: a winding of 10 kV"),
        (add("dcline", 2, 7, 1, 1, 0, 1, 1), "DC lines.*dcline 0"),
        (add("xward", 7, 0, 0, 0, 0, 1, 1, 1), "xward 0"),
        (lambda net: net.update(pump=pd.DataFrame({"bus": [2], "in_service": [True]})), "pump 0"),
        (add("impedance", 2, 7, 0.01, 0.03, 5, rtf_pu=0.02), "impedance 0: .*differs by direction"),
        (add("ext_grid", 0, vm_pu=1.0), "ext_grid 1: another source"),
        (edit("ext_grid", in_service=False), "no slack bus"),
        (edit("trafo", tap_dependency_table=True), "trafo 0: a tap characteristic"),
        (edit("trafo", vkr_percent=12), "trafo 0: vkr_percent is above"),
        (edit("trafo", hv_bus=1, lv_bus=0), "which bus is on which side"),
        (edit("line", 1, r_ohm_per_km=math.nan), "line 1: r_ohm_per_km has no value"),
        (edit("load", bus=99), "load 0: bus '99' is no bus"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        from_pandapower(small(change))


def test_json_is_read_without_importing_what_it_names(tmp_path):
    saved = json.loads(pp.to_json(small()))
    saved["_object"]["extra"] = {"_module": "colorsys", "_class": "function", "_object": "rgb_to_hls"}
    (tmp_path / "net.json").write_text(json.dumps(saved))
    script = (
        "import sys; sys.modules['pandapower'] = sys.modules['colorsys'] = None;"
        "from gridstow.files.networks import read_network; print(len(read_network('net.json').network.buses))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "5"


@functools.cache
def _saved():
    saved = json.loads(pp.to_json(small(add("switch", 8, 2, "l", closed=False), add("shunt", 7, 1))))[
        "_object"
    ]
    return {table: saved[table] for table in ("bus", "ext_grid", "line", "trafo", "load", "switch", "shunt")}


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(st.data(), st.sampled_from([None, "x", -1, 0, 1e308, 10**400, [1, 2], {}, True]))
def test_damaged_json_is_refused_or_finite(data, junk):
    net = copy.deepcopy(_saved())
    entry = net[data.draw(st.sampled_from(sorted(net)))]
    table = json.loads(entry["_object"])
    holder = data.draw(st.sampled_from([table["data"][0], table["index"], table["columns"], table["data"]]))
    holder[data.draw(st.integers(0, len(holder) - 1))] = junk
    entry["_object"] = json.dumps(table)
    try:
        network = from_pandapower(decode_net(json.dumps(net), "net.json"), source="net.json").network
    except InputError as error:
        assert str(error).startswith("net.json")
    else:
        assert all(math.isfinite(b.r_ohm + b.x_ohm + b.ratio) for b in network.branches)


def with_profiles(times, column="home_pload"):
    stamps = pd.DatetimeIndex(times).strftime("%d.%m.%Y %H:%M")
    table = pd.DataFrame({"time": stamps, column: 0.5, "home_qload": 0.25, "unused_pload": 1.0})
    return small(edit("load", profile="home"), lambda net: net.update(profiles={"load": table}))


@pytest.mark.parametrize(
    ("day", "zone"), [("03-27", "Europe/Berlin"), ("10-30", "Europe/Berlin"), ("10-30", None)]
)
def test_profiles_have_a_zone_if_they_follow_the_clock(day, zone):
    times = pd.date_range(f"2016-{day}", periods=24, freq="15min", tz=zone)
    file = from_pandapower(with_profiles(times))
    assert file.profiles.index.equals(times)
    assert file.profiles.iloc[0].to_dict() == {"home_pload": 0.5, "home_qload": 0.25}
    assert [(u.profile, u.q_profile) for u in file.network.loads] == [
        ("home_pload", "home_qload"),
        (None, None),
    ]


def test_bad_profiles_are_refused():
    times = pd.date_range("2016-01-01", periods=8, freq="h")
    with pytest.raises(InputError, match="even steps"):
        from_pandapower(with_profiles(times.delete(3)))
    with pytest.raises(InputError, match=r"load 0: net\.profiles has no column 'home_pload'"):
        from_pandapower(with_profiles(times, "house_pload"))


@pytest.mark.deep
def test_simbench_agrees_in_power_flow_and_profiles(tmp_path, monkeypatch):
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-MV-rural--2-sw")
    monkeypatch.setattr(simbench, "get_simbench_net", {"1-MV-rural--2-sw": net}.get)  # it takes seconds
    direct, saved = assert_agrees(net, tmp_path)
    assert read_network("simbench:1-MV-rural--2-sw").network.loads == direct.network.loads
    assert saved.profiles.index.equals(pd.date_range("2016", periods=35136, freq="15min", tz="Europe/Berlin"))
    network = saved.network
    units = {unit.name: unit for unit in (*network.loads, *network.pv, *network.generators)}
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    for (table, column), frame in absolute.items():
        for index, mw in frame.items():
            unit = units[f"{table} {index}"]
            size, profile = (unit.p_kw, unit.profile) if column == "p_mw" else (unit.q_kvar, unit.q_profile)
            sign = -1 if table == "storage" else 1
            assert np.abs(size * saved.profiles[profile].to_numpy() - sign * 1e3 * mw.to_numpy()).max() < 1e-6
    with pytest.raises(InputError, match="Did you mean '1-MV-rural--2-sw'"):
        read_network("simbench:1-MV-rural-2-sw")
