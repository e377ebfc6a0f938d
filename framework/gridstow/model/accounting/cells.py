"""The cells of a design, purchase by purchase. Each purchase ages and is replaced on its own."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from gridstow.model.ageing import greatest_age, mean_age


@frozen(eq=False)
class Cells:
    """The arrays are by purchase: one for each site at the start, and then the later ones.

    A site runs all its cells as one battery. They fade linearly, so that battery has the capacity that goes
    with their mean age. `lives` are in years, by purchase.
    """

    sites: np.ndarray  # the number of each one's site
    years: np.ndarray  # in which each is bought
    fade_kwh: np.ndarray  # the capacity that each loses over its life

    def fade_by_site(self, year: float) -> np.ndarray:
        """The kWh that the cells which serve in a year lose over their life."""
        return np.bincount(self.sites, self.fade_kwh * (self.years < year))

    def _mean(self, ages: np.ndarray, year: float) -> np.ndarray:
        """From (purchase, any) to (site, any), for the cells that serve in a year. Without fade it is 0."""
        fade = self.fade_by_site(year)
        shares = self.fade_kwh * (self.years < year) / np.where(fade > 0, fade, 1)[self.sites]
        return ((self.sites == np.arange(len(fade))[:, None]) * shares) @ ages

    def oldest(self, lives: Sequence[float], year: int) -> np.ndarray:
        """By site, the age if each purchase is as worn as it has ever been by the end of a year."""
        ages = [greatest_age(life, year - bought) for life, bought in zip(lives, self.years, strict=True)]
        return self._mean(np.array(ages), year)

    def ages(self, lives: Sequence[float], last: int) -> np.ndarray:
        """(site, year) up to the `last` year: the mean age of the cells that serve in that one."""
        ages = [mean_age(life, last, bought) for life, bought in zip(lives, self.years, strict=True)]
        return self._mean(np.reshape(ages, (-1, last)), last)
