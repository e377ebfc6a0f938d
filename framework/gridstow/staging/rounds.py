"""The loop of a plan in stages or for several futures: search on a few days, run on all, and correct."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.days.year import Year
from gridstow.operation.accuracy import SIZING
from gridstow.reinforcement.menu import Menu
from gridstow.staging.knowledge import Knowledge, Run
from gridstow.staging.prospect import Prospect
from gridstow.staging.search import Found, StageSearch
from gridstow.staging.sets import proposed_by_span, proposed_for_all
from gridstow.staging.sketch import Sketch
from gridstow.study.design import Design
from gridstow.study.services import needing_new_storage
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeSet

_MOST_ROUNDS = 8
_MOST_CORRECTIONS = 1, 3  # of a design that holds the limits, where a sizing is slow and where it is quick
_CLOSE, _FINALISTS = 0.02, 3  # of the life-cycle cost, within which the sizing cannot tell which is cheaper
_FORESEEN = 0.002  # of the life-cycle cost; a sizing that foresees the net cost so well is not corrected
_SAME_SIZE, _SAME_PRICE = 0.005, 0.05  # shares by which a corrected design must differ to be worth a run


Runner = Callable[[Sequence[Design]], list[Run]]


class Outlook(NamedTuple):
    """One future, as the search is given it."""

    study: Study
    year: Callable[[], Year]  # of all its days, which is built only if it is needed
    weight: float  # they add up to 1
    known: Knowledge
    seeds: list[UpgradeSet]  # sets of upgrades that are worth a look
    may_pay: bool = True  # false if storage is known not to earn its cost in it


class Checked(NamedTuple):
    """What is bought in each future, and its run on all days of each."""

    designs: Sequence[Design]
    runs: Sequence[Run]
    weights: Sequence[float]

    @property
    def holds(self) -> bool:
        return all(run["holds"] for run in self.runs)

    def mean(self, key: str) -> float:
        return float(np.dot(self.weights, [run[key] for run in self.runs]))

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: by the net cost if it holds in every future, and else by the violation."""
        return not self.holds, self.mean("net_cost") if self.holds else sum(
            run["violation"] for run in self.runs
        )


class Rounds:
    """`run` operates a design for each future on all its days. `checked` has all that it was given so far."""

    def __init__(self, outlooks: Sequence[Outlook], run: Runner) -> None:
        self.outlooks, self._run = list(outlooks), run
        self.checked: dict[tuple[Design, ...], Checked] = {}
        self.failures: list[str] = []
        self.solves = 0
        self._sketches: dict[int, Sketch] = {}

    def check(self, designs: Sequence[Design]) -> Checked:
        if (key := tuple(designs)) not in self.checked:
            weights = [outlook.weight for outlook in self.outlooks]
            self.checked[key] = Checked(designs, self._run(designs), weights)
        return self.checked[key]

    def _sketched(self, years: Sequence[int]) -> list[Sketch]:
        """Each is made anew only if what is known of its days has changed."""
        for at, (study, year, _, known, *_) in enumerate(self.outlooks):
            old = self._sketches.get(at)
            if (
                old
                and old.build_years == years
                and old.known._replace(guesses=[]) == known._replace(guesses=[])
            ):
                old.known = known
            else:
                sketch = Sketch(study, known, years, len(years) * len(self.outlooks), year)
                self._sketches[at] = sketch.goes_on_from(old) if old else sketch
        return list(self._sketches.values())

    def _propose(self, sketches: Sequence[Sketch], required: UpgradeSet) -> None:
        """Adds to the seeds the sets for single spans of one future, or for the first span of all."""
        outlooks = self.outlooks
        for sketch in sketches:
            sketch.is_proposed = True
        if not outlooks[0].study.offers_upgrades:
            return
        if outlooks[1:]:
            first = sketches[0]
            known = [required, *(seed for outlook in outlooks for seed in outlook.seeds[:1])]
            start = max(known, key=lambda upgrades: first.cost(upgrades, 0))
            more = proposed_for_all(sketches, [outlook.weight for outlook in outlooks], start)
        else:
            more = proposed_by_span(sketches[0])
        self.add_seeds(more)

    def add_seeds(self, sets: Sequence[UpgradeSet]) -> None:
        self.outlooks = [
            own._replace(seeds=list(dict.fromkeys([*own.seeds, *sets]))) for own in self.outlooks
        ]

    def settled(
        self, years: Sequence[int], rivals: Sequence[Checked], with_baseline: bool, is_searched: bool = True
    ) -> tuple[Checked, Checked | None]:
        """The best of a search and some rivals; and its `baseline_of`, if that is asked for."""
        study, searched = self.outlooks[0].study, self.best(years) if is_searched else None
        # A rival has fewer stages, so it wins a tie.
        best = min(filter(None, (*rivals, searched)), key=lambda each: (each.rank[0], round(each.rank[1], 2)))
        may_be_bare = all(site.existing or site.may_stay_empty for site in study.sites)
        if not (study.offers_upgrades or best.runs[0]["controls_more"]):
            is_dearer = best.rank > (False, 0) and all(run["holds_idle"] for run in best.runs)
            nothing = [_without_new_storage(study, design) for design in best.designs]
            return min(
                best, self.check(nothing), key=lambda each: each.rank
            ) if may_be_bare and is_dearer else best, None
        if not with_baseline:
            return best, None
        has_choices = study.offers_upgrades or any(site.existing for site in study.sites)
        bare = baseline_of(study, best, self._run, lambda: self.best(years, False) if has_choices else None)
        return bare if may_be_bare and bare and bare.holds and bare.rank < best.rank else best, bare

    def best(self, years: Sequence[int], may_build: bool = True) -> Checked | None:
        """The cheapest that was found to hold on all days of all futures, or else the nearest, if any.

        Without `may_build`, it has no new storage.
        """
        tried, margin, latest = list[Checked](), SIZING.margin, None
        for _ in range(_MOST_ROUNDS):
            # A design that holds, at about the cost that was foreseen, is only sized again.
            is_correction = latest and tried[-1].holds and _error(latest, tried[-1]) <= _CLOSE
            finalists = self._finalists(years, may_build, margin, latest if is_correction else None)
            if not finalists or (latest and tried[-1].holds and _are_alike(finalists[0], latest)):
                break
            is_repeated = any(each.designs == finalists[0].designs for each in tried)
            latest, checked = self._judged(finalists)
            tried.append(checked)
            has_learnt = self._learn(latest, checked)
            if checked.holds:
                has_cells = any(cells for run in checked.runs for cells in run["cells"])
                is_spent = (
                    sum(each.holds for each in tried) > _MOST_CORRECTIONS[not self._sketches[0].is_slow]
                )
                if is_spent or not (has_cells and has_learnt) or _error(latest, checked) <= _FORESEEN:
                    break
            elif is_repeated or not has_learnt:
                margin *= 10  # the sizes end right on a limit, which a new dispatch may just pass
        return min(tried, key=lambda each: each.rank, default=None)

    def _finalists(
        self, years: Sequence[int], may_build: bool, margin: float, latest: Found | None
    ) -> list[Found]:
        """The designs that are worth a run on all days, cheapest first; or else the `latest` sized anew."""
        sketches, required = self._sketched(years), Menu(self.outlooks[0].study, []).required
        if not (latest or all(sketch.is_proposed for sketch in sketches)):
            self._propose(sketches, required)
        pairs = zip(sketches, self.outlooks, strict=True)
        prospects = [Prospect(sketch, own.weight, may_build, own.may_pay) for sketch, own in pairs]
        seeds = [[required, *outlook.seeds] for outlook in self.outlooks]
        search = StageSearch(prospects, seeds, required, SIZING._replace(margin=margin))
        if latest:
            finalists = list(filter(None, [search.again(latest.designs)]))
        else:
            found = search.run()[: 1 if sketches[0].is_slow else _FINALISTS]
            scale = _CLOSE * max((sized.rent for each in found for sized in each.by_future), default=0)
            close = (each for each in found if each.cost <= found[0].cost + scale)
            finalists = [self._as_it_is_run(search, each, years) for each in close]
        self.solves += sum(prospect.solves for prospect in prospects)
        self.failures += (failure for prospect in prospects for failure in prospect.failures)
        return finalists

    def _as_it_is_run(self, search: StageSearch, found: Found, years: Sequence[int]) -> Found:
        """A design's states are those of the years in which it buys. So it is sized again for just those."""
        has_cells = any(any(sized.wear) or sized.rent for sized in found.by_future)
        if has_cells and any(design.build_years != list(years) for design in found.designs):
            return search.again(found.designs) or found
        return found

    def _judged(self, finalists: Sequence[Found]) -> tuple[Found, Checked]:
        """The first if it fails, as it may yet be mended; and else the cheapest."""
        pairs = [(finalists[0], self.check(finalists[0].designs))]
        pairs += [(found, self.check(found.designs)) for found in finalists[1:] if pairs[0][1].holds]
        return min(pairs, key=lambda pair: pair[1].rank)

    def _learn(self, found: Found, checked: Checked) -> bool:
        """Says whether the days or the cells turned out to differ from what the sizing took them to be."""
        before = [outlook.known for outlook in self.outlooks]
        after = list(map(Knowledge.after, before, checked.runs, (sized.wear for sized in found.by_future)))
        self.outlooks = [own._replace(known=known) for own, known in zip(self.outlooks, after, strict=True)]
        for old, new in zip(before, after, strict=True):
            if (old.hard, old.figures) != (new.hard, new.figures):
                return True
            for one, other in zip(old.guesses, new.guesses, strict=True):
                if not np.allclose(
                    (one.life_years, one.factor), (other.life_years, other.factor), rtol=0.003
                ):
                    return True
        return False


def baseline_of(
    study: Study, plan: Checked, run: Runner, search: Callable[[], Checked | None]
) -> Checked | None:
    """The best without new storage that a `search` finds, or else the plan's own upgrades and controls.

    None stands for doing nothing.
    """
    bare: Checked | None = plan
    may_hold = not needing_new_storage(study.services, study.sites)
    if any(map(study.builds_new, plan.designs)) and not (
        (bare := search() if may_hold else None) and bare.holds
    ):
        designs = [_without_new_storage(study, design) for design in plan.designs]
        is_idle = not (plan.runs[0]["controls_more"] or any(each.upgrades_by_year for each in designs))
        bare = None if is_idle else Checked(designs, run(designs), plan.weights)
    does_anything = bare and (
        bare.runs[0]["controls_more"] or any(each.upgrades_by_year for each in bare.designs)
    )
    return bare if does_anything or (bare and bare.holds and bare is not plan) else None


def _without_new_storage(study: Study, design: Design) -> Design:
    sites = (
        sizes if site.existing else site.empty for site, sizes in zip(study.sites, design.sites, strict=True)
    )
    return evolve(design, sites=sites, later=[evolve(stage, sites=()) for stage in design.later])


def _error(found: Found, checked: Checked) -> float:
    """By how much the sizing missed the net cost on all days, as a share of the life-cycle cost."""
    return abs(checked.mean("net_cost") - found.cost) / max(checked.mean("life_cycle_cost"), 1.0)


def _are_alike(one: Found, other: Found) -> bool:
    for design, earlier in zip(one.designs, other.designs, strict=True):
        if design.upgrades_by_year != earlier.upgrades_by_year:
            return False
        for year in {*design.build_years, *earlier.build_years}:
            for new, old in zip(
                design.standing(year + 1).sites, earlier.standing(year + 1).sites, strict=True
            ):
                if not np.allclose([*new.bought.values()], [*old.bought.values()], _SAME_SIZE, 0.01):
                    return False
                if not math.isclose(new.wear_price_per_kwh, old.wear_price_per_kwh, rel_tol=_SAME_PRICE):
                    return False
    return True
