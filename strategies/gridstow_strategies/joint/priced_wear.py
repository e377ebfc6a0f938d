"""`joint` in lifetime accounting, where cost is continuous in life and wear has a price.

The model weighs each cycle against a convex surrogate of the ageing model. After each solve the design is run
as it will be reported, and the true wear corrects the surrogate and the ages of the cells for the next.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow import Appraisal, Battery, Site, SiteAppraisal, Sizer, Study, Terms, Wear
from gridstow_strategies.headroom import assessed_with_headroom
from gridstow_strategies.joint.cell_costs import (
    cost_of_having_cells,
    may_do_without_cells,
    site_cost,
)
from gridstow_strategies.joint.fine_tuning import fine_tuned
from gridstow_strategies.joint.wear_gap import closed_or_noted, wear_ratio
from gridstow_strategies.oversizing import LIFE_MARGIN

# Relative tolerances on a guess's life, kW per kWh and factor. The second is loose: it only helps price wear.
_RTOL = np.array([0.02, 0.2, 0.02])
_MIN_GAIN = 0.001  # of the life-cycle cost; a smaller gain is not worth another solve


class _Guess(NamedTuple):
    """What a solve assumes of a site. `factor` is the ageing model's wear over the surrogate's."""

    life_years: float
    kw_per_kwh: float = 0.25
    factor: float = 1.0
    has_cells: bool = True


class _Trial(NamedTuple):
    """One iteration: its guesses, the convex model's optimum, and that design's exact appraisal."""

    guesses: list[_Guess]
    solved: Appraisal
    exact: Appraisal


def size_with_priced_wear(sizer: Sizer, rounds: int) -> Appraisal | None:
    """Return the best design assessed, or None if none was feasible."""
    study = sizer.study
    rules = study.economics.rules
    longest = (rules.calendar_life(site.battery.ageing) for site in study.sites)
    guesses = [_Guess(min(life, rules.horizon.years)) for life in longest]
    if sizer.round and (start := sizer.round.start):
        guesses = _corrected(sizer, _Trial(guesses, start, start))
    best = _iterated(sizer, rounds, guesses)
    if best is None or not best.exact.score.feasible:
        sizer.promise_bound(_terms(study, [_Guess(1)] * len(study.sites)), "new cells", in_windows=False)
        return None
    best = _or_converters_alone(sizer, rounds, best)
    tuned = fine_tuned(sizer, best.exact)
    if all(surrogate.is_trusted for surrogate in sizer.surrogates):
        return tuned
    return closed_or_noted(sizer, tuned, _least_net_cost(sizer, best))


def _or_converters_alone(sizer: Sizer, rounds: int, best: _Trial) -> _Trial:
    """Try each built site without cells, and then all the empty ones at once.

    That saves a fixed charge on cells, which a linear cost cannot show.
    """
    is_built = [sizes.built for sizes in best.exact.design.sites]
    empty = [i for i, built in enumerate(is_built) if not built]
    for sites in (*([i] for i, built in enumerate(is_built) if built), empty):
        bare = [i for i in sites if _may_gain_without_cells(sizer, best, i)]
        guesses = [old._replace(has_cells=False) if i in bare else old for i, old in enumerate(best.guesses)]
        if not bare or (solved := _solved(sizer, guesses)) is None:
            continue
        is_different = sites is not empty or any(solved.design.sites[i].built for i in bare)
        if is_different and solved.score < best.solved.score:
            best = _better(best, _iterated(sizer, rounds, guesses, solved))
    return best


def _may_gain_without_cells(sizer: Sizer, best: _Trial, i: int) -> bool:
    site, guess, exact = sizer.study.sites[i], best.guesses[i], best.exact
    step = cost_of_having_cells(sizer.study, site, guess.life_years, exact.design.sites[i].power_kw)
    matters = site.pcs.reactive and guess.has_cells and step > _MIN_GAIN * exact.life_cycle_cost
    return matters and may_do_without_cells(sizer, exact, i, guess.life_years)


def _least_net_cost(sizer: Sizer, best: _Trial) -> float | None:
    """Estimate the least net cost, by a solve with each surrogate scaled to lie under its ageing model."""
    guesses, surrogates = _corrected(sizer, best), sizer.surrogates
    factors = [
        guess.factor if surrogate.is_trusted else min(guess.factor, surrogate.least_ratio)
        for surrogate, guess in zip(surrogates, guesses, strict=True)
    ]
    scaled = [guess._replace(factor=factor) for guess, factor in zip(guesses, factors, strict=True)]
    solved = _solved(sizer, scaled)
    if solved is None or not solved.score.feasible:
        return None
    cost = 0.0
    for site, surrogate, factor in zip(solved.sites, surrogates, factors, strict=True):
        wear = factor * surrogate.wear_per_year(site.schedule.duty(site.sizes.energy_kwh))
        life = evolve(site.life, wear_per_year=wear) if surrogate.depends_on_use else site.life
        cost += SiteAppraisal.of(site.sizes, site.schedule, life).cost.total
    return cost - solved.income


def _better(trial: _Trial, other: _Trial | None) -> _Trial:
    return other if other and other.exact.score < trial.exact.score else trial


def _iterated(
    sizer: Sizer, rounds: int, guesses: list[_Guess], solved: Appraisal | None = None
) -> _Trial | None:
    """Solve and correct the guesses until they converge or a round gains nothing. Return the best trial."""
    study, best = sizer.study, None
    for _ in range(rounds):
        solved = solved or _solved(sizer, guesses)
        if solved is None:
            break
        design = solved.design
        exact = assessed_with_headroom(sizer, design) if solved.score.feasible else sizer.assess(design)
        trial, before = _Trial(guesses, solved, exact), best
        best, guesses, solved = _better(trial, before), _corrected(sizer, trial), None
        is_good_enough = sizer.is_slow and exact.score.feasible and _wear_error(trial, guesses) <= _RTOL[2]
        if is_good_enough or not _deserves_another_round(study, trial, guesses, before):
            break
    return best


def _wear_error(trial: _Trial, corrected: Sequence[_Guess]) -> float:
    """The share by which a solve misjudged the wear, as a mean over the sites' costs."""
    errors = [abs(new.factor / old.factor - 1) for new, old in zip(corrected, trial.guesses, strict=True)]
    return float(np.dot(errors, [site.cost.total for site in trial.exact.sites])) / (
        trial.exact.life_cycle_cost or 1
    )


def _deserves_another_round(
    study: Study, trial: _Trial, guesses: list[_Guess], before: _Trial | None
) -> bool:
    pairs, exact = list(zip(guesses, trial.guesses, strict=True)), trial.exact
    if not trial.solved.score.feasible:
        # Only cells that end the project less worn than assumed can still remove the violation.
        years = study.economics.project_years
        return any(new.life_years > max(old.life_years, years) * (1 + _RTOL[0]) for new, old in pairs)
    if not exact.score.feasible:
        return guesses != trial.guesses
    if before and before.exact.score < (0, exact.net_cost + _MIN_GAIN * exact.life_cycle_cost):
        return False
    return not all((np.abs(np.subtract(new[:3], old[:3])) <= _RTOL * old[:3]).all() for new, old in pairs)


def _terms(study: Study, guesses: Sequence[_Guess]) -> list[Terms]:
    terms = []
    for site, guess in zip(study.sites, guesses, strict=True):
        window = site.battery.soc_limits if guess.has_cells else (site.initial_soc.min,) * 2
        terms.append(Terms(site_cost(study, site, guess.life_years, guess.has_cells), window))
    return terms


def _solved(sizer: Sizer, guesses: Sequence[_Guess]) -> Appraisal | None:
    study = sizer.study

    def wear(site: Site, guess: _Guess) -> Wear:
        kwh = max(site.energy_kwh.max, 1.0)

        def cost(life_years: float) -> float:
            return site.yearly_cost(study.economics, life_years, guess.kw_per_kwh * kwh, kwh) / kwh

        return Wear(guess.life_years, lambda life: cost(life) - cost(guess.life_years), guess.factor)

    return sizer.optimise(_terms(study, guesses), list(map(wear, study.sites, guesses)))


def _corrected(sizer: Sizer, trial: _Trial) -> list[_Guess]:
    """The next guesses, from the life and the wear that the ageing model gave each site with cells."""
    guesses = list(trial.guesses)
    for i, (solved, exact) in enumerate(zip(trial.solved.sites, trial.exact.sites, strict=True)):
        if energy_kwh := solved.sizes.energy_kwh:
            guesses[i] = guesses[i]._replace(
                life_years=exact.life.aged_faster(1 + LIFE_MARGIN).years,
                kw_per_kwh=solved.sizes.power_kw / energy_kwh,
                factor=wear_ratio(sizer.surrogates[i], solved, exact.life.wear_per_year) or guesses[i].factor,
            )
    # An empty site takes over what was learnt of its kind of cells, lest its hopes win the next solve.
    learnt = [
        (site.schedule.site.battery, guess)
        for site, guess in zip(trial.solved.sites, guesses, strict=True)
        if site.sizes.energy_kwh
    ]
    return [_lent(learnt, site, guess) for site, guess in zip(trial.solved.sites, guesses, strict=True)]


def _lent(learnt: Sequence[tuple[Battery, _Guess]], site: SiteAppraisal, own: _Guess) -> _Guess:
    alike = (guess for battery, guess in learnt if battery == site.schedule.site.battery)
    return own if site.sizes.energy_kwh else next(alike, own)._replace(has_cells=own.has_cells)
