"""Perturbs a site's design, for the local searches of `joint`."""

import numpy as np

from gridstow import Site, SiteDesign


def moved(
    site: Site,
    sizes: SiteDesign,
    *,
    price: float = 1,
    power: float = 1,
    energy: float = 1,
    top: float = 0,
    bottom: float = 0,
    initial: float = 0,
) -> SiteDesign:
    """Scale the wear price and sizes, and shift the window and initial SOC, within the site's ranges."""
    power_kw, energy_kwh = site.within_duration(
        site.power_kw.snap(round(power * sizes.power_kw, 3)),
        site.energy_kwh.snap(round(energy * sizes.energy_kwh, 3)),
    )
    shifted = np.add(site.window(sizes), (bottom, top)).round(5).clip(*site.battery.soc_limits)
    low, high = sorted(shifted.tolist())
    initial_soc = site.initial_soc.snap(min(max(round(sizes.initial_soc + initial, 5), low), high))
    window = min(low, initial_soc), max(high, initial_soc)
    wear_price = round(price * sizes.wear_price_per_kwh, 2)
    return SiteDesign(sizes.name, power_kw, energy_kwh, initial_soc, *window, wear_price, sizes.own_sizes)
