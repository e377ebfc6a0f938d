"""How the convex surrogate that steers each site compares with its ageing model."""

from __future__ import annotations

import numpy as np

from gridstow import Study
from gridstow.operation.net_cost import SiteAppraisal
from gridstow.operation.wear import WearCurves


def surrogates(study: Study) -> list[WearCurves]:
    return [WearCurves.at(site, study.timeline.step_hours) for site in study.sites]


def wear_ratio(curves: WearCurves, site: SiteAppraisal, wear_per_year: float | None = None) -> float | None:
    """The ageing model's wear, or the one given, over the surrogate's on a site's schedule.

    None where that tells nothing: without cells, or so far inside the calendar life that wear does not count.
    """
    if not site.sizes.energy_kwh:
        return None
    wear = site.life.wear_per_year if wear_per_year is None else wear_per_year
    surrogate = curves.wear_per_year(site.schedule.duty(site.sizes.energy_kwh))
    tells = max(surrogate, wear) * site.life.calendar_years > 0.5 and surrogate > 0
    return float(np.clip(wear / surrogate, 0.2, 5)) if tells else None
