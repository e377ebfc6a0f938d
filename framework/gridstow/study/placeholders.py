"""The made-up day and prices that `gridstow init` starts a study with, and whether a study still has them."""

import numpy as np

from gridstow import plugins
from gridstow.study.study import Study

BASE_PRICE, PEAK_PRICE, PEAK_HOURS = 0.042, 0.139, (8, 22)
_MINUTES = 24 * 60


def made_up_day() -> dict[str, np.ndarray]:
    """By the hour: load with a morning and an evening peak, and a clear day's sun."""
    hour = np.arange(24.0)
    load = 0.4 + 0.25 * np.exp(-(((hour - 9) / 3) ** 2)) + 0.6 * np.exp(-(((hour - 19) / 2.5) ** 2))
    sun = np.cos((hour - 12) * np.pi / 13).clip(min=0) ** 1.5
    return {"load": (load / load.max()).round(3), "pv": sun.round(3)}


def still_made_up(study: Study) -> list[str]:
    """Of "load", "pv" and "tariff". It goes by the numbers, so a file that was edited is the user's own."""
    time, day, found = study.timeline, made_up_day(), []
    network = study.network
    for kind, units in (("load", network.loads), ("pv", network.pv)):
        names = {unit.profile for unit in units if unit.profile}
        if any(_is_on_some_day(time.values(name), shape) for name in names for shape in day.values()):
            found.append(kind)
    if plugins.name_of("tariffs", study.tariff) == "time_of_use":
        price = np.full(24, BASE_PRICE)
        price[slice(*PEAK_HOURS)] = PEAK_PRICE
        if _is_on_some_day(study.tariff.prices(time, np.zeros((time.periods, time.steps))), price):
            found.append("tariff")
    return found


def _is_on_some_day(values: np.ndarray, by_hour: np.ndarray) -> bool:
    steps = values.shape[-1]
    if _MINUTES % steps:
        return False
    expected = np.repeat(by_hour, 60).reshape(steps, -1).mean(axis=1)
    return bool(np.isclose(values, expected, atol=1e-9).all(axis=-1).any())
