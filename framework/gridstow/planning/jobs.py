"""The two jobs: find the best design, and run a given one."""

from contextlib import closing
from os import PathLike
from pathlib import Path

import linopy
from attrs import evolve
from threadpoolctl import threadpool_limits

from gridstow.days.year import Year
from gridstow.errors import InputError
from gridstow.evaluation.operated import OperatedDesign
from gridstow.execution.checkpoint import Checkpoint
from gridstow.execution.pool import WorkerPool
from gridstow.files.atomic import prepare_folder
from gridstow.files.studies.designs import read_design
from gridstow.files.studies.study_file import read_study
from gridstow.planning.alternatives import Alternatives
from gridstow.planning.baseline import Baseline
from gridstow.planning.front import front_of
from gridstow.planning.futures import dispatch_futures, plan_futures
from gridstow.planning.in_future import InFuture
from gridstow.planning.other_years import with_origin
from gridstow.planning.summary.assembly import summarise
from gridstow.planning.summary.futures import future_rows
from gridstow.progress import shown
from gridstow.results.plan import Plan
from gridstow.search.run import planned_evaluations
from gridstow.staging.rounds import Checked
from gridstow.study.design import Design
from gridstow.study.study import Study

FilePath = str | PathLike[str]


def plan(
    study: Study | FilePath,
    *,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Plan:
    """Search for the storage and the upgrades that keep the network's limits at the least net cost.

    With `build_years` it also chooses when to buy. With futures, one first stage serves them all, and the net
    cost is their weighted mean. After Ctrl-C, the best design so far is returned.

    Args:
        study: A study, or the path of a study file.
        out: The folder for the checkpoint and the result's files. With None, nothing is written.
        workers: The number of local processes. None means one for each core, up to 8.
        scheduler: The address of a Dask scheduler, whose workers are used in place of local processes.
        resume: Whether to continue from the checkpoint in `out`.
        progress: Whether to show progress bars.

    Returns:
        The plan. If no feasible design was found, its `feasible` is false and it names the violations.

    Raises:
        InputError: If the study, an argument or the checkpoint is not valid.
        SolverError: If the solver fails and leaves no design to report.
    """
    study = study if isinstance(study, Study) else read_study(study)
    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    planned_evaluations(study)
    checkpoint = None
    if out is not None:
        prepare_folder(Path(out))
        checkpoint = Checkpoint(Path(out), study, resume)
    with threadpool_limits(1), shown(progress), closing(WorkerPool(workers, scheduler, checkpoint)) as pool:
        is_plain = not (study.futures[1:] or study.economics.build_years[1:])
        result = _plan(study, pool) if is_plain else plan_futures(study, pool)
    _saved(with_origin(result, study), out)
    if checkpoint and not result.summary["search"]["interrupted"]:
        checkpoint.days.discard()
        checkpoint.futures.discard()
    return result


def _plan(given: Study, pool: WorkerPool) -> Plan:
    """With one stage, and at most one future."""
    study = next(iter(given.in_futures.values()), given)
    year = Year(study.storage_alone(), study.search.strategy.operation, pool)
    alternatives = Alternatives(study, year, Baseline(year), study.search.strategy.operation)
    operated, record = alternatives.best()
    reference, front = alternatives.baseline_of(operated), front_of(year, operated, record)
    result = summarise(study, year, operated, reference, alternatives.compared, record, front)
    if given.futures:
        run = {"net_cost": result.net_cost, "holds": result.feasible, "case": result.summary["cases"]["plan"]}
        result.summary.update(
            future_rows(list(given.in_futures), Checked([operated.design], [run], [1.0]), [run])
        )
    return result


def dispatch(
    study: Study | FilePath,
    design: Design | FilePath,
    *,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Plan:
    """Optimise the operation of one given design, and calculate its costs.

    The design may have been planned on other data. It is run in each of the study's futures.

    Args:
        study: A study, or the path of a study file.
        design: A design, or the path of a design.csv. An optional site that it leaves out stays empty, and an
            existing one has the settings that it would have without new storage.
        out: The folder for the result's files. With None, nothing is written.
        workers: The number of local processes. None means one for each core, up to 8.
        scheduler: The address of a Dask scheduler, whose workers are used in place of local processes.
        progress: Whether to show progress bars.

    Returns:
        The plan of that design. If no feasible dispatch was found, its `feasible` is false and it names the
        violations.

    Raises:
        InputError: If the study or the design is not valid, or they do not match.
        SolverError: If the solver fails.
    """
    study = study if isinstance(study, Study) else read_study(study)
    with threadpool_limits(1), shown(progress), closing(WorkerPool(workers, scheduler)) as pool:
        return _saved(dispatched(study, design, out, pool)[0], out)


def dispatched(
    study: Study, design: Design | FilePath, out: FilePath | None, pool: WorkerPool
) -> tuple[Plan, OperatedDesign | None]:
    """The result of `dispatch`, not yet saved; and without futures or stages, the operation behind it."""
    given = design if isinstance(design, Design) else read_design(design)
    source = "the design" if isinstance(design, Design) else Path(design).name
    design, named = study.matched(given, source), {sizes.name for sizes in given.sites}
    if out is not None:
        prepare_folder(Path(out))
    first = next(iter(study.in_futures.values()), study)
    future = InFuture(first, pool, design)
    if any(site.existing and site.name not in named for site in study.sites):
        settings = future.baseline.settings(design.operation, first.matched(design).upgrades)
        others = (sizes for sizes in settings if sizes.name not in named)
        design = study.matched(evolve(given, sites=[*given.sites, *others]))
    if study.futures or design.later or study.economics.build_years[1:]:
        return with_origin(dispatch_futures(study, design, pool), study), None
    operated, alternatives = future.year.operate(design), future.alternatives
    result = summarise(
        study, future.year, operated, alternatives.baseline_of(operated), alternatives.compared
    )
    return with_origin(result, study), operated


def linopy_model(study: Study | FilePath) -> linopy.Model:
    """Build the linear equations of a study's components, for inspection.

    The model covers the days that are searched, and leaves out the cones, the costs and the network. Changing
    it has no effect on a plan; to add to it, give the study `constraints`.

    Args:
        study: A study, or the path of a study file.

    Returns:
        The linopy model.

    Raises:
        InputError: If the study is not valid.
    """
    study = study if isinstance(study, Study) else read_study(study)
    study = evolve(study, futures=(), constraints=study.constraints or (lambda model, timeline: None))
    return Year(study, study.search.strategy.operation).operator([]).matrices.devices.model.linopy


def _saved(result: Plan, out: FilePath | None) -> Plan:
    if out is not None:
        result.save(out)
    return result
