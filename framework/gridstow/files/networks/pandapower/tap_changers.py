"""The tap changers of a net, which stand still unless a study lets them act."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve

from gridstow.errors import InputError
from gridstow.files.networks.pandapower.branches import nameplate
from gridstow.files.networks.pandapower.elements import Elements
from gridstow.files.networks.row import Row
from gridstow.grid.network import Branch, Bus, TapChanger

_MOST_POSITIONS = 100


def read_tap_changers(
    elements: Elements, buses: Mapping[str, Bus], branches: list[Branch]
) -> Iterator[TapChanger]:
    closed = {branch.name for branch in branches if not branch.open_end}
    controlled = dict(_controllers(elements))
    for name, row in elements.in_service("trafo").items():
        if (
            name in closed
            and row.text("tap_side") in ("hv", "lv")
            and row.text("tap_changer_type") in ("", "Ratio")
        ):
            with suppress(InputError):  # one that is not fully described cannot be moved
                if found := _tap_changer(name, row, buses, controlled.get(name)):
                    yield found


def _tap_changer(name: str, row: Row, buses: Mapping[str, Bus], control: Row | None) -> TapChanger | None:
    lowest, highest, neutral = (round(row.number(f"tap_{key}")) for key in ("min", "max", "neutral"))
    step = row.number("tap_step_percent") / 100
    if not (step and 0 < highest - lowest <= _MOST_POSITIONS) or row.flag("tap_phase_shifter", False):
        return None
    ends = [buses[row.text(column)] for column in ("hv_bus", "lv_bus")]
    rows = (
        Row(row.place, {**row.cells, "tap_pos": at, "tap_changer_type": "Ratio"})
        for at in range(lowest, highest + 1)
    )
    # Without a type, pandapower takes no notice of the position.
    has_effect = row.has("tap_changer_type") or "tap_changer_type" not in row.cells
    changer = TapChanger(
        branch=name,
        positions=[nameplate(own, lambda remark: None).branch(name, ends[0], ends[1], row) for own in rows],
        lowest=lowest,
        position=int(
            np.clip(round(row.number("tap_pos", neutral)) if has_effect else neutral, lowest, highest)
        ),
        bus=ends[1].name,
        band=(1 - abs(step), 1 + abs(step)),
        rise_per_tap=step if row.text("tap_side") == "lv" else -step,
        is_marked=bool(control) or any(row.text(column) in ("1", "True") for column in ("autoTap", "oltc")),
    )
    if control is None:
        return changer
    if control.text("side") == "hv":
        changer = evolve(changer, bus=ends[0].name, rise_per_tap=-changer.rise_per_tap)
    if control.has("vm_lower_pu") and control.has("vm_upper_pu"):
        return evolve(
            changer, band=(control.number("vm_lower_pu"), control.number("vm_upper_pu")), has_own_band=True
        )
    centre = control.number("vm_set_pu", 1.0)
    return evolve(changer, band=(centre - 0.6 * abs(step), centre + 0.6 * abs(step)), has_own_band=True)


def _controllers(elements: Elements) -> Iterator[tuple[str, Row]]:
    """The settings of each tap controller by its transformer. They are read as data, and nothing is built."""
    frame = elements.net.get("controller")
    if frame is None or "object" not in getattr(frame, "columns", ()):
        return
    for index, cells in frame.iterrows():
        own: Any = cells["object"]
        with suppress(InputError, ValueError, TypeError, LookupError, RecursionError):
            kind = own.get("_class", "") if isinstance(own, dict) else type(own).__name__
            settings = json.loads(own["_object"]) if isinstance(own, dict) else vars(own)
            if kind.endswith("TapControl") and Row("", dict(cells)).flag("in_service", True):
                settings = {key.lstrip("_"): _plain(value) for key, value in settings.items()}
                if settings.get("element", settings.get("trafotable", "trafo")) == "trafo":
                    for number in np.ravel(
                        settings["element_index" if "element_index" in settings else "tid"]
                    ):
                        yield f"trafo {int(number)}", Row(f"{elements.source}, controller {index}", settings)


def _plain(value: Any) -> Any:
    """pandapower saves numpy's numbers and arrays as objects."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        return value["_object"]
    return value
