"""The two-stage method of Xu et al. 2018 (doi:10.3390/app8122615), which is the paper's case 3."""

import math
from collections.abc import Collection, Sequence
from typing import ClassVar

from attrs import evolve, frozen

from gridstow import (
    Appraisal,
    Design,
    Operation,
    Range,
    Schedule,
    Site,
    SiteDesign,
    Sizer,
    SizingStrategy,
    Terms,
    Wear,
)
from gridstow.fields import number
from gridstow_strategies.headroom import assessed_with_headroom
from gridstow_strategies.oversizing import LIFE_MARGIN, Oversizing

_RESIZINGS = 3  # smaller cells wear faster than those whose life was measured, so a few may be needed


@frozen(kw_only=True)
class TwoStage(SizingStrategy):
    """A strategy that sizes for voltage support by active power alone, then enlarges the capacity for life.

    Its registered name is `two_stage`, and it follows Xu et al. 2018 (doi:10.3390/app8122615). Stage 1 finds
    the schedule of least capital and loss cost, with no arbitrage. Stage 2 keeps that schedule, and chooses
    the capacity of least life-cycle cost.

    Args:
        drop_below: The fraction of the new sites' mean capacity below which stage 1 drops a site, provided
            that the others can keep the limits.
    """

    operation: ClassVar[Operation] = "support"
    drops_sites: ClassVar[bool] = True

    drop_below: float = number(0.1, at_least=0, at_most=1)

    def size(self, sizer: Sizer) -> None:
        years = sizer.study.economics.project_years
        best = self._sized(sizer, [Wear(years)] * len(sizer.study.sites))
        if best and sizer.study.economics.rules.follows_years:
            # Cells that outlast the project never fade fully, so a smaller capacity may be enough.
            lives = [site.life.years if site.sizes.energy_kwh else years for site in best.sites]
            for _ in range(_RESIZINGS if max(lives) > years else 0):
                again = self._sized(sizer, [Wear(life / (1 + LIFE_MARGIN)) for life in lives])
                if again is None or again.score.feasible:
                    break
                lives = [min(life, site.life.years) for life, site in zip(lives, again.sites, strict=True)]

    def _sized(self, sizer: Sizer, wear: Sequence[Wear]) -> Appraisal | None:
        """Run both stages for cells of the assumed lives, and return the best design assessed."""
        found = _least_schedule(sizer, wear, dropped=())
        if found is None:
            return None
        new = [site for site in found.sites if not site.schedule.site.existing]
        least = {site.sizes.name: Oversizing(site.schedule).least_kwh for site in new}
        mean = sum(least.values()) / max(len(least), 1)
        small = [name for name, kwh in least.items() if kwh < self.drop_below * mean]
        if found.score.feasible and any(new.sizes.built and new.sizes.name in small for new in found.sites):
            # The others have to take over, and where they cannot the small sites stay.
            without = _least_schedule(sizer, wear, dropped=small)
            found = without if without and without.score.feasible else found
        pairs = list(zip(sizer.study.sites, found.sites, strict=True))
        # The least capacities are assessed too, since the enlarged ones may exceed a budget.
        assessed = []
        for enlarge in (True, False):
            sites = [_oversized(site, solved.sizes, solved.schedule, enlarge) for site, solved in pairs]
            assessed.append(sizer.assess(Design(sites, self.operation)))
        best = min(assessed, key=lambda appraisal: appraisal.score)
        if sizer.study.topology.mesh and found.score.feasible and not best.score.feasible:
            # A fresh solve may settle the taps otherwise than the sizing did.
            return assessed_with_headroom(sizer, best.design)
        return best


def _least_schedule(sizer: Sizer, wear: Sequence[Wear], dropped: Collection[str]) -> Appraisal | None:
    """Stage 1: the sizes and schedule of least capital and loss cost, without the `dropped` sites."""
    study = sizer.study

    def freed(site: Site) -> Site:
        if site.existing:
            return site
        if site.name in dropped:
            site = site.barred()
        energy = Range(0, site.energy_kwh.snap(site.energy_kwh.max))
        initial = evolve(site.initial_soc, step=None)
        return evolve(site, optional=True, energy_kwh=energy, initial_soc=initial)

    def capital(site: Site) -> Terms:
        return Terms(
            lambda *sizes, **own: site.capital(*sizes, **own) * study.economics.capital_recovery,
            site.battery.soc_limits,
        )

    variant = evolve(study, sites=[freed(site) for site in study.sites])
    return sizer.for_study(variant).optimise([capital(site) for site in study.sites], wear)


def _oversized(site: Site, least: SiteDesign, schedule: Schedule, enlarge: bool) -> SiteDesign:
    """Stage 2: a site's design of least life-cycle cost, with a window just as wide as its schedule."""
    oversizing, power_kw = Oversizing(schedule), least.power_kw
    if not power_kw or oversizing.swing_kwh < 1e-4 * power_kw:
        return site.empty
    wanted = [(oversizing.least_kwh, place) for place in (0.0, 1.0)]
    wanted += oversizing.capacities(power_kw) if enlarge else []

    stored, (lowest, highest) = schedule.stored_kwh, site.battery.soc_limits
    below, above = (abs(float(stored[0, 0] - end)) for end in schedule.span_kwh)

    def fitted(energy_kwh: float, initial: float) -> tuple[bool, float, SiteDesign]:
        """(Is invalid, cost, sizes) of the least capacity from `energy_kwh` up that suits `initial`."""
        room = ((below, initial - lowest), (above, highest - initial))
        needed = max(max(kwh - 1e-6 * energy_kwh, 0) / max(share, 1e-12) for kwh, share in room)
        energy_kwh = site.energy_kwh.at_least(max(energy_kwh, needed))
        low, high = max(initial - below / energy_kwh, lowest), min(initial + above / energy_kwh, highest)
        life = schedule.life(energy_kwh, initial * energy_kwh - stored[0, 0])
        # Steps of capacity can overshoot the longest duration, and only more power mends that.
        power = max(power_kw, site.power_kw.at_least(energy_kwh / (site.max_duration_hours or math.inf)))
        cost = oversizing.cost(power, energy_kwh, life.years)
        sizes = SiteDesign(site.name, power, energy_kwh, initial, low, high, own_sizes=least.own_sizes)
        return needed > energy_kwh or site.objection(sizes) is not None, cost, sizes

    options = []
    for energy_kwh, place in wanted:
        _, lasting = site.within_duration(power_kw, site.energy_kwh.at_least(energy_kwh))
        energy_kwh = max(lasting, site.energy_kwh.at_least(oversizing.least_kwh))
        initial = oversizing.window(min(oversizing.least_kwh / energy_kwh, 1), place)[0] + below / energy_kwh
        step = site.initial_soc.step or 0
        options += [fitted(energy_kwh, site.initial_soc.snap(initial + side * step)) for side in (-1, 0, 1)]
    return min(options, key=lambda option: option[:2])[2]
