"""A search space. It knows nothing of power systems."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from attrs import field, frozen

from gridstow.fields import Range, frozen_tuple

Point = tuple[float, ...]


class Score(NamedTuple):
    """Lower is better, and a feasible point (violation 0) sorts before any other."""

    violation: float
    cost: float

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def figures(self) -> Mapping[str, float]:
        """What else is known of the point, by name. It plays no part in comparing scores."""
        return getattr(self, "_figures", {})

    def with_figures(self, figures: Mapping[str, float]) -> Score:
        score = _Detailed(*self)
        score._figures = {name: float(value) for name, value in figures.items()}
        return score


class _Detailed(Score):
    """Still a pair, for the strategies that unpack or sort it."""

    _figures: Mapping[str, float]


@frozen
class Space:
    """A box of `ranges`, cut into `groups` of coordinates that belong together.

    An `optional` group's first coordinate is a switch: at 0 the others mean nothing and rest at
    their minimum. At most `max_on` switches are 1.
    """

    ranges: tuple[Range, ...] = field(converter=frozen_tuple)
    groups: tuple[range, ...] = field(converter=frozen_tuple)
    optional: tuple[range, ...] = field(default=(), converter=frozen_tuple)
    max_on: int | None = None

    @groups.default
    def _each_alone(self) -> list[range]:
        return [range(i, i + 1) for i in range(len(self.ranges))]

    def snap(self, values: Sequence[float]) -> Point:
        """The point of the space that `values` stands for. Of too many switches, the highest stay on."""
        point = [size.snap(value) for size, value in zip(self.ranges, values, strict=True)]
        on = sorted(
            (group for group in self.optional if point[group[0]]), key=lambda group: -values[group[0]]
        )
        for group in self.optional:
            if group not in on[: self.max_on]:
                point[group.start : group.stop] = [float(self.ranges[i].min) for i in group]
        return tuple(point)

    def sample(self, rng: random.Random) -> Point:
        values = [size.sample(rng) for size in self.ranges]
        for group in self.optional:
            values[group[0]] = rng.random()
        return self.snap(values)

    @property
    def count(self) -> int | None:
        """The number of distinct points, or None where a range is continuous."""
        counts = [size.count or 0 for size in self.ranges]
        if not all(counts):
            return None
        always = math.prod(counts[i] for group in self.groups if group not in self.optional for i in group)
        with_so_many_on = [1]
        for group in self.optional:
            ways = math.prod(counts[i] for i in group[1:])
            pairs = zip([*with_so_many_on, 0], [0, *with_so_many_on], strict=True)
            with_so_many_on = [off + ways * on for off, on in pairs]
        return always * sum(with_so_many_on[: self._most_on + 1])

    @property
    def _most_on(self) -> int:
        return len(self.optional) if self.max_on is None else min(self.max_on, len(self.optional))

    def __iter__(self) -> Iterator[Point]:
        """Every distinct point of a space whose ranges all have steps."""
        for many in range(self._most_on + 1):
            for on in itertools.combinations(self.optional, many):
                values = [[size.value(i) for i in range(size.count or 0)] for size in self.ranges]
                for group in self.optional:
                    if group in on:
                        values[group[0]] = [1.0]
                    else:
                        values[group.start : group.stop] = [values[i][:1] for i in group]
                yield from itertools.product(*values)
