"""SimBench grids by their code, from the optional simbench package.

That reads all its grids to find one, which takes about ten seconds. So each grid's tables are kept in the
user's cache folder, as JSON and plain arrays. The folder may be deleted at any time.
"""

from __future__ import annotations

import json
import logging
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

from gridstow.errors import InputError, suggestion
from gridstow.files.atomic import prepare_folder, replacing
from gridstow.files.networks.network_file import NetworkFile
from gridstow.files.networks.pandapower.decoding import decode_net
from gridstow.files.networks.pandapower.net import from_pandapower

_log = logging.getLogger("gridstow")
PREFIX = "simbench:"


def read_simbench(source: str) -> NetworkFile:
    """The grid that `simbench:CODE` names, with its year of profiles."""
    path = _cache_file(source)
    try:
        with np.load(path, allow_pickle=False) as kept:
            net = _unpacked(kept, source)
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, InputError):
        arrays = _packed(simbench_net(source))
        net = _unpacked(arrays, source)
        with suppress(InputError):  # there may be no folder to write to
            prepare_folder(path.parent)
            with replacing(path) as draft, draft.open("wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
    return from_pandapower(net, source=source)


def simbench_net(source: str) -> Any:
    """The pandapower net itself."""
    try:
        import simbench
    except ImportError:
        raise _not_installed(source) from None
    code, codes = _code(source), simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"{source}: SimBench has no such grid. {suggestion(code, codes)}")
    _log.info(f"Reading {code} from the SimBench data, which takes some seconds.")
    return simbench.get_simbench_net(code)


def _code(source: str) -> str:
    return source.removeprefix(PREFIX).strip()


def _not_installed(source: str) -> InputError:
    return InputError(
        f'{source}: this needs the simbench package. In the clone, run: pip install ".[simbench]"'
    )


def _cache_file(source: str) -> Path:
    try:
        versions = "-".join(f"{name}-{version(name)}" for name in ("simbench", "pandapower"))
    except PackageNotFoundError:
        raise _not_installed(source) from None
    return user_cache_path("gridstow") / versions / f"{quote(_code(source), safe='')}.npz"


def _packed(net: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The tables as `decode_net` takes them, and an array for each profile. No digit is lost."""
    entries = {
        name: {"_class": "DataFrame", "_object": entry.to_dict("split")}
        if isinstance(entry, pd.DataFrame)
        else entry
        for name, entry in net.items()
        if name != "profiles" and not name.startswith("_")
    }
    text = json.dumps(entries, default=lambda value: value.item() if isinstance(value, np.generic) else None)
    profiles = {
        f"{table}/{name}": column.to_numpy(str if name == "time" else float)
        for table, frame in net["profiles"].items()
        for name, column in frame.items()
    }
    return {"net": np.frombuffer(text.encode(), np.uint8), **profiles}


def _unpacked(arrays: Mapping[str, np.ndarray], source: str) -> dict[str, Any]:
    tables: dict[str, dict[str, np.ndarray]] = {}
    for table, _, name in (key.partition("/") for key in arrays if key != "net"):
        tables.setdefault(table, {})[name] = arrays[f"{table}/{name}"]
    profiles = {table: pd.DataFrame(columns) for table, columns in tables.items()}
    return decode_net(arrays["net"].tobytes().decode(), source) | {"profiles": profiles}
