"""OpenDSS scripts, against the engine when it runs the same script by itself."""

import csv
import os
import pickle
import sys

import numpy as np
import pytest

from gridstow import inspect, make_study
from gridstow.cli import main
from gridstow.errors import InputError
from gridstow.files.networks import read_network
from gridstow.grid.powerflow import snapshot
from opendss_engine import engine, voltages
from studies import ROOT

PUBLIC = ROOT.parent / "shared" / "public" / "opendss"
HEAD = """New Circuit.t basekv=12.47 pu={pu} bus1=s MVAsc3=200 MVAsc1=210
New Linecode.c nphases=3 units=km r1=0.4 x1=0.4 r0=0.9 x0=1.3 c1=10 c0=5
New Line.a bus1=s bus2=a linecode=c length=3 units=km
New Load.base bus1=a.1 phases=1 kv=7.2 kw=300 pf=0.9
"""
TAIL = "\nSet voltagebases=[12.47 4.16 0.48 0.416 0.208]\nCalcVoltageBases\n"
LOADS = "".join(
    f"New Load.{name}{model} {wiring} kw=120 kvar=70 model={model} cvrwatts=0.7 cvrvars=2.5 "
    "zipv=[.2 .3 .5 .6 .1 .3 0]\n"
    for model in range(1, 9)
    for name, wiring in (
        ("wye", "bus1=a kv=12.47"),
        ("delta", "bus1=a conn=delta kv=12.47"),
        ("between", "bus1=a.3.1 phases=1 conn=delta kv=12.47"),
        ("two", "bus1=a.2.3 phases=2 kv=12.47"),
    )
)
PLANTS = """New XYcurve.heat npts=3 xarray=[0 25 75] yarray=[1.1 1 0.8]
New XYcurve.efficiency npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]
New PVSystem.roof bus1=a.2 phases=1 kv=7.2 pmpp=300 kva=280 pf=0.95
~ temperature=50 p-tcurve=heat effcurve=efficiency
New PVSystem.field bus1=a conn=delta kv=12.47 pmpp=500 kva=600 kvar=-100 irradiance=0.8
New Storage.idle bus1=a kv=12.47 kwrated=300 kwhrated=400
New Storage.old bus1=a kv=12.47 kwrated=100 kwhrated=400 state=discharging
""" + "".join(
    f"New Generator.g{model} bus1=a kv=12.47 kw=200 kvar=80 model={model}\n" for model in (1, 2, 4, 5)
)
STEP_DOWN = "New Transformer.t buses=[a b] kvs=[12.47 0.416] kvas=[800 800] xhl=4 %imag=1 %noloadloss=0.3 "
REGULATED = """New Transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.5 conns=[{conn} {conn}]
New Line.b bus1=b bus2=c linecode=c length=4 units=km
New Load.far bus1=c conn=delta kv=12.47 kw=1800 pf=0.9
New RegControl.r transformer=r winding=2 vreg=123 band=2 """
CIRCUITS = {
    "every load model": LOADS,
    "plants": PLANTS,
    "delta to wye": STEP_DOWN + "conns=[delta wye] leadlag=euro\nNew Load.l bus1=b.2 phases=1 kv=0.24 kw=150",
    "delta to delta": STEP_DOWN + "conns=[delta delta]\nNew Load.l bus1=b.1.2 phases=1 kv=0.416 kw=150",
    "floating star": STEP_DOWN + "\nNew Load.l bus1=b.1.2.3.4 kv=0.416 kw=150 model=2",
    "four wires": STEP_DOWN.replace("a b", "a b.1.2.3.4")
    + """conns=[delta wye]
New Reactor.earth bus1=b.4 phases=1 r=5 x=0
New Line.cable bus1=b.1.2.3.4 bus2=c.1.2.3.4 phases=4 length=0.2 units=km normamps=200
~ rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .3] xmatrix=[.7|.6 .7|.6 .6 .7|.6 .6 .6 .7]
~ cmatrix=[0|0 0|0 0 0|0 0 0 0]
New Load.l bus1=c.1.4 phases=1 kv=0.24 kw=15""",
    "centre tap": """New Transformer.t phases=1 windings=3 buses=[a.2 b.1.0 b.0.2] kvs=[7.2 .12 .12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.3
New Load.l bus1=b.1 phases=1 kv=0.12 kw=9
New Load.m bus1=b.1.2 phases=1 kv=0.24 kw=20""",
    "open wye, open delta": """
New Transformer.lead phases=1 buses=[a.1 b.1.2] kvs=[7.2 .48] kvas=[100 100] xhl=2
New Transformer.lag phases=1 buses=[a.2 b.2.3] kvs=[7.2 .48] kvas=[100 100] xhl=2
New Load.l bus1=b conn=delta kv=0.48 kw=90""",
    "autotransformer": """New AutoTrans.t buses=[a b] conns=[s w] kvs=[12.47 4.16] kvas=[900 900] xhx=3
New Load.l bus1=b kv=4.16 kw=400""",
    "a loop, an open tie and a second source": """New Line.b bus1=a bus2=b linecode=c length=2 units=km
New Line.c bus1=b bus2=s linecode=c length=2 units=km
New Line.tie bus1=b bus2=far switch=yes
New Line.dead bus1=b bus2=dead switch=yes
New Vsource.other bus1=far basekv=12.47 pu=1.01 angle=-1 MVAsc3=50 MVAsc1=50
New Load.l bus1=b kv=12.47 kw=900
New Reactor.shunt bus1=b kv=12.47 kvar=200 rp=20000
Open Line.dead 2""",
    "a switch control and a fuse": """New Line.b bus1=a bus2=b linecode=c length=2 units=km
New Line.c bus1=b bus2=s linecode=c length=2 units=km
New Load.l bus1=b kv=12.47 kw=900
New SwtControl.c switchedobj=Line.c normal=open state=open
New Fuse.b monitoredobj=Line.b ratedcurrent=500""",
    "wye regulator": REGULATED.format(conn="wye") + "ptratio=60 ctprim=300 r=2 x=3 ptphase=min",
    "delta regulator": REGULATED.format(conn="delta") + "ptratio=104 bus=c",
    "multipliers": PLANTS + "Set loadmult=0.6 genmult=1.5\nNew Load.l bus1=a kv=12.47 kw=500 status=fixed",
}


def script(folder, body, pu=1.02, name="Master.dss"):
    (folder / name).write_text(HEAD.format(pu=pu) + body + TAIL, encoding="utf-8")
    return folder / name


def by_the_engine(path):
    own = engine()
    own.Text.Command = f'redirect "{path}"'
    own.Text.Command = "set tolerance=1e-10 maxiterations=500 maxcontroliter=100"
    own.ActiveCircuit.Solution.Solve()
    return own


@pytest.mark.parametrize(
    ("name", "pu"),
    [*((name, 1.02) for name in CIRCUITS), *((name, pu) for name in list(CIRCUITS)[:2] for pu in (0.8, 1.2))],
)
def test_the_snapshot_is_the_engines(tmp_path, name, pu):
    path = script(tmp_path, CIRCUITS[name], pu)
    flow, own = snapshot(read_network(path).network), by_the_engine(path)
    circuit = own.ActiveCircuit
    assert list(flow.voltage_pu.values()) == pytest.approx(voltages(circuit, flow.voltage_pu), abs=1e-7)
    assert flow.losses_kw == pytest.approx(circuit.Losses[0] / 1e3, rel=1e-5)
    assert flow.taps == {each.Name: each.TapNumber for each in circuit.RegControls}


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("delta to wye", ["b.1", "b.2", "b.3"]),
        ("delta to delta", ["b.1.2", "b.2.3", "b.3.1"]),
        ("open wye, open delta", ["b.1.2", "b.2.3", "b.3.1"]),
        ("floating star", ["b.1", "b.2", "b.3"]),
        ("centre tap", ["b.1", "b.2"]),
    ],
)
def test_limits_hold_between_phases_where_there_is_no_neutral(tmp_path, name, points):
    voltage = snapshot(read_network(script(tmp_path, CIRCUITS[name])).network).voltage_pu
    assert [point for point in voltage if point.startswith("b.")] == points
    assert all(0.93 < own < 1.05 for own in voltage.values())


@pytest.mark.deep
@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the test feeders are not part of the project")
def test_the_public_feeders():
    for row in csv.DictReader((PUBLIC / "expected.csv").read_text().splitlines()):
        told = inspect(PUBLIC / row["file"])
        assert (told["buses"], told["nodes"]) == (int(row["buses"]), int(row["nodes"]))
        for key, tolerance in (("v_min", 1e-6), ("v_max", 1e-6), ("losses_kw", 1e-4), ("served_kw", 1e-6)):
            assert told[key] == pytest.approx(float(row[key]), rel=tolerance), (row["file"], key)
        assert " ".join(f"{name}={tap}" for name, tap in told["taps"].items()) == row["taps"]


def test_only_stated_ratings_are_limits(tmp_path):
    body = "New Line.b bus1=a bus2=b linecode=c normamps=400\nNew Line.c like=b bus1=b bus2=c\n"
    network = read_network(script(tmp_path, body + STEP_DOWN.replace("a b", "c d"))).network
    rated = {own.name: set(own.rating_a.round(1)) for own in network.wiring.elements if len(own.rating_a)}
    amperes = {round(880 / 3**0.5 / kv, 1) for kv in (12.47, 0.416)}
    assert rated == {"line.b": {400}, "line.c": {400}, "transformer.t": amperes}
    assert "no current limit: a." in network.notes[0]


def test_what_is_left_out_is_named(tmp_path):
    body = (
        PLANTS
        + CIRCUITS["a switch control and a fuse"]
        + """
New InvControl.smart mode=dynamicreaccurr
New Isource.harmonic bus1=a amps=1
New Load.cut bus1=nowhere kv=12.47 kw=5
New Monitor.m element=Line.a
Show voltages"""
    )
    notes = " ".join(read_network(script(tmp_path, body)).network.notes)
    for name in (
        "invcontrol.smart",
        "isource.harmonic",
        "storage.old",
        "fuse.b",
        "load cut",
        "show",
    ):
        assert name in notes


def test_scripts_as_windows_writes_them(tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "LOADS.DSS").write_text(
        "/* New Load.hidden bus1=a\n kw=999 */\nvar @kw=25\n"
        "new object=load.one 3 a 12.47 @kw // by position\n"
        "~vminp=0.9, pf = (0.9 0.05 +)\nLoad.one.model=2\nbuscoords ..\\XY.csv",
        encoding="utf-16",
    )
    (tmp_path / "Parts" / "empty.dss").write_text("\n")
    (tmp_path / "xy.CSV").write_text("bus,x,y\nA, 3, 4\n")
    path = script(tmp_path, "redir parts\\loads.dss\nRedirect parts/empty\nbatchedit load.^b.* kw=50")
    network = read_network(path).network
    assert [(own.name, own.p_kw) for own in network.loads] == [("base", 50), ("one", 25)]
    assert (network.loads[1].origin, network.buses[1].position) == ("LOADS.DSS, line 4", (3, 4))
    assert network.loads[1].q_kvar == pytest.approx(25 * np.tan(np.arccos(0.95)))


def test_voltage_bases_that_are_not_set(tmp_path):
    body = (
        HEAD.format(pu=1)
        + CIRCUITS["centre tap"]
        + "\n"
        + STEP_DOWN.replace("a b", "a c").replace(".t", ".u")
    )
    (path := tmp_path / "feeder.txt").write_text(body)
    told = inspect(path)
    assert 0.95 < told["v_min"] < told["v_max"] < 1.01
    assert "voltage bases are not set" in " ".join(told["notes"])


def test_shapes_from_every_kind_of_file(tmp_path):
    day = np.arange(1, 25) / 24
    (tmp_path / "one.csv").write_text(
        "\ufeffhour,value\n" + "".join(f"{h},{v}\n" for h, v in enumerate(day)), "utf-8"
    )
    (tmp_path / "two.csv").write_text("".join(f"{100 * v},{-20 * v}\n" for v in day))
    (tmp_path / "hours.csv").write_text("0,0\n24,1\n")
    day.astype("<f4").tofile(tmp_path / "three.sng")
    shapes = {
        "column": "npts=99 interval=1 mult=(file=one.csv col=2 header=yes)",
        "actual": "npts=24 interval=1 pqcsvfile=two.csv useactual=yes",
        "binary": "npts=24 sinterval=3600 sngfile=three.sng",
        "uneven": "npts=2 interval=0 csvfile=hours.csv",
        "halves": "npts=2 interval=6 mult=[4 2] action=normalize",
    }
    body = "".join(
        f"New Loadshape.{name} {words}\nNew Load.{name} bus1=a kv=12.47 kw=100 daily={name}\n"
        for name, words in shapes.items()
    )
    study = make_study(
        network={"file": str(script(tmp_path, body))}, time={"step_minutes": 60}, tariff={"price": 0.1}
    )
    kw = {own.name: own.p_kw * study.timeline.values(own.profile or 1)[0] for own in study.network.loads}
    assert np.array([kw[name] for name in ("column", "actual", "binary")]) == pytest.approx(
        np.tile(100 * day, (3, 1))
    )
    assert kw["uneven"] == pytest.approx(100 * (day - 0.375 / 24))
    assert kw["halves"] == pytest.approx(np.repeat([100, 50, 100, 50], 6))
    actual = study.network.loads[2]
    assert actual.q_kvar * study.timeline.values(actual.q_profile)[0] == pytest.approx(-20 * day)


def test_a_year_of_sun_gives_the_engines_power(tmp_path):
    sun = np.sin(np.arange(48) * np.pi / 24) ** 2 * 1.1
    body = f"""New Loadshape.sun npts=48 interval=1 mult={sun.round(3).tolist()}
New Tshape.heat npts=48 interval=1 temp={(20 + 40 * sun).round(1).tolist()}
{PLANTS}
PVSystem.roof.yearly=sun tyearly=heat
PVSystem.field.yearly=sun"""
    path = script(tmp_path, body)
    study, own = make_study(network={"file": str(path)}, tariff={"price": 0.1}), by_the_engine(path)
    assert study.timeline.periods == 365
    own.Text.Command = "set mode=yearly number=1 stepsize=1h"
    for hour in range(48):
        own.ActiveCircuit.Solution.Solve()
        for unit in study.network.pv:
            own.ActiveCircuit.SetActiveElement(f"pvsystem.{unit.name}")
            fed = -np.array(own.ActiveCircuit.ActiveCktElement.Powers).view(complex).sum()
            p, q = (
                study.timeline.values(name or unit.profile).ravel()[hour] for name in (None, unit.q_profile)
            )
            assert complex(unit.p_kw * p, unit.q_kvar * q) == pytest.approx(fed, abs=1e-3), (unit.name, hour)


def test_reading_writes_runs_and_loads_nothing(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    (feeder := tmp_path / "feeder").mkdir()
    monkeypatch.chdir(home)
    mark = tmp_path / "mark.txt"
    body = f"""{CIRCUITS["wye regulator"]} debugtrace=yes
RegControl.r.deb=y
New RegControl.s r 2 120 3 60 300 0 0 "" 15 no 120 3 0 0 2 yes enabled=no
New Loadshape.s npts=2 interval=12 mult=[1 2] action=dblsave
~ act=s
New Generator.g bus1=a kv=12.47 kw=1 userm="{tmp_path}/absent.so" debugt=true
New Storage.s bus1=a kv=12.47 dynadll=absent.so
New EnergyMeter.m element=Line.a action=save
New Monitor.m element=Line.a action=save
Set datapath={tmp_path}/made tracecontrol=yes recorder=yes querylog=yes demandinterval=true log=yes
cd {tmp_path}
Solve mode=yearly number=2
Export voltages {mark}
Sh voltages
Save circuit dir={tmp_path}/saved
Dump
DOScmd touch {mark}
FileEdit {mark}
AlignFile {feeder}/Master.dss
Plot profile"""
    path = script(feeder, body)
    told = inspect(path)
    assert sorted(own.name for own in tmp_path.rglob("*")) == ["Master.dss", "feeder", "home"]
    assert os.getcwd() == str(home)
    notes = " ".join(told["notes"])
    assert "user models are not loaded: generator.g, storage.s" in notes
    assert "are not run: export, show, save, dump, doscmd, fileedit, alignfile, plot" in notes


def test_the_engine_is_told_nothing_that_names_a_file(tmp_path, monkeypatch):
    from gridstow.files.networks.opendss.engine import new_engine
    from gridstow.files.networks.opendss.script import Script

    told, tell = [], Script.tell
    monkeypatch.setattr(Script, "tell", lambda own, command: told.append(command) or tell(own, command))
    (tmp_path / "day.csv").write_text("1\n2\n")
    body = """New Loadshape.a npts=2 interval=12 mult=[fi=day.csv] qmult="file=day.csv" memorymapping=yes
New Loadshape.b 2 12 cs=day.csv
var @file=(file=day.csv)
New Loadshape.c npts=2 interval=12 mult=@file
New Spectrum.s csvfile=day.csv
New Generator.g bus1=a kv=12.47 shaftm=library.so"""
    with new_engine("") as own:
        Script(own, script(tmp_path, body), None)
    assert told and not [
        command for command in told if any(word in command for word in ("day.csv", "library", "@", "memory"))
    ]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("Redirect absent.dss", "line 5: there is no file 'absent.dss'"),
        ("Redirect master.dss", "line 5: Master.dss is reached again from itself"),
        ("New Line.b bus1=a bus2=b linecode=absent", "line 5: OpenDSS says: .*absent"),
        ("New Load.l bus1=a kw=ten", "line 5: OpenDSS says"),
        ("New Load.l bus1=a kwatts=1", "line 5: 'kwatts' is no property of a load"),
        ("Edit Load.bass kw=1", "line 5: there is no load 'bass' yet. Did you mean 'base'"),
        ("Nwe Load.l", "line 5: 'Nwe' is no command"),
        ("New Load.l bus1=a kw=@kw", "line 5: the variable @kw has no value"),
        ("New Loadshape.s npts=2000000000", "line 5: npts is '2000000000'"),
        ("Reduce", "line 5: reduce changes the circuit"),
        ("New Loadshape.s npts=2 csvfile=Master.dss", r"line 5: Master\.dss, line 1 is 'New Circuit"),
    ],
)
def test_a_refusal_names_the_line(tmp_path, body, message):
    with pytest.raises(InputError, match=f"Master.dss, {message}"):
        read_network(script(tmp_path, body))


def test_a_part_of_a_circuit_or_its_folder_asks_for_the_master(tmp_path):
    (tmp_path / "codes.dss").write_text("New Linecode.c nphases=3")
    for path in (tmp_path / "codes.dss", tmp_path):
        with pytest.raises(InputError, match="master file"):
            inspect(path)


def test_without_the_extra_the_advice_is_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "dss", None)
    assert main(["init", str(script(tmp_path, "")), "--out", str(tmp_path)]) == 2
    assert 'pip install ".[opendss]"' in capsys.readouterr().err


def test_a_network_is_plain_data(tmp_path):
    network = read_network(script(tmp_path, CIRCUITS["wye regulator"] + " ptratio=60")).network
    before = snapshot(network)
    assert snapshot(pickle.loads(pickle.dumps(network))) == before
