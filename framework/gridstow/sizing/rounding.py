"""The sizes in a solution, as a planner would write them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve

from gridstow.formulation.matrices.model import MatrixModel
from gridstow.sizing.paths import Path
from gridstow.study.design import Design, SiteDesign, Stage
from gridstow.study.sizing import Terms

_NOISE = 2e-4  # of a size; to add less is the solver's tolerance


def design_in(
    matrices: MatrixModel, x: np.ndarray, terms: Sequence[Terms], wear_prices: Mapping[int, float]
) -> Design:
    """Rounded up, so that the limits still hold; or down, and finer, where the budget needs that."""
    budget = matrices.study.economics.budget
    for rounds_up in (True, False):
        sites = [_sizes(matrices, x, i, terms[i], rounds_up) for i in range(len(terms))]
        for i, price in wear_prices.items():
            sites[i] = evolve(sites[i], wear_price_per_kwh=price * bool(sites[i].energy_kwh))
        design = Design(sites, matrices.operation, upgrades=matrices.study.built_upgrades)
        if budget is None or matrices.study.capital(design) <= budget:
            break
    return design


def in_stages(path: Path, standing: Sequence[Design]) -> Design:
    """The design that has these sizes standing from each stage of a path on, and the path's upgrades."""
    sites, later = list(standing[0].sites), []
    for stage, design in enumerate(standing[1:], 1):
        added = []
        for i, sizes in enumerate(design.sites):
            more = {
                name: max(round(size - sites[i].bought[name], 6), 0.0) for name, size in sizes.bought.items()
            }
            if any(more[name] > _NOISE * size + 0.01 for name, size in sizes.bought.items()):
                power_kw, energy_kwh = more.pop("power_kw"), more.pop("energy_kwh")
                added.append(evolve(sizes, power_kw=power_kw, energy_kwh=energy_kwh, own_sizes=more))
                sites[i] = added[-1].on_top_of(sites[i])
        upgrades = [each for each in path.upgrades[stage] if each not in path.upgrades[stage - 1]]
        later.append(Stage(path.years[stage], added, upgrades))
    return evolve(standing[0], upgrades=path.upgrades[0], later=later)


def _sizes(matrices: MatrixModel, x: np.ndarray, i: int, terms: Terms, rounds_up: bool) -> SiteDesign:
    site, found = matrices.study.sites[i], x[matrices.sizes.bought(i)]
    found = np.where(found > 1e-5, found * matrices.scale_kw, 0).tolist()  # less is the solver's tolerance
    pairs = list(zip(found, site.ranges.values(), strict=True))
    if not found[0] and not any(size and allowed.min for size, allowed in pairs):
        return site.empty
    power, energy, *own = (to.snap(size if to.step else _rounded(size, rounds_up)) for size, to in pairs)
    power, energy = site.within_duration(power, energy)
    (low, high), initial = terms.window, terms.initial_soc
    if initial is None:
        stored, capacity = (x[matrices.sizes[name][i]] for name in ("initial_kwh", "energy_kwh"))
        initial = _rounded_share(float(stored / capacity)) if energy else site.initial_soc.min
        initial = min(max(initial, low, site.initial_soc.min), high, site.initial_soc.max)
    own_sizes = dict(zip(site.own_ranges, own, strict=True))
    return SiteDesign(site.name, power, energy, initial, low, high, own_sizes=own_sizes)


def _rounded(size: float, rounds_up: bool) -> float:
    return math.ceil(size * 1e3 - 0.05) / 1e3 if rounds_up else math.floor(size * 1e4) / 1e4


def _rounded_share(share: float) -> float:
    """To six digits, or to three where the rest is the solver's tolerance."""
    return round(share, 3 if abs(share - round(share, 3)) < 5e-6 else 6) + 0.0
