"""The suite for strategies that search a space. It scores points by a formula, so it needs no solver."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gridstow.errors import InputError
from gridstow.fields import Range
from gridstow.study.space import Point, Score, Space
from gridstow.study.strategy import SearchStrategy
from gridstow.testing.cases import random_space
from gridstow.testing.law import at_least, at_most, equal, require
from gridstow.testing.trial import generators, trying

T = TypeVar("T")

_SIZES = (Range(100, 1000, 100), Range(0.1, 0.95, 0.1))
_LISTED = Space([*_SIZES, Range(0, 1, 1), *_SIZES], [range(2), range(2, 5)], [range(2, 5)])
_PAIRS = [range(i, i + 2) for i in (0, 2, 4)]
_CAPPED = Space([Range(0, 1, 1), _SIZES[0]] * 3, _PAIRS, _PAIRS, max_on=2)
_CONTINUOUS = Space([Range(-5, 5), Range(3, 3), Range(0, 6000)])
_GOOD_SHARE = 0.05
_ROUNDING = 1e-9


def check_search(strategy: SearchStrategy, examples: int, seed: int) -> None:
    """A strategy may refuse a space in `evaluations`, but not a small one whose ranges all have steps."""
    with trying("a space that can be listed", _LISTED):
        best = min(_height(_LISTED, point) for point in _scored(strategy, _LISTED, None, seed))
        better = np.mean([_height(_LISTED, point) < best for point in _LISTED])
        at_most("exercised", "the share of points better than the best found", better, _GOOD_SHARE, 0)
    trials = {"capped switches": (_CAPPED, 50), "one evaluation": (_LISTED, 1), "no steps": (_CONTINUOUS, 75)}
    trials |= {name: (random_space(rng), rng.randint(2, 150)) for name, rng in generators(examples, seed)}
    for name, (space, budget) in trials.items():
        try:
            strategy.evaluations(space)
        except InputError:
            continue
        with trying(f"{name}, with a budget of {budget}", space):
            first, second = twice(_scored, strategy, space, budget, seed)
            require("repeatable", first == second, "two runs with one seed scored different points")


def twice(run: Callable[..., T], *arguments: object) -> list[T]:
    """Under different global seeds, so that a run which draws from them differs from itself."""
    own, own_numpy = random.getstate(), np.random.get_state()
    results = []
    try:
        for global_seed in (1, 2):
            random.seed(global_seed)
            np.random.seed(global_seed)
            results.append(run(*arguments))
            untouched = random.Random(global_seed).random(), np.random.RandomState(global_seed).random()
            following = random.random(), np.random.random()
            require("global_random_state", following == untouched, "a run drew from one, or seeded it")
    finally:
        random.setstate(own)
        np.random.set_state(own_numpy)
    return results


def _scored(strategy: SearchStrategy, space: Space, budget: int | None, seed: int) -> list[Point]:
    """The distinct points in the order in which they were asked for."""
    most = min((own for own in (budget, strategy.evaluations(space)) if own is not None), default=math.inf)
    seen: dict[Point, Score] = {}

    def score(points: Sequence[Point]) -> list[Score]:
        for point in map(tuple, points):
            if point not in seen:
                _judge_point(space, point)
                seen[point] = _height(space, point)
        at_most("evaluation_budget", "the number of distinct points", len(seen), most, 0)
        return [seen[tuple(point)] for point in points]

    strategy.search(space, score, random.Random(seed), budget)
    require("exercised", seen, "the search scored no point")
    return list(seen)


def judge_value(what: str, value: float, allowed: Range) -> None:
    at_least("in_bounds", what, value, allowed.min, _ROUNDING)
    at_most("in_bounds", what, value, allowed.max, _ROUNDING)
    if allowed.step:
        nearest = allowed.min + round((value - allowed.min) / allowed.step) * allowed.step
        equal("on_steps", what, value, nearest, _ROUNDING)


def _judge_point(space: Space, point: Point) -> None:
    require("in_bounds", len(point) == len(space.ranges), f"a point has {len(point)} coordinates")
    for i, (value, allowed) in enumerate(zip(point, space.ranges, strict=True)):
        judge_value(f"coordinate {i}", value, allowed)
    off = [group for group in space.optional if not point[group[0]]]
    rests = all(point[i] == space.ranges[i].min for group in off for i in group)
    few_enough = space.max_on is None or len(space.optional) - len(off) <= space.max_on
    require("switches", rests and few_enough, f"the point is {point}")


def _height(space: Space, point: Point) -> Score:
    """A bowl whose costs take both signs. Small points are infeasible, and on large ones the solver fails."""
    pairs = zip(point, space.ranges, strict=True)
    shares = [(value - own.min) / (own.max - own.min) for value, own in pairs if own.max > own.min] or [0.5]
    mean = sum(shares) / len(shares)
    if mean > 0.9:
        return Score(math.inf, math.inf)
    score = Score(max(0.3 - mean, 0.0), 1e5 * (sum((share - 0.62) ** 2 for share in shares) - 0.3))
    figures = {"capital": 1e6 * mean, "life_cycle_cost": 1e5 * mean}
    return score.with_figures(figures | dict.fromkeys(("loss_cost", "voltage_penalty"), 1e3 * (1 - mean)))
