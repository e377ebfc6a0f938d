"""pandapower's JSON as plain tables.

pandapower's own reader imports the modules and builds the objects that a file names. This one builds
tables and numbers, and leaves every other object as the data that it is.
"""

from __future__ import annotations

import json
from typing import Any

import pandas as pd

from gridstow.errors import InputError

CURE = "Save the net with pandapower.to_json, without encryption."


def decode_net(text: str, source: str) -> dict[str, Any]:
    """The entries of a saved net, without its results."""
    net = _loaded(text, source)
    if isinstance(net, dict) and net.get("_class") == "pandapowerNet":
        net = _loaded(net.get("_object"), source)
    if not isinstance(net, dict) or "bus" not in net:
        raise InputError(f"{source}: this JSON is not a pandapower net. {CURE}")
    if not (isinstance(net["bus"], dict) and net["bus"].get("_class") == "DataFrame"):
        version = str(net.get("version", ""))[:12]
        if version[:2] in ("0.", "1."):
            raise InputError(
                f"{source} was saved by pandapower {version}, whose format is too old. Load it with "
                "pandapower.from_json in version 2 or 3, and save it anew with pandapower.to_json."
            )
    entries = {
        name: _entry(value, f"{source}, table {name:.40}")
        for name, value in net.items()
        if not name.startswith(("res_", "_"))
    }
    if isinstance(profiles := entries.get("profiles"), dict):
        entries["profiles"] = {
            name: _entry(value, f"{source}, profiles {name:.40}") for name, value in profiles.items()
        }
    return entries


def _loaded(value: object, place: str) -> Any:
    """pandapower nests JSON inside strings, at levels that depend on its version."""
    if not isinstance(value, str):
        return value
    try:
        return json.loads(value)
    except RecursionError:
        raise InputError(
            f"{place}: its brackets are nested too deeply for a pandapower net. {CURE}"
        ) from None
    except ValueError as error:
        raise InputError(f"{place}: not valid JSON ({error}). {CURE}") from None


def _entry(value: Any, place: str) -> Any:
    if not isinstance(value, dict):
        return value
    if value.get("_module") == "numpy" and str(value.get("_class")).startswith(("float", "int")):
        return _loaded(value.get("_object"), place)
    if value.get("_class") != "DataFrame":
        return value
    table = _loaded(value.get("_object"), place)
    try:
        if value.get("orient", "split") == "columns":
            return pd.DataFrame(dict(table), dtype=object)
        return pd.DataFrame(list(table["data"]), table["index"], table["columns"], dtype=object)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: the table is damaged. {CURE}") from None
