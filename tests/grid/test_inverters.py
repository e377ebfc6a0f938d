"""Local control of inverters: in the flow, in a plan, on the bill, and against the two engines."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy.optimize import brentq

import gridstow
from gridstow import Design, InputError, Range, Search
from gridstow.files.networks import from_pandapower, read_network
from gridstow.grid.powerflow import snapshot, uncontrolled_flow
from gridstow.operation.operator import Operator
from gridstow_components.curves import Combined, PowerFactor, VoltVar, VoltWatt
from gridstow_components.held_voltage import HeldVoltage
from gridstow_components.upgrades.inverters import SwitchOnControl
from studies import ROOT, assert_physical, hump, one_site, two_buses

PRICE, SUN = 0.1 + 0.2 * hump(19, 2), hump(12, 2.5)
STEEP = VoltVar(points=[(1.02, 0), (1.022, -0.44)])
CAPPED = VoltWatt(points=[(1.03, 1), (1.06, 0)])
CONTROLS = [
    VoltVar(),
    STEEP,
    CAPPED,
    PowerFactor(),
    HeldVoltage(pu=1.03),
    Combined(parts=[CAPPED, VoltVar()]),
]
NOTHING = Design([], "money")


def with_control(control, kw=1500, **fields):
    study = two_buses(PRICE, ohm=5, sun=SUN, **fields)
    plant = evolve(study.network.pv[0], p_kw=kw, control=control)
    return evolve(study, network=evolve(study.network, pv=[plant]))


def voltage_at(kva):
    """Of the end of a line of 0.05 + 0.05j p.u., in closed form."""
    drop = (0.05 + 0.05j) * np.conj(kva) / 1000
    return np.sqrt(0.5 + drop.real + np.sqrt(0.25 + drop.real - drop.imag**2))


def test_what_volt_watt_sheds_is_on_the_bill():
    shed = [
        kw
        - brentq(
            lambda p, kw=kw: p - min(kw, 1500 * np.interp(voltage_at(p), (1.03, 1.06), (1, 0))), -1, 1501
        )
        for kw in 1500 * SUN
    ]
    upgrade = SwitchOnControl(name="curve", control=CAPPED, cost_per_plant=100)
    study = with_control(None, sites=[], upgrades=[upgrade], search=Search(strategy="joint"))
    plan = gridstow.plan(study, workers=1)
    assert plan.feasible and [each.name for each in plan.design.upgrades] == ["curve"]
    assert plan.summary["annual"]["other_costs"]["curtailment"] == pytest.approx(365 * PRICE @ shed, rel=1e-6)
    assert plan.summary["inverters"][0]["shed_kwh_per_year"] == pytest.approx(365 * sum(shed), rel=1e-6)


def test_the_search_switches_on_the_cheapest_curve_that_holds():
    curves = {
        "sheds": CAPPED,
        "absorbs": evolve(STEEP, inverter_ratio=1.15),
        "too weak": PowerFactor(points=[(1, -0.999)]),
    }
    upgrades = [SwitchOnControl(name=name, control=own, cost=300) for name, own in curves.items()]
    site = {"optional": True, "fixed_cost": 500_000, "power_kw": Range(0, 900)}
    study = with_control(None, site=site, upgrades=upgrades, search=Search(strategy="joint"))
    plan = gridstow.plan(study, workers=1)
    assert plan.feasible and [each.name for each in plan.design.upgrades] == ["absorbs"]
    assert gridstow.dispatch(study, plan.design, workers=1).net_cost == pytest.approx(plan.net_cost)


@pytest.mark.parametrize("control", CONTROLS, ids=lambda own: type(own).__name__)
def test_sensitivities_have_the_control_s_response(control):
    study = with_control(evolve(control, inverter_ratio=1.2))
    injections, (feeder,) = Operator(study, "money").matrices.injections, study.topology.feeders
    (nodes, directions, _), power = injections.controls[0], injections.uncontrolled[0][:, 0]
    flow, steps = uncontrolled_flow(feeder, power), np.arange(24)
    slopes = flow.sensitivity(nodes, directions, 1e-9)
    for at, (node, direction) in enumerate(zip(nodes, directions, strict=True)):
        nudge = 1e-4 * direction * (np.arange(len(power)) == node)[:, None]
        up, down = (flow.moved(power + sign * nudge, 1e-13) for sign in (1, -1))
        rise = (up.squared_voltage - down.squared_voltage)[-1] / 2e-4
        assert slopes.of_squared_voltage(0 * steps + len(feeder) - 1, steps)[:, at] == pytest.approx(
            rise, abs=1e-4
        )
        assert slopes.losses[at] == pytest.approx((up.losses - down.losses) / 2e-4, abs=3e-4)


def test_storage_is_sized_with_its_converter_on_a_curve():
    site = {"control": VoltVar(), "power_kw": Range(0, 1500)}
    study = with_control(None, site=site, search=Search(strategy="joint"))
    plan = gridstow.plan(study, workers=1)
    assert_physical(plan, study)
    rating, voltage = plan.design.sites[0].power_kw, plan.data.voltage.sel(case="after", bus="end").values[0]
    p, q = (plan.data[key].values[0, 0] for key in ("p_kw", "q_kvar"))
    assert q == pytest.approx(
        rating * np.interp(voltage, (0.92, 0.98, 1.02, 1.08), (0.44, 0, 0, -0.44)), abs=0.01
    )
    assert voltage == pytest.approx(voltage_at(1500 * SUN + p + 1j * q), abs=1e-7)
    assert np.hypot(p, q).max() <= rating + 1e-3 and q.min() < -10


def test_a_battery_takes_up_what_a_curve_would_shed(tmp_path):
    study = with_control(CAPPED, search=Search(strategy="joint"))
    plan = gridstow.dispatch(study, one_site(600, 2500), workers=1)
    shed = -plan.data.inverter_added_kw.values[0, 0]
    idle = -gridstow.dispatch(evolve(study, sites=[]), NOTHING, workers=1).data.inverter_added_kw.values[0, 0]
    assert shed.sum() < 0.2 * idle.sum()
    assert plan.summary["annual"]["other_costs"]["curtailment"] == pytest.approx(
        365 * PRICE @ (shed - idle), rel=1e-5
    )
    first, again = (gridstow.plan(study, out=tmp_path, workers=1, resume=resume) for resume in (False, True))
    assert again.net_cost == pytest.approx(first.net_cost)


def test_bad_curves_are_refused():
    for make, message in (
        (lambda: VoltVar(points=[(230, 0), (253, -0.44)]), "in p.u."),
        (lambda: VoltVar(points=[(1.0, 0), (1.1, -44)]), "0.44 for 44"),
        (lambda: VoltWatt(points=[(1.1, 0), (1.06, 1)]), "must rise"),
        (lambda: with_control(None, site={"control": CAPPED}), "change its active power"),
    ):
        with pytest.raises(InputError, match=message):
            make()


def one_day(network, **tables):
    time = {"profiles": pd.DataFrame({"hour": [0, 12], "x": [1, 0.5]})}
    return gridstow.make_study(network=network, tariff={"type": "time_of_use"}, time=time, **tables)


@pytest.mark.parametrize("name", ["example_simple", "case9", "case14"])
def test_held_voltages_agree_with_pandapower(name):
    pp = pytest.importorskip("pandapower")
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    found = snapshot(from_pandapower(net).network).voltage_pu
    pp.runpp(net, numba=False)
    assert [found[str(bus)] for bus in net.res_bus.index] == pytest.approx(
        net.res_bus.vm_pu.tolist(), abs=1e-7
    )


@pytest.mark.parametrize("holds", [False, True])
def test_reactive_limits_are_noted_or_held_and_the_export_repeats_them(tmp_path, holds):
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case9()
    net.gen.max_q_mvar = [5, 300]
    pp.to_json(net, tmp_path / "case.json")
    study = one_day({"file": str(tmp_path / "case.json"), "reactive_limits": holds})
    plan = gridstow.dispatch(study, NOTHING, workers=1)
    pp.runpp(net, numba=False, enforce_q_lims=holds)
    voltage = plan.data.voltage.sel(bus=net.res_bus.index.astype(str)).values[1, :, 0, 0]
    assert voltage == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert any("pass their reactive limits" in note for note in plan.summary["notes"]) != holds
    gridstow.export(plan, tmp_path / "out")
    written = pp.from_json(tmp_path / "out/net.json")
    pp.runpp(written, numba=False, enforce_q_lims=holds)
    assert written.res_bus.vm_pu.to_numpy() == pytest.approx(voltage, abs=1e-6)


def test_a_matpower_generator_holds_its_bus(tmp_path):
    (path := tmp_path / "two.m").write_text(
        "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 1;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 2 0.5 0.1 0 0 1 1 0 10 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 9 -9 1 1 1 9 0; 2 0.2 0 9 -9 1.013 1 1 9 0];\n"
        "mpc.branch = [1 2 0.05 0.05 0 0 0 0 0 0 1 -360 360];\n"
    )
    assert snapshot(read_network(path).network).voltage_pu["2"] == pytest.approx(1.013, abs=1e-8)


def feeder_script(count, control):
    lines = ["Clear", "New Circuit.c basekv=12.47 pu=1.03 bus1=b0"]
    for at in range(1, count + 1):
        lines.append(
            f"New Line.l{at} bus1=b{at - 1} bus2=b{at} r1=0.3 x1=0.4 r0=0.6 x0=1.1 length={20 / count}"
        )
        place = f"bus1=b{at}.{at % 3 + 1} phases=1 kv=7.2" if at % 4 else f"bus1=b{at} phases=3 kv=12.47"
        kw = 3000 / count
        lines.append(f"New PVSystem.p{at} {place} Pmpp={kw} kVA={1.15 * kw} irradiance=1 vmaxpu=1.3")
    return "\n".join([*lines, *control, "Set voltagebases=[12.47]", "Calcvoltagebases", ""])


def in_the_engine(lines, points, steps):
    engines = pytest.importorskip("opendss_engine")
    own = engines.engine()
    for line in lines:
        if line.lower().startswith(("solve", "show", "export", "plot")):
            break
        own.Text.Command = line
    tight = "varchangetolerance=1e-6 activepchangetolerance=1e-6 voltagechangetolerance=1e-7"
    own.Text.Command = f"batchedit invcontrol..* {tight}"
    own.Text.Command = "set number=1 tolerance=1e-9 maxcontroliter=9000 maxiterations=200 controlmode=static"
    found = []
    for _ in range(steps):
        own.Text.Command = "solve"
        found.append(engines.voltages(own.ActiveCircuit, points))
    return np.transpose(found)


SLOWLY = "deltaq_factor=0.01 deltap_factor=0.02 voltage_curvex_ref=rated"
VAR = "New XYCurve.q npts=4 xarray=[0.5 1.03 {} 1.5] yarray=[0 0 -0.44 -0.44]"
WATT = "New XYCurve.p npts=4 xarray=[0.5 1.04 1.08 1.5] yarray=[1 1 0 0]"


@pytest.mark.parametrize("count", [4, 60])
@pytest.mark.parametrize(
    "control",
    [
        [VAR.format(1.08), f"New InvControl.i mode=voltvar vvc_curve1=q refreactivepower=varmax {SLOWLY}"],
        [VAR.format(1.035), f"New InvControl.i mode=voltvar vvc_curve1=q refreactivepower=varmax {SLOWLY}"],
        [WATT, f"New InvControl.i mode=voltwatt voltwatt_curve=p {SLOWLY}"],
        [VAR.format(1.08), WATT, f"New InvControl.i combimode=vv_vw vvc_curve1=q voltwatt_curve=p {SLOWLY}"],
    ],
    ids=["volt-var", "steep", "volt-watt", "both"],
)
def test_many_inverters_on_three_phases_agree_with_the_engine(tmp_path, count, control):
    pytest.importorskip("dss")
    (path := tmp_path / "Master.dss").write_text(feeder_script(count, control))
    found = snapshot(read_network(path).network).voltage_pu
    wanted = in_the_engine(path.read_text().splitlines(), list(found), 1)[:, 0]
    free = in_the_engine(feeder_script(count, []).splitlines(), list(found), 1)[:, 0]
    assert list(found.values()) == pytest.approx(wanted, abs=2e-5)
    assert np.abs(free - wanted).max() > 0.005


def test_epri_s_examples_agree_with_the_engine():
    pytest.importorskip("dss")
    if not (paths := sorted((ROOT.parent / "shared/public/opendss/invcontrol").glob("*.dss"))):
        pytest.skip("EPRI's examples are not there")
    for path in paths:
        network = {"file": str(path), "voltage_limits": [0.8, 1.2]}
        is_daily = "Daily" in path.name
        study = gridstow.make_study(network=network, tariff="time_of_use") if is_daily else one_day(network)
        data = gridstow.dispatch(study, NOTHING, workers=1).data
        wanted = in_the_engine(path.read_text().splitlines(), data.bus.values, data.sizes["step"])
        assert data.voltage.values[1, :, 0] == pytest.approx(wanted, abs=1e-5)


def test_the_engine_repeats_an_export_with_settled_powers_and_with_its_own_curves(tmp_path):
    engines = pytest.importorskip("opendss_engine")
    (path := tmp_path / "Master.dss").write_text(feeder_script(4, []))
    network = {"file": str(path), "voltage_limits": [0.9, 1.1]}
    study = one_day(network, pv={"profile": "x", "control": {"type": "volt_var", "standard": "vde_4105"}})
    plan = gridstow.dispatch(study, NOTHING, workers=1)
    settled = engines.check(plan, tmp_path / "out")
    assert plan.data.inverter_added_kvar.min() < -50
    lines = [f'redirect "{own}"' for own in (path, tmp_path / "out/plan.dss", tmp_path / "out/inverters.dss")]
    assert in_the_engine(lines, plan.data.bus.values, 2) == pytest.approx(settled, abs=2e-5)
