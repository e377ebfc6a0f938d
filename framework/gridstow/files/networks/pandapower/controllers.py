"""The settings of a net's tap controllers. They are read as data, and nothing is built."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from gridstow.errors import InputError
from gridstow.files.networks.pandapower.elements import Elements
from gridstow.files.networks.row import Row

_SETTINGS = ("side", "vm_lower_pu", "vm_upper_pu", "vm_set_pu")


def tap_controllers(elements: Elements) -> Iterator[tuple[str, dict[str, Row]]]:
    """Each controller in service, with its settings by transformer. One of another kind has none."""
    for name, row in elements.in_service("controller").items():
        found = {}
        with suppress(InputError, ValueError, TypeError, LookupError, OverflowError, RecursionError):
            found = _settings(row)
        yield name, found


def _settings(row: Row) -> dict[str, Row]:
    own = row.cells["object"]
    kind = own.get("_class", "") if isinstance(own, dict) else type(own).__name__
    if kind not in ("DiscreteTapControl", "ContinuousTapControl"):
        return {}
    saved = json.loads(own["_object"]) if isinstance(own, dict) else vars(own)
    saved = {key.lstrip("_"): value for key, value in saved.items()}
    table = saved.get("element", saved.get("trafotable", "trafo"))
    numbers = _values(saved["element_index" if "element_index" in saved else "tid"])
    # A setting is one for all its transformers, or one for each.
    each = {
        key: np.broadcast_to(np.array(_values(saved.get(key)), object), len(numbers)) for key in _SETTINGS
    }
    return {
        f"{table} {int(number)}": Row(row.place, {key: values[at] for key, values in each.items()})
        for at, number in enumerate(numbers)
    }


def _values(saved: Any) -> list[Any]:
    """pandapower saves numpy's numbers and arrays, and pandas' indexes, as objects."""
    if isinstance(saved, dict) and "_object" in saved:
        saved = saved["_object"]
        return _values(json.loads(saved) if isinstance(saved, str) and saved.startswith("[") else saved)
    if isinstance(saved, dict | str) or not np.iterable(saved):
        return [saved]
    return [value for own in saved for value in _values(own)]
