"""`gridstow init`: a commented study for a network, with candidate sites where storage can do most."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np

from gridstow.errors import InputError
from gridstow.files.atomic import prepare_folder, replacing, write_text
from gridstow.files.networks import read_network
from gridstow.files.studies.study_file import read_study
from gridstow.grid.feeder import BASE_KVA
from gridstow.grid.powerflow import snapshot
from gridstow.operation.limits import OVERLOAD
from gridstow.operation.operator import Operator
from gridstow.study.study import Study

_USUAL_SITES, _MOST_SITES = 3, 8
# A site serves the nodes with which it shares at least this much of their impedance to the source.
_SERVES = 0.6


class _Candidate(NamedTuple):
    bus: str
    why: str
    power_kw: int


def write_study(
    network: str,
    out: Path,
    *,
    base_kv: float | None = None,
    slack: Sequence[str] = (),
    base_mva: float | None = None,
) -> Path:
    """Write the study, and a made-up day of profiles if the network brings none. Nothing is overwritten."""
    path = out if out.suffix == ".toml" else out / "study.toml"
    found = read_network(network, base_kv=base_kv, slack=slack, base_mva=base_mva)
    snapshot(found.network)  # refuses a loop, an island or wrong units in the network file's own name
    day = None if found.profiles is not None else path.with_name(f"{path.stem}_day.csv")
    for own in filter(None, (path, day)):
        if own.exists():
            raise InputError(f"{own} exists already. Move it, or choose another --out.")
    units = (*found.network.loads, *found.network.pv, *found.network.generators)
    named = {name for unit in units for name in (unit.profile, unit.q_profile) if name}
    if day and any(unit.p_kw is None for unit in units):
        raise InputError(
            f"{found.network.source} leaves p_kw blank for metered profiles. Write its study by hand."
        )
    prepare_folder(path.parent)
    settings = {
        "name": f"Storage for {Path(network).resolve().name}",
        "file": network if network.startswith("simbench:") else _relative(Path(network), path.parent),
        "base_kv": base_kv,
        "base_mva": base_mva,
        "slack": list(slack),
        "day": day and day.name,
        "has_limits": any(bus.v_min or bus.v_max for bus in found.network.buses if bus.slack_pu is None),
    }
    environment = jinja2.Environment(trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    template = environment.from_string(
        files("gridstow.cli").joinpath("starter.toml.jinja").read_text("utf-8")
    )
    try:
        if day:
            write_text(day, _made_up_day(named, sunny={plant.profile for plant in found.network.pv}))
        with replacing(path) as draft:
            draft.write_text(template.render(settings, sites=[]), "utf-8")
            sites = _candidates(read_study(draft))
            draft.write_text(template.render(settings, sites=sites), "utf-8")
    except BaseException:
        if day:
            day.unlink(missing_ok=True)
        raise
    return path


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _made_up_day(named: set[str], sunny: set[str | None]) -> str:
    """Load with a morning and an evening peak, and a clear day's sun, under every name that is used."""
    hour = np.arange(24.0)
    load = 0.4 + 0.25 * np.exp(-(((hour - 9) / 3) ** 2)) + 0.6 * np.exp(-(((hour - 19) / 2.5) ** 2))
    sun = np.cos((hour - 12) * np.pi / 13).clip(min=0) ** 1.5
    columns = {"hour": hour, "load": load / load.max(), "pv": sun}
    columns |= {name: columns["pv" if name in sunny else "load"] for name in sorted(named - columns.keys())}
    header = ",".join('"{}"'.format(name.replace('"', '""')) if name in named else name for name in columns)
    return "\n".join(
        [header, *(",".join(f"{round(own[i], 3):g}" for own in columns.values()) for i in range(24)), ""]
    )


def _candidates(study: Study) -> list[_Candidate]:
    """The most stressed bus, then the most stressed of those that it does not serve, and so on."""
    operator = Operator(study, "money")
    ranked = []
    for reduced in (reduced for block in operator.blocks for reduced in block.reduced_feeders):
        feeder, flow, excess = reduced.feeder, reduced.idle.flow, reduced.idle.excess.max(axis=2)
        distance = feeder.along(np.abs(feeder.impedance))
        # An overloaded branch is relieved from behind it.
        excess[OVERLOAD, excess[OVERLOAD] <= 0] = -np.inf
        carried = np.abs(flow.current).max(axis=1) * BASE_KVA
        chosen: list[int] = []
        for node in np.argsort(-excess.max(axis=0) - 1e-9 * distance, kind="stable").tolist():
            if node == 0 or len(chosen) == _MOST_SITES:
                continue
            on_path = feeder.below((np.arange(len(feeder)) == node).astype(float)) > 0
            shared = feeder.along(np.abs(feeder.impedance) * on_path)
            if all(shared[other] < _SERVES * distance[node] for other in chosen):
                chosen.append(node)
                voltage, kind = flow.voltage[node], int(np.argmax(excess[:, node]))
                why = (
                    f"rises to {voltage.max():.3f} p.u.",
                    f"falls to {voltage.min():.3f} p.u.",
                    "is behind an overload",
                )
                # Room for what the path carries, and for twice what it takes to move the voltage back.
                needed = 2 * max(excess[:2, node].max(), 0) / max(distance[node], 1e-6) * BASE_KVA
                power = max(needed, float(np.median(carried[on_path])), 1.0)
                ranked.append(
                    (excess[kind, node], _Candidate(feeder.buses[node][0], why[kind], _round_up(power)))
                )
    ranked.sort(key=lambda pair: -pair[0])
    count = min(max(_USUAL_SITES, sum(excess > 0 for excess, _ in ranked)), _MOST_SITES)
    return [candidate for _, candidate in ranked[:count]]


def _round_up(value: float) -> int:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10 ** math.floor(math.log10(value))
    return next(decade * digit for digit in (1, 2, 5, 10) if decade * digit >= value)
