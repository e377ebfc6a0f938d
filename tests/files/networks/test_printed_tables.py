"""Feeders as papers print them and other tools export them."""

import math

import pandas as pd
import pytest

from gridstow import inspect, read_study
from gridstow.cli import main
from gridstow.errors import InputError, suggestion
from gridstow.files.networks import read_network
from gridstow.files.studies.designs import read_design

OHMS = 12.66**2 / 10
# From, to, r, x, km, and the far bus's kW and kvar.
FEEDER = [(1, 2, 0.1, 0.05, 0.5, 100, 60), (2, 3, 0.5, 0.25, 2, 90, 40), (2, 4, 0.4, 0.2, 1, 120, 80)]
PRINTED = {
    "Branch,From,To,R,X,P_kW,Q_kVAr": "b a b r x p q",
    "Sending bus,Receiving bus,R (Ω),X (Ω),PL (MW),QL (Mvar)": "a b r x p/1e3 q/1e3",
    "Table 1\nFrom node,To node,Resistance,Reactance,P,Q\n,,(ohm),(ohm),(kW),(kVAr)": "a b r x p q",
    "Bus i,Bus j,R [ohm/km],X [ohm/km],Length (m),kW,kvar": "a b r/km x/km km*1e3 p q",
    "from_bus,to_bus,r_ohm_per_km,x_ohm_per_km,length_km,p_mw,q_mvar": "a b r/km x/km km p/1e3 q/1e3",
    "Node A,Node B,R (Ω/mile),X (Ω/mile),Length (ft.),Load (W),Load (var)": (
        "a b r/km*1.609344 x/km*1.609344 km/0.0003048 p*1e3 q*1e3"
    ),
    "Impedances in p.u. and loads in MW\nfbus,tbus,r,x,Pd,Qd": f"a b r/{OHMS} x/{OHMS} p/1e3 q/1e3",
    "FromBus,ToBus,R_ohm_km,X_ohmkm,L_km,PkW,QkVAr": "a b r/km x/km km p q",
    "From,To,R,X,Load at receiving bus,\n,,(Ω),(Ω),P (kW),Q (kVAr)": "a b r x p q",
    "Bus,,Impedance,,Load,\nFrom,To,R (mΩ),X (mΩ),P (kW),Q (kvar)": "a b r*1e3 x*1e3 p q",
    "From,To,R (Ω),X (Ω),Bus,P (kW),Q (kvar)": "b a r x b p q",
    "To,From,R/Ω,X/Ω,S (kVA),pf": "a b r x (p*p+q*q)**0.5 p/(p*p+q*q)**0.5",
    "首节点,末节点,电阻/Ω,电抗/Ω,有功功率/kW,无功功率/kvar": "a b r x p q",
}


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
    return path


def numbers(network):
    lines = sorted((sorted([b.from_bus, b.to_bus]), b.r_ohm, b.x_ohm) for b in network.branches)
    loads = [(float(load.bus), load.p_kw, load.q_kvar) for load in network.loads]
    return [float(value) for ends, *ohms in lines for value in (*ends, *ohms)], [
        v for load in loads for v in load
    ]


EXPECTED = (
    pytest.approx([value for row in FEEDER for value in row[:4]]),
    pytest.approx([value for row in FEEDER for value in (row[1], *row[5:])]),
)


@pytest.mark.parametrize("header", PRINTED)
def test_every_way_to_print_a_feeder_gives_the_same_one(tmp_path, header):
    table = pd.DataFrame(FEEDER, columns=["a", "b", "r", "x", "km", "p", "q"])
    path = write(tmp_path / "feeder.csv", header, zip(*map(table.eval, PRINTED[header].split()), strict=True))
    base_mva = 10 if "p.u." in header else None
    assert numbers(read_network(path, base_kv=12.66, slack=["1"], base_mva=base_mva).network) == EXPECTED
    with pytest.raises(InputError, match=r"Set (slack|base_mva)"):
        inspect(path)


def test_what_is_assumed_is_noted(tmp_path):
    path = write(tmp_path / "feeder.csv", "From,To,R,X,P,Q", [(1, 2, 1, 1, 100, 50), (3, 2, 1, 1, 70, 0)])
    network = read_network(path, base_kv=12.66, slack=["1"]).network
    assert (
        "R as ohm" in network.notes[0] and "P as kW" in network.notes[0] and "Q as kvar" in network.notes[0]
    )
    assert "first bus in feeder.csv, line 3" in network.notes[1]
    assert [load.bus for load in network.loads] == ["2", "3"]


def test_sheets_of_line_data_and_bus_data(tmp_path):
    table = pd.DataFrame(FEEDER, columns=["From", "To", "R (ohm)", "X (ohm)", "km", "P (kW)", "Q (kVAr)"])
    with pd.ExcelWriter(path := tmp_path / "feeder.xlsx") as book:
        table.iloc[:, :4].assign(Status=1).to_excel(book, sheet_name="Line data", index=False)
        table.iloc[:, [1, 5, 6]].rename(columns={"To": "Bus No."}).to_excel(
            book, sheet_name="Bus data", index=False
        )
    assert numbers(read_network(path, base_kv=12.66, slack=["1"]).network) == EXPECTED


def test_pypsa_folder(tmp_path):
    write(
        tmp_path / "buses.csv", "name,v_nom,x,y,control", ((bus, 12.66, bus, 0, "PQ") for bus in range(1, 5))
    )
    lines = ((f"L{b}", a, b, x, r, 1e-5, 2, km) for a, b, r, x, km, *_ in FEEDER)
    write(tmp_path / "lines.csv", "name,bus0,bus1,x,r,b,s_nom,length", lines)
    write(
        tmp_path / "loads.csv",
        "name,bus,p_set,q_set",
        ((b, b, p / 1e3, q / 1e3) for _, b, *_, p, q in FEEDER),
    )
    write(tmp_path / "generators.csv", "name,bus,control,p_nom", [("grid", 1, "Slack", 99)])
    network = read_network(tmp_path).network
    assert numbers(network) == EXPECTED
    assert (network.buses[0].slack_pu, network.generators) == (1, ())
    assert network.branches[0].max_current_a == pytest.approx(2000 / 12.66 / math.sqrt(3))
    assert network.branches[0].to_siemens == pytest.approx(0.5e-5j)


def test_a_table_of_loads_takes_the_place_of_those_on_lines(tmp_path):
    write(tmp_path / "lines.csv", "from_bus,to_bus,r_ohm,x_ohm,p_kw,status,Imax", [(1, 2, 1, 1, 500, 0, 9)])
    write(tmp_path / "loads.csv", "Node,P (MW)", [(2, 0.07)])
    for table in ("file", "lines"):
        text = f'[network]\n{table} = "lines.csv"\nloads = "loads.csv"\nbase_kv = 10\nslack = "1"'
        (tmp_path / "study.toml").write_text(f"{text}\n[tariff]\nprice = 0.1")
        network = read_study(tmp_path / "study.toml").network
        assert [load.p_kw for load in network.loads] == [pytest.approx(70)]
        assert network.notes == ("lines.csv: columns not used: p_kw, status, Imax.",)
    with pytest.raises(InputError, match=r"lines\.csv is a table of branches"):
        read_study(tmp_path / "study.toml", {"time.profiles": "lines.csv"})


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("From,To,R (ohm/km),X (ohm/km)", "1,2,1,1", r"is in ohm/km\. Add a column Length"),
        ("From,To,R,X,Length", "1,2,1,1,3", r"Head it R \(Ω\) or R \(Ω/km\)"),
        ("From,To,R (Ω/km),X (Ω/km),Length", "1,2,1,1,350", r"Length \(km\) or Length \(m\)"),
        ("From,To,R,X,P", "1,2,1,1,0.09", r"P \(kW\) or P \(MW\)"),
        ("From,To,R (pu),X (pu)", "1,2,1,1", "Set base_mva"),
        ("From,To,R (kV),X", "1,2,1,1", "is in kV. Give it in ohm"),
        ("from_bus,to_bus,r_ohm,x_ohm\n,,ohm/km,ohm/km", "1,2,1,1", "ohm by its name, but ohm/km by the row"),
        ("Loads in MW\nfrom_bus,to_bus,r_ohm,x_ohm,p_kw", "1,2,1,1,1", "kw by its name, but MW by line 1"),
        ("Bus1,Bus2,Length,LineCode", "1,2,5,abc", "no column for the resistance"),
        ("from_bus,to_bus,r_ohm,r0_ohm", "1,2,1,1", "no column for the reactance"),
        ("From,To,R (Ω),R (pu),X", "1,2,1,1,1", "both give r_ohm"),
        ("From,To,R,X,P (hp)", "1,2,1,1,100", "is in 'hp'. Give it in kW"),
        ("Branch,R (ohm),X (ohm)", "1-2,1,1", "no column for the two ends"),
        ("From,To,R,X,kVA", "1,2,1,1,100", "needs a column power_factor"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, header, row, message):
    with pytest.raises(InputError, match=message):
        inspect(write(tmp_path / "feeder.csv", header, [[row]]))


def test_from_and_to_may_be_times(tmp_path):
    path = write(tmp_path / "day.csv", "from,to,price", ((f"{h}:00", f"{h + 1}:00", 0.1) for h in range(24)))
    assert inspect(path)["kind"] == "profiles"


def test_no_hint_crosses_units_or_meanings(tmp_path):
    assert suggestion("power_mw", ["power_kw", "energy_kwh"]) == "There is 'power_kw', in another unit."
    assert suggestion("soc_min", ["soc_max"]) == "Choose from: soc_max."
    assert suggestion("powr_kw", ["power_kw"]) == "Did you mean 'power_kw'?"
    with pytest.raises(InputError, match=r"'power_mw' is in mw. Convert it to kw"):
        read_design(
            write(tmp_path / "design.csv", "name,power_mw,energy_kwh,initial_soc", [("S", 1, 2, 0.5)])
        )
    with pytest.raises(InputError, match="power_kw is kw by its name, but MW by the row of units"):
        read_design(
            write(
                tmp_path / "design.csv", "name,power_kw,energy_kwh,initial_soc\n,MW,MWh,", [("S", 1, 2, 0.5)]
            )
        )


def test_names_are_printed_as_they_are(tmp_path, capsys):
    (path := tmp_path / "lines.csv").write_bytes("from_bus,to_bus,r_ohm,x_ohm\n变电站,东村,1,1".encode("gbk"))
    assert main(["inspect", str(path), "--base-kv", "10", "--slack", "变电站"]) == 0
    assert 'slack: ["变电站"]' in capsys.readouterr().out


def test_an_old_pandapower_file_is_named_as_such(tmp_path):
    (path := tmp_path / "net.json").write_text('{"bus": {"vn_kv": {"0": 20.0}}, "version": 1.6}')
    with pytest.raises(InputError, match=r"pandapower 1\.6.*from_json.*to_json"):
        inspect(path)


def test_a_slack_with_no_generator_beside_one_that_has_is_a_load_bus(tmp_path):
    (path := tmp_path / "case.m").write_text(
        "mpc.baseMVA = 10; mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 3 1 0 0 0 1 1 0 10 1 1.1 0.9];"
        "mpc.gen = [1 0 0 9 -9 1 10 1 9 0; 2 0 0 9 -9 1 10 0 9 0]; mpc.branch = [1 2 0.1 0.5 0 0 0 0 0 0 1];"
    )
    told = inspect(path)
    assert (told["slack"], told["load_kw"]) == (["1"], 1000)
