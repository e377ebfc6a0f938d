"""The tap changers of a net, which stand still unless a study lets them act."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from attrs import evolve

from gridstow.errors import InputError
from gridstow.files.networks.pandapower.controllers import tap_controllers
from gridstow.files.networks.pandapower.elements import Elements
from gridstow.files.networks.pandapower.transformers import SIDES, lacks_angle, transformer_branches
from gridstow.files.networks.row import Row
from gridstow.grid.network import Branch, Bus, TapChanger

_MOST_POSITIONS = 100
_LEAST_IN_PHASE = 0.1  # of a tap's step; the rest only turns the voltage


def read_tap_changers(
    elements: Elements, buses: Mapping[str, Bus], branches: list[Branch]
) -> list[TapChanger]:
    closed = {branch.name for branch in branches if not branch.open_end}
    controllers = dict(tap_controllers(elements))
    settings = {name: row for own in controllers.values() for name, row in own.items()}
    found: dict[str, TapChanger] = {}
    for table, sides in SIDES.items():
        for name, row in elements.in_service(table).items():
            if row.text("tap_side") in sides and row.text("tap_changer_type") in ("", "Ratio", "Symmetrical"):
                with suppress(InputError):  # one that is not fully described cannot be moved
                    changer = _tap_changer(name, row, buses, settings.get(name))
                    found |= {name: changer} if changer and changer.branch in closed else {}
    for controller, own in controllers.items():
        if own and all(name in found and settings[name] is row for name, row in own.items()):
            what = "unless network.tap_changers is set, controllers do not act, and taps stay as saved"
        else:
            what = "these controllers do not act, or not on all their elements, which stay as saved"
        elements.remark(what, controller)
    return list(found.values())


def _tap_changer(name: str, row: Row, buses: Mapping[str, Bus], control: Row | None) -> TapChanger | None:
    lowest, highest, neutral = (round(row.number(f"tap_{key}")) for key in ("min", "max", "neutral"))
    in_phase = math.cos(math.radians(row.number("tap_step_degree", 0.0)))
    step, side = row.number("tap_step_percent") / 100 * in_phase, row.text("tap_side")
    is_shifter = row.flag("tap_phase_shifter", False) or abs(in_phase) < _LEAST_IN_PHASE
    if is_shifter or lacks_angle(row) or not (step and 0 < highest - lowest <= _MOST_POSITIONS):
        return None
    rows = (
        Row(row.place, {**row.cells, "tap_pos": at, "tap_changer_type": "Ratio"})
        for at in range(lowest, highest + 1)
    )
    positions = [dict(transformer_branches(name, own, buses, lambda remark: None))[side] for own in rows]
    # Without a type, pandapower takes no notice of the position.
    has_effect = row.has("tap_changer_type") or "tap_changer_type" not in row.cells
    watched = (control and control.text("side")) or (side if side != "hv" else SIDES[name.split()[0]][1])
    changer = TapChanger(
        branch=positions[0].name,
        positions=positions,
        lowest=lowest,
        position=int(
            np.clip(round(row.number("tap_pos", neutral)) if has_effect else neutral, lowest, highest)
        ),
        bus=row.bus(f"{watched}_bus", buses),
        band=(1 - abs(step), 1 + abs(step)),
        rise_per_tap=step if watched == side else -step,
        is_marked=bool(control) or any(row.text(column) in ("1", "True") for column in ("autoTap", "oltc")),
    )
    if control is None:
        return changer
    if control.has("vm_lower_pu") and control.has("vm_upper_pu"):
        return evolve(
            changer, band=(control.number("vm_lower_pu"), control.number("vm_upper_pu")), has_own_band=True
        )
    centre = control.number("vm_set_pu", 1.0)
    return evolve(changer, band=(centre - 0.6 * abs(step), centre + 0.6 * abs(step)), has_own_band=True)
