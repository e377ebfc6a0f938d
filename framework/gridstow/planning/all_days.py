"""Sizes for the whole year, in rounds.

Each round sizes on a few days, runs its design on all, and then chooses and weights the days again so that
they have the year's cost and slopes at that design. It ends when the few days foretell the year's cost, or
promise no gain on the best design that the year has borne out.
"""

from __future__ import annotations

import logging
import time

import numpy as np
from attrs import evolve

from gridstow.model.ageing import greatest_age
from gridstow.model.timeline import Timeline
from gridstow.operation.accuracy import DRAFT, YEAR
from gridstow.operation.interpolation import end_years
from gridstow.operation.lifetime import appraised, faded
from gridstow.operation.net_cost import Appraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.operation.year_cycle import own_days
from gridstow.planning.full_year import Year
from gridstow.planning.search_record import Found, SearchRecord, searched, winner
from gridstow.planning.sizing_days import SizingDays, stake
from gridstow.search.sizer import Round
from gridstow.study.design import Design, SiteDesign
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_MOST_ROUNDS = 12
_TOLERANCE, _TOLERANCE_IF_SLOW = 5e-4, 1e-3  # of the life-cycle cost
# The share of the life-cycle cost by which a slope, times its size, may be off.
_SLOPES, _SLOPES_IF_CALIBRATED = 0.004, 0.01
_PROBE, _PROBE_HOURS = 0.1, 4  # a share of the most that a site may have, and its duration
# A life that the year finds just short of its rounding edge costs another round. Where those are slow, cells
# are sized for this much more wear, which adds about 0.1 % to their cost.
_SPARE_LIFE = 1.004
# A day that only the rounding of eq. 2 fails joins the next round, which is quicker than branching on it.
_CHECK = YEAR._replace(rescues=False, by_day=True)
_SURVEY = DRAFT._replace(by_day=True)


class _Rounds:
    """`best` is the cheapest design that holds on all days, with the record of the search that found it."""

    def __init__(self, year: Year, record: SearchRecord) -> None:
        self._year, self.record = year, record
        self.days = SizingDays(year.whole.compiled, year.idle)
        self.best: tuple[Appraisal, SearchRecord] | None = None
        self.latest: Design | None = None
        self._start: Appraisal | None = None  # the latest run on all days
        self._knows_cells = False
        self._checked: set[Design] = set()

    def goes_on(self) -> bool:
        """Run one round, and say whether another is needed."""
        year, is_slow = self._year, self.days.is_slow
        operator, round = year.whole, Round(is_slow=False, is_draft=False)
        if chosen := None if year.is_tied else self.days.chosen():
            spare = _SPARE_LIFE if is_slow and not year.study.economics.is_lifetime else 1
            operator = year.on_days(chosen.timeline, {name: spare * own for name, own in chosen.wear.items()})
            round = Round(is_slow, is_slow and not self._start, self._start, self._controls(chosen.timeline))
        if (sized := self._sized(operator, round)) is None:
            return False
        design, foretold = sized[0], sized[1] + (chosen.missing_cost if chosen else 0)
        is_no_better = self.best and foretold >= self.best[0].net_cost - self._close(self.best[0])
        if is_no_better or design in self._checked:
            return False
        counts = (own.study.timeline.periods for own in (operator, year))
        _log.info("Sized on {} days. Operating the design on all {}.".format(*counts))
        if round.is_draft:
            self._learn_from(self._surveyed(design))
            self._has_probed(design)
            return True
        if round.is_slow and self._fails_on_another_day(design):
            return True
        self._checked.add(design)
        found = appraised(year.whole, design, _CHECK)
        if found.score.feasible and not (self.best and self.best[0].net_cost <= found.net_cost):
            self.best = found, self.record
        is_foretold = found.score.feasible and abs(found.net_cost - foretold) <= self._close(found)
        if not chosen:
            return False
        was_calibrated, error = bool(self._start), self._learn_from(found)
        if self._has_probed(design):
            return True
        if is_foretold and error <= (_SLOPES_IF_CALIBRATED if was_calibrated else _SLOPES):
            return False
        if found.score.feasible:
            self.days.widen()
        return True

    def _sized(self, operator: Operator, round: Round) -> tuple[Design, float] | None:
        """A design and its net cost on the round's days. None where none holds, or after Ctrl-C."""
        ledger, self.record = searched(operator, self._year.crew, self.record, round)
        design = next(iter(ledger.ranked()), None)
        if design and (ledger.scores[design].feasible or round.is_draft):
            self.latest = design
            return None if self.record.interrupted else (design, ledger.scores[design].cost)
        if not self.best:
            nearest, self.record = winner(operator, ledger, self._year.exact, self.record)
            self.latest = nearest.design
        return None

    def _learn_from(self, found: Appraisal) -> float:
        self._start = found
        return self.days.learn(found)

    def _has_probed(self, design: Design) -> bool:
        """A design without cells has no slopes that tell what cells would earn. So some are tried, once."""
        if self._knows_cells or any(own.energy_kwh for own in design.sites):
            self._knows_cells = True
            return False
        self._knows_cells, probes = True, _with_some_cells(self._year.study, design)
        for probe in probes[-1:] if self.days.is_slow else probes:
            self.days.learn(self._surveyed(probe))
        return bool(probes)

    def _close(self, year: Appraisal) -> float:
        return (_TOLERANCE_IF_SLOW if self.days.is_slow else _TOLERANCE) * stake(year)

    def _controls(self, timeline: Timeline) -> list[np.ndarray]:
        if self._start is None:
            return []
        year, x = self._year.study.timeline, self._start.run.x
        shape, days = (year.periods, year.steps), own_days(timeline)
        return [
            (own.matrix @ x).reshape(*shape, len(own.nodes))[days]
            for own in self._year.whole.compiled.controls
        ]

    def _surveyed(self, design: Design) -> Appraisal:
        """Roughly, and of a whole life only its middle."""
        whole = self._year.whole
        if whole.study.economics.is_lifetime:
            design = faded(whole.study, design, [0.5] * len(design.sites))
        return appraise(whole, design, whole.run_cells(design, _SURVEY))

    def _fails_on_another_day(self, design: Design) -> bool:
        """Begin a run on all days where it is likeliest to fail: on the suspects, and with worn cells."""
        whole, hard, economics = self._year.whole, self.days.hard, self._year.study.economics
        states, spans = [(whole, design)], [sorted(hard.suspects)] * bool(hard.suspects)
        if economics.is_lifetime and self._start:
            ages = [greatest_age(own.life.years, economics.project_years) for own in self._start.sites]
            states = [(whole.in_year(own), faded(whole.study, design, ages)) for own in end_years(economics)]
            spans += [list(range(whole.study.timeline.periods))] * (min(ages) == 1)
        for days in spans:
            runs = [own.run_cells(sizes, _CHECK, periods=days) for own, sizes in states]
            if hard.learn(np.max([hard.by_day(run) for run in runs], axis=0)):
                return True
        return False


def _with_some_cells(study: Study, design: Design) -> list[Design]:
    """At the first site with room for them: half full at midnight, and as empty as they may be."""
    for i, site in enumerate(study.sites):
        if site.energy_kwh.max and site.power_kw.max:
            energy_kwh = max(site.energy_kwh.min, _PROBE * site.energy_kwh.max)
            power_kw = max(design.sites[i].power_kw, min(energy_kwh / _PROBE_HOURS, site.power_kw.max))
            own = {name: max(size.min, _PROBE * size.max) for name, size in site.own_ranges.items()}
            probes = (
                SiteDesign(site.name, power_kw, energy_kwh, soc, own_sizes=own)
                for soc in sorted({site.initial_soc.snap(0.5), site.initial_soc.min}, reverse=True)
            )
            return [evolve(design, sites=[*design.sites[:i], new, *design.sites[i + 1 :]]) for new in probes]
    return []


def sized_on_all_days(year: Year, record: SearchRecord) -> Found:
    """The cheapest design that holds on every day; or else the last."""
    rounds, started, labels = _Rounds(year, record), time.perf_counter(), year.study.timeline.labels
    try:
        is_unsettled = all(rounds.goes_on() for _ in range(_MOST_ROUNDS))
        record = evolve(rounds.record, is_unsettled=is_unsettled)
    except KeyboardInterrupt:
        if rounds.latest is None:
            raise
        record = evolve(rounds.record, interrupted=True)
    record = evolve(record, seconds=time.perf_counter() - started, is_for_all_days=True)
    added = [labels[day] for day in sorted(rounds.days.hard.days)]
    if rounds.best is None:
        assert rounds.latest
        return Found(year.operate(evolve(rounds.latest, added_days=added), not record.interrupted), record)
    best, own = rounds.best
    operated = year.operate(evolve(best.design, added_days=added), all_days=False)
    if year.is_tied and not operated.holds:
        # All days of a cluster have to carry the same on, which can rule out what the real days allow.
        operated = year.operate(evolve(best.design, added_days=labels), all_days=False)
    operated = operated._replace(year=year.replayed(evolve(best, design=operated.design)))
    # A bound on a round's few days says nothing of the year.
    sizer = own.sizer if own.sizer and own.sizer.study is year.study else None
    return Found(operated, evolve(record, costs=own.costs, scores=own.scores, sizer=sizer))
