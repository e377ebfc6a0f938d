"""The designs of a study as the points of a space."""

from __future__ import annotations

from gridstow.study.design import Design, SiteDesign
from gridstow.study.space import Point, Range, Space
from gridstow.study.study import Study


def space_of(study: Study) -> Space:
    """Each site is a group: a switch if it is optional, then power, energy and initial state of charge."""
    ranges: list[Range] = []
    groups = []
    for site in study.sites:
        own = [Range(0, 1, 1)] * site.optional + [site.power_kw, site.energy_kwh, site.initial_soc]
        groups.append(range(len(ranges), len(ranges) + len(own)))
        ranges += own
    optional = [group for group, site in zip(groups, study.sites, strict=True) if site.optional]
    most = study.search.max_sites
    return Space(ranges, groups, optional, None if most is None else most - (len(groups) - len(optional)))


def design_at(study: Study, space: Space, point: Point) -> Design:
    sites = []
    for site, group in zip(study.sites, space.groups, strict=True):
        power_kw, energy_kwh, initial_soc = point[group.stop - 3 : group.stop]
        built = (power_kw or energy_kwh) and (not site.optional or point[group.start])
        sites.append(SiteDesign(site.name, power_kw, energy_kwh, initial_soc) if built else site.empty)
    return Design(sites, study.search.strategy.operation)


def over_budget(study: Study, design: Design) -> float:
    """By how much a design's first cost passes the budget, or zero."""
    budget = study.economics.budget
    if budget is None:
        return 0.0
    pairs = zip(study.sites, design.sites, strict=True)
    capital = sum(site.installation(sizes.power_kw, sizes.energy_kwh, 1).capital for site, sizes in pairs)
    return capital - budget if capital > budget * (1 + 1e-9) else 0.0
