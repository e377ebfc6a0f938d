"""Strategies with one deliberate fault each are caught, by the law that is meant to catch them."""

import itertools
import random

import numpy as np
import pytest
from attrs import evolve, frozen

from gridstow import Design, SearchStrategy, SiteDesign, SizingStrategy, testing
from gridstow.planning import jobs


@frozen(kw_only=True)
class Darts(SearchStrategy):
    fault: str

    def evaluations(self, space):
        return 199 if self.fault == "announces too few" else 200

    def search(self, space, score, rng, budget):
        if self.fault == "draws from NumPy":
            np.random.random()
        rng = {"draws from random": random, "own generator": random.Random()}.get(self.fault, rng)
        count = {"ignores the budget": 200, "scores nothing": 0}.get(self.fault, min(budget or 200, 200))
        points = {}
        for _ in range(10 * count):
            points[self._moved(space, space.sample(rng), rng)] = None
        score(list(points)[:count])

    def _moved(self, space, point, rng):
        return {
            "out of bounds": (point[0] + space.ranges[0].max, *point[1:]),
            "between steps": tuple(rng.uniform(size.min, size.max) for size in space.ranges),
            "ignores switches": tuple(size.sample(rng) for size in space.ranges),
            "ignores the cap": evolve(space, max_on=None).sample(rng),
            "stays in a corner": space.snap([size.min for size in space.ranges]),
        }.get(self.fault, point)


@frozen(kw_only=True)
class Guess(SizingStrategy):
    """Proposes the next of `sizes`, each a power and an energy, at the first site."""

    sizes: itertools.cycle

    def size(self, sizer):
        first, *others = sizer.study.sites
        sizer.assess(Design([SiteDesign(first.name, *next(self.sizes)), *(site.empty for site in others)]))


def guess(*sizes):
    return Guess(sizes=itertools.cycle(sizes))


SOUND_SIZES = (350, 1400)
BROKEN = {
    **{
        fault: (Darts(fault=fault), law)
        for fault, law in {
            "out of bounds": "in_bounds",
            "between steps": "on_steps",
            "ignores switches": "switches",
            "ignores the cap": "switches",
            "ignores the budget": "evaluation_budget",
            "announces too few": "evaluation_budget",
            "own generator": "repeatable",
            "draws from random": "global_random_state",
            "draws from NumPy": "global_random_state",
            "scores nothing": "exercised",
            "stays in a corner": "exercised",
        }.items()
    },
    "sizes off their steps": (guess((351, 1400)), "on_steps"),
    "sizes over the budget": (guess((350, 4000)), "capital_budget"),
    "sizes that change": (guess(SOUND_SIZES, (380, 1400)), "repeatable"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_the_intended_law_catches_it(fault):
    strategy, law = BROKEN[fault]
    with pytest.raises(testing.BrokenLaw, match=f"^{law} is broken"):
        testing.check_strategy(strategy)


def test_a_sound_search_passes_and_the_suite_gives_the_global_state_back():
    state = random.getstate()
    testing.check_strategy(Darts(fault="none"))
    assert random.getstate() == state


def test_a_plan_that_dispatch_does_not_repeat_is_caught(monkeypatch):
    dispatch = jobs.dispatch
    monkeypatch.setattr(
        jobs, "dispatch", lambda study, design: dispatch(study, evolve(design, operation="support"))
    )
    with pytest.raises(testing.BrokenLaw, match=r"^repeats_cost is broken"):
        testing.check_strategy(guess(SOUND_SIZES))
