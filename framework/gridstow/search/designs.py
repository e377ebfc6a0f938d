"""The designs of a study as the points of a space."""

from __future__ import annotations

from gridstow.fields import Range
from gridstow.study.design import Design, SiteDesign
from gridstow.study.space import Point, Space
from gridstow.study.study import Study


def space_of(study: Study) -> Space:
    """Each site is a group: a switch if it is optional, power, energy, initial state of charge, own sizes."""
    ranges: list[Range] = []
    groups = []
    for site in study.sites:
        own = [Range(0, 1, 1)] * site.optional + [site.power_kw, site.energy_kwh, site.initial_soc]
        own += site.own_ranges.values()
        groups.append(range(len(ranges), len(ranges) + len(own)))
        ranges += own
    optional = [group for group, site in zip(groups, study.sites, strict=True) if site.optional]
    most = study.search.max_sites
    required = sum(site.is_required for site in study.sites)
    return Space(ranges, groups, optional, None if most is None else most - required)


def design_at(study: Study, space: Space, point: Point) -> Design:
    sites = []
    for site, group in zip(study.sites, space.groups, strict=True):
        power_kw, energy_kwh, initial_soc, *own = point[group.start + site.optional : group.stop]
        built = (power_kw or energy_kwh or any(own)) and (not site.optional or point[group.start])
        own_sizes = dict(zip(site.own_ranges, own, strict=True))
        sizes = SiteDesign(
            site.name, *site.within_duration(power_kw, energy_kwh), initial_soc, own_sizes=own_sizes
        )
        sites.append(sizes if built and sizes.built else site.empty)
    return Design(sites, study.search.strategy.operation)


def broken_term(study: Study, design: Design) -> tuple[float, str] | None:
    """By how much, and how, a design's sizes break the budget or a site's own terms."""
    pairs = list(zip(study.sites, design.sites, strict=True))
    if objections := [own for site, sizes in pairs if (own := site.objection(sizes))]:
        return len(objections), objections[0]
    if (budget := study.economics.budget) is not None:
        capital = study.capital(design)
        if capital > budget * (1 + 1e-9):
            excess = capital - budget
            return excess, f"the design costs {excess:,.0f} {study.currency} more than the budget"
    return None
