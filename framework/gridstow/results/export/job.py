"""Writes a plan for the tool that its network came from."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from gridstow.errors import InputError
from gridstow.files.atomic import prepare_folder, write_text
from gridstow.files.networks.pandapower.simbench import PREFIX, simbench_net
from gridstow.files.tables.text import read_text
from gridstow.results.export.opendss import opendss_files
from gridstow.results.export.pandapower import pandapower_files
from gridstow.results.record import PlanRecord


def write_export(plan: PlanRecord, name: str, folder: Path, network: Any) -> list[Path]:
    """Writes the plan's dispatch with what it has from the start. `name` is the plan's, for messages."""
    tool = plan.data.attrs.get("network_tool")
    if tool is None:
        raise InputError(
            f"{name} holds no plan for an OpenDSS or pandapower network, and dispatch.csv is all that others "
            "need. If it is older than `export`, run dispatch on its design.csv first."
        )
    network = plan.data.attrs["network_file"] if network is None else network
    is_named = isinstance(network, str | PathLike)
    is_simbench = is_named and str(network).startswith(PREFIX)
    if is_named and not (is_simbench or Path(network).is_file()):
        lost = f"{network} is not there" if network else "its net came from Python"
        raise InputError(f"{name} needs its network, but {lost}. Name it with --network, or pass `network`.")
    if tool == "opendss":
        if not is_named:
            raise InputError(f"{name} is for an OpenDSS network. Name its master file as `network`.")
        files = opendss_files(plan, Path(network), folder)
    elif is_named and not is_simbench:
        files = pandapower_files(plan, read_text(Path(network)), Path(network).name)
    else:
        net = simbench_net(str(network)) if is_simbench else network
        import pandapower  # whoever has a net has this too

        files = pandapower_files(plan, pandapower.to_json(net), "the net")
    if is_named and Path(network).resolve() in [(folder / own).resolve() for own in files]:
        raise InputError(f"{network} would be overwritten. Choose another --out.")
    prepare_folder(folder)
    # Only what an earlier export may have left, and this one does not write.
    for table in (
        ("load", "gen", "sgen", "storage", "trafo", "trafo3w", "shunt")
        if (folder / "net.json").exists()
        else ()
    ):
        for stale in (folder / f"{table}.{column}.csv" for column in ("p_mw", "q_mvar", "tap_pos", "step")):
            stale.unlink(missing_ok=True)
    if (folder / "net.json").exists() or (folder / "plan.dss").exists():
        for suffix in ("json", "dss"):
            (folder / f"inverters.{suffix}").unlink(missing_ok=True)
    for own, text in files.items():
        write_text(folder / own, text)
    return [folder / own for own in files]
