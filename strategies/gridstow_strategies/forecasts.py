"""The forecasts that a backtest's controller plans on."""

from typing import ClassVar

import numpy as np
from attrs import frozen

from gridstow import Forecast


@frozen(kw_only=True)
class Yesterday(Forecast):
    """A forecast that today will be as yesterday was.

    Its registered name is `yesterday`.
    """

    def today(self, past: np.ndarray) -> np.ndarray:
        return past[-1]


@frozen(kw_only=True)
class Perfect(Yesterday):
    """The true profiles, which show what the controller loses apart from its forecast.

    Its registered name is `perfect`.
    """

    is_perfect: ClassVar[bool] = True
