"""SimBench grids by their code, from the optional simbench package."""

from __future__ import annotations

import logging
from typing import Any

from gridstow.errors import InputError, suggestion
from gridstow.files.networks.network_file import NetworkFile
from gridstow.files.networks.pandapower.net import from_pandapower

_log = logging.getLogger("gridstow")
PREFIX = "simbench:"


def read_simbench(source: str) -> NetworkFile:
    """The grid that `simbench:CODE` names, with its year of profiles."""
    return from_pandapower(simbench_net(source), source=source)


def simbench_net(source: str) -> Any:
    try:
        import simbench
    except ImportError:
        raise InputError(
            f'{source}: this needs the simbench package. In the clone, run: pip install ".[simbench]"'
        ) from None
    code, codes = source.removeprefix(PREFIX).strip(), simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"{source}: SimBench has no such grid. {suggestion(code, codes)}")
    _log.info(f"Reading {code} from the SimBench data, which takes some seconds.")
    return simbench.get_simbench_net(code)
