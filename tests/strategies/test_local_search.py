import random

import pytest

import gridstow
from generated import SEED
from gridstow import Range, Score, Space
from gridstow.testing.search_suite import check_search
from gridstow_strategies import ga_sa
from gridstow_strategies.breeding import Known
from gridstow_strategies.local_search import polish
from studies import NO_PROOF, xu

SITE = (Range(100, 1000, 100), Range(500, 6000, 500), Range(0.1, 0.9, 0.1))


def polished(space, height, start):
    known = Known(space, lambda points: list(map(height, points)), random.Random(0), 5000)
    known.tried([space.snap(start)])
    polish(known)
    return known.best


def test_one_site_shrinks_where_another_makes_up_for_it_in_a_shape_far_away():
    def height(point):
        needle = 500 * (point[3:] == (300, 4000, 0.1))
        return Score(
            max(800 - point[0] - point[3], 0), point[0] + 2 * point[3] + (point[1] + point[4]) / 100 - needle
        )

    space = Space(SITE * 2, [range(3), range(3, 6)])
    assert polished(space, height, (600, 500, 0.8, 200, 500, 0.7))[3:] == (300, 4000, 0.1)


def test_without_steps_the_stride_shrinks():
    space = Space([Range(0, 10), Range(0, 10)])
    best = polished(space, lambda point: Score(0, (point[0] - 3.21) ** 2 + (point[1] - 7.65) ** 2), (9, 1))
    assert best == pytest.approx((3.21, 7.65), abs=0.005)


def test_it_keeps_to_the_laws_of_a_search(monkeypatch):
    monkeypatch.setattr(ga_sa, "_LEAST_FOR_A_GROUP", 1)
    check_search(ga_sa.GeneticAnnealing(population=4, generations=2, local_search=20), 20, 0)


@pytest.mark.deep
@pytest.mark.parametrize("number", range(3))
def test_from_any_short_breeding_it_ends_near_the_best_known(number):
    few = ("search.ga_sa.population=10", "search.ga_sa.generations=5", "search.ga_sa.local_search=30")
    seed = random.Random(f"{SEED}/{number}").randrange(10**6)
    plan = gridstow.plan(xu("storage.pcs.reactive=false", f"search.seed={seed}", *few, NO_PROOF), workers=1)
    assert plan.net_cost < 0.98 * plan.data.searched_net_cost[:100].min(), "the local search gained nothing"
    assert plan.net_cost < 1.005 * 106_993
