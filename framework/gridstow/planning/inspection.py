"""Reports how a study, a network or a series was read."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridstow.errors import InputError, listed
from gridstow.files.networks import is_network, read_network
from gridstow.files.series.day_profiles import is_dated, read_profiles
from gridstow.files.series.options import EVERY_OPTION
from gridstow.files.series.reader import SeriesOptions, open_series, read_series
from gridstow.files.studies.document import Overrides
from gridstow.grid.network import Network
from gridstow.grid.powerflow import snapshot
from gridstow.grid.topology import Topology
from gridstow.model.timeline import Timeline


def inspect(
    source: str | PathLike[str],
    overrides: Overrides = (),
    *,
    base_kv: float | None = None,
    slack: Sequence[str] = (),
    base_mva: float | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Read a study, a network or a time series, and report how it was understood.

    Args:
        source: The path of the file or the folder of tables, or `"simbench:CODE"`.
        overrides: For a study, keys to override, as for `read_study`.
        base_kv: For a table of lines, the nominal voltage in kV.
        slack: For a table of lines, the names of the source buses.
        base_mva: For tables in per unit, the base power in MVA.
        **options: For a time series, the keys of a study's `[series.NAME]`, such as `column` or `unit`. A
            network takes `sheet`, `encoding` and `decimal`.

    Returns:
        A summary that can be written as JSON. Its `"kind"` is `"study"`, `"network"`, `"series"` or
        `"profiles"`.

    Raises:
        InputError: If the file cannot be read, or an argument does not apply to its kind.
    """
    path, series = Path(source), SeriesOptions(**options)
    if path.suffix.casefold() == ".toml" or path.name.casefold().endswith(".toml.txt"):
        why = f"{path.name} is a study. Write it there, or give it with --set."
        series.refuse(EVERY_OPTION, why)
        if base_kv or slack or base_mva:
            raise InputError(f"`base_kv`, `slack` and `base_mva` have no effect: {why}")
        return _study(path, overrides)
    if overrides:
        raise InputError(f"--set has no effect: {path.name} is no study. Leave it out.")
    if base_kv or slack or base_mva or is_network(str(source), series.table):
        series.refuse(
            EVERY_OPTION - {"sheet", "encoding", "decimal"}, f"{path.name} is a network. Leave it out."
        )
        network = read_network(
            str(source), base_kv=base_kv, slack=slack, base_mva=base_mva, options=series.table
        ).network
        return {
            "kind": "network",
            **_network(network),
            "notes": [*network.notes, *Topology.of(network).notes],
        }
    table = open_series(path, series)
    if is_dated(table, one_month=True, time_column=series.time_column):
        return {"kind": "series", **read_series(table, series).describe()}
    days = read_profiles(table, options=series)
    found = {"kind": "profiles", **_timeline(days), "notes": list(days.notes)}
    if series.column or len(days.profiles) == 1:
        if len(units := {days.unit(name) for name in days.profiles}) > 1:
            raise InputError(f"{table.source}: {listed(days.profiles)} differ in their units. Pick others.")
        found |= _profile(np.sum(list(days.profiles.values()), axis=0), units.pop())
        del found["profiles"]
    return found


def _network(network: Network) -> dict[str, Any]:
    flow = snapshot(network)
    by_phase = {}
    if wiring := network.wiring:
        by_phase = {"nodes": len(set(wiring.nodes) - {("", 0)}), "served_kw": flow.served_kw}
    return {
        "buses": len(network.buses if wiring else flow.voltage_pu),
        "branches": len(network.branches),
        "slack": [bus.name for bus in network.buses if bus.slack_pu is not None],
        "levels_kv": sorted({bus.base_kv for bus in network.buses}),
        "load_kw": flow.load_kw,
        "pv_kw": sum(plant.p_kw or 0.0 for plant in network.pv),
        "other_generation_kw": sum(plant.p_kw or 0.0 for plant in network.generators),
        "losses_kw": flow.losses_kw,
        "v_min": min(flow.to_ground_pu.values()),
        "v_max": max(flow.to_ground_pu.values()),
        **by_phase,
        **({"taps": flow.taps} if wiring or flow.taps else {}),
    }


def _timeline(time: Timeline) -> dict[str, Any]:
    return {
        "days": time.periods,
        "first_day": time.labels[0],
        "last_day": time.labels[-1],
        "days_per_year": float(time.weights.sum()),
        "steps": time.periods * time.steps,
        "step_minutes": 1440 / time.steps,
        "profiles": {name: _profile(values, time.units.get(name)) for name, values in time.profiles.items()},
    }


def _profile(values: np.ndarray, unit: str | None) -> dict[str, Any]:
    return {
        "unit": unit,
        "mean": float(values.mean()),
        "min": float(values.min()),
        "max": float(values.max()),
    }


def _futures(study: Any) -> dict[str, Any]:
    total = sum(future.weight for future in study.futures)
    return {own.name: {"weight": own.weight / total, "changes": list(own.changes)} for own in study.futures}


def _study(path: Path, overrides: Overrides) -> dict[str, Any]:
    # The model takes seconds to import, which a look at a network or a series should not wait for.
    from gridstow import plugins
    from gridstow.evaluation.operated import idle_flow
    from gridstow.evaluation.replay import describe
    from gridstow.files.studies.study_file import read_study
    from gridstow.operation.operator import Operator
    from gridstow.study.designs import space_of

    study = read_study(path, overrides)
    operator = Operator(study, "weighted")
    idle = idle_flow(operator, 0)
    return {
        "kind": "study",
        "name": study.name,
        **_network(study.network),
        **_timeline(study.timeline),
        "typical_days": study.typical_days,
        "without_storage": {
            "v_min": float(idle.voltage.min()),
            "v_max": float(idle.voltage.max()),
            "loss_cost": operator.idle_loss_cost,
            "days_out_of_limits": len(idle.failing),
            "misses": [describe(violation) for violation in idle.violations],
        },
        **(
            {"upgrades": {each.name: plugins.name_of("upgrades", each) for each in study.upgrades}}
            if study.upgrades
            else {}
        ),
        "sites": {
            site.name: {"bus": site.bus, "technology": plugins.name_of("batteries", site.battery)}
            for site in study.sites
        },
        **({"build_years": list(years)} if (years := study.economics.build_years)[1:] else {}),
        **({"futures": futures} if (futures := _futures(study)) else {}),
        **(
            {"services": {own.name: plugins.name_of("services", own) for own in study.services}}
            if study.services
            else {}
        ),
        "strategy": plugins.name_of("strategies", study.search.strategy),
        "designs": space_of(study).count or "a continuum",
        "notes": list(study.notes),
    }
