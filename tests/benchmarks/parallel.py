"""Runs calls on two cores. It forks, since a pickled closure loses the name of the file that a trace reads."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

_calls = []


def _call(index):
    with threadpool_limits(1):
        return _calls[index]()


def in_parallel(calls):
    """Yields their results in order."""
    _calls[:] = calls
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        yield from pool.map(_call, range(len(_calls)))
