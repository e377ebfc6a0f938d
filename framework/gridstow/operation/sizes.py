"""The sizes as variables, and the limits on them (eq. 25) that hold when they are free."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from linopy import Variable

from gridstow.model.components import Sizes
from gridstow.model.equations import Model, Part
from gridstow.study.design import Design
from gridstow.study.site import Site
from gridstow.study.sizing import SizingStrategy
from gridstow.study.study import Study

LABEL = "design"
_BY_SITE = ("name",)


def add_sizes(model: Model, study: Study) -> tuple[Sizes, Variable]:
    """Returns the sizes, and whether each site is built."""
    sites = study.sites
    part = model.part(LABEL, [site.name for site in sites], sites)
    sizes = Sizes(*(part.variable(name, over=_BY_SITE) for name in Sizes._fields))
    lower = part.by_name([0 if _is_a_choice(site, study) else 1 for site in sites])
    built = part.variable("built", lower, 1, over=_BY_SITE, integer=True)
    if isinstance(study.search.strategy, SizingStrategy):
        _add_limits(part, study, sizes, built)
    return sizes, built


def _add_limits(part: Part, study: Study, sizes: Sizes, built: Variable) -> None:
    sites = study.sites
    for field in ("power_kw", "energy_kwh"):
        size, ranges = getattr(sizes, field), [getattr(site, field) for site in sites]
        least, most = (part.by_name([getattr(own, end) for own in ranges]) for end in ("min", "max"))
        part.constrain(f"least_{field}", size >= built * least)
        part.constrain(f"most_{field}", size <= built * most)
        step = part.by_name([own.step or 0 for own in ranges])
        if step.any():
            count = part.by_name([own.count - 1 if own.step else 0 for own in ranges])
            steps = part.variable(f"{field}_steps", 0, count, over=_BY_SITE, integer=True)
            part.constrain(f"step_{field}", size == built * least + steps * step, where=step > 0)
    energy = sizes.energy_kwh
    for end, sign in (("min", 1), ("max", -1)):
        hours = part.by_name(
            [0 if own.existing else getattr(own, f"{end}_duration_hours") or 0 for own in sites]
        )
        if hours.any():
            part.constrain(f"{end}_duration", sign * (energy - sizes.power_kw * hours) >= 0, where=hours > 0)
    soc = np.array([(*site.battery.soc_limits, site.initial_soc.min, site.initial_soc.max) for site in sites])
    lowest, highest, least_initial, most_initial = map(part.by_name, soc.T)
    part.constrain("least_floor", sizes.floor_kwh >= energy * lowest)
    part.constrain("most_ceiling", sizes.ceiling_kwh <= energy * highest)
    part.constrain("least_initial", sizes.initial_kwh >= energy * least_initial)
    part.constrain("most_initial", sizes.initial_kwh <= energy * most_initial)
    if study.search.max_sites is not None:
        part.constrain(
            "max_sites", built.sum() <= study.search.max_sites + sum(site.existing for site in sites)
        )
    if study.economics.budget is not None:
        rates = np.array([linear_cost(site, _capital(site)) for site in sites]).T
        spent = [size * part.by_name(rate) for size, rate in zip((*sizes[:2], built), rates, strict=True)]
        part.constrain("budget", (spent[0] + spent[1] + spent[2]).sum() <= study.economics.budget)


def _capital(site: Site) -> Callable[[float, float], float]:
    return lambda power_kw, energy_kwh: site.installation(power_kw, energy_kwh, 1).capital


def _is_a_choice(site: Site, study: Study) -> bool:
    """Whether leaving the site empty is allowed, and differs from building it at size zero."""
    if site.power_kw.min == site.energy_kwh.min == 0:
        return site.fixed_cost > 0 or (site.optional and study.search.max_sites is not None)
    return site.optional


def linear_cost(site: Site, cost: Callable[[float, float], float]) -> tuple[float, float, float]:
    """A cost of (power, energy) as its rates per kW, per kWh and per site, fitted over the site's ranges."""
    power, energy = max(site.power_kw.max, 1.0), site.energy_kwh.max and max(site.energy_kwh.max, 1.0)
    whole = cost(power, energy)
    per_kw = (whole - cost(power / 2, energy)) / (power / 2)
    per_kwh = (whole - cost(power, energy / 2)) / (energy / 2 or 1)
    return per_kw, per_kwh, whole - per_kw * power - per_kwh * energy


def size_values(sites: Sequence[Site], design: Design) -> np.ndarray:
    """The values of `Sizes` that a design stands for, as (size, site)."""
    rows = []
    for site, sizes in zip(sites, design.sites, strict=True):
        energy, (low, high) = sizes.energy_kwh, site.window(sizes)
        rows.append((sizes.power_kw, energy, sizes.initial_soc * energy, low * energy, high * energy))
    return np.array(rows).reshape(-1, len(Sizes._fields)).T
