"""Tells a call what a library's sampler gave, and hands the result back in the library's own type."""

import copy
import math
from typing import Any

import numpy as np

from dpwitness.audits._following.call import Call
from dpwitness.audits._following.containers import floats
from dpwitness.audits._model.noise import Family

from .hooks import Function


def billed(call: Call, family: Family, value: Any, scale: float | None, noisy: Any) -> Any:
    """`noisy` is a number, a list of numbers or an array. A scale that is not known is None."""
    if scale is None or not math.isfinite(scale):
        return replayed(call, noisy)
    sums = call.noise_added(family, value, scale, noisy)
    # Floats cannot hold every integer, so what the replay left alone is given back as it is.
    if np.array_equal(sums, floats(noisy), equal_nan=True):
        return noisy
    if isinstance(noisy, list):
        return [type(own)(each) for own, each in zip(noisy, sums, strict=True)]
    return sums.astype(noisy.dtype) if isinstance(noisy, np.ndarray) else type(noisy)(sums)


def replayed(call: Call, result: Any) -> Any:
    """The mechanism may go on to change any part of what it is given, so the call keeps a copy."""
    return copy.deepcopy(call.opaque(copy.deepcopy(result)))


def opaque(call: Call, real: Function, /, *arguments: Any, **keywords: Any) -> Any:
    """Follows a sampler whose law is not known."""
    with call.paused():
        result = real(*arguments, **keywords)
    return replayed(call, result)
