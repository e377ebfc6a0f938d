import gc
import os
import tempfile

from hypothesis import HealthCheck, settings

settings.register_profile(
    "gridstow", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("gridstow")

# The tests run side by side, so a thread pool in each would only get in the others' way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# What the tests read is not kept in the user's cache folder.
_CACHE = tempfile.TemporaryDirectory()
os.environ["XDG_CACHE_HOME"] = _CACHE.name


def pytest_collection_finish():
    # The libraries' million objects live to the end, so looking for cycles among them would be wasted.
    gc.freeze()
    gc.set_threshold(20_000)
