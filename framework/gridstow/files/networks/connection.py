"""The limits on active power that a file states for its sources."""

from __future__ import annotations

import math
from collections.abc import Mapping

from gridstow.files.networks.known import Remarks
from gridstow.grid.network import CONNECTION_KEYS

_NO_LIMIT_MW = 9_000.0  # tools that cannot leave a limit blank write 9999 or more


def stated_limits(
    sources: Mapping[str, tuple[float, float]], columns: tuple[str, str], remark: Remarks
) -> dict[str, float]:
    """`Network.stated_limits`, from the most and the least MW of each source, which are NaN where blank.

    `columns` are the file's names for the two. The notes name the keys that hold them.
    """
    limits = {}
    for side, (key, column) in enumerate(zip(CONNECTION_KEYS, columns, strict=True)):
        given = {name: (1 - 2 * side) * own[side] for name, own in sources.items()}
        given = {name: mw for name, mw in given.items() if abs(mw) < _NO_LIMIT_MW}
        if given and len(given) == len(sources):
            limits[key] = round(1e3 * max(math.fsum(given.values()), 0), 6) + 0.0
        for name, mw in given.items():
            if key in limits:
                remark(f"{column} is not held, unless you set network.{key} = {limits[key]:.10g}", name)
            if len(sources) > 1:
                remark(f"{column} is not held for each source by itself", name)
            elif mw < 0:
                remark(f"{column} asks for a least flow, which is not modelled", name)
    return limits
