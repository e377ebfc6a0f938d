"""Adds headroom to optimal sizes, which leave a limit so tight that a new dispatch may just violate it."""

from attrs import evolve

from gridstow import Appraisal, Design, Site, SiteDesign, Sizer

_HEADROOM = (1.0001, 1.001, 1.01)  # factors on the sizes, smallest first so that little is overbought


def assessed_with_headroom(sizer: Sizer, design: Design) -> Appraisal:
    """Assess a design that sizing found feasible. If it now violates a limit, try slightly larger ones."""
    pairs = zip(sizer.study.sites, design.sites, strict=True)
    snapped = [evolve(sizes, initial_soc=site.initial_soc.snap(sizes.initial_soc)) for site, sizes in pairs]
    design = evolve(design, sites=snapped)
    exact = sizer.assess(design)
    for factor in () if exact.score.feasible else _HEADROOM:
        sites = [_enlarged(*pair, factor) for pair in zip(sizer.study.sites, design.sites, strict=True)]
        larger = evolve(design, sites=sites)
        if larger != design and sizer.score(larger).feasible:
            return min(exact, sizer.assess(larger), key=lambda appraisal: appraisal.score)
    return exact


def _enlarged(site: Site, sizes: SiteDesign, factor: float) -> SiteDesign:
    if not sizes.built:
        return sizes
    power_kw, energy_kwh = site.within_duration(
        site.power_kw.snap(round(factor * sizes.power_kw, 4)),
        site.energy_kwh.snap(round(factor * sizes.energy_kwh, 4)),
    )
    own = {
        name: site.own_ranges[name].snap(round(factor * size, 4)) for name, size in sizes.own_sizes.items()
    }
    return evolve(sizes, power_kw=power_kw, energy_kwh=energy_kwh, own_sizes=own)
