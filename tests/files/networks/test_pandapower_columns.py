"""Each column of pandapower's schema, changed in turn: the flow is pandapower's, or gridstow says why not."""

import copy
import importlib
import math

import numpy as np
import pandas as pd
import pytest

import gridstow
from gridstow import InputError
from gridstow.cli import main
from gridstow.files.networks import from_pandapower
from gridstow.files.networks.pandapower.columns import COLUMNS
from gridstow.grid.powerflow import snapshot

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

TAP = {
    "tap_side": "hv",
    "tap_neutral": 0,
    "tap_min": -9,
    "tap_max": 9,
    "tap_pos": 2,
    "tap_step_percent": 1.5,
    "tap_step_degree": 0,
    "tap_changer_type": "Ratio",
}
# Where another number, or a word, would make no net or would show nothing.
VALUES = {
    **dict.fromkeys(("tap_side", "tap2_side"), ("lv", "mv")),
    **dict.fromkeys(("tap_changer_type", "tap2_changer_type"), ("Symmetrical", "Ideal", "Tabular", None)),
    **dict.fromkeys(("bus", "to_bus", "element"), (3,)),
    "from_bus": (1,),
    "et": ("l",),
    "parallel": (2,),
    "step": (2,),
    "tap_pos": (-3,),
    "tap_step_degree": (40, 180),
    "scaling": (0.5, 0),
    "type": ("delta",),
    "loss_side": ("lv",),
}
# Limits and set points, which change no flow and yet must not be dropped.
STATED = {
    "ext_grid": ("max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar"),
    "gen": ("max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar"),
    "trafo": ("oltc",),
    **dict.fromkeys(("load", "sgen", "storage"), ("controllable",)),
}


def every_element():
    net = pp.create_empty_network()
    pp.create_buses(net, 9, [110, 20, 20, 20, 20, 20, 10, 20, 20])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_gen(net, 7, 0, 1.01, slack=True)
    pp.create_transformer_from_parameters(net, 0, 1, 25, 110, 20, 0.4, 12, 14, 0.07, **TAP)
    pp.create_transformer3w_from_parameters(
        net, 0, 5, 6, 110, 20, 10, 40, 15, 25, 10, 19, 7.5, 0.3, 0.4, 0.25, 35, 0.9, **TAP
    )
    for start, end in ((2, 4), (1, 2), (7, 8)):
        pp.create_line_from_parameters(net, start, end, 3, 0.3, 0.12, 250, 0.3)
    pp.create_impedance(net, 2, 3, 0.01, 0.02, 5)
    pp.create_switch(net, 2, 4, "b", closed=False)
    pp.create_loads(net, [4, 3, 5, 6, 8], 1.5, 0.4)
    pp.create_sgen(net, 4, 0.7, 0.1)
    pp.create_storage(net, 4, 0.3, 1, 0.1)
    pp.create_motor(net, 4, 0.3, 0.85)
    pp.create_ward(net, 4, 0.1, 0.1, 0.1, 0.1)
    pp.create_shunt(net, 4, -0.3, 0.01)
    pp.create_asymmetric_load(net, 4, 0.1, 0.2, 0.1)
    pp.create_asymmetric_sgen(net, 4, 0.1, 0.05, 0.1)
    return net


def schema(table):
    """Each column with its type. pandapower keeps the optional ones in a schema that needs pandera."""
    pytest.importorskip("pandera")
    module = importlib.import_module(f"pandapower.network_schema.{table}")
    return {name: str(own.dtype) for name, own in getattr(module, f"{table}_schema").columns.items()}


def changes(net, table):
    extra = {"loss_side": "str"} if table == "trafo3w" else {}
    for column, kind in (schema(table) | extra | {"my_own": "float"}).items():
        now = net[table][column].iloc[0] if column in net[table] else None
        if column in VALUES:
            values = VALUES[column]
        elif "bool" in kind:
            values = [now is not True and now is not np.True_]
        elif "float" in kind:
            values = [1.04 * now if now and not math.isnan(now) else 0.6]
        else:
            values = [1 if "int" in kind.lower() else "other"] * (not column.endswith("_bus"))
        yield from ((column, value) for value in values)


@pytest.mark.deep
@pytest.mark.parametrize("table", COLUMNS)
def test_each_column_is_honoured_or_noted(table):
    base, silent, counted = every_element(), [], 0
    assert len(from_pandapower(base).network.notes) == 1  # of the unbalanced elements
    for column, value in changes(base, table):
        net = copy.deepcopy(base)
        net[table][column] = net[table][column].astype(object) if column in net[table] else None
        net[table].loc[0, column] = value
        net[table] = net[table].infer_objects() if value is not None else net[table]
        if column.startswith("tap2"):
            for key, own in TAP.items():
                net[table][key.replace("tap", "tap2")] = (
                    value if key.replace("tap", "tap2") == column else own
                )
        try:
            network = from_pandapower(net).network
            ours = snapshot(network).voltage_pu
        except InputError as error:
            assert f"{table} 0" in str(error) or column in ("closed", "et", "element"), (column, str(error))
            continue
        is_noted = any(
            f"{table} 0" in note and column.replace("oltc", "on-load") in note for note in network.notes
        )
        if column in (*STATED.get(table, ()), "my_own"):
            silent += [(column, value)] * (not is_noted)
        try:
            pp.runpp(net, numba=False, tolerance_mva=1e-9)
        except (ValueError, TypeError, AttributeError, UserWarning, pp.LoadflowNotConverged):
            continue
        counted += 1
        theirs = {str(bus): pu for bus, pu in net.res_bus.vm_pu.dropna().items()}
        if not (is_noted or ours == pytest.approx(theirs, abs=1e-8)):
            silent.append((column, value))
    assert not silent
    assert counted > 0.6 * len(schema(table))


def substation(**tap):
    """Two transformers in parallel, whose far bus sags with the taps at neutral."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    for _ in range(2):
        pp.create_transformer_from_parameters(
            net, 0, 1, 10, 110, 20, 0.4, 12, 14, 0.07, **TAP | {"tap_pos": 0} | tap
        )
    pp.create_line_from_parameters(net, 1, 2, 4, 0.3, 0.3, 10, 0.6)
    pp.create_load(net, 2, 9, 3)
    return net


def with_three_windings():
    net = every_element()
    net.trafo3w.tap_pos, net.load.const_z_p_percent = 6, 50.0
    pp.set_user_pf_options(net, trafo_model="pi")
    return net


def controlled(net, *controller, **settings):
    pp.control.DiscreteTapControl(net, *controller, **settings)
    return net


@pytest.mark.parametrize(
    ("make", "bus", "band"),
    [
        (lambda: controlled(substation(), [0, 1], 1.02, 1.04), "1", (1.02, 1.04)),
        (
            lambda: controlled(substation(), np.arange(2), np.full(2, 1.02), np.full(2, 1.04)),
            "1",
            (1.02, 1.04),
        ),
        (
            lambda: controlled(
                substation(tap_changer_type="Symmetrical", tap_step_degree=30), [0, 1], 1.02, 1.04
            ),
            "1",
            (1.02, 1.04),
        ),
        (
            lambda: controlled(with_three_windings(), 0, 1.01, 1.03, side="mv", element="trafo3w"),
            "5",
            (1.01, 1.03),
        ),
    ],
    ids=["a list", "arrays", "symmetrical", "three windings"],
)
def test_controllers_act_and_the_export_replays(tmp_path, make, bus, band):
    pp.to_json(make(), str(path := tmp_path / "net.json"))
    study = gridstow.make_study(network={"file": path, "tap_changers": True}, tariff={"price": 0.1})
    assert not [note for note in study.notes if "controllers" in note]
    plan = gridstow.dispatch(study, gridstow.Design([]), workers=1)
    voltage = plan.data.voltage.isel(case=1, period=0, step=0).to_series()
    assert band[0] <= voltage[bus] <= band[1]
    gridstow.export(plan, tmp_path / "export")
    net = pp.from_json(str(tmp_path / "export" / "net.json"))
    for file in (tmp_path / "export").glob("*.csv"):
        (table, column), first = file.stem.split("."), pd.read_csv(file, index_col=0).iloc[0]
        net[table].loc[first.index.astype(int), column] = first.to_numpy()
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    assert voltage.to_dict() == pytest.approx({str(at): pu for at, pu in net.res_bus.vm_pu.items()}, abs=1e-7)


def test_a_controller_of_another_kind_is_still_noted_when_taps_act():
    net = controlled(substation(), [0, 1], 1.02, 1.04)
    pp.control.ConstControl(net, "load", "p_mw", [0])
    study = gridstow.make_study(network={"file": net, "tap_changers": True}, tariff={"price": 0.1})
    assert [note.rpartition(": ")[2] for note in study.notes if "controllers" in note] == ["controller 1."]


def test_init_holds_the_limits_that_the_grid_states(tmp_path):
    net = substation()
    net.ext_grid[["max_p_mw", "min_p_mw"]] = [8.5, -0.0]
    pp.to_json(net, str(path := tmp_path / "net.json"))
    assert "network.max_import_kw = 8500" in " ".join(gridstow.inspect(path)["notes"])
    free = gridstow.dispatch(gridstow.make_study(network=path, tariff={"price": 0.1}), gridstow.Design([]))
    assert "past the 8,500 kW that net.json states" in " ".join(free.summary["notes"])
    assert main(["init", str(path), "--out", str(tmp_path)]) == 0
    study = gridstow.read_study(tmp_path / "study.toml")
    assert study.network.connection_limits == {"max_import_kw": 8500, "max_export_kw": 0}
    assert not [note for note in study.notes if "_p_mw" in note]
    assert study.sites[0].power_kw.max > 9000 - 8500


def test_a_loop_whose_shifts_do_not_add_up_is_named():
    net = substation()
    net.trafo.shift_degree = [150, 0]
    try:
        said = " ".join(gridstow.make_study(network=net, tariff={"price": 0.1}).notes)
        snapshot(from_pandapower(net).network)
    except InputError as error:
        said = str(error)
    assert "trafo 0, trafo 1 are 150° apart" in said


def test_its_own_workbook_is_told_from_other_tables(tmp_path):
    net = substation()
    with pd.ExcelWriter(path := tmp_path / "net.xlsx") as book:
        for table in ("bus", "line", "trafo", "load"):
            net[table].to_excel(book, sheet_name=table)
    with pytest.raises(InputError, match=r"pandapower's own workbook.*to_json"):
        gridstow.inspect(path)
