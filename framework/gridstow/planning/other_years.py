"""`gridstow export`. A result holds the first year, and any other is solved again from the plan's study."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from attrs import evolve
from threadpoolctl import threadpool_limits

from gridstow.days.year import Year
from gridstow.errors import InputError, suggestion
from gridstow.evaluation.appraisal import appraise
from gridstow.evaluation.operated import OperatedDays, OperatedDesign, replayed
from gridstow.evaluation.project import cells_of
from gridstow.evaluation.replay import describe
from gridstow.execution.checkpoint import changed_parts, fingerprints
from gridstow.execution.pool import WorkerPool
from gridstow.files.studies.study_file import read_study
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import EXACT
from gridstow.planning.summary import financials
from gridstow.planning.summary.dataset import dataset
from gridstow.planning.summary.inverters import inverter_rows
from gridstow.planning.summary.upgrades import upgrade_rows
from gridstow.results.export.job import write_export
from gridstow.results.plan import Plan
from gridstow.results.record import PlanRecord
from gridstow.results.services import on_a_call
from gridstow.study.study import Study

FilePath = str | PathLike[str]

_log = logging.getLogger("gridstow")
_CURE = "Name it with --study, or pass `study`."


def with_origin(plan: Plan, study: Study) -> Plan:
    """Notes in the result which file the study came from, and what it held."""
    with suppress(TypeError, ValueError):  # an override may be any Python object
        if study.file:
            plan.data.attrs["study_file"] = json.dumps([*study.file, fingerprints(study)])
    return plan


def export(
    plan: Plan | FilePath,
    out: FilePath | None = None,
    *,
    network: Any = None,
    year: int | None = None,
    future: str | None = None,
    study: Study | FilePath | None = None,
    call: str | None = None,
) -> list[Path]:
    """Write a plan as input for OpenDSS or pandapower, whichever its network came from.

    Args:
        plan: A plan, or the folder of a saved one.
        out: The folder for the files. It is required with a `Plan`, and is otherwise by default `export` in
            the plan's folder.
        network: The path of the network's file if that has moved, or the pandapower net that the study was
            given.
        year: The year of the project, from 1. It has that year's load and sun, all that is built by then, and
            the cells at their mean age in it. None or 1 writes the result's own dispatch, with new cells.
        future: The name of the future. None means the one that the result shows.
        study: The plan's study or its path, for another year or future. It is needed only if the study came
            from Python, or its file has moved.
        call: `"up"` or `"down"` writes every step with all reserve of that direction fully called.

    Returns:
        The paths of the files that were written.

    Raises:
        InputError: If the network is from neither tool or cannot be found, if `out` is missing, if the
            network's file would be overwritten, or if the year, the future, the study or the call is not
            the plan's.
    """
    if isinstance(plan, Plan):
        if out is None:
            raise InputError("export needs `out`, the folder for its files.")
        name, folder = "the plan", Path(out)
    else:
        name, folder, plan = str(plan), Path(out or Path(plan) / "export"), Plan.load(plan)
    check_year(name, year, plan.summary["assumptions"]["project_years"], future, plan.futures.index.tolist())
    shown = shown_future(plan)
    record: PlanRecord = plan
    if "network_tool" in plan.data.attrs and ((year or 1) > 1 or future not in (None, shown)):
        study = _own_study(plan, name) if study is None else study
        study = study if isinstance(study, Study) else read_study(study)
        with threadpool_limits(1):
            record = _in_year(plan, study, int(year or 1), future or shown)
    if call is not None:
        record = evolve(record, data=on_a_call(record.data, call, name))
    return write_export(record, name, folder, network)


def check_year(owner: str, year: int | None, last: int, future: str | None, futures: Sequence[str]) -> None:
    """Raises `InputError` unless a project of so many years, with these futures, has that one of each."""
    if year is not None and year not in range(1, last + 1):
        raise InputError(f"{owner} has no year {year}. Give one from 1 to {last}.")
    if future is not None and future not in futures:
        cure = suggestion(future, futures) if futures else "Leave it out."
        raise InputError(f"{owner} has no future '{future}'. {cure}")


def shown_future(plan: Plan) -> str | None:
    return plan.summary.get("shown_future", next(iter(plan.futures.index), None))


def _own_study(plan: Plan, name: str) -> Study:
    if "study_file" not in plan.data.attrs:
        raise InputError(
            f"another year is solved from the study, and {name} does not say where that is. {_CURE}"
        )
    path, overrides, then = json.loads(plan.data.attrs["study_file"])
    if not Path(path).is_file():
        raise InputError(f"{name} needs its study for another year, but {path} is not there. {_CURE}")
    now = fingerprints(study := read_study(path, overrides))
    if changed := changed_parts(then, now):
        raise InputError(
            f"{path} is not the study of {name} any more: it differs in {', '.join(changed)}. {_CURE}"
        )
    return study


def operated_in_year(
    plan: Plan, study: Study, number: int, future: str | None, all_days: bool, pool: WorkerPool | None = None
) -> OperatedDays:
    """What stands in a year of a plan, on `all_days` or on those that the plan shows."""
    if future is not None:
        if future not in study.in_futures:
            raise InputError(f"{study.source} has no future '{future}'. Name the study of the plan.")
        study = study.in_futures[future]
    design = study.matched(plan.design.in_future(future))
    later = (row for row in plan.summary.get("later_storage", ()) if row.get("future", future) == future)
    lives = {
        (row["name"], row.get("year", 0)): row["life_years"] for row in (*plan.summary["storage"], *later)
    }
    cells = cells_of(study, design)
    bought = zip(cells.sites.tolist(), cells.years.tolist(), strict=True)
    ages = cells.ages([lives.get((study.sites[at].name, year), 1) for at, year in bought], number)[:, -1]
    year = Year(study.storage_alone(), design.operation, pool, design.prices_wear)
    state = State(number, tuple(ages * study.economics.rules.follows_years))
    operator, standing = (year.whole if all_days else year.operator(design.added_days)).in_state(
        state, design
    )
    appraisal = appraise(operator, standing, operator.run(standing, year.exact))
    return replayed(operator, appraisal, EXACT.violation)


def _in_year(plan: Plan, study: Study, number: int, future: str | None) -> PlanRecord:
    """The plan as if it began with what stands in that year. It has only what an export reads."""
    days = operated_in_year(plan, study, number, future, all_days=False)
    study = study if future is None else study.in_futures[future]
    for violation in days.after.violations[:1]:
        _log.warning(f"note: in year {number}, {describe(violation)}.")
    summary = plan.summary | {
        "name": f"{plan.summary['name']}, year {number}" + (f" of the future {future}" if future else ""),
        "storage": financials.storage(days.appraisal),
        "upgrades": upgrade_rows(study, days),
        "inverters": inverter_rows(days),
        "assumptions": plan.summary["assumptions"] | {"step_minutes": 60 * study.timeline.step_hours},
    }
    return evolve(plan, summary=summary, data=dataset(OperatedDesign(days), None, None))
