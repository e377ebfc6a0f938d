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
