"""What reading a network gives."""

from __future__ import annotations

import pandas as pd
from attrs import field, frozen

from gridstow.grid.network import Network


@frozen
class NetworkFile:
    """A network, and the unitless profiles that its file holds, indexed by the start of each step."""

    network: Network
    profiles: pd.DataFrame | None = field(default=None, eq=False)
