"""Work that a second core does while the first goes on. Drawing holds the GIL, so threads cannot share it."""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bayes_ssf.threads import n_cores


@contextmanager
def meanwhile[R](work: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """Gives a function that waits for the result. A forked process shares the fit, and so starts at once.

    Where forking is unsafe, or the child fails or warns, that function does the work itself.
    """
    if sys.platform != "linux" or n_cores() == 1 or threading.active_count() > 1:
        yield work
        return
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of the libraries' idle pools
            child = os.fork()
    except OSError:
        child = None
    if child == 0:
        try:
            os.close(reading)
            with warnings.catch_warnings(record=True) as doubts, open(writing, "wb") as sent:
                found = work()
                sent.write(b"" if doubts else pickle.dumps(found))
        finally:
            os._exit(0)
    os.close(writing)

    def result() -> R:
        with suppress(EOFError, pickle.UnpicklingError):
            return pickle.loads(pipe.read())
        return work()

    try:
        with open(reading, "rb") as pipe:
            yield result
    finally:
        if child:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
