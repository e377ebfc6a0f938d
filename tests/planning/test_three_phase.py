"""Plans on multi-phase feeders, held against the OpenDSS engine and against balanced ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

import gridstow
import opendss_engine
from gridstow import Design, InputError, SiteDesign
from gridstow.cli import main
from gridstow.grid.powerflow import uncontrolled_flow
from gridstow.operation.operator import Operator
from studies import ROOT

EXAMPLE = ROOT / "examples" / "three_phase"
PUBLIC = ROOT.parent / "shared" / "public" / "opendss"
HOUR = np.arange(24)
LOAD = 0.35 + 0.3 * np.exp(-(((HOUR - 9) / 3) ** 2)) + 0.6 * np.exp(-(((HOUR - 19) / 2.5) ** 2))
SUN = np.cos((HOUR - 12) * np.pi / 13).clip(0) ** 1.5
DAY = pd.DataFrame({"hour": HOUR, "load": LOAD, "pv": SUN, "price": 0.05 + 0.1 * (HOUR > 16) + HOUR / 1e3})
AMPLE = Design([SiteDesign("farms", 250, 700, 0.3), SiteDesign("village", 200, 100, 0.5)], "money")


def example(*overrides):
    return gridstow.read_study(EXAMPLE / "study.toml", ["economics.accounting=paper", *overrides])


def edited(folder, lines, *overrides):
    (path := folder / "Master.dss").write_text(f'Redirect "{EXAMPLE / "Master.dss"}"\n{lines}')
    return example(f"network.file='{path}'", *overrides)


@pytest.fixture(scope="module")
def dispatched():
    return gridstow.dispatch(example(), AMPLE)


def test_a_dispatch_holds_in_the_engine_on_every_phase(dispatched, tmp_path):
    summary = dispatched.summary
    assert summary["status"] == "feasible"
    assert summary["check"]["without_storage"]["misses"][0]["bus"] == "farms.3"
    voltage = opendss_engine.check(dispatched, tmp_path)
    assert 0.95 - 1e-6 < voltage.min() < voltage.max() < 1.05 + 1e-6
    assert dispatched.data.tap.std("step").min() > 0 and dispatched.data.capacitor_steps.std() > 0


def test_the_engines_check_can_fail(dispatched, tmp_path):
    gridstow.export(dispatched, tmp_path)
    own = next(opendss_engine.solved_steps(tmp_path))
    own.Text.Command = "RegControl.regulator.TapNum=-12"
    own.ActiveCircuit.Solution.Solve()
    assert opendss_engine.restless(own)


def test_the_tables_of_taps_and_phases(dispatched, tmp_path):
    dispatched.save(tmp_path)
    taps, phases = pd.read_csv(tmp_path / "taps.csv"), pd.read_csv(tmp_path / "phases.csv")
    assert (list(taps), set(taps.name), len(taps)) == (["period", "step", "name", "tap"], {"regulator"}, 24)
    village = dispatched.dispatch.xs("village", level="name")
    assert phases.groupby("step").p_kw.sum().values == pytest.approx(village.p_kw.values, abs=1e-6)
    kva = (phases.p_kw + 1j * phases.q_kvar).values.reshape(24, 3)
    assert np.abs(kva).max() <= 200 / 3 + 1e-4 and np.ptp(kva.real, axis=1).max() > 20
    assert np.abs(kva.conj() @ np.exp(-2j * np.pi / 3 * np.arange(3))).max() <= 200 / 3 + 1e-4
    loaded = gridstow.Plan.load(tmp_path)
    assert loaded.taps.equals(dispatched.taps)
    assert {trace.name for trace in loaded.plot.phases().data} >= {"Phase 1", "Phase 2", "Phase 3"}
    assert np.nanmax(loaded.plot.taps().data[2].z) == taps.tap.max()
    assert main(["export", str(tmp_path)]) == 0
    assert (tmp_path / "export" / "replay.dss").is_file()


@pytest.mark.deep
def test_equal_shares_cannot_do_what_four_legs_do():
    design = Design([SiteDesign("farms", 0, 0, 0.5), SiteDesign("village", 600, 600, 0.3)], "money")
    limits = "network.voltage_limits=[0.97, 1.07]"
    assert gridstow.dispatch(example(limits), design).feasible
    equal = gridstow.dispatch(example(limits, "site.village.pcs=four_quadrant"), design)
    assert equal.summary["status"] == "no_feasible_found"


CONTROLS = {
    "line drop": "RegControl.regulator.r=3 x=5 ctprim=100 ptphase=max vreg=119",
    "a remote bus and a limit": "RegControl.regulator.bus=village.3 vreg=124 vlimit=126",
    "an end stop": "Transformer.regulator.wdg=2 maxtap=1.025 mintap=0.975 numtaps=8",
    "the other winding": "RegControl.regulator.tapwinding=1",
    "steps by voltage": "Capacitor.town.numsteps=2 kvar=[200 200]\n"
    "CapControl.town.type=voltage ptratio=60 onsetting=117 offsetting=119.5",
    "by current": "CapControl.town.type=current ctratio=10 onsetting=4.5 offsetting=3.5",
    "an override": "CapControl.town.voltoverride=yes ptratio=60 vmin=117 vmax=119.5 "
    "onsetting=900 offsetting=-900",
}


@pytest.mark.parametrize("name", CONTROLS)
def test_every_control_is_content_in_the_engine(tmp_path, name):
    plan = gridstow.dispatch(edited(tmp_path, CONTROLS[name], "network.voltage_limits=[0.85, 1.15]"), AMPLE)
    opendss_engine.check(plan, tmp_path / "export")
    moved = plan.data.capacitor_steps if "Cap" in CONTROLS[name] else plan.data.tap
    assert plan.feasible and moved.std("step").max() > 0


def test_a_capacitor_by_the_clock_and_one_that_hunts(tmp_path):
    nothing = Design([], "money")
    plan = gridstow.dispatch(edited(tmp_path, "CapControl.town.type=time onsetting=22 offsetting=3"), nothing)
    assert np.flatnonzero(plan.capacitors.steps_on).tolist() == [0, 1, 2, 22, 23]
    plan = gridstow.dispatch(edited(tmp_path, "CapControl.town.onsetting=100 offsetting=50"), nothing)
    assert (
        "find no position that meets their settings, and are left at the last: town"
        in plan.summary["notes"][-1]
    )


def test_a_regulator_goes_to_neutral_on_reverse_flow(tmp_path):
    lines = "RegControl.regulator.reversible=yes revneutral=yes revthreshold=50 vreg=126\n"
    lines += "PVSystem.farms.pmpp=900 kva=900"
    taps = gridstow.dispatch(edited(tmp_path, lines), Design([], "money")).taps.tap.values
    assert not taps[11:14].any() and taps[:6].min() > 2


def test_plant_that_the_study_adds_and_controls_is_exported_too(tmp_path):
    (pv := tmp_path / "pv.csv").write_text("name,bus,p_kw,profile\nbarn,Village.1.2,150,sun\n")
    study = example(f"network.pv='{pv}'", "pv.type=flexible", "pv.reactive=true")
    plan = gridstow.dispatch(study, Design([], "money"))
    assert plan.feasible and plan.summary["annual"]["other_costs"]["curtailment"] > 0
    opendss_engine.check(plan, tmp_path / "export")


def test_a_rating_holds_on_each_conductor(tmp_path):
    study = edited(tmp_path, "Line.upper.normamps=29", "network.voltage_limits=[0.9, 1.15]")
    plan = gridstow.dispatch(study, AMPLE)
    assert plan.feasible and plan.summary["check"]["without_storage"]["misses"][0]["branch"].startswith(
        "line.upper (at "
    )
    gridstow.export(plan, tmp_path / "export")
    amperes = []
    for own in opendss_engine.solved_steps(tmp_path / "export"):
        own.ActiveCircuit.SetActiveElement("line.upper")
        amperes.append(max(own.ActiveCircuit.ActiveCktElement.CurrentsMagAng[::2]))
    assert max(amperes) == pytest.approx(29, abs=1e-3)
    free = edited(tmp_path, "Line.upper.normamps=26", "network.unrated=['Line.u*']")
    assert "line.upper" not in free.topology.mesh.loaded_branches


def test_the_slopes_are_those_of_the_flow(tmp_path):
    lines = "Load.mill.model=4 cvrvars=3\nNew Reactor.r bus1=mill kv=12.47 kvar=50 rp=9000\n"
    lines += "New Load.star bus1=town.1.2.3.4 kv=12.47 kw=90 model=2\nRegControl.regulator.band=30"
    matrices = Operator(edited(tmp_path, lines), "money").matrices
    (mesh,), (ports, directions, _) = matrices.study.topology.feeders, matrices.injections.controls[0]
    power = matrices.injections.uncontrolled[0][:, 0]
    flow = uncontrolled_flow(mesh, power)
    slopes, rows, rated = (
        flow.sensitivity(ports, directions, 1e-9),
        np.arange(len(mesh)),
        np.arange(len(mesh.ratings.node)),
    )
    for control, (port, direction) in enumerate(zip(ports, directions, strict=True)):
        up, down = (
            flow.moved(power + (np.arange(len(power)) == port)[:, None] * direction * by, 0)
            for by in (1e-4, -1e-4)
        )
        assert slopes.losses[control] == pytest.approx((up.losses - down.losses) / 2e-4, abs=1e-5)
        change = (up.squared_voltage - down.squared_voltage) / 2e-4
        assert slopes.of_squared_voltage(rows, 0 * rows + 12)[:, control] == pytest.approx(
            change[:, 12], abs=1e-5
        )
        assert slopes.of_weighted(np.ones(change.shape), slice(None))[control] == pytest.approx(
            change.sum(0), abs=1e-4
        )
        currents = [own.rated_current(rated, 0 * rated + 12) for own in (up, down)]
        assert slopes.of_rated_current(rated, 0 * rated + 12)[:, control] == pytest.approx(
            np.subtract(*currents) / 2e-4, abs=1e-3
        )


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("site.farms.bus='farms.1'", "site farms is on bus 'farms.1', but farms has the phases 3"),
        ("site.farms.bus='farm'", "Did you mean 'farms'"),
        (
            "site.village.bus='farms'",
            "site village sets its phases apart, but bus 'farms' does not have three",
        ),
        ("solver.formulation=cone", "balanced tree"),
        ("network.tap_changers=true", "regulators act as their file says"),
        ("network.unrated=['line.x*']", "there is no branch"),
    ],
)
def test_refusals(override, message):
    with pytest.raises(InputError, match=message):
        Operator(example(override), "money")


@pytest.mark.deep
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_a_balanced_feeder_written_as_three_phases_gives_the_balanced_plan(tmp_path_factory, seed):
    random, count = np.random.default_rng(seed), 6
    buses = np.arange(1, count)
    lines = pd.DataFrame(
        {"from_bus": [random.integers(max(bus - 2, 0), bus) for bus in buses], "to_bus": buses}
    )
    lines = lines.assign(
        r_ohm=random.uniform(0.5, 1.5, 5), x_ohm=random.uniform(0.3, 1.5, 5), max_current_a=150
    )
    loads = pd.DataFrame(
        {"bus": buses, "p_kw": random.uniform(100, 300, 5), "q_kvar": random.uniform(0, 90, 5)}
    )
    text = ["New Circuit.b basekv=10 bus1=0 r1=0 x1=1e-7 r0=0 x0=1e-7"]
    for (start, end, r, x, _), (_, p, q) in zip(lines.values, loads.values, strict=True):
        text += [
            f"New Line.{end:g} bus1={start:g} bus2={end:g} r1={r} x1={x} "
            f"r0={3 * r} x0={3 * x} c1=0 c0=0 normamps=150",
            f"New Load.{end:g} bus1={end:g} kv=10 kw={p} kvar={q} vminpu=0.7 vmaxpu=1.3 "
            f"conn={random.choice(['wye', 'delta'])}",
        ]
    (master := tmp_path_factory.mktemp("balanced") / "Master.dss").write_text("\n".join(text))
    pv = pd.DataFrame({"bus": [5], "p_kw": [2400], "profile": ["pv"]})
    plans = [
        gridstow.plan(
            gridstow.make_study(
                network=network | {"pv": pv, "voltage_limits": [0.94, 1.03], "voltage_band": [0.98, 1.02]},
                time={"profiles": DAY},
                loads={"profile": "load"},
                tariff={"price": "price"},
                site=[
                    {"bus": 5, "power_kw": {"min": 0, "max": 3000}, "energy_kwh": {"min": 0, "max": 12000}}
                ],
                search={"strategy": "joint"},
                solver={"proof_limit": 0},
            ),
            workers=1,
        )
        for network in ({"lines": lines, "loads": loads, "base_kv": 10, "slack": "0"}, {"file": str(master)})
    ]
    balanced, by_phase = plans
    assert balanced.feasible and by_phase.feasible and balanced.storage.power_kw.sum() > 0
    size = balanced.annual.life_cycle_cost
    assert by_phase.net_cost == pytest.approx(balanced.net_cost, abs=1e-3 * size)
    assert by_phase.storage.power_kw.values == pytest.approx(balanced.storage.power_kw.values, rel=0.01)
    assert by_phase.annual.voltage_penalty == pytest.approx(balanced.annual.voltage_penalty, rel=0.01)
    assert by_phase.data.voltage.sel(bus="5.2").values == pytest.approx(
        balanced.data.voltage.sel(bus="5").values, abs=2e-4
    )


def test_a_study_goes_to_a_worker_without_its_factors(dispatched):
    study = example()
    Operator(study, "money")
    assert gridstow.dispatch(pickle.loads(pickle.dumps(study)), AMPLE).net_cost == dispatched.net_cost


@pytest.mark.deep
def test_workers_and_a_resumed_search_give_the_same_plan(tmp_path):
    steps = ("storage.power_kw={min=0,max=400,step=100}", "storage.energy_kwh={min=0,max=1000,step=500}")
    study = example("search={strategy='ga_sa',ga_sa={population=8,generations=4}}", *steps)
    one, two = (gridstow.plan(study, workers=count, out=tmp_path / str(count)) for count in (1, 2))
    again = gridstow.plan(study, workers=1, out=tmp_path / "2", resume=True)
    assert one.feasible and one.design == two.design == again.design
    with pytest.raises(InputError, match="network"):
        other = evolve(study, network=edited(tmp_path, "Line.upper.length=6").network)
        gridstow.plan(other, workers=1, out=tmp_path / "2", resume=True)


@pytest.mark.deep
def test_two_stage_holds_the_limits_with_taps(tmp_path):
    plan = gridstow.plan(example("search.strategy=two_stage"), workers=1)
    assert plan.feasible and opendss_engine.check(plan, tmp_path).max() < 1.05 + 1e-6


@pytest.mark.deep
def test_a_whole_life_with_growth(tmp_path, monkeypatch):
    monkeypatch.setattr("gridstow_strategies.joint.fine_tuning._TRIALS", (4, 8))  # most of the time otherwise
    plan = gridstow.plan(example("economics.accounting=lifetime", "economics.pv_growth=0.01"), workers=1)
    assert plan.feasible and plan.summary["lifetime"]["states"] > 2
    opendss_engine.check(plan, tmp_path)


@pytest.mark.deep
@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the test feeders are not part of the project")
@pytest.mark.parametrize(
    ("file", "buses", "kw", "limits"),
    [
        ("ieee13/13Bus/IEEE13Nodeckt.dss", ["611.3", "675"], 900, [0.98, 1.06]),
        ("ieee37/37Bus/ieee37.dss", ["741", "724.1.2"], 1000, [0.96, 1.045]),
        ("ieee123/123Bus/IEEE123Master.dss", ["114", "66"], 600, [0.975, 1.05]),
        ("european_lv/Master.dss", ["899.2", "562"], 40, [1.02, 1.07]),
    ],
)
def test_dispatches_on_the_public_feeders_hold_in_the_engine(tmp_path, file, buses, kw, limits):
    pv = pd.DataFrame({"bus": buses, "p_kw": 0.6 * kw, "profile": "pv"})
    study = gridstow.make_study(
        network={"file": str(PUBLIC / file), "voltage_limits": limits, "pv": pv},
        time={"profiles": DAY.assign(load=0.9 * LOAD)},
        loads={"profile": "load"},
        tariff={"price": "price"},
        site=[{"name": bus, "bus": bus} for bus in buses],
    )
    plan = gridstow.dispatch(study, Design([SiteDesign(bus, kw, 4 * kw, 0.5) for bus in buses], "money"))
    assert plan.feasible and plan.summary["check"]["without_storage"]["misses"]
    voltage = opendss_engine.check(plan, tmp_path)[~plan.data.is_source.values]
    assert limits[0] - 1e-6 < voltage.min() < voltage.max() < limits[1] + 1e-6


@pytest.mark.deep
def test_init_then_plan(tmp_path):
    assert main(["init", str(EXAMPLE / "Master.dss"), "--out", str(tmp_path)]) == 0
    study = gridstow.read_study(tmp_path / "study.toml")
    assert study.sites[0].bus == "village" and set(study.timeline.profiles) == {"homes", "work", "sun"}
    paper = ["--set", "economics.accounting=paper"]
    assert main(["plan", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out"), *paper]) == 0
    assert "Voltage by phase" in (tmp_path / "out" / "report.html").read_text("utf-8")
