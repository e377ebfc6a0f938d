import subprocess
import sys


def test_a_bar_makes_no_lock_that_an_ended_worker_would_leak():
    code = (
        "import sys; from gridstow import progress\n"
        "with progress.shown(True): list(progress.bar('Counting', 'days', range(3), delay=0))\n"
        "assert 'multiprocessing.synchronize' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "Counting" in done.stderr
