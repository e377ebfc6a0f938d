"""Work with the engine in a process of its own, as some scripts make the engine crash."""

from __future__ import annotations

import faulthandler
import os
import pickle
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import TypeVar

from gridstow.errors import InputError

Result = TypeVar("Result")


class Crash(Exception):
    """The process ended without an answer."""


def apart(work: Callable[[], Result]) -> Result:
    """What `work` returns or raises. Only on Linux is a copy of this process both cheap and safe."""
    if sys.platform != "linux":
        return work()
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of threads, none of which the copy needs
        child = os.fork()
    if not child:
        try:
            os.close(reading)
            _answer(work, writing)
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with open(reading, "rb") as pipe:
            result, error = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise Crash from None
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    if error:
        raise error
    return result


def _answer(work: Callable[[], object], writing: int) -> None:
    faulthandler.disable()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # for the C library's last words
    try:
        answer: tuple[object, Exception | None] = work(), None
    except InputError as error:
        answer = None, error
    except Exception as error:
        error.add_note(traceback.format_exc())  # the traceback itself does not cross over
        answer = None, error
    with open(writing, "wb") as pipe:
        pickle.dump(answer, pipe)
