"""A local search about the best point, in neighbourhoods that widen whenever the last one gains nothing.

Cost has many local minima, as lives are rounded and sites on one feeder can substitute for each other. So
the neighbourhoods reach further than one step. A group's first free coordinate is its lead, and the second
keeps in proportion to it when the group is scaled: for a site these are its power and its energy.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

from gridstow import Point, Space
from gridstow_strategies.breeding import Known

Gene = tuple[float, ...]  # the coordinates of one group

# The first stride as a share of a range, and the last as a share of that: it resolves 0.04 % of the range.
_STRIDE, _FINEST = 1 / 40, 1 / 64
_LINE_POINTS, _PLANE_POINTS = 12, 150  # caps on a scan's cost; the plane has room for 12 by 12 points


def polish(known: Known) -> None:
    """Improve the best point of `known` until its budget is spent, or no neighbour is better."""
    stride = 1.0
    while known.left:
        around = _Neighbourhoods(known, stride)
        for neighbourhood in (around.near, around.across, around.made_up_for, around.across_the_next):
            neighbourhood()
            if known.best != around.centre:
                break
        else:
            if stride <= _FINEST:
                return
            stride /= 4


class _Group:
    """The moves of one group of coordinates, such as a site's sizes, from the centre point."""

    def __init__(self, space: Space, group: range, centre: Point, stride: float) -> None:
        self.place, self.gene = slice(group.start, group.stop), centre[group.start : group.stop]
        self._sizes, self._stride = [space.ranges[i] for i in group], stride
        self.is_optional = group in space.optional
        is_on = not self.is_optional or self.gene[0]
        self._axes = [
            i for i, size in enumerate(self._sizes) if is_on and size.count != 1 and i >= self.is_optional
        ]

    def _changed(self, gene: Gene, values: Mapping[int, float]) -> Gene:
        return tuple(self._sizes[i].snap(values[i]) if i in values else old for i, old in enumerate(gene))

    def _stepped(self, axis: int, steps: int) -> float:
        size = self._sizes[axis]
        step = max(size.step or 0, self._stride * _STRIDE * (size.max - size.min))
        return size.snap(self.gene[axis] + steps * step)

    def _line(self, axis: int, most: int = _LINE_POINTS) -> list[float]:
        size = self._sizes[axis]
        count = min(size.count or most, most)
        return [size.min + (size.max - size.min) * i / (count - 1) for i in range(count)]

    def scaled(self, steps: int) -> Gene:
        """The gene with its lead moved by `steps`, and its second free coordinate in proportion."""
        lead = self._axes[:1]
        values = {axis: self._stepped(axis, steps) for axis in lead}
        values |= {i: self.gene[i] * values[lead[0]] / (self.gene[lead[0]] or 1) for i in self._axes[1:2]}
        return self._changed(self.gene, values)

    def near(self) -> Iterator[Gene]:
        if self.is_optional:
            yield (0 if self.gene[0] else 2, *self.gene[1:])  # 2 turns another switch off under `max_on`
        yield from map(self.scaled, (-1, 1))
        for axis in self._axes:
            yield from (self._changed(self.gene, {axis: value}) for value in self._line(axis))
        for axes in itertools.combinations(self._axes, min(len(self._axes), 3)):
            for steps in itertools.product((-1, 0, 1), repeat=len(axes)):
                yield self._changed(
                    self.gene, {i: self._stepped(i, n) for i, n in zip(axes, steps, strict=True)}
                )

    def plane(self, steps: int) -> Iterator[Gene]:
        """A grid over the free coordinates other than the lead, with the lead moved by `steps`."""
        start, others = self.scaled(steps), self._axes[1:]
        most = min(max(int(_PLANE_POINTS ** (1 / max(len(others), 1))), 2), _LINE_POINTS)
        for values in itertools.product(*(self._line(axis, most) for axis in others)):
            yield self._changed(start, dict(zip(others, values, strict=True)))


class _Neighbourhoods:
    """The neighbourhoods of the best point so far. Each public method scores the points of one."""

    def __init__(self, known: Known, stride: float) -> None:
        self._known, self.centre, self._is_first = known, known.best, stride == 1
        self._groups = [_Group(known.space, group, self.centre, stride) for group in known.space.groups]

    def _with(self, genes: Mapping[_Group, Gene]) -> Point:
        values = list(self.centre)
        for group, gene in genes.items():
            values[group.place] = gene
        return self._known.space.snap(values)

    def _each_alone(self, moves: Mapping[_Group, Iterable[Gene]]) -> None:
        """Score each group's moves with the others fixed, then the point that combines the best of each."""
        known = self._known
        points = {group: [self._with({group: gene}) for gene in genes] for group, genes in moves.items()}
        known.tried([point for turn in itertools.zip_longest(*points.values()) for point in turn if point])
        best = {
            group: min([self.centre, *filter(known.__contains__, tried)], key=known.get)
            for group, tried in points.items()
        }
        known.tried([self._with({group: point[group.place] for group, point in best.items()})])

    def near(self) -> None:
        alike = [(a, b) for a, b in itertools.permutations(self._groups, 2) if len(a.gene) == len(b.gene)]
        self._each_alone(
            {group: [*group.near(), *(b.gene for a, b in alike if a is group)] for group in self._groups}
        )
        self._known.tried([self._with({a: b.gene, b: a.gene}) for a, b in alike])

    def across(self) -> None:
        if self._is_first:
            self._each_alone({group: group.plane(0) for group in self._groups})

    def across_the_next(self) -> None:
        if self._is_first:
            self._each_alone({group: [*group.plane(-1), *group.plane(1)] for group in self._groups})

    def made_up_for(self) -> None:
        """Shrink one group and search a grid of another, skipping pairs whose effects are just additive."""
        known = self._known
        for less, more in itertools.permutations(self._groups if self._is_first else (), 2):
            shrunk = {less: less.scaled(-1)}
            grown = {more: more.scaled(1)}
            points = [self.centre, *map(self._with, (shrunk, grown, shrunk | grown))]
            known.tried(points)
            if known.best != self.centre or not known.left:
                return
            neither, first, second, both = map(known.get, points)
            additive = first.cost + second.cost - neither.cost
            if not math.isclose(both.violation, first.violation + second.violation) or not math.isclose(
                both.cost, additive
            ):
                known.tried([self._with(shrunk | {more: gene}) for gene in (*more.plane(0), *more.plane(1))])
