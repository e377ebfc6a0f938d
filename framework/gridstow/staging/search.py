"""The cheapest purchases for some futures: the likeliest ways through their stages, each sized exactly."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.operation.accuracy import Accuracy
from gridstow.sizing.paths import Sized
from gridstow.staging.prospect import UNBOUNDED, Prospect, Way
from gridstow.staging.sets import family
from gridstow.study.design import Design, SiteDesign, Stage
from gridstow.study.designs import broken_term
from gridstow.study.upgrade import UpgradeSet

_MOST_SIZED = 3, 12  # ways or first stages, where a sizing is slow and where it is quick


class Found(NamedTuple):
    """What is bought in each future, with the study's sites, and the net cost that the sizing expects."""

    cost: float
    by_future: list[Sized]

    @property
    def designs(self) -> list[Design]:
        return [sized.design for sized in self.by_future]


class StageSearch:
    """`seeds` are the sets of upgrades that have been proposed, by future. `required` are in every one."""

    def __init__(
        self,
        prospects: Sequence[Prospect],
        seeds: Sequence[Sequence[UpgradeSet]],
        required: UpgradeSet,
        accuracy: Accuracy,
    ) -> None:
        self._prospects, self._seeds, self._required, self._accuracy = prospects, seeds, required, accuracy
        self._years = prospects[0].sketch.build_years
        self._most = _MOST_SIZED[not prospects[0].sketch.is_slow]
        self._sets = cache(self._sets_after)

    def _sets_after(self, future: int, first: UpgradeSet) -> list[UpgradeSet]:
        if len(self._years) == 1 and self._prospects[1:]:
            return [first]
        return family([self._prospects[future].sketch], self._seeds[future], first, len(self._years))

    def _affordable(self, sets: Sequence[UpgradeSet]) -> list[UpgradeSet]:
        """At the prices of every future. Each has all upgrades that must be built."""
        sketches = [prospect.sketch for prospect in self._prospects]
        budget = sketches[0].study.economics.budget

        def capital(upgrades: UpgradeSet) -> float:
            return max(sum(each.installation.capital for each in own.own(upgrades)) for own in sketches)

        names = {each.name for each in self._required}
        whole = (each for each in sets if names <= {upgrade.name for upgrade in each})
        return [each for each in whole if budget is None or capital(each) <= budget * (1 + 1e-9)]

    def run(self) -> list[Found]:
        """Returns what was sized and holds the limits on the days that are searched, the cheapest first."""
        if self._prospects[1:]:
            return sorted(self._for_all(), key=lambda found: found.cost)
        sets = [*self._sets(0, ()), self._required]
        return self._for_one(0, self._affordable(sets), sets)

    def _for_one(
        self,
        future: int,
        firsts: Sequence[UpgradeSet],
        sets: Sequence[UpgradeSet],
        start: Design | None = None,
        kept: float = 0.0,
    ) -> list[Found]:
        prospect, found = self._prospects[future], dict[Way, Found]()
        is_settled = len({*firsts, *sets}) == 1
        while firsts and len(found) < self._most:
            least = min((each.cost for each in found.values()), default=math.inf)
            ways = (
                [(-math.inf, (firsts[0],) * len(self._years))]
                if is_settled
                else prospect.ways(firsts, sets, kept)
            )
            estimate, way = next((pair for pair in ways if pair[1] not in found), (math.inf, ()))
            if estimate >= least - 1e-6:
                break
            spans = () if is_settled else range(start is not None, len(way))
            if not any(prospect.learn(span, way[span], sets) for span in spans):
                sized = self._sized(prospect, self._years, way, start)
                cost = sized.cost + prospect.network_cost(way) if sized else math.inf
                found[way] = Found(cost, [sized] if sized else [])
        return sorted((each for each in found.values() if each.by_future), key=lambda each: each.cost)

    def _sized(
        self, prospect: Prospect, years: Sequence[int], way: Way, start: Design | None
    ) -> Sized | None:
        is_bare = not (start and any(sizes.built for sizes in start.sites))
        if is_bare and years == self._years and all(map(prospect.needs_nothing, range(len(way)), way)):
            return Sized(self._upgrades_alone(prospect, way), 0.0)
        path = prospect.path(years, way)
        names = {site.name for site in path.operator.study.sites}
        start = start and evolve(start, sites=[sizes for sizes in start.sites if sizes.name in names])
        found = prospect.sized([path], self._accuracy, start)
        return found and self._with_all_sites(prospect, found[0])  # type: ignore[return-value]

    def _upgrades_alone(self, prospect: Prospect, way: Way) -> Design:
        study, own = prospect.sketch.study, list(map(prospect.sketch.own, way))
        later = (
            Stage(year, (), [each for each in after if each not in before])
            for year, before, after in zip(self._years[1:], own, own[1:], strict=False)
        )
        return Design(
            [site.empty for site in study.sites], study.search.strategy.operation, (), own[0], later
        )

    def _with_all_sites(self, prospect: Prospect, sized: Sized) -> Sized:
        """In the study's own terms: with its sites, and run as its strategy has it."""
        study, design = prospect.sketch.study, sized.design
        operation = study.search.strategy.operation
        given = {sizes.name: (sizes, wear) for sizes, wear in zip(design.sites, sized.wear, strict=True)}
        kept = (
            given[site.name] if site.existing or prospect.may_build else (site.empty, 0)
            for site in study.sites
        )
        sites, wear = zip(*kept, strict=True) if study.sites else ((), ())
        design = evolve(design, sites=sites, operation=operation)
        return sized._replace(
            design=design if operation == "money" else _without_wear_prices(design), wear=wear
        )

    def _for_all(self) -> list[Found]:
        prospects, found = self._prospects, dict[UpgradeSet, Found | None]()
        seeds = [seed for own in self._seeds for seed in own]
        firsts = family([prospect.sketch for prospect in prospects], seeds, (), 1)
        firsts = self._affordable(list(dict.fromkeys([*firsts, self._required])))
        while len(found) < self._most and (left := [first for first in firsts if first not in found]):
            least = min((each.cost for each in found.values() if each), default=math.inf)
            estimate, ways = min(map(self._estimate, left), key=lambda pair: pair[0])
            if estimate >= least - 1e-6:
                break
            if not (firsts[1:] and self._learn_first(ways[0][0], firsts)) and not self._learn_later(ways):
                found[ways[0][0]] = self._together(ways)
        return list(filter(None, found.values()))

    def _kept(self, first: UpgradeSet) -> float:
        return max(prospect.kept(0, first) for prospect in self._prospects)

    def _estimate(self, first: UpgradeSet) -> tuple[float, list[Way]]:
        total, ways, kept = 0.0, list[Way](), self._kept(first)
        for future, prospect in enumerate(self._prospects):
            if prospect.need(0, first).cost == math.inf:
                return math.inf, []
            cost, way = next(prospect.ways([first], self._sets(future, first), kept), (math.inf, ()))
            if not way:
                return math.inf, []
            total, ways = total + prospect.weight * cost, [*ways, way]
        return total, ways

    def _learn_first(self, first: UpgradeSet, firsts: Sequence[UpgradeSet]) -> bool:
        """The need of the hardest future, which the others share; and where storage pays, of each."""
        hardest = max(self._prospects, key=lambda own: own.sketch.effects(first)[0].violation.sum())
        unbounded = (own for own in self._prospects if own.need(0, first).cost == UNBOUNDED)
        return any(prospect.learn(0, first, firsts) for prospect in (hardest, *unbounded))

    def _learn_later(self, ways: Sequence[Way]) -> bool:
        for future, (prospect, way) in enumerate(zip(self._prospects, ways, strict=True)):
            sets = self._sets(future, way[0])
            if sets[1:] and any(prospect.learn(span, way[span], sets) for span in range(1, len(way))):
                return True
        return False

    def _together(self, ways: Sequence[Way]) -> Found | None:
        """Sizes the first stage for all futures at once, and then lets each find its own way on."""
        prospects, first = self._prospects, ways[0][0]
        if all(prospect.needs_nothing(0, first) for prospect in prospects):
            sized = [Sized(self._upgrades_alone(*pair), 0.0) for pair in zip(prospects, ways, strict=True)]
        elif not (sized := self._first_stage([self._years] * len(ways), ways)):
            return None
        if len(self._years) == 1:
            return self._found(sized, ways)
        found = (self._onward(start) for start in dict.fromkeys(self._starts(sized[0].design)))
        return min(filter(None, found), key=lambda each: each.cost, default=None)

    def _starts(self, design: Design) -> Iterator[Design]:
        """The first stage that was sized; and where that is quick, one more step of each size that has steps.

        It was sized as if later stages could buy a part of a step, which makes waiting look too cheap.
        """
        yield (design := evolve(design, later=()))
        sketch = self._prospects[0].sketch
        for i, (site, sizes) in enumerate(zip(sketch.study.sites, design.sites, strict=True)):
            if sizes.built and not sketch.is_slow:
                power, energy = (
                    {size, allowed.snap(size + (allowed.step or 0))}
                    for size, allowed in (
                        (sizes.power_kw, site.power_kw),
                        (sizes.energy_kwh, site.energy_kwh),
                    )
                )
                for kw, kwh in sorted(itertools.product(power, energy)):
                    larger = evolve(sizes, power_kw=kw, energy_kwh=kwh)
                    start = evolve(design, sites=[*design.sites[:i], larger, *design.sites[i + 1 :]])
                    if not any(
                        broken_term(own.sketch.study, _at_prices_of(own, start)) for own in self._prospects
                    ):
                        yield start

    def _onward(self, start: Design) -> Found | None:
        """Each future's best way on from a first stage."""
        first, found = start.upgrades, []
        for at in range(len(self._prospects)):
            if not (own := self._for_one(at, [first], self._sets(at, first), start, self._kept(first))):
                return None
            found.append(own[0])
        cost = np.dot([prospect.weight for prospect in self._prospects], [own.cost for own in found])
        return Found(float(cost), [own.by_future[0] for own in found])

    def _first_stage(self, years: Sequence[Sequence[int]], ways: Sequence[Way]) -> list[Sized]:
        prospects = self._prospects
        paths = list(map(Prospect.path, prospects, years, ways))
        return list(map(self._with_all_sites, prospects, prospects[0].sized(paths, self._accuracy) or ()))

    def _found(self, sized: list[Sized], ways: Sequence[Way]) -> Found:
        parts = zip(self._prospects, sized, ways, strict=True)
        return Found(sum(own.weight * (each.cost + own.network_cost(way)) for own, each, way in parts), sized)

    def again(self, designs: Sequence[Design]) -> Found | None:
        """Sizes the storage anew, with the same upgrades and in just the years in which these designs buy."""
        years = [design.build_years for design in designs]

        def standing(design: Design, at: Sequence[int]) -> Way:
            return tuple(design.standing(year + 1).upgrades for year in at)

        ways = list(map(standing, designs, years))
        if not (sized := self._first_stage(years, ways)):
            return None
        for at, prospect in enumerate(self._prospects if designs[1:] else ()):
            if years[at][1:]:
                if (own := self._sized(prospect, years[at], ways[at], sized[at].design)) is None:
                    return None
                sized[at] = own
        return self._found(sized, [standing(design, self._years) for design in designs])


def _at_prices_of(prospect: Prospect, design: Design) -> Design:
    return evolve(design, upgrades=prospect.sketch.own(design.upgrades))


def _without_wear_prices(design: Design) -> Design:
    def free(stage: Design | Stage) -> list[SiteDesign]:
        return [evolve(sizes, wear_price_per_kwh=0.0) for sizes in stage.sites]

    return evolve(
        design, sites=free(design), later=[evolve(stage, sites=free(stage)) for stage in design.later]
    )
