"""The lines, transformers, impedances and switches of a net."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from attrs import evolve

from gridstow.files.networks.pandapower.elements import Elements
from gridstow.files.networks.row import Row
from gridstow.files.networks.transformer import Transformer
from gridstow.grid.network import Branch, Bus

# pandapower splits a switch's z_ohm into resistance and reactance at 2 to 1.
SWITCH_DIRECTION = complex(2, 1) / math.sqrt(5)
ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
SWITCHED = {"l": "line", "t": "trafo"}


def read_branches(elements: Elements, buses: Mapping[str, Bus]) -> Iterator[Branch]:
    """The branches that are energised from at least one end."""
    switches = elements.rows("switch")
    opened = _open_ends(elements, switches)
    for table, columns in ENDS.items():
        for name, row in elements.in_service(table).items():
            start, end = (buses[row.bus(column, buses)] for column in columns)
            dead = {start.name, end.name} & elements.dead_buses
            # In pandapower a line stays charged up to a bus out of service, but other branches go with it.
            cut = opened[name] | dead
            if {start.name, end.name} <= cut or (table != "line" and dead - opened[name]):
                continue
            if table == "trafo":
                branch = nameplate(row, partial(elements.remark, name=name)).branch(name, start, end, row)
            elif table == "line":
                branch = _line(elements, name, row, start, end)
            else:
                branch = _impedance(name, row, start, end)
            yield evolve(branch, open_end="from" if start.name in cut else "to") if cut else branch
    for index, row in switches.items():
        if row.text("et") == "b" and row.flag("closed", True):
            start, end = buses[row.bus("bus", buses)], buses[row.bus("element", buses)]
            if not {start.name, end.name} & elements.dead_buses:
                ohm = row.non_negative("z_ohm", 0.0) * SWITCH_DIRECTION
                yield _link(elements, f"switch {index}", start, end, ohm, 0j, row.rating_a("in_ka", 1e3))


def _open_ends(elements: Elements, switches: Mapping[str, Row]) -> dict[str, set[str]]:
    """For each line and transformer, the buses from which an open switch parts it."""
    tables = {table: elements.rows(table) for table in SWITCHED.values()}
    opened = defaultdict(set)
    for index, row in switches.items():
        kind, element = row.text("et"), row.text("element")
        if kind in ("b", "t3"):
            continue
        if kind not in SWITCHED:
            raise row.refusal(f"et is '{kind:.40}'. Give b, l, t or t3.")
        table = SWITCHED[kind]
        if row.flag("closed", True):
            if row.number("z_ohm", 0.0):
                elements.remark("as in pandapower, z_ohm counts only between two buses", f"switch {index}")
            continue
        switched = tables[table].get(element)
        if switched is None or row.text("bus") not in map(switched.text, ENDS[table]):
            raise row.refusal(f"there is no {table} {element} at bus {row.text('bus')}. Correct or drop it.")
        opened[f"{table} {element}"].add(row.text("bus"))
    return opened


def _loading_limit(row: Row) -> float:
    return row.positive("df", 1.0) * (row.non_negative("max_loading_percent", 0.0) or 100) / 100


def _line(elements: Elements, name: str, row: Row, start: Bus, end: Bus) -> Branch:
    km, parallel = row.non_negative("length_km"), row.positive("parallel", 1.0)
    hertz = Row(elements.source, elements.net).positive("f_hz", 50.0)
    ohm = complex(row.non_negative("r_ohm_per_km"), row.number("x_ohm_per_km")) * km / parallel
    charging = 2 * math.pi * hertz * row.number("c_nf_per_km", 0.0) * 1e-9
    siemens = complex(row.non_negative("g_us_per_km", 0.0) * 1e-6, charging) * km * parallel
    rating_a = row.rating_a("max_i_ka", 1e3) * parallel * _loading_limit(row)
    return _link(elements, name, start, end, ohm, siemens, rating_a)


def _link(
    elements: Elements, name: str, start: Bus, end: Bus, ohm: complex, siemens: complex, rating_a: float
) -> Branch:
    """A line or switch, whose values pandapower takes at the voltage of its first bus."""
    turns = end.base_kv / start.base_kv
    if turns != 1:
        elements.remark("these join buses of different vn_kv, and so act as transformers", name)
    return Branch(
        name=name,
        from_bus=start.name,
        to_bus=end.name,
        r_ohm=ohm.real * turns**2,
        x_ohm=ohm.imag * turns**2,
        from_siemens=siemens / 2 / turns**2,
        to_siemens=siemens / 2 / turns**2,
        max_current_a=rating_a / turns,
    )


def _impedance(name: str, row: Row, start: Bus, end: Bus) -> Branch:
    r, x = row.non_negative("rft_pu"), row.number("xft_pu")
    if not cmath.isclose(complex(r, x), complex(row.number("rtf_pu", r), row.number("xtf_pu", x))):
        raise row.refusal("an impedance that differs by direction cannot be modelled. Make ft and tf equal.")
    base_ohm = end.base_kv**2 / row.positive("sn_mva")
    return Branch(
        name=name,
        from_bus=start.name,
        to_bus=end.name,
        r_ohm=r * base_ohm,
        x_ohm=x * base_ohm,
        from_siemens=complex(row.number("gf_pu", 0.0), row.number("bf_pu", 0.0)) / base_ohm,
        to_siemens=complex(row.number("gt_pu", 0.0), row.number("bt_pu", 0.0)) / base_ohm,
    )


def nameplate(row: Row, remark: Callable[[str], None]) -> Transformer:
    if row.flag("tap_dependency_table", False) or row.flag("tap_dependent_impedance", False):
        raise row.refusal("a tap characteristic cannot be modelled. Enter the values of its present tap.")
    if row.text("autoTap") in ("1", "True") or row.text("oltc") in ("1", "True"):
        remark("on-load tap changers stay at their saved position, unless network.tap_changers is set")
    taps = {"hv": 1 + 0j, "lv": 1 + 0j}
    for changer in ("tap", "tap2"):
        neutral = row.number(f"{changer}_neutral", 0.0)
        if not (steps := row.number(f"{changer}_pos", neutral) - neutral):
            continue
        side, factor = row.text(f"{changer}_side"), _tap_factor(row, changer, steps)
        if side in taps and row.has(f"{changer}_neutral") and cmath.isfinite(factor):
            taps[side] *= factor
        else:
            remark(
                "as in pandapower, a tap position without changer type, side, neutral or step has no effect"
            )
    tap_shift = math.degrees(cmath.phase(taps["hv"]) - cmath.phase(taps["lv"]))
    return Transformer(
        rating_kva=1e3 * row.positive("sn_mva"),
        hv_kv=row.positive("vn_hv_kv"),
        lv_kv=row.positive("vn_lv_kv"),
        vk_percent=row.positive("vk_percent"),
        vkr_percent=row.non_negative("vkr_percent"),
        no_load_kw=row.non_negative("pfe_kw", 0.0),
        no_load_current_percent=row.number("i0_percent", 0.0),
        hv_tap=abs(taps["hv"]),
        lv_tap=abs(taps["lv"]),
        shift_degrees=row.number("shift_degree", 0.0) + tap_shift,
        parallel=row.positive("parallel", 1.0),
        loading_limit=_loading_limit(row),
        hv_resistance_share=row.non_negative("leakage_resistance_ratio_hv", 0.5),
        hv_reactance_share=row.non_negative("leakage_reactance_ratio_hv", 0.5),
    )


def _tap_factor(row: Row, changer: str, steps: float) -> complex:
    """The factor on a winding's voltage, or NaN where the changer is not fully described."""
    if f"{changer}_changer_type" in row.cells:
        kind = row.text(f"{changer}_changer_type")
    else:  # pandapower 2
        kind = "Ideal" if row.flag(f"{changer}_phase_shifter", False) else "Ratio"
    rise = steps * row.number(f"{changer}_step_percent", math.nan) / 100
    angle = math.radians(row.number(f"{changer}_step_degree", 0.0))
    if kind in ("Ratio", "Symmetrical"):
        return 1 + rise * cmath.exp(1j * angle)
    if kind == "Ideal" and (angle or abs(rise) <= 2):
        return cmath.exp(1j * (steps * angle if angle else 2 * math.asin(rise / 2)))
    return complex(math.nan)
