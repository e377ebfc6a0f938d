"""Meshed pandapower and MATPOWER networks, tap changers that act, and the way back to pandapower."""

import copy

import numpy as np
import pandas as pd
import pytest

import gridstow
from gridstow import Design, InputError, SiteDesign
from gridstow.files.networks import from_pandapower, read_network
from gridstow.grid.powerflow import snapshot
from studies import XU

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

HOUR = np.arange(24)
DAY = pd.DataFrame(
    {"hour": HOUR, "load": 0.5 + 0.45 * np.sin(HOUR / 7.6) ** 4, "price": 0.05 + 0.1 * (HOUR > 16)}
)


def closed(net):
    net.switch.closed = True
    net.line.in_service = True
    return net


def two_grids():
    net = closed(networks.create_cigre_network_mv())
    pp.create_ext_grid(net, 14, 1.0, va_degree=-33)
    pp.create_shunt(net, 5, -0.5, 0.02)
    return net


@pytest.mark.parametrize(
    "make",
    [lambda: closed(networks.case33bw()), lambda: closed(networks.create_cigre_network_mv("all")), two_grids],
)
def test_a_meshed_net_agrees_with_pandapower(make):
    net = make()
    flow = snapshot(from_pandapower(net).network)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert flow.voltage_pu == pytest.approx({str(bus): pu for bus, pu in net.res_bus.vm_pu.items()}, abs=1e-8)
    assert flow.losses_kw == pytest.approx(
        1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), rel=1e-6
    )


def test_a_meshed_case_with_a_phase_shifter(tmp_path):
    from pandapower.converter.pypower import from_ppc

    bus = [[n, 3 if n == 1 else 1, n - 1, 0.3, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9] for n in (1, 2, 3)]
    gen = [[1, 0, 0, 9, -9, 1.02, 10, 1, 9, 0]]
    branch = [
        [a, b, 0.03, 0.08, 0, 0, 0, 0, tap, shift, 1]
        for a, b, tap, shift in ((1, 2, 0, 0), (2, 3, 0, 0), (1, 3, 0.98, 2))
    ]
    case = {"bus": bus, "gen": gen, "branch": branch}
    text = "".join(
        f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];\n"
        for name, rows in case.items()
    )
    (path := tmp_path / "ring.m").write_text("mpc.baseMVA = 10;\n" + text)
    net = from_ppc(
        {"baseMVA": 10, "version": "2", **{name: np.array(rows, float) for name, rows in case.items()}}
    )
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    assert list(snapshot(read_network(path).network).voltage_pu.values()) == pytest.approx(
        net.res_bus.vm_pu.values, abs=1e-7
    )


def test_a_loop_in_tables_has_to_be_meant(tmp_path):
    (lines := tmp_path / "lines.csv").write_text(
        (XU / "lines.csv").read_text().replace("500,false", "500,true")
    )
    with pytest.raises(InputError, match=r"set network\.meshed = true"):
        gridstow.read_study(XU / "study.toml", {"network.lines": str(lines)})
    study = gridstow.read_study(XU / "study.toml", {"network.lines": str(lines), "network.meshed": True})
    assert gridstow.dispatch(study, XU / "designs" / "table3.csv").summary["status"] == "feasible"


def cigre():
    net = networks.create_cigre_network_mv()
    net.trafo[["tap_min", "tap_max", "tap_neutral", "tap_pos", "tap_step_percent"]] = [
        -9.0,
        9.0,
        0.0,
        0.0,
        1.25,
    ]
    net.trafo[["tap_side", "tap_changer_type"]] = ["hv", "Ratio"]
    net.trafo["sn_mva"], net.line["max_i_ka"] = 30.0, 0.3
    return net


def study_of(net, **network):
    return gridstow.make_study(
        network={"file": net, "voltage_limits": [0.96, 1.05], **network},
        time={"profiles": DAY},
        loads={"profile": "load"},
        tariff={"price": "price"},
        site=[
            {
                "name": "S",
                "bus": 11,
                "optional": True,
                "power_kw": {"min": 0, "max": 3000},
                "cost_per_kwh": 400,
            }
        ],
        search={"strategy": "joint"},
        solver={"proof_limit": 0},
    )


def replayed(folder):
    net = pp.from_json(str(folder / "net.json"))
    tables = {path.stem: pd.read_csv(path, index_col=0).rename(columns=int) for path in folder.glob("*.csv")}
    for step in range(24):
        for name, table in tables.items():
            element, column = name.split(".")
            net[element].loc[table.columns, column] = table.loc[step]
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        yield net


@pytest.mark.deep
def test_a_planner_learns_that_a_tap_cures_the_voltage_for_nothing(tmp_path):
    still = gridstow.plan(study_of(cigre()), workers=1)
    assert still.storage.power_kw.sum() > 0
    note = still.summary["notes"][-1]
    assert "would hold the limits on all days with no storage" in note
    band = [float(edge) for edge in note.split("[")[1].split("]")[0].split(",")]
    acting = gridstow.plan(study_of(cigre(), tap_changers=True, tap_band=band), workers=1)
    assert acting.summary["status"] == "feasible" and acting.net_cost < 1 and acting.taps.tap.min() < 0


@pytest.mark.deep
def test_a_plan_with_taps_on_a_mesh_holds_in_pandapower(tmp_path):
    net = closed(cigre())
    pp.control.DiscreteTapControl(net, 0, 1.0, 1.02)
    pp.create_motor(net, 9, 0.2, 0.85)
    pp.to_json(net, str(path := tmp_path / "grid.json"))
    before, saved = copy.deepcopy(net.storage), path.read_bytes()
    study = study_of(net, tap_changers=True, voltage_limits=[0.985, 1.05])
    assert [(own.branch, own.band) for own in study.network.tap_changers] == [("trafo 0", (1.0, 1.02))]
    assert read_network(path).network.with_taps_acting(None, None).tap_changers == study.network.tap_changers
    plan = gridstow.dispatch(study, Design([SiteDesign("S", 2500, 5000, 0.5)], "money"))
    assert plan.feasible
    with pytest.raises(InputError, match="its net came from Python"):
        gridstow.export(plan, tmp_path / "out")
    for network in (net, path):
        gridstow.export(plan, tmp_path / "out", network=network)
        for step, solved in enumerate(replayed(tmp_path / "out")):
            ours = plan.data.voltage.sel(case="after", period=0, step=step).to_series().rename(int)
            assert solved.res_bus.vm_pu[ours.index].values == pytest.approx(ours.values, abs=1e-7)
            assert 1.0 <= solved.res_bus.vm_pu[1] <= 1.02
    assert solved.storage.iloc[-1][["name", "bus", "max_e_mwh"]].tolist() == ["S", 11, 5]
    assert net.storage.equals(before) and path.read_bytes() == saved


def test_only_a_plan_for_another_tool_is_exported(tmp_path):
    plan = gridstow.dispatch(
        gridstow.read_study(XU / "study.toml", ["solver.proof_limit=0"]), XU / "designs" / "table3.csv"
    )
    with pytest.raises(InputError, match="no plan for an OpenDSS or pandapower network"):
        gridstow.export(plan, tmp_path)
