"""The job that runs a design without foresight."""

from contextlib import closing
from os import PathLike

from attrs import evolve
from threadpoolctl import threadpool_limits

from gridstow.backtesting.figures import summary_and_data
from gridstow.backtesting.run import Trial
from gridstow.execution.pool import WorkerPool
from gridstow.files.studies.study_file import read_study
from gridstow.planning.jobs import dispatched
from gridstow.planning.other_years import check_year, operated_in_year, shown_future
from gridstow.progress import shown
from gridstow.results.plan import Plan
from gridstow.study.design import Design
from gridstow.study.study import Study


def backtest(
    study: Study | str | PathLike[str],
    design: Design | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Plan:
    """Run a design step by step through all days, with a controller that knows only the past.

    The study's `backtest` names the controller, the forecast and the year.

    Args:
        study: A study, or the path of a study file.
        design: A design, or the path of a design.csv.
        out: The folder for the result's files. With None, nothing is written.
        workers: The number of local processes for the operation with foresight, as in `dispatch`.
        scheduler: The address of a Dask scheduler, whose workers are used in place of local processes.
        progress: Whether to show progress bars.

    Returns:
        What `dispatch` returns, with the backtest's figures in `summary["backtest"]` and its steps in
        `backtest`.

    Raises:
        InputError: If the study or the design is not valid, or has a part that cannot be run step by step.
        SolverError: If the solver fails.
    """
    study = study if isinstance(study, Study) else read_study(study)
    settings, place = study.backtest, f"{study.source}, [backtest]: the study"
    check_year(place, settings.year, study.economics.project_years, settings.future, list(study.in_futures))
    with threadpool_limits(1), shown(progress), closing(WorkerPool(workers, scheduler)) as pool:
        plan, operated = dispatched(study, design, out, pool)
        future = settings.future or shown_future(plan)
        if operated and settings.year == 1:
            days = operated.widest.states[0]
        else:
            days = operated_in_year(plan, study, settings.year, future, all_days=True, pool=pool)
        trial = Trial(days, settings)
        summary, data = summary_and_data(trial, trial.run(settings.margins))
    summary = plan.summary | {"backtest": summary | {"future": future}}
    plan = evolve(plan, summary=summary, data=plan.data.assign(data.data_vars))
    if out is not None:
        plan.save(out)
    return plan
