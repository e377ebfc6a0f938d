"""What the evolutionary searches share: the points scored so far, and a seed for DEAP."""

import math
import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from gridstow import Point, Score, Scorer, Space

_TRIES_FOR_A_NEW_POINT = 30  # limited, as in a small space every point nearby may be known
_LEAP_CHANCE = 0.2  # that a move starts with a long jump; low, so that most moves stay local


@contextmanager
def seeded(rng: random.Random) -> Iterator[None]:
    """Seed the global generator, which DEAP draws from, and restore its state afterwards."""
    state = random.getstate()
    random.seed(rng.getrandbits(64))
    try:
        yield
    finally:
        random.setstate(state)


class Known:
    """A cache of the scores so far. `left` is how many more points the budget and the space allow."""

    def __init__(self, space: Space, score: Scorer, rng: random.Random, budget: int | None) -> None:
        self.space, self._score, self._rng = space, score, rng
        self.left = min(space.count or math.inf, math.inf if budget is None else budget)
        self._scores: dict[Point, Score] = {}

    def get(self, point: Point) -> Score:
        return self._scores[point]

    __getitem__ = get

    def __contains__(self, point: Point) -> bool:
        return point in self._scores

    @property
    def best(self) -> Point:
        return min(self._scores, key=self.get)

    def tried(self, points: Sequence[Point]) -> None:
        """Score the points that are new, until the budget is spent."""
        new = [point for point in dict.fromkeys(points) if point not in self._scores]
        self.scored(new[: int(min(len(new), self.left))])

    def first(self, count: int) -> list[Point]:
        """Score a first population: the largest design (likeliest feasible), smallest, and random ones."""
        space = self.space
        corners = [space.snap([getattr(size, end) for size in space.ranges]) for end in ("max", "min")]
        return self.scored([*corners, *(space.sample(self._rng) for _ in range(count - 2))])

    def scored(self, points: Sequence[Point]) -> list[Point]:
        """Score and return the points, within the budget. A known one is swapped for a new one nearby."""
        batch: list[Point] = []
        new: dict[Point, None] = {}
        for start in points:
            point = start
            for tries in range(_TRIES_FOR_A_NEW_POINT):
                if point not in self._scores and point not in new:
                    break
                point = self._neighbour(start, boldness=1 + tries / 8)
            if point not in self._scores:
                if len(new) >= self.left:
                    break
                new[point] = None
            batch.append(point)
        self.left -= len(new)
        if new:
            self._scores.update(zip(new, self._score(list(new)), strict=True))
        return batch

    def _neighbour(self, point: Point, boldness: float) -> Point:
        """A random move in one group, or sometimes two. `boldness` scales the length of its steps."""
        rng, space, values = self._rng, self.space, list(point)
        for group in rng.sample(space.groups, min(len(space.groups), 1 + (rng.random() < 0.3))):
            movable = [i for i in group if space.ranges[i].count != 1]
            if group in space.optional and (not point[group[0]] or rng.random() < 0.2):
                values[group.start : group.stop] = [space.ranges[i].sample(rng) for i in group]
                # 2 outranks the other switches, so that `snap` turns one of those off under `max_on`.
                values[group[0]] = 0 if point[group[0]] else 2
                continue
            movable = movable[1:] if group in space.optional else movable
            if rng.random() < _LEAP_CHANCE:
                # Copy a similar group, or resample: good values may lie too far for small steps to reach.
                other = rng.choice([peer for peer in space.groups if len(peer) == len(group)])
                for i in movable:
                    copied = point[i - group.start + other.start]
                    values[i] = space.ranges[i].sample(rng) if other == group else copied
            for i in rng.sample(movable, rng.randint(1, len(movable)) if movable else 0):
                size = space.ranges[i]
                stride = (size.max - size.min) * boldness * 10 ** rng.uniform(-2.3, -0.5)
                values[i] += rng.choice((-1, 1)) * max(stride, size.step or 0)
        return space.snap(values)
