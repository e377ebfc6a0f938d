"""The tables of a network and their columns, by gridstow's names and by those of papers and other tools."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from gridstow.files.tables.layout import key
from gridstow.files.tables.units import split_unit

_INJECTION = ("bus", "name p_kw q_kvar profile q_profile")
# Required, then optional. Every table may also have in_service.
COLUMNS = {
    "lines": ("from_bus to_bus r_ohm x_ohm", "name b_us g_us max_current_a parallel open_end"),
    "buses": ("name", "base_kv slack_pu v_min v_max shunt_kw shunt_kvar x y"),
    "transformers": (
        "hv_bus lv_bus rating_kva hv_kv lv_kv vk_percent vkr_percent",
        "name no_load_kw no_load_current_percent tap_position tap_step_percent tap_side shift_degrees "
        "parallel open_end",
    ),
    "loads": _INJECTION,
    "pv": _INJECTION,
    "generators": _INJECTION,
}
TEXT = {
    "name",
    "bus",
    "from_bus",
    "to_bus",
    "hv_bus",
    "lv_bus",
    "profile",
    "q_profile",
    "tap_side",
    "open_end",
    "control",
}

_TABLES = {
    "lines": "lines?|branch(es)?|cables?",
    "buses": "bus(es)?|nodes?",
    "transformers": "transformers?|trafos?",
    "loads": "loads?",
    "pv": "pv",
    "generators": "generators?",
}
_BUS = "(bus|node|knoten|节点|no|nr|number|id|name|index)*"
_ENDS = (
    (
        f"{_BUS}(from|fr?|send(ing)?(end)?|start|source|parent|upstream|von|首端?|起始){_BUS}",
        f"{_BUS}(to?|rec(eiv(ing|e)|v)?(end)?|end|target|child|downstream|nach|末端?|终止){_BUS}",
    ),
    *((f"(bus|node){start}", f"(bus|node){end}") for start, end in ("01", "12", "ij", "ab")),
)
_OF_LINE = "(line|branch|series|total|impedance|parameters?|data|(pos|positive)(seq|sequence)?)*"
_OF_LOAD = "(loads?|demand|nominal|peak|power|at|the|to|receiving|end|bus|node|data|负荷)*"
_POWERS = {
    "p_kw": f"{_OF_LOAD}(p[ld]?|pset|(active|real){_OF_LOAD}p?|有功(功率)?){_OF_LOAD}",
    "q_kvar": f"{_OF_LOAD}(q[ld]?|qset|reactive{_OF_LOAD}q?|无功(功率)?){_OF_LOAD}",
    "s_kva": f"{_OF_LOAD}(s[ld]?|apparent){_OF_LOAD}",
    "power_factor": "pf|powerfactor|cos(phi|φ)",
}
_OF_PLANT = {"bus": f"(load|at)?{_BUS}(bus|node|knoten|节点){_BUS}", **_POWERS}
# What else a column may be called, without its unit. Those that no table has are worked into the others.
_OTHER_NAMES = {
    "lines": {
        "r_ohm": f"{_OF_LINE}(r(1|ij|l)?|res|resistancer?|widerstand|电阻){_OF_LINE}",
        "x_ohm": f"{_OF_LINE}(x(1|ij|l)?|reactancex?|reaktanz|电抗){_OF_LINE}",
        "b_us": f"{_OF_LINE}(b1?|susceptanceb?){_OF_LINE}",
        "length_km": f"{_OF_LINE}(l|len|length|distance|länge|长度)",
        "max_current_a": "imax|maxi|ampacity|(max(imum)?|rated)current|(current|thermal|line)?"
        "(rating|limit|capacity)|snom|smax|ratea",
        "in_service": "(br|switch)?status|active|closed",
        **_OF_PLANT,
    },
    "buses": {
        "name": _OF_PLANT["bus"],
        "base_kv": "vnom|vn|(base|nominal|rated)(voltage)?",
        "control": "control",
        **_POWERS,
    },
    "transformers": {"rating_kva": "sn"},
    "loads": _OF_PLANT,
    "pv": _OF_PLANT,
    "generators": {**_OF_PLANT, "control": "control"},
}
_BY_UNIT_ALONE = {"kW": "p_kw", "kvar": "q_kvar", "kVA": "s_kva"}


def table_kinds(names: Sequence[str]) -> list[str | None]:
    """The kind of table that each file or sheet is named for. Beside `lines`, only the exact names count."""
    if "lines" in map(key, names):
        return [key(name) if key(name) in COLUMNS else None for name in names]
    return [
        next((kind for kind, words in _TABLES.items() if re.fullmatch(f"({words})(data)?", key(name))), None)
        for name in names
    ]


def own_names(kind: str) -> list[str]:
    return [*" ".join(COLUMNS[kind]).split(), "in_service"]


def find_ends(names: Sequence[str]) -> tuple[str, str] | None:
    """The two columns that name the buses of a branch."""
    keys = {key(name): name for name in reversed(names[:200])}
    for patterns in _ENDS:
        start, end = ([name for own, name in keys.items() if re.fullmatch(each, own)] for each in patterns)
        if start and end:
            return start[-1], end[-1]
    return None


def meaning(spellings: Iterable[str], kind: str) -> str | None:
    """The column of gridstow's that a name, or a part of it, stands for in another unit or other words."""
    for stem, unit in map(split_unit, spellings):
        for own in own_names(kind):
            if unit and own not in TEXT and key(stem) == key(split_unit(own)[0]):
                return own
        for own, words in _OTHER_NAMES[kind].items():
            if re.fullmatch(words, key(stem)):
                return own
        by_unit = _BY_UNIT_ALONE.get(unit.target or "") if unit else None
        if by_unit in _OTHER_NAMES[kind] and re.fullmatch(_OF_LOAD, key(stem)):
            return by_unit
    return None


def heads_branches(row: Sequence[str]) -> bool:
    """Whether a row is the header of a table of branches. From and To alone may be times."""
    ends = find_ends(row)
    if ends is None:
        in_ohms = (
            name for name in row[:200] if (unit := split_unit(name)[1]) and "ohm" in (unit.target or "")
        )
        return {"r_ohm", "x_ohm"} <= {meaning([name], "lines") for name in in_ohms}
    others = (name for name in row[:200] if name not in ends)
    return bool(re.search("bus|node|send|节点", key(ends[0]))) or any(
        meaning([name], "lines") in ("r_ohm", "x_ohm", "length_km")
        or re.search("linecode|conductor", key(name))
        for name in others
    )
