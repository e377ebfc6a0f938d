"""A search space. It knows nothing of power systems."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from attrs import field, frozen

from gridstow.errors import InputError
from gridstow.fields import frozen_tuple, number

Point = tuple[float, ...]


class Score(NamedTuple):
    """Lower is better, and a feasible point (violation 0) sorts before any other."""

    violation: float
    cost: float

    @property
    def feasible(self) -> bool:
        return self.violation == 0


@frozen
class Range:
    """From `min` to `max` in steps, or continuous without a `step`."""

    min: float = number()
    max: float = number()
    step: float | None = number(None, above=0)

    def __attrs_post_init__(self) -> None:
        if self.min > self.max:
            raise InputError(f"min ({self.min:g}) is above max ({self.max:g}). Swap them.")

    @property
    def count(self) -> int | None:
        """The number of values, or None for a continuum."""
        if self.step is None:
            return 1 if self.min == self.max else None
        return math.floor((self.max - self.min) / self.step + 1e-9) + 1

    def value(self, index: int) -> float:
        # Rounded so that 0.1 + 2 x 0.1 is the 0.3 that the user would write.
        return round(float(self.min + index * (self.step or 0)), 10)

    def snap(self, value: float) -> float:
        """The nearest allowed value."""
        if self.step is None or self.count is None:
            return float(min(max(value, self.min), self.max))
        return self.value(min(max(round((value - self.min) / self.step), 0), self.count - 1))

    def at_least(self, value: float) -> float:
        """The least allowed value that reaches `value`, or else the largest."""
        near = self.snap(value)
        return self.snap(near + self.step) if self.step and near < value - 1e-9 * self.step else near

    def at_most(self, value: float) -> float:
        """The largest allowed value that does not pass `value`, or else the least."""
        near = self.snap(value)
        return self.snap(near - self.step) if self.step and near > value + 1e-9 * self.step else near

    def sample(self, rng: random.Random) -> float:
        return self.value(rng.randrange(self.count)) if self.count else rng.uniform(self.min, self.max)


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
