"""The laws hold on generated studies in both accountings, and each of three is seen to fail on them."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import assume, given

import gridstow
from generated import built_case, combined_case, drawn, examples, short_case, tight_case, to_plan
from gridstow import Economics, Part, Solver
from gridstow.formulation.matrices.objective import CostVector
from gridstow.testing import BrokenLaw, check_dispatch
from gridstow.testing.trial import judge_plan

BOTH = pytest.mark.parametrize("accounting", ["paper", "lifetime"])


def keep_every_law(generator, accounting, count):
    @examples(count)
    @given(drawn(generator, accounting))
    def check(case):
        plan = check_dispatch(case)
        assume(plan.feasible)
        if generator is tight_case:
            assert plan.summary["check"]["relaxation_cone_gap"] is not None, "the cone model was not solved"

    check()


@BOTH
@pytest.mark.deep
def test_where_the_relaxation_must_be_tight(accounting):
    keep_every_law(tight_case, accounting, 3)


@pytest.mark.deep
def test_with_features_combined():
    keep_every_law(short_case, "paper", 2)


@pytest.mark.deep
@pytest.mark.parametrize(
    ("generator", "accounting", "count"),
    [
        (tight_case, "paper", 48),
        (tight_case, "lifetime", 30),
        (combined_case, "paper", 15),
        (short_case, "lifetime", 7),
    ],
)
def test_on_many_more(generator, count, accounting):
    keep_every_law(generator, accounting, count)


@pytest.mark.deep
@BOTH
@examples(2)
@given(rng=drawn(lambda rng: rng))
def test_a_plan_with_features_combined_keeps_them_and_its_dispatch_repeats_it(rng, accounting):
    study = to_plan(short_case(rng, accounting))
    plan = gridstow.plan(study, workers=1)
    assume(plan.feasible)
    judge_plan(study, plan)
    again = gridstow.dispatch(study, plan.design, workers=1)
    assert again.feasible
    assert again.net_cost == pytest.approx(plan.net_cost, abs=1 + 0.005 * plan.annual["life_cycle_cost"])


def losses_are_free_in_the_cone_model(monkeypatch):
    monkeypatch.setattr(CostVector, "of_network", lambda self, network, columns: np.zeros(columns.count))


def a_day_need_not_close(monkeypatch):
    constrain = Part.constrain
    monkeypatch.setattr(
        Part,
        "constrain",
        lambda self, name, *rest, **where: name == "cyclic" or constrain(self, name, *rest, **where),
    )


def purchases_get_no_cheaper(monkeypatch):
    purchases = Economics.purchases
    monkeypatch.setattr(
        Economics, "purchases", lambda self, *given: purchases(evolve(self, cost_decline=0), *given)
    )


def without_proof(rng, accounting):
    return built_case(rng, accounting, solver=Solver(proof_limit=0))


@BOTH
@pytest.mark.parametrize(
    ("plant", "generator", "law"),
    [
        (losses_are_free_in_the_cone_model, tight_case, "cone_gap"),
        (a_day_need_not_close, without_proof, "soc_cyclic"),
        (purchases_get_no_cheaper, without_proof, "life_cycle_cost"),
    ],
)
@pytest.mark.deep
def test_a_planted_fault_breaks_its_law(plant, generator, law, accounting, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(BrokenLaw) as caught:
        keep_every_law(generator, accounting, 30)
    assert caught.value.law == law
