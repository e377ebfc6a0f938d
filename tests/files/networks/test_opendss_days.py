"""The day of an OpenDSS script, hour by hour, against the engine; and scripts that are ordinary but odd."""

import sys
from random import Random

import numpy as np
import pytest

import gridstow
from gridstow import InputError, inspect, make_study
from gridstow.cli import main
from gridstow.files.networks import read_network
from gridstow.grid.powerflow import snapshot, uncontrolled_flow
from gridstow.grid.topology import Topology
from opendss_engine import check, engine, voltages

HOURS = np.arange(24)
SUN = (1.1 * np.sin((HOURS - 5) * np.pi / 14).clip(min=0) * (HOURS < 19)).round(3)
HEAD = f"""New Circuit.t basekv=11 pu=1.01 bus1=s MVAsc3=200 MVAsc1=200
New Line.a bus1=s bus2=a r1=0.4 x1=0.4 r0=0.9 x0=1.2 c1=0 c0=0 length=2 units=km normamps=300
New Loadshape.sun npts=24 interval=1 mult={SUN.tolist()}
New Loadshape.day npts=24 interval=1 mult={(0.3 + HOURS / 40).tolist()}
New Loadshape.grid npts=24 interval=1 mult={np.where((HOURS > 9) & (HOURS < 16), 1.04, 0.98).tolist()}
New Loadshape.kw npts=24 interval=1 useactual=yes mult={(100 + 10 * HOURS).tolist()}
New Loadshape.kvar like=kw qmult={(115 - 5 * HOURS).tolist()}
New Loadshape.volts npts=24 interval=1 useactual=yes mult={(6.2 + HOURS / 100).tolist()}
New Tshape.heat npts=24 interval=1 temp={(20 + 2 * HOURS).tolist()}
New XYcurve.heat npts=3 xarray=[0 25 75] yarray=[1.1 1 0.8]
New XYcurve.efficiency npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]
Set voltagebases=[11]
CalcVoltageBases
"""
STIFF = "bus1=a kv=11 vminpu=0.5 vmaxpu=1.5"


def script(folder, body):
    (folder / "Master.dss").write_text(HEAD + body + "\n")
    return folder / "Master.dss"


def study_of(path, **tables):
    return make_study(
        network={"file": str(path), "voltage_limits": [0.6, 1.2]}, tariff={"price": 0.1}, **tables
    )


def solved(path):
    own = engine()
    own.Text.Command = f'redirect "{path}"'
    own.Text.Command = "set tolerance=1e-10 maxiterations=2000"
    own.ActiveCircuit.Solution.Solve()
    return own


def some(rng, chance, **choices):
    """Some of the properties, in any order."""
    words = [f"{key.replace('pct', '%').replace('_', '-')}={rng.choice(own)}" for key, own in choices.items()]
    return " ".join(word for word in rng.sample(words, len(words)) if rng.random() < chance)


def devices(rng, mode, count):
    for number in range(count):
        shape = f"{mode}={rng.choice(('day', 'kw', 'kvar'))}"
        power = {"kw": (0, 1, 70), "pf": (1, 0.9, -0.8), "kvar": (0, 30)}
        words = [
            shape,
            *some(rng, 0.5, **power, status=("fixed", "exempt", "variable"), model=(1, 6)).split(),
        ]
        yield f"New Load.l{number} {STIFF} {' '.join(rng.sample(words, len(words)))}"
        words = some(
            rng, 0.5, **power | {"kw": (1, 70)}, status=("fixed", "variable"), model=(1, 4), dutystart=(5,)
        )
        yield f"New Generator.g{number} {STIFF} {shape} {words}"
        limits = some(
            rng,
            0.35,
            pf=(0.9, -0.8),
            kvar=(150, -200),
            kvarmax=(80, 250),
            kvarmaxabs=(100, 250),
            pctcutin=(25, 40),
            pctcutout=(5, 20),
            pctpminnovars=(10, 30),
            pctpminkvarmax=(20, 60),
            pctpmpp=(70,),
            varfollowinverter=("yes",),
            wattpriority=("yes",),
            pfpriority=("yes",),
            effcurve=("efficiency",),
            p_tcurve=(f"heat t{mode}=heat",),
            irradiance=(0.1, 0.9),
            dutystart=(3,),
        )
        yield f"New PVSystem.p{number} {STIFF} pmpp=50 kva={rng.choice((45, 60))} {mode}=sun {_tenth(limits)}"


def _tenth(words):
    """With kvar that suit a plant of 50 kW."""
    pairs = (word.split("=") for word in words.split())
    return " ".join(f"{key}={float(value) / 10 if key.startswith('kvar') else value}" for key, value in pairs)


@pytest.mark.parametrize(
    ("mode", "seed"),
    [
        *((mode, 0) for mode in ("daily", "duty", "yearly")),
        *(
            pytest.param(("daily", "duty", "yearly")[seed % 3], seed, marks=pytest.mark.deep)
            for seed in range(1, 21)
        ),
    ],
)
def test_each_device_has_the_engines_power_hour_by_hour(tmp_path, mode, seed):
    rng = Random(f"{mode}{seed}")
    path = script(tmp_path, "\n".join([*devices(rng, mode, 25), "Set loadmult=0.5 genmult=0.7"]))
    study, own = study_of(path), solved(path)
    own.Text.Command = f"set mode={mode} number=1 stepsize=1h"
    lines, wrong = (
        {line.split()[1].lower(): line for line in path.read_text().splitlines()[2:-1] if "." in line},
        {},
    )
    for hour in HOURS:
        own.ActiveCircuit.Solution.Solve()
        for kind, unit in study.network.units:
            own.ActiveCircuit.SetActiveElement(name := f"{kind.replace('pv', 'pvsystem')}.{unit.name}")
            drawn = np.array(own.ActiveCircuit.ActiveCktElement.Powers).view(complex).sum()
            p, q = (
                study.timeline.values(each or unit.profile or 1)[0, hour] for each in (None, unit.q_profile)
            )
            ours = complex(unit.p_kw * p, unit.q_kvar * q) * (1 if kind == "load" else -1)
            if not abs(ours - drawn) < 1e-3:
                wrong.setdefault(lines[name], (int(hour), ours, complex(drawn.round(3))))
    assert len(study.network.units) == 75
    assert not wrong, "\n".join(map(str, wrong.items()))


@pytest.mark.parametrize(
    ("words", "after", "followed", "note"),
    [
        ("daily=day yearly=sun", "", "sun", "daily is not used, as yearly is: load.l"),
        ("daily=day yearly=sun", "Set mode=daily", "day", "yearly is not used, as daily is: load.l"),
        ("daily=day duty=sun", "Solve mode=duty", "sun", "daily is not used, as duty is: load.l"),
        ("daily=sun", "Load.l.daily=day", "day", None),
        ("duty=cloud", "", None, "a duty shape of seconds is not used"),
    ],
)
def test_which_of_several_shapes_counts(tmp_path, words, after, followed, note):
    body = f"New Loadshape.cloud npts=3 sinterval=1 mult=[1 0.2 1]\nNew Load.l {STIFF} kw=50 {words}\n{after}"
    network = read_network(script(tmp_path, body)).network
    assert network.loads[0].profile == followed
    assert note in " ".join(network.notes) if note else not network.notes


@pytest.mark.parametrize(
    "body",
    [
        "Vsource.source.daily=grid",
        "Vsource.source.yearly=volts",
        "Load.town.model=4 cvrcurve=grid\nNew Growthshape.g npts=1 year=[1] mult=[2]\nLoad.town.growth=g",
        "New Generator.g bus1=a kv=11 kw=500 model=3 vpu=0.99 maxkvar=2000 minkvar=-2000",
        "New Generator.g bus1=a.1 kv=6.35 phases=1 kw=500 model=7 dispmode=price dispvalue=99 balanced=yes",
        "New Isource.i bus1=a amps=20\nNew IndMach012.m bus1=a kv=11 kw=300\nSet loadmodel=admittance year=5",
        "New Line.b bus1=s bus2=a r1=3 x1=3\nNew Recloser.r monitoredobj=Line.b\nSolve",
        "New Line.b bus1=s bus2=a r1=3 x1=3\nNew Fuse.f monitoredobj=Line.b state=[open open open]",
        "New Capacitor.k bus1=a kv=11 kvar=300\n"
        "New CapControl.k capacitor=k element=Load.town type=kvar on=400 off=300",
    ],
    ids=lambda body: body.split()[1 if body.startswith("New") else 0],
)
def test_an_export_replays_to_the_plans_voltages(tmp_path, body):
    path = script(tmp_path, f"New Load.town bus1=a kv=11 kw=1200 daily=day\n{body}")
    site = {"name": "S", "bus": "a", "power_kw": 200, "energy_kwh": 400}
    design = gridstow.Design([gridstow.SiteDesign("S", 200, 400, 0.5)])
    plan = gridstow.dispatch(study_of(path, site=[site]), design, workers=1)
    check(plan, tmp_path / "export")
    if "CapControl" in body:
        assert set(plan.data.capacitor_steps.values.ravel()) == {0, 1}


def test_a_sources_shape_is_its_voltage_and_its_power_is_counted(tmp_path):
    path = script(tmp_path, "New Load.town bus1=a kv=11 kw=1200 daily=day model=2\nVsource.source.daily=grid")
    study, own = study_of(path), solved(path)
    data = gridstow.dispatch(study, gridstow.Design([]), workers=1).data.sel(case="before", period=0)
    own.Text.Command = "set mode=daily number=1 stepsize=1h"
    for hour in HOURS:
        own.ActiveCircuit.Solution.Solve()
        assert data.voltage[:, hour].values == pytest.approx(voltages(own.ActiveCircuit, data.bus.values))
        assert data.supplied_kw[hour] == pytest.approx(-own.ActiveCircuit.TotalPower[0])


def test_the_connections_limit_holds_under_a_shaped_source(tmp_path):
    path = script(tmp_path, "New Load.town bus1=a kv=11 kw=1200 daily=day model=2\nVsource.source.daily=grid")
    network = {"file": str(path), "voltage_limits": [0.9, 1.1], "max_import_kw": 900}
    study = make_study(network=network, tariff={"price": 0.1}, site=[{"name": "S", "bus": "a"}])
    plan = gridstow.dispatch(study, gridstow.Design([gridstow.SiteDesign("S", 200, 900, 0.5)]), workers=1)
    assert plan.feasible and 899.9 < plan.data.supplied_kw.sel(case="after").max() <= 900
    check(plan, tmp_path / "export")


def test_the_400_amperes_that_saving_writes_are_no_limit(tmp_path):
    body = """New Linecode.plain r1=0.05 x1=0.1 units=km
New Linecode.rated like=plain normamps=400 emergamps=500
New Line.plain bus1=a bus2=b linecode=plain
New Line.rated bus1=b bus2=c linecode=rated
New Load.l bus1=c kv=11 kw=100"""
    solved(script(tmp_path, body)).Text.Command = f'save circuit dir="{tmp_path / "saved"}"'
    network = read_network(tmp_path / "saved" / "Master.dss").network
    assert {own.name for own in network.wiring.elements if len(own.rating_a)} == {"line.a", "line.rated"}
    assert any("engine's default" in note and note.endswith(": plain.") for note in network.notes)


@pytest.mark.parametrize(
    ("body", "note"),
    [
        ("New Load.stray bus1=nowhere kv=11 kw=1", "no source supplies all their phases: load stray"),
        ("New Line.far bus1=x bus2=y c1=0 c0=0\nNew Generator.g bus1=y kv=11", "supplies these buses: x, y"),
        (
            "New Line.tap bus1=a.1 bus2=b.1 phases=1\nNew Line.spur bus1=b.1.0 bus2=c.1.0",
            "no source supplies these conductors: b.3, c.3",
        ),
    ],
)
def test_what_no_source_supplies_is_left_out_with_a_note(tmp_path, body, note):
    path = script(tmp_path, f"New Load.town bus1=a kv=11 kw=900\n{body}\nCalcVoltageBases")
    told, circuit = inspect(path), solved(path).ActiveCircuit
    assert note in " ".join(told["notes"])
    assert told["v_min"] == pytest.approx(min(own for own in circuit.AllBusVmagPu if own > 0.9), abs=1e-6)
    assert told["losses_kw"] == pytest.approx(circuit.Losses[0] / 1e3, rel=1e-5)


@pytest.mark.parametrize(("kw", "lowest"), [(6000, 0.7), (9000, 0.95), (5600, 0.68)])
def test_a_feeder_that_sags_far_is_solved_and_so_are_its_derivatives(tmp_path, kw, lowest):
    path = script(tmp_path, f"New Load.far bus1=a.1 phases=1 kv=6.35 kw={kw} pf=0.98 vminpu={lowest}")
    network = read_network(path).network
    voltage = snapshot(network).voltage_pu
    assert list(voltage.values()) == pytest.approx(voltages(solved(path).ActiveCircuit, voltage), abs=1e-6)
    assert voltage["a.1"] < 0.7
    mesh = Topology.of(network, ["a"]).mesh
    power = np.zeros((mesh.ports, 1), complex)
    power[0] = -complex(kw, network.loads[0].q_kvar) / 1e3
    flow = uncontrolled_flow(mesh, power)
    slopes = flow.sensitivity(np.array([1]), np.array([1 + 0j]), 1e-8)
    nudged = flow.moved(power + 1e-4 * np.eye(mesh.ports)[:, [1]], 0)
    assert slopes.supplied == pytest.approx((nudged.supplied - flow.supplied)[None] / 1e-4, rel=1e-3)


def test_init_on_a_circuit_without_loads(tmp_path):
    assert main(["init", str(script(tmp_path, "")), "--out", str(tmp_path / "study")]) == 0
    assert gridstow.read_study(tmp_path / "study" / "study.toml").sites


def test_options_that_are_not_used_are_named(tmp_path):
    notes = read_network(
        script(tmp_path, "Set %normal=80 year=0 stepsize=1m loadmodel=adm newer=1")
    ).network.notes
    assert notes == ("Master.dss: these options are not used: %normal, loadmodel, newer.",)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the engine runs in the same process")
def test_a_crash_of_the_engine_is_a_message(tmp_path):
    with pytest.raises(InputError, match="makes the OpenDSS engine crash"):
        inspect(
            script(tmp_path, "New Reactor.r bus1=a kv=11 kvar=100 rmatrix=[0.3]\nNew Line.b bus1=a bus2=b")
        )


@pytest.mark.parametrize(
    "device",
    [
        "Load.x kw=100 pf=1.2",
        "Load.x kw=100 pf=0 daily=kw",
        "Generator.x kw=100 pf=1.2 daily=sun",
        "PVsystem.x pmpp=100 kva=100 pf=1.2 daily=sun",
        "PVsystem.x pmpp=100 kva=100 pf=0 daily=sun",
    ],
)
def test_a_power_factor_that_cannot_be_is_a_message(tmp_path, device):
    with pytest.raises(InputError, match=rf"line 14: {device.split()[0].lower()} has .*pf"):
        read_network(script(tmp_path, f"New {device} {STIFF}"))
