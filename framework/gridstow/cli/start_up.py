"""What makes a command start and end sooner. It changes the process, so Python callers do not get it."""

from __future__ import annotations

import atexit
import gc
import sys
import threading

from gridstow import plugins

_OURS = ("gridstow_components", "gridstow_strategies")
_STARTING_SECONDS = 10


def hurry(needs_dask: bool) -> None:
    # The libraries make a million objects that live to the end. Looking for cycles among them, as they are
    # imported and again at exit, would take a quarter of a short command.
    as_usual = threading.Timer(_STARTING_SECONDS, gc.set_threshold, gc.get_threshold())
    as_usual.daemon = True
    as_usual.start()
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    points = (point for group in plugins.GROUPS for point in plugins.installed(group).values())
    if not (needs_dask or "xarray" in sys.modules) and all(
        point.module.split(".")[0] in _OURS for point in points
    ):
        # xarray would import all of Dask to learn that an array is not one of Dask's.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
