"""The sets of upgrades among which the stages choose: a few proposed ones, and parts of those."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gridstow.reinforcement.candidates import proposed
from gridstow.reinforcement.joined import JoinedSample
from gridstow.reinforcement.master import Terms
from gridstow.reinforcement.menu import Menu
from gridstow.reinforcement.proposer import Proposer
from gridstow.reinforcement.without_storage import violation_prices
from gridstow.staging.sketch import Sketch
from gridstow.study.upgrade import UpgradeDesign, UpgradeSet, by_name, conflict

_FEW = 4  # upgrades, of which every subset is tried
_SHORT_MENU, _MOST_SPANS = 60, 4  # on a longer menu the last span takes the proposals of the whole life
_LEFT_TO_STORAGE = 3  # the dearest upgrades of a set, each of which storage might put off


def proposed_by_span(sketch: Sketch) -> list[UpgradeSet]:
    """The cheapest sets for each span by itself, without storage and with it; and all of them together."""
    study, year, found, together = sketch.few_days, sketch.year(True), list[UpgradeSet](), UpgradeSet()
    count = len(sketch.samples)
    for number in np.unique(np.linspace(0, count - 1, min(count, _MOST_SPANS)).round().astype(int)).tolist():
        sample = sketch.samples[number]
        menu = Menu(study, proposed(study, sample, []))
        if not menu.upgrades or (number == count - 1 and len(menu.upgrades) > _SHORT_MENU):
            continue
        proposer = Proposer(year, sample, menu)
        bare = proposer.cheapest(Terms())
        terms = [Terms(1.0)] * any(not site.existing for site in study.sites)
        if bare and year.whole.matrices.injections.devices.names:
            terms += [Terms(violation_price=price) for price in violation_prices(proposer, bare.upgrades)[:2]]
        proposals = [bare, *(proposer.cheapest(each) for each in terms if proposer.violation)]
        found += [proposal.upgrades for proposal in proposals if proposal]
        together = joined(sketch, together, bare.upgrades if bare else ())
    fixed = [upgrade.least for upgrade in study.upgrades if not upgrade.settings]
    listed = [(each,) for each in fixed] if len(study.upgrades) <= 2 * _FEW else []
    return [*found, together, *listed]


def proposed_for_all(
    sketches: Sequence[Sketch], weights: Sequence[float], start: UpgradeSet
) -> list[UpgradeSet]:
    """The cheapest set that holds the first span of every future without storage, if one is found.

    The futures in which the latest set fails join the choice one by one, from the worst.
    """
    taken, upgrades = list[int](), start
    while True:
        worst = [
            own.effects(upgrades)[0].violation.max() * (at not in taken) for at, own in enumerate(sketches)
        ]
        if all(own.effects(upgrades)[0].holds for own in sketches):
            return [upgrades]
        if not max(worst):
            return []
        taken.append(int(np.argmax(worst)))
        samples, first = [sketches[at].samples[0] for at in taken], sketches[taken[0]]
        shares = np.array([weights[at] + 1e-9 for at in taken])
        sample = JoinedSample(samples, (shares / shares.sum()).tolist())
        menu = Menu(first.few_days, proposed(first.few_days, sample, []))
        proposer = Proposer(first.year(True), sample, menu)
        if (proposal := proposer.cheapest(Terms())) is None:
            return [proposer.nearest(Terms())]
        upgrades = proposal.upgrades


def joined(sketch: Sketch, standing: UpgradeSet, more: UpgradeSet) -> UpgradeSet:
    """What stands, and those of `more` that it does not exclude."""
    names, network, own = {each.name for each in standing}, sketch.study.network, sketch.own(standing)
    added = (each for each in sketch.own(more) if each.name not in names)
    return by_name([*own, *(each for each in added if not conflict([*own, each], network))])


def family(
    sketches: Sequence[Sketch], seeds: Iterable[UpgradeSet], standing: UpgradeSet, spans: int
) -> list[UpgradeSet]:
    """Sets that have all that is `standing`, and some of a seed. They are judged in the first `spans`."""
    first = sketches[0]
    tops = list(dict.fromkeys(joined(first, standing, seed) for seed in seeds))
    short = [top for top in tops if len(top) - len(standing) < _FEW][: 3 * _FEW]
    for _ in range(2):
        unions = (joined(first, *pair) for pair in itertools.permutations(short, 2))
        short = list(dict.fromkeys([*short, *(top for top in unions if len(top) - len(standing) <= _FEW)]))
        short = short[: 6 * _FEW]
    sets = [first.own(standing), *tops]
    for top in dict.fromkeys([*tops, *short]):
        sets += _parts(sketches, top, standing, spans)
    return list(dict.fromkeys(sets))


def _parts(
    sketches: Sequence[Sketch], top: UpgradeSet, standing: UpgradeSet, spans: int
) -> Iterator[UpgradeSet]:
    """All of a short set. Of a long one, what each span cannot do without, and that less one upgrade."""
    first = sketches[0]
    free = [each for each in top if each not in standing and each.option.optional]
    if len(free) <= _FEW:
        for count in range(len(free) + 1):
            yield from (_without(top, dropped) for dropped in itertools.combinations(free, count))
        return
    free.sort(key=lambda each: -first.cost((each,), 0))
    for span in reversed(range(spans)):
        for upgrade in (each for each in free if each in top):
            if _can_wait(sketches, top, upgrade, span):
                top = _without(top, [upgrade])
        yield top
        yield from [_without(top, [each]) for each in free if each in top][:_LEFT_TO_STORAGE]


def _without(upgrades: UpgradeSet, dropped: Sequence[UpgradeDesign]) -> UpgradeSet:
    return tuple(each for each in upgrades if each not in dropped)


def _can_wait(sketches: Sequence[Sketch], upgrades: UpgradeSet, upgrade: UpgradeDesign, span: int) -> bool:
    """Whether no limit up to that span needs it, and it costs more in that span than it saves in losses."""
    saved = 0.0
    for sketch in sketches:
        pairs = list(
            zip(sketch.effects(upgrades), sketch.effects(_without(upgrades, [upgrade])), strict=True)
        )
        for built, spared in pairs[: span + 1]:
            if not (spared.holds or np.all(spared.violation <= 1.01 * built.violation)):
                return False
        saved += sketch.shares[span] * sketch.cost((upgrade,), 0) + pairs[span][0].loss_cost
        saved -= pairs[span][1].loss_cost
    return saved >= 0
