"""Workers, a real Dask cluster on loopback, and real signals."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import wait
from contextlib import contextmanager

import cloudpickle
import distributed
import psutil
import pytest
from attrs import evolve, frozen

import gridstow
from gridstow import InputError, SolverError
from gridstow.execution import cluster, scheduling, tasks
from gridstow.model.equations import Model
from gridstow.operation.executor import OperatorSpec
from gridstow.search import scoring
from gridstow.solvers.fallback import Fallback
from gridstow_components.lam_bauer import LamBauer
from studies import NO_PROOF, SMALL_SEARCH, XU, sizes, xu, xu_design

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
# Workers cannot import a test file, so what they need of this one travels with the study.
cloudpickle.register_pickle_by_value(sys.modules[__name__])
SEARCH = ("search.ga_sa.generations=12", NO_PROOF)


@pytest.fixture(scope="module")
def unbroken():
    return gridstow.plan(xu(*SEARCH), workers=1)


@pytest.fixture
def patient(monkeypatch):
    """Have a search wait for its workers, where it would get on without them."""
    states = scheduling.Preparation.states

    def once_ready(self, beside_us):
        while pending := (found := states(self, beside_us))[1]:
            wait(pending)
        return found

    monkeypatch.setattr(scheduling.Preparation, "states", once_ready)


def assert_same_plan(plan, other):
    assert plan.data.searched_net_cost.equals(other.data.searched_net_cost)
    assert (sizes(plan), plan.net_cost) == (sizes(other), other.net_cost)


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("waited in vain")


def lines(folder):
    path = folder / "checkpoint.jsonl"
    return path.read_text().count("\n") if path.exists() else 0


@contextmanager
def running(folder, *words):
    """The command, in a process group of its own as in a terminal, once it has scored some designs."""
    command = [sys.executable, "-m", "gridstow", "plan", XU / "study.toml", "--out", folder, *words]
    for setting in SEARCH:
        command += ["--set", setting]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            wait_until(lambda: lines(folder) > 40)
            yield process
        finally:
            process.kill()


def watched(study, hook):
    """The study with an ageing model that calls `hook(duty)` wherever a design is scored."""

    @frozen(kw_only=True)
    class Watched(LamBauer):
        def wear_per_year(self, duty):
            hook(duty)
            return LamBauer.wear_per_year(self, duty)

    first, *others = study.sites
    return evolve(study, sites=[evolve(first, battery=evolve(first.battery, ageing=Watched())), *others])


@pytest.mark.deep
def test_two_workers_give_the_same_plan_though_one_dies(unbroken, tmp_path, patient):
    parent = os.getpid()

    def die_once(duty):
        (tmp_path / str(os.getpid())).touch()
        if os.getpid() != parent and lines(tmp_path / "out") > 100 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    plan = gridstow.plan(watched(xu(*SEARCH), die_once), workers=2, out=tmp_path / "out")
    assert (tmp_path / "died").exists() and len(list(tmp_path.glob("[0-9]*"))) >= 4
    assert plan.summary["search"]["failures"] == 0
    assert_same_plan(plan, unbroken)


@pytest.mark.deep
def test_a_design_that_kills_every_worker_is_counted_as_failed(patient):
    def die(duty):
        if abs(duty.soc[0, 0] - 0.5) < 1e-9:
            os._exit(1)

    fixed = (
        "storage.power_kw=500",
        "storage.energy_kwh=3000",
        "site.1.initial_soc=0.6",
        "site.2.initial_soc=0.6",
    )
    plan = gridstow.plan(watched(xu(*fixed, "search.strategy=grid", NO_PROOF), die), workers=2)
    assert (plan.summary["search"]["evaluations"], plan.summary["search"]["failures"]) == (8, 1)
    assert plan.feasible and "worker died" in plan.summary["notes"][-1]


@pytest.mark.deep
def test_workers_that_cannot_start_leave_the_work_here(unbroken, patient, monkeypatch, caplog):
    monkeypatch.setattr(scheduling.cloudpickle, "dumps", lambda study: b"not a study")
    assert_same_plan(gridstow.plan(xu(*SEARCH), workers=2), unbroken)
    assert "could not start" in caplog.text


def test_a_worker_builds_its_model_once(monkeypatch):
    built, build = [], Model.__init__
    monkeypatch.setattr(Model, "__init__", lambda *args: (built.append(1), build(*args))[1])
    tasks.Prepare("xu", cloudpickle.dumps(OperatorSpec(xu(), "weighted", True, False)))()
    for name in ("small", "table3"):
        ((score, _),) = tasks.Task("xu", scoring._scored, [(xu_design(name), {})])().answers
        assert score.feasible
    assert tasks.Task("forgotten", scoring._scored, [])() is None
    assert built == [1]


def test_a_failed_solve_is_counted_and_never_taken_for_infeasibility(monkeypatch):
    solve, calls = Fallback.solve, iter(range(10**6))

    def stumbling(self, problem, tolerance):
        if 40 <= next(calls) < 46:
            raise SolverError("stalled")
        return solve(self, problem, tolerance)

    monkeypatch.setattr(Fallback, "solve", stumbling)
    plan = gridstow.plan(xu(*SMALL_SEARCH), workers=1)
    search = plan.summary["search"]
    assert plan.feasible and search["failures"] >= 3 and search["evaluations"] + search["failures"] == 48
    assert f"the solver failed on {search['failures']} more" in repr(plan)

    calls = iter(lambda: 40, None)
    with pytest.raises(SolverError, match=r"all \d+ designs failed"):
        gridstow.plan(xu(*SMALL_SEARCH), workers=1)


@pytest.mark.deep
def test_ctrl_c_writes_the_best_so_far(tmp_path):
    with running(tmp_path, "--workers", "2") as process:
        os.killpg(process.pid, signal.SIGINT)
        _, messages = process.communicate(timeout=120)
    assert process.returncode == 130 and "Traceback" not in messages and "--resume" in messages
    plan = gridstow.Plan.load(tmp_path)
    scores = [json.loads(line) for line in (tmp_path / "checkpoint.jsonl").read_text().splitlines()[1:]]
    assert plan.summary["search"]["interrupted"] and len(scores) < 720
    assert plan.net_cost == pytest.approx(
        min(own["net_cost"] for own in scores if not own["violation"]), rel=5e-3
    )


@pytest.mark.deep
def test_after_kill_9_resume_ends_at_the_same_plan(unbroken, tmp_path):
    with running(tmp_path, "--workers", "2") as process:
        children = psutil.Process(process.pid).children()
        process.kill()
    wait_until(
        lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children)
    )
    path = tmp_path / "checkpoint.jsonl"
    kept = path.read_text()
    assert children and not (tmp_path / "result.json").exists()
    path.write_text(kept + '{"days": "cut sho')

    with pytest.raises(InputError, match="has changed since, in: economics"):
        gridstow.plan(xu(*SEARCH, "economics.discount_rate=0.09"), out=tmp_path, resume=True)
    assert_same_plan(gridstow.plan(xu(*SEARCH), out=tmp_path, resume=True, workers=1), unbroken)
    assert path.read_text().startswith(kept) and lines(tmp_path) == 1 + 720


@pytest.mark.deep
def test_a_damaged_checkpoint_is_refused_and_a_fresh_run_keeps_the_old_one(tmp_path):
    study, path = xu(*SMALL_SEARCH), tmp_path / "checkpoint.jsonl"
    gridstow.plan(study, out=tmp_path, workers=1)
    damaged = path.read_text().replace('"sizes"', '"s"', 1)
    path.write_text(damaged)
    with pytest.raises(InputError, match="line 2 is damaged"):
        gridstow.plan(study, out=tmp_path, resume=True)
    gridstow.plan(study, out=tmp_path, workers=1)
    assert (tmp_path / "checkpoint.previous.jsonl").read_text() == damaged


@pytest.mark.deep
def test_a_dask_cluster_gives_the_same_plan_as_its_workers_die(unbroken, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 3)
    pids = tmp_path / "pids"
    pids.mkdir()
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}
    ) as own:
        address = own.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--no-nanny",
            "--no-dashboard",
        ]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--local-directory", str(tmp_path)]
        hands = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

        def kill_in_turn():
            for hand, scored in zip(hands, (150, 300), strict=True):
                wait_until(lambda scored=scored: lines(tmp_path) > scored and len(list(pids.iterdir())) >= 2)
                hand.kill()

        try:
            wait_until(lambda: len(own.scheduler.workers) == 2)
            threading.Thread(target=kill_in_turn, daemon=True).start()
            study = watched(xu(*SEARCH), lambda duty: (pids / str(os.getpid())).touch())
            plan = gridstow.plan(study, scheduler=address, out=tmp_path)
        finally:
            for hand in hands:
                hand.kill()
                hand.wait()
    assert {int(path.name) for path in pids.iterdir()} == {os.getpid(), *(hand.pid for hand in hands)}
    assert "no worker to reach" in caplog.text
    assert_same_plan(plan, unbroken)
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        gridstow.plan(study, scheduler=address)
