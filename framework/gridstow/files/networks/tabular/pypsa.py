"""What the columns of PyPSA's tables mean, beyond those that other tables have too."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gridstow.errors import InputError
from gridstow.files.networks.connection import stated_limits
from gridstow.files.networks.known import Known, Remarks
from gridstow.files.networks.row import Row
from gridstow.files.tables.layout import key
from gridstow.files.tables.table import Table

_TELLING = {"bus0", "vnom", "vmagpuset", "pset", "qset", "pnom", "control"}
_INVESTMENT = "capital_cost overnight_cost discount_rate fom_cost carrier "
_YEARS = {"build_year": 0, "lifetime": math.inf}
_WORDS = ("type", "carrier")
_FLAGS = ("active", "s_nom_extendable", "p_nom_extendable", "committable", "maintainable")

# From PyPSA's own schema. Its outputs are harmless, and so is what counts only with a column that is noted.
COLUMNS: Mapping[str, Known] = {
    "buses": Known(
        "v_mag_pu_set",
        "type unit location generator sub_network",
        {"carrier": "AC", "v_mag_pu_min": 0, "v_mag_pu_max": math.inf},
    ),
    "lines": Known(
        "active g s_max_pu type num_parallel",
        _INVESTMENT + "length terrain_factor s_nom_mod s_nom_min s_nom_max s_nom_set s_nom_opt "
        "sub_network v_nom x_pu r_pu g_pu b_pu x_pu_eff r_pu_eff",
        {"s_nom_extendable": 0, "v_ang_min": -math.inf, "v_ang_max": math.inf, **_YEARS},
    ),
    "loads": Known("active sign", "type carrier"),
    "generators": Known(
        "active sign",
        _INVESTMENT + "type p_nom_mod p_nom_min p_nom_max p_nom_set p_nom_opt p_init efficiency weight "
        "maintenance_duration maintenance_pu maintenance_events start_up_cost shut_down_cost stand_by_cost "
        "min_up_time min_down_time up_time_before down_time_before ramp_limit_start_up ramp_limit_shut_down",
        {
            **dict.fromkeys(("p_nom", "p_min_pu", "p_nom_extendable", "committable", "maintainable"), 0),
            **dict.fromkeys(("marginal_cost", "marginal_cost_quadratic"), 0),
            **dict.fromkeys(("ramp_limit_up", "ramp_limit_down", "p_max_pu"), 1),
            "e_sum_min": -math.inf,
            "e_sum_max": math.inf,
            **_YEARS,
        },
    ),
}
_OF_THE_CONNECTION = ("p_nom", "p_max_pu", "p_min_pu")
_TYPED = (
    "a line's type is not looked up, so its r, x and b count as they stand. "
    "Call calculate_dependent_values in PyPSA before the export"
)


def is_pypsas(table: Table, kind: str) -> bool:
    return kind in COLUMNS and bool(_TELLING & set(map(key, table.columns)))


def pypsa_columns(table: Table, kind: str) -> dict[str, str]:
    """The table's name for each of PyPSA's columns that it has, if it is one of PyPSA's."""
    if not is_pypsas(table, kind):
        return {}
    known, spelled = COLUMNS[kind], {key(name): name for name in table.columns}
    names = sorted({*known.modelled, *known.harmless, *known.defaults})
    # A length that goes with an impedance for each km is not PyPSA's.
    names = [name for name in names if name != "length" or {"r", "x"} <= spelled.keys()]
    return {name: spelled[key(name)] for name in names if key(name) in spelled}


def pypsa_cells(table: Table, kind: str, name: str, column: str) -> Sequence[Any]:
    if name in COLUMNS[kind].harmless or name in _WORDS:
        return table.text(column, "")
    if name in _FLAGS:
        return table.flags(column, default=name == "active")
    try:
        return table.numbers(column, math.nan).tolist()
    except InputError:  # PyPSA writes inf for no limit
        return list(map(_number, table.text(column, "")))


def _number(text: str) -> float | str:
    try:
        return float(text or "nan")
    except ValueError:
        return text


def with_pypsa(row: Row, kind: str, columns: Collection[str], remark: Remarks) -> Row:
    """A row with what its `columns` of PyPSA's add to gridstow's own."""
    cells, name = dict(row.cells), row.text("name") or row.place
    cells["in_service"] = row.flag("in_service", True) and row.flag("active", True)
    if kind == "lines":
        cells["g_us"] = 1e6 * row.number("g") if row.has("g") else cells["g_us"]
        cells["max_current_a"] *= row.non_negative("s_max_pu", 1.0)
        if row.has("type"):
            remark(_TYPED, name)
        elif row.number("num_parallel", 1.0) != 1:
            remark("as in PyPSA, num_parallel has no effect without a type", name)
        if row.number("parallel", 1.0) != 1:
            remark("parallel divides r and x here, though PyPSA takes no notice of it", name)
    elif kind == "buses":
        if row.has("x") or row.has("y"):  # a column that is 0 throughout is not exported
            cells["x"], cells["y"] = row.number("x", 0.0), row.number("y", 0.0)
    else:
        sign = row.number("sign", 1.0) * (-1 if kind == "loads" and row.has("sign") else 1)
        cells["p_kw"], cells["q_kvar"] = sign * cells["p_kw"], sign * cells["q_kvar"]
    control = row.text("control").casefold()
    if control == "pv" and kind == "generators":
        remark("with control PV these hold no voltage (v_mag_pu_set), but keep their q_set", name)
    given = [
        own for own in columns if row.has(own) and not (control == "slack" and own in _OF_THE_CONNECTION)
    ]
    if cells["in_service"]:
        remark.unknown(name, COLUMNS[kind], {own: cells[own] for own in given})
    return Row(row.place, cells)


def connection_of(sources: Sequence[Row], remark: Remarks) -> dict[str, float]:
    """`Network.stated_limits`, from the generators that stand for the grid."""
    given = {}
    for row in sources:
        is_sized = row.has("p_nom") and row.text("p_nom") != "inf" and not row.flag("p_nom_extendable", False)
        p_nom = (row.number("p_nom") if is_sized else 0) or math.nan
        # A p_min_pu of 0 is the default, and says nothing.
        shares = row.number("p_max_pu", 1.0), row.number("p_min_pu", 0.0) or math.nan
        given[row.text("name") or row.place] = p_nom * shares[0], p_nom * shares[1]
    return stated_limits(given, ("p_nom times p_max_pu", "p_nom times p_min_pu"), remark)
