"""A year's days on workers and in the checkpoint."""

import json
import os
import signal
import sys
from concurrent.futures import wait
from contextlib import closing

import cloudpickle
import distributed
import pytest
from attrs import evolve, frozen

import gridstow
from gridstow import Solver, SolverError
from gridstow.days import calibrated
from gridstow.execution import pool, scheduling
from gridstow.operation.operator import Operator
from studies import one_site
from years import market_year

cloudpickle.register_pickle_by_value(sys.modules[__name__])
STUDY = market_year(60, 12, per_kwh=130, ohm=1, solver=Solver())


@pytest.fixture(autouse=True)
def in_rounds(monkeypatch):
    monkeypatch.setattr(calibrated, "_COLUMNS", 700)


@pytest.fixture
def received(monkeypatch):
    """The kinds of job that workers answered. They are called for every job, and waited for."""
    states, collected, jobs = scheduling.Preparation.states, scheduling.Scheduler._collected, []

    def once_ready(self, beside_us):
        while pending := (found := states(self, beside_us))[1]:
            wait(pending)
        return found

    monkeypatch.setattr(pool, "_MANY_DAYS", 2)
    monkeypatch.setattr(scheduling.Preparation, "states", once_ready)
    monkeypatch.setattr(
        scheduling.Scheduler,
        "_collected",
        lambda self, own: (jobs.append(type(self._job).__name__), collected(self, own))[1],
    )
    return jobs


def assert_same(plan, other):
    assert (plan.design, plan.net_cost, plan.summary["check"]) == (
        other.design,
        other.net_cost,
        other.summary["check"],
    )


@pytest.mark.deep
def test_two_workers_give_the_plan_of_one(received):
    assert_same(gridstow.plan(STUDY, workers=2), gridstow.plan(STUDY, workers=1))
    assert set(received) == {"DispatchTask", "ProofTask"}


@pytest.mark.deep
def test_a_cluster_gives_it_too(received):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert_same(
            gridstow.plan(STUDY, scheduler=cluster.scheduler_address), gridstow.plan(STUDY, workers=1)
        )
    assert set(received) == {"DispatchTask", "ProofTask"}


@pytest.mark.deep
def test_a_resumed_plan_solves_no_day_twice(tmp_path, monkeypatch, caplog):
    solve, solved, stop = Operator.solve, [], [float("inf")]

    def counted(self, *arguments):
        if self.study.timeline.periods == 60:
            if len(solved) == stop[0]:
                stop[0] = float("inf")
                raise KeyboardInterrupt
            solved.append(1)
        return solve(self, *arguments)

    monkeypatch.setattr(Operator, "solve", counted)
    unbroken, whole, stop[0] = gridstow.plan(STUDY, workers=1), len(solved), len(solved) + 45
    assert gridstow.plan(STUDY, out=tmp_path, workers=1).summary["search"]["interrupted"]
    path = tmp_path / "checkpoint.days.jsonl"
    *lines, last = path.read_text().splitlines(keepends=True)
    at = max(i for i, line in enumerate(lines) if json.loads(line)["block"] == 40)
    lines[at] = lines[at].replace('"doubles": "', '"doubles": "AAAA', 1)
    path.write_text("".join(lines) + last[:40])
    caplog.set_level("INFO", "gridstow")
    assert_same(gridstow.plan(STUDY, out=tmp_path, workers=1, resume=True), unbroken)
    assert len(solved) == 2 * whole + 1  # the damaged one
    assert "days solved" in caplog.text and not path.exists()


@frozen
class Troubled:
    """A job that goes wrong on one block, in a worker or anywhere."""

    parent: int
    kills: bool

    def __call__(self, operator, number):
        if number == 0 and self.kills and os.getpid() != self.parent:
            os.kill(os.getpid(), signal.SIGKILL)
        if number == 0:
            raise SolverError("stalled")
        return (number,)


@pytest.mark.deep
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("kills", "message"), [(False, "stalled"), (True, "workers die while solving 2025-")]
)
def test_a_day_that_fails_on_a_worker_is_an_error_here(kills, message, received):
    with closing(pool.WorkerPool(2)) as own, pytest.raises(SolverError, match=message):
        list(own.each_block(Operator(STUDY, "money", executor=own), Troubled(os.getpid(), kills), range(60)))


def test_a_study_that_cannot_be_sent_is_solved_here(received, caplog):
    files = (own for own in ())  # a generator cannot be pickled
    study = evolve(STUDY, constraints=lambda model, timeline: files)
    assert gridstow.dispatch(study, one_site(100, 400), workers=2).feasible
    assert "could not start" in caplog.text and not received
