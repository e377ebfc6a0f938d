"""The transformers of a net, each as one branch or as a star of three."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator, Mapping

from attrs import evolve

from gridstow.files.networks.row import Row
from gridstow.files.networks.transformer import Transformer
from gridstow.grid.network import Branch, Bus

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
Remark = Callable[[str], None]


def loading_limit(row: Row) -> float:
    return row.positive("df", 1.0) * (row.non_negative("max_loading_percent", 0.0) or 100) / 100


def star_point(name: str, row: Row, buses: Mapping[str, Bus]) -> Bus:
    """Where the windings of a three-winding transformer meet."""
    return Bus(name=name, base_kv=buses[row.bus("hv_bus", buses)].base_kv, is_internal=True)


def transformer_branches(
    name: str, row: Row, buses: Mapping[str, Bus], remark: Remark
) -> Iterator[tuple[str, Branch]]:
    """Each with the side whose tap is on it. Both taps of a two-winding transformer are on its one branch."""
    if row.flag("tap_dependency_table", False) or row.flag("tap_dependent_impedance", False):
        raise row.refusal("a tap characteristic cannot be modelled. Enter the values of its present tap.")
    if row.text("autoTap") in ("1", "True") or row.text("oltc") in ("1", "True"):
        remark("on-load tap changers stay at their saved position, unless network.tap_changers is set")
    sides = SIDES[name.split()[0]]
    ends, taps = {side: buses[row.bus(f"{side}_bus", buses)] for side in sides}, _taps(row, sides, remark)
    if "mv" not in sides:
        nameplate = _tapped(_nameplate(row), taps["hv"], taps["lv"])
        yield row.text("tap_side"), nameplate.branch(name, ends["hv"], ends["lv"], row)
        return
    for side, arm in _arms(row).items():
        # A tap at the star point divides by its factor, at the other end of the arm.
        terminal, star = (1, 1 / taps[side]) if row.flag("tap_at_star_point", False) else (taps[side], 1)
        if side == "hv":
            yield side, _tapped(arm, terminal, star).branch(f"{name} {side}", ends[side], buses[name], row)
        else:
            yield side, _tapped(arm, star, terminal).branch(f"{name} {side}", buses[name], ends[side], row)


def _nameplate(row: Row) -> Transformer:
    return Transformer(
        rating_kva=1e3 * row.positive("sn_mva"),
        hv_kv=row.positive("vn_hv_kv"),
        lv_kv=row.positive("vn_lv_kv"),
        vk_percent=row.positive("vk_percent"),
        vkr_percent=row.non_negative("vkr_percent"),
        no_load_kw=row.non_negative("pfe_kw", 0.0),
        no_load_current_percent=row.number("i0_percent", 0.0),
        shift_degrees=row.number("shift_degree", 0.0),
        parallel=row.positive("parallel", 1.0),
        loading_limit=loading_limit(row),
        hv_resistance_share=row.non_negative("leakage_resistance_ratio_hv", 0.5),
        hv_reactance_share=row.non_negative("leakage_reactance_ratio_hv", 0.5),
    )


def _arms(row: Row) -> dict[str, Transformer]:
    """The star that has the three short-circuit voltages. An arm's impedance may well be negative."""
    sides = SIDES["trafo3w"]
    mva = {side: row.positive(f"sn_{side}_mva") for side in sides}
    # Each column is of a pair: hv with mv, mv with lv, and lv with hv, on the smaller of their ratings.
    per_mva = {}
    for side, other in zip(sides, (*sides[1:], sides[0]), strict=True):
        vk, vkr = row.positive(f"vk_{side}_percent"), row.non_negative(f"vkr_{side}_percent")
        if vkr > vk:
            raise row.refusal(f"vkr_{side}_percent is above vk_{side}_percent, its whole. Swap them.")
        per_mva[side] = complex(vkr, math.sqrt(vk**2 - vkr**2)) / min(mva[side], mva[other])
    arms = {}
    for side, opposite in zip(sides, (*sides[1:], sides[0]), strict=True):
        percent = mva[side] * (sum(per_mva.values()) / 2 - per_mva[opposite]) or 1e-9j
        arms[side] = Transformer(
            rating_kva=1e3 * mva[side],
            hv_kv=row.positive("vn_hv_kv"),
            lv_kv=row.positive(f"vn_{side}_kv"),
            vk_percent=math.copysign(abs(percent), percent.imag),
            vkr_percent=percent.real,
            no_load_kw=row.non_negative("pfe_kw", 0.0) * (side == "hv"),
            no_load_current_percent=row.number("i0_percent", 0.0) * (side == "hv"),
            shift_degrees=row.number(f"shift_{side}_degree", 0.0),
            loading_limit=loading_limit(row),
            rated_side="hv" if side == "hv" else "lv",
        )
    return arms


def _tapped(nameplate: Transformer, hv: complex, lv: complex) -> Transformer:
    shift = nameplate.shift_degrees + math.degrees(cmath.phase(hv) - cmath.phase(lv))
    return evolve(nameplate, hv_tap=abs(hv), lv_tap=abs(lv), shift_degrees=shift)


def _taps(row: Row, sides: tuple[str, ...], remark: Remark) -> dict[str, complex]:
    """The factor on the voltage of each winding."""
    taps = dict.fromkeys(sides, 1 + 0j)
    for changer in ("tap", "tap2"):
        neutral = row.number(f"{changer}_neutral", 0.0)
        if not (steps := row.number(f"{changer}_pos", neutral) - neutral):
            continue
        side, factor = row.text(f"{changer}_side"), _tap_factor(row, changer, steps)
        if lacks_angle(row):
            remark("as in pandapower, tap_at_star_point with no tap_step_degree leaves the tap no effect")
        elif side in taps and row.has(f"{changer}_neutral") and cmath.isfinite(factor) and factor:
            taps[side] *= factor
        else:
            remark(
                "as in pandapower, a tap position without changer type, side, neutral or step has no effect"
            )
    return taps


def lacks_angle(row: Row) -> bool:
    return row.flag("tap_at_star_point", False) and not row.has("tap_step_degree")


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
