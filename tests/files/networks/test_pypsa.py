"""Each input of PyPSA's schema, changed in turn: the flow is PyPSA's, or gridstow says why not."""

import json
from pathlib import Path

import pytest

from gridstow import InputError
from gridstow.files.networks import read_network
from gridstow.grid.powerflow import snapshot

BASE, *CASES = map(json.loads, Path(__file__).with_name("pypsa_columns.jsonl").read_text().splitlines())
# Limits, which change no flow and yet must not be dropped.
STATED = ("v_mag_pu_min", "v_mag_pu_max", "v_ang_max", "s_nom_extendable", "p_nom", "p_max_pu", "build_year")


def read(folder, **tables):
    for name, text in (BASE["tables"] | tables).items():
        (folder / f"{name}.csv").write_text(text)
    return read_network(folder).network


def test_each_column_is_honoured_or_noted(tmp_path):
    assert len(CASES) > 70 and not read(tmp_path).notes
    silent = []
    for case in CASES:
        try:
            network = read(tmp_path, **case["tables"])
            flow = snapshot(network)
        except InputError as error:
            assert case["column"] in ("bus0", "active"), (case["column"], str(error))
            continue
        agrees = flow.voltage_pu == pytest.approx(case["voltage"], abs=1e-8)
        agrees &= flow.losses_kw == pytest.approx(case["losses_kw"])
        is_noted = any(
            case["column"] in note and note.endswith(f": {case['name']}.") for note in network.notes
        )
        if not is_noted and (case["column"] in STATED or not agrees):
            silent.append((case["table"], case["column"], network.notes))
    assert not silent


def test_columns_are_found_as_a_spreadsheet_may_save_them(tmp_path):
    buses = "NAME;V_NOM;V Mag Pu Set;V_MAG_PU_MAX\nsub;20;1,04;inf\nmid;20;1;inf\nend;20;1;1,1\n"
    network = read(tmp_path, buses=buses, loads="Name,Bus,P_SET,ACTIVE\nold,end,3,FALSE\n")
    assert [bus.slack_pu for bus in network.buses if bus.slack_pu] == [1.04] and not network.loads
    assert network.notes == ("buses.csv: v_mag_pu_max is not modelled: end.",)


def test_a_rating_counts_its_share_and_the_grid_states_its_limits(tmp_path):
    network = read(
        tmp_path,
        lines="name,bus0,bus1,x,r,s_nom,s_max_pu\nfirst,sub,mid,1,1,10,0.7\nx,mid,end,1,1,10,1\n",
        generators="name,bus,control,p_nom,p_min_pu\ngrid,sub,Slack,5,-0.4\n",
    )
    assert [own.max_current_a for own in network.branches] == pytest.approx([202.07, 288.68], abs=0.01)
    assert network.stated_limits == {"max_import_kw": 5000, "max_export_kw": 2000}


@pytest.mark.parametrize("column", ["num_parallel", "parallel_to", "max_current_summer_a"])
def test_no_hint_renames_a_column_that_means_something_else(tmp_path, column):
    (path := tmp_path / "lines.csv").write_text(f"from_bus,to_bus,r_ohm,x_ohm,{column}\na,b,3,2,2\n")
    network = read_network(path, base_kv=20, slack=["a"]).network
    assert network.branches[0].r_ohm == 3 and f"columns not used: {column}" in network.notes[0]
