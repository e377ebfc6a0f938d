"""A dispatch: what every controlled device does at each step of one state, by name and in its own units.

It does not say who decided it. The optimiser's solution is decoded into one by `MatrixModel.dispatch`, and
the exact flow (`evaluation/replay.py`), the cells' schedules and the result all read it from here.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

OFFERED = ("up_kw", "down_kw", "kept_kwh")  # the fields of `Offers` that take up a site


class Powers(NamedTuple):
    """The power that some devices feed into the grid. Arrays are (device, period, step)."""

    names: tuple[str, ...]
    p_kw: np.ndarray  # after the converter's loss
    q_kvar: np.ndarray
    converter_loss_kw: np.ndarray


class Offers(NamedTuple):
    """What one service has of each site. Arrays are (site, period, step), as in `ServiceOffer`."""

    income_per_hour: np.ndarray
    up_kw: np.ndarray
    down_kw: np.ndarray
    kept_kwh: np.ndarray
    called_share: float


class Dispatch(NamedTuple):
    sites: Powers  # in the order of the study's sites
    stored_kwh: np.ndarray  # (site, period, step + 1), from midnight
    devices: Powers  # the loads and PV plants that are controlled
    curtailed_kw: np.ndarray  # (period, step): what the controlled plants could feed in, and do not
    phases: Mapping[str, Powers]  # by site: its three phases, where it controls them separately
    controls: tuple[np.ndarray, ...]  # for each feeder, (control, period, step): its `Controls`, per unit
    offers: Mapping[str, Offers] = {}  # by service
    calls: Mapping[str, tuple[np.ndarray, ...]] = {}  # by direction: the `controls` with all reserve called

    def offered_kw(self, way: str, is_called: bool = False) -> np.ndarray:
        """(site, period, step): all reserve in a direction, or the share of it that is called on average."""
        each = (
            getattr(own, f"{way}_kw") * (own.called_share if is_called else 1) for own in self.offers.values()
        )
        return sum(each, np.zeros(self.sites.p_kw.shape))

    @property
    def called_kw(self) -> np.ndarray:
        """(site, period, step): the part of the sites' `p_kw` that is called, and not scheduled."""
        return self.offered_kw("up", is_called=True) - self.offered_kw("down", is_called=True)
