import random

import pytest
from attrs import evolve, frozen
from pytest import approx
from tqdm import tqdm

import gridstow
from gridstow import InputError, SearchStrategy
from gridstow.evaluation.appraisal import appraise
from gridstow.evaluation.archive import Archive
from gridstow.evaluation.project import evaluate
from gridstow.model.equations import Model
from gridstow.operation.accuracy import EXACT, SEARCH, Directions
from gridstow.operation.operator import Operator
from gridstow.operation.scp.iteration import SCP
from gridstow.search.record import SearchRecord, winner
from gridstow.study.designs import design_at, space_of
from studies import NO_PROOF, SMALL_SEARCH, assert_physical, sizes, with_profile, xu, xu_design

LISTABLE = (
    "storage.power_kw={min=100,max=300,step=100}",
    "storage.energy_kwh={min=1000,max=3000,step=1000}",
    "storage.initial_soc=0.5",
    NO_PROOF,
)


@pytest.mark.deep
def test_ga_sa_finds_the_grids_optimum_in_a_third_of_the_designs():
    grid = gridstow.plan(xu(*LISTABLE, "search.strategy=grid"), workers=1)
    study = xu(*LISTABLE, "search.ga_sa.population=10", "search.ga_sa.generations=12")
    found = gridstow.plan(study, workers=1)
    assert_physical(found, study)
    assert grid.summary["search"]["evaluations"] == 729 and found.summary["search"]["evaluations"] <= 240
    assert sizes(found) == sizes(grid)
    assert grid.net_cost == approx(float(grid.data.searched_net_cost.min()), rel=2e-3)


def test_the_grid_says_its_count_and_refuses_a_large_or_endless_one(caplog):
    with pytest.raises(InputError, match=r"1,259,712,000 designs, over the limit of 20,000"):
        gridstow.plan(xu("search.strategy=grid"))
    with pytest.raises(InputError, match="needs a step in every range"):
        gridstow.plan(xu("search.strategy=grid", "storage.power_kw={min=1,max=2}"))
    caplog.set_level("INFO", "gridstow")
    gridstow.plan(xu(*LISTABLE, "search.strategy=grid", "storage.energy_kwh=2000"), workers=1)
    assert caplog.messages[0] == "Searching up to 27 designs."


def test_a_seed_repeats_and_another_differs():
    runs = [gridstow.plan(xu(*SMALL_SEARCH, f"search.seed={seed}"), workers=1) for seed in (1, 1, 2)]
    first, again, other = (plan.data.searched_net_cost for plan in runs)
    assert first.equals(again) and not first.equals(other)


def test_the_model_is_built_once_and_no_design_is_solved_twice(monkeypatch):
    @frozen(kw_only=True)
    class Repetitive(SearchStrategy):
        def search(self, space, score, rng, budget):
            points = [space.sample(rng) for _ in range(5)]
            assert score(points * 2) == score(points) * 2

    built, solved = [], []
    build, run = Model.__init__, Operator.run
    monkeypatch.setattr(Model, "__init__", lambda *args: (built.append(1), build(*args))[1])
    monkeypatch.setattr(
        Operator, "run", lambda *args, **more: (solved.append(args[1:]), run(*args, **more))[1]
    )
    study = xu(NO_PROOF)
    plan = gridstow.plan(evolve(study, search=evolve(study.search, strategy=Repetitive())), workers=1)
    assert len(built) == 1
    assert len(solved) == len(set(solved))
    assert plan.summary["search"]["evaluations"] == sum(accuracy == SEARCH for _, accuracy in solved) == 5


@pytest.mark.parametrize("reactive", ["true", "false"])
@pytest.mark.deep
def test_rough_scores_are_near_exact_ones_and_do_not_depend_on_their_order(reactive):
    study = xu(f"storage.pcs.reactive={reactive}")
    space, rng = space_of(study), random.Random(3)
    designs = [design_at(study, space, space.sample(rng)) for _ in range(40)]
    forward, backward = (Operator(study, "weighted") for _ in range(2))
    rough = [appraise(forward, design, forward.run(design, SEARCH)) for design in designs]
    again = [appraise(backward, design, backward.run(design, SEARCH)) for design in designs[::-1]]
    assert [own.score for own in rough] == [own.score for own in again[::-1]]
    assert len({own.score.feasible for own in rough}) == 2
    for own in rough:
        exact = appraise(
            forward, own.design, forward.run(own.design, EXACT._replace(directions=Directions.ROUNDED))
        )
        assert own.score.feasible == exact.score.feasible
        if own.score.feasible:
            assert own.operating_objective == approx(exact.operating_objective, rel=5e-4)


def test_a_hopeless_design_is_rejected_on_its_hardest_day(monkeypatch):
    study = xu()
    days = evolve(study, timeline=study.timeline.select([0] * 6, [60] * 6))
    days = with_profile(days, "pv", days.timeline.profiles["pv"] * [[0.5], [0.6], [0.7], [1], [0.8], [0.9]])
    operator, solved, solve = Operator(days, "weighted", remember=False), [], SCP.__init__
    monkeypatch.setattr(
        SCP, "__init__", lambda *args, **more: (solved.append(args[1]), solve(*args, **more))[1]
    )
    assert operator.run(xu_design("too_small"), SEARCH, may_stop=True).violation > 0
    assert {period for block in solved for _, period in block.cells} == {3}


def test_max_evaluations_and_the_budget_hold():
    plan = gridstow.plan(xu(NO_PROOF, "search.max_evaluations=300", "economics.budget=900000"), workers=1)
    assert 0 < plan.summary["search"]["evaluations"] <= 300
    assert plan.feasible and plan.summary["investment"]["capital"] <= 900_000


@pytest.mark.parametrize("strategy", ["ga_sa", "joint"])
def test_a_budget_below_the_smallest_design(strategy):
    plan = gridstow.plan(
        xu(*SMALL_SEARCH, "economics.budget=280000", f"search.strategy={strategy}"), workers=1
    )
    assert not plan.feasible
    assert "costs 200 USD more than the budget" in plan.summary["message"]


@pytest.mark.parametrize("strategy", ["grid", "joint", "two_stage"])
def test_no_feasible_design_names_the_nearest_miss(strategy):
    plan = gridstow.plan(xu(*LISTABLE, f"search.strategy={strategy}", "storage.power_kw=100"), workers=1)
    assert not plan.feasible
    assert "No feasible design" in plan.summary["message"] and "at 12:00" in plan.summary["message"]


def test_a_winner_that_turns_out_dearer_gives_way_to_the_next():
    operator, archive = Operator(xu(), "weighted"), Archive(xu(), tqdm(disable=True))
    dear, cheap = xu_design("table3"), xu_design("best_known")
    true = evaluate(operator, cheap, EXACT).net_cost
    for design, cost in zip(archive.admit([dear, cheap]), (true - 1, true), strict=True):
        archive.record(design, gridstow.Score(0, cost))
    assert winner(operator, archive, EXACT, SearchRecord("grid"))[0].design == cheap
