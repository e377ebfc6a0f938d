"""Tells the network formats apart by their shape."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from attrs import evolve

from gridstow.errors import InputError, listed
from gridstow.files.networks.network_file import NetworkFile
from gridstow.files.networks.pandapower.decoding import decode_net
from gridstow.files.networks.pandapower.net import from_pandapower
from gridstow.files.networks.pandapower.simbench import PREFIX, read_simbench
from gridstow.files.networks.tabular.network import read_network_tables
from gridstow.files.networks.tabular.rows import DEFAULT_OPTIONS
from gridstow.files.networks.tabular.vocabulary import COLUMNS, heads_branches, table_kinds
from gridstow.files.tables.delimited import text_sheet
from gridstow.files.tables.layout import key
from gridstow.files.tables.sheets import read_sheets
from gridstow.files.tables.table import TableOptions, sheet_names
from gridstow.files.tables.text import read_bytes, read_text
from gridstow.grid.network import Network, Origin

HEAD_CHARACTERS, HEAD_ROWS = 100_000, 50
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
CASE = re.compile(r"^[ \t]*(function\b.*=|mpc\.\w+[ \t]*=)", re.MULTILINE)
SCRIPT = re.compile(r"^[ \t]*new[ \t]+(object=)?\"?circuit\.", re.MULTILINE | re.IGNORECASE)
PICKLE = re.compile(rb"\x80[\x02-\x05]")
SAVE_AS_JSON = "Load it in pandapower, and save it with pandapower.to_json."


def read_network(
    source: Path | str,
    *,
    base_kv: float | None = None,
    slack: Sequence[str] = (),
    base_mva: float | None = None,
    options: TableOptions = DEFAULT_OPTIONS,
    loads_elsewhere: bool = False,
) -> NetworkFile:
    """Read an OpenDSS script, a MATPOWER case, pandapower JSON, `simbench:CODE`, or tables in any form.

    `base_kv` and `slack` complete a file that lacks them, and must agree with one that has them.
    `base_mva` is for tables in per unit.
    """
    tables = partial(
        read_network_tables,
        base_kv=base_kv,
        slack=slack,
        base_mva=base_mva,
        options=options,
        loads_elsewhere=loads_elsewhere,
    )
    if str(source).startswith(PREFIX):
        found = read_simbench(str(source))
        found = evolve(found, network=evolve(found.network, origin=Origin("pandapower", str(source))))
    elif os.path.isdir(path := Path(source)):  # unlike Path.is_dir, it never raises
        files = [file for file in _contents(path) if file.suffix.casefold() in TABLE_SUFFIXES]
        return _tables(path, [(file.stem, file) for file in files], tables)
    elif refusal := _other_format(path):
        raise InputError(f"{path.name} {refusal}")
    elif _is_script(path, options):
        from gridstow.files.networks.opendss.network import read_opendss

        found = read_opendss(path, options.encoding)
    elif sheets := sheet_names(path):
        if _is_pandapowers(path, sheets):
            raise InputError(f"{path.name} is pandapower's own workbook. {SAVE_AS_JSON}")
        lines = options.sheet or (sheets[0] if len(sheets) == 1 else "lines")
        named = [("lines" if key(sheet) == key(lines) else sheet, path) for sheet in sheets]
        return _tables(path, named, tables)
    elif _is_json(path, text := read_text(path, options.encoding)):
        found = from_pandapower(decode_net(text, path.name), source=path.name)
        found = evolve(found, network=evolve(found.network, origin=Origin("pandapower", str(path.resolve()))))
    elif _is_case(path, text):
        from gridstow.files.networks.matpower.case import parse_case

        found = NetworkFile(parse_case(text, path.name, base_kv))
    else:
        return _tables(path, [("lines", path)], tables)
    _check_agreement(found.network, base_kv, slack)
    return found


def is_network(source: Path | str, options: TableOptions = DEFAULT_OPTIONS) -> bool:
    """Whether this is for `read_network`, even if only to be refused with a cure."""
    path = Path(source)
    try:
        if (
            str(source).startswith(PREFIX)
            or os.path.isdir(path)
            or _other_format(path)
            or _is_script(path, options)
        ):
            return True
        if sheets := sheet_names(path):
            if options.sheet is None and "lines" in table_kinds(sheets):
                return True
            found = read_sheets(path, options.sheet, None, head=HEAD_ROWS)
        elif _is_json(path, head := read_text(path, options.encoding)[:HEAD_CHARACTERS]):
            return bool(re.search('pandapower|"bus"', head))
        elif _is_case(path, head):
            return True
        else:
            found = [text_sheet(path.name, head, [], HEAD_ROWS, None)]
    except InputError:
        return False
    return any(heads_branches(row) for sheet in found for row in sheet.rows)


def _is_script(path: Path, options: TableOptions) -> bool:
    if path.suffix.casefold() != ".txt":
        return path.suffix.casefold() == ".dss"
    return bool(SCRIPT.search(read_text(path, options.encoding), endpos=HEAD_CHARACTERS))


def _is_pandapowers(path: Path, sheets: Sequence[str]) -> bool:
    if not {"bus", "line"} <= set(sheets):
        return False
    header = (cell for sheet in read_sheets(path, "bus", None, head=1) for row in sheet.rows for cell in row)
    return "ext_grid" in sheets or {"vn_kv", "zone", "in_service"} <= set(header)


def _is_json(path: Path, text: str) -> bool:
    return path.suffix.casefold() == ".json" or text.lstrip().startswith("{")


def _is_case(path: Path, text: str) -> bool:
    return path.suffix.casefold() == ".m" or bool(CASE.search(text, endpos=HEAD_CHARACTERS))


def _other_format(path: Path) -> str | None:
    """Why a binary network file is not read, and the cure."""
    head = read_bytes(path)[:16]
    if PICKLE.match(head) or path.suffix.casefold() in (".p", ".pkl", ".pickle"):
        return f"is a pickle, which can run code when it is opened. If you trust it: {SAVE_AS_JSON}"
    if head.startswith(b"MATLAB ") and path.suffix.casefold() == ".mat":
        return "is a binary MATLAB file. Save the case as .m with MATPOWER's savecase."
    return None


def _contents(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be listed: {error.strerror}. Check its permissions.") from None


def _tables(path: Path, named: list[tuple[str, Path]], read: Callable[..., Network]) -> NetworkFile:
    kinds = table_kinds([name for name, _ in named])
    tables: dict[str, Path] = {}
    for kind, (_, file) in zip(kinds, named, strict=True):
        if kind and tables.setdefault(kind, file) != file:
            raise InputError(f"{path.name} has both {tables[kind].name} and {file.name}. Remove one.")
    if "lines" not in tables and (scripts := sorted(own.name for own in path.glob("*.[dD][sS][sS]"))):
        raise InputError(f"{path} is a folder of OpenDSS files. Name its master file: {listed(scripts)}.")
    if "lines" not in tables:
        raise InputError(
            f"{path.name or path} has no table named 'lines'. Name the tables {listed(COLUMNS)}."
        )
    network = read(**tables)
    if others := [name for kind, (name, _) in zip(kinds, named, strict=True) if not kind]:
        note = f"{path.name or path}: these tables are not read as part of the network: {listed(others)}."
        network = evolve(network, notes=[*network.notes, note])
    return NetworkFile(network)


def _check_agreement(network: Network, base_kv: float | None, slack: Sequence[str]) -> None:
    own = [bus.name for bus in network.buses if bus.slack_pu is not None]
    if slack and set(slack) != set(own):
        raise InputError(f"{network.source} names its own slack buses: {listed(own)}. Leave slack out.")
    levels = sorted({bus.base_kv for bus in network.buses})
    if base_kv is not None and not any(math.isclose(base_kv, level) for level in levels):
        raise InputError(f"{network.source} gives its own voltages: {listed(levels)} kV. Leave base_kv out.")
