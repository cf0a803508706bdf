"""diffprivlib's mechanisms, through which all its tools and models draw their noise.

The classes that truncate or fold have no hook: they call their parent's sampler, which has.
"""

import copy
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from dpwitness.audits._following.call import Call
from dpwitness.audits._following.containers import floats
from dpwitness.audits._model.noise import Family

from .hooks import Function, Hook, where_followed
from .reporting import billed, opaque, replayed

# The law of permute-and-flip takes the square of this many steps. With more candidates it is opaque.
_MOST_CANDIDATES = 256
_SEEDS = 2**32

_Reader = Callable[[Any], Any]


def _read(reader: _Reader, mechanism: Any) -> Any:
    """None where this version of the library has other attributes, or where the parameters give no law."""
    try:
        return reader(mechanism)
    except (AttributeError, ArithmeticError, TypeError, ValueError):
        return None


def _laplace_scale(mechanism: Any) -> float:
    if mechanism.delta == 1:
        return 0.0
    return mechanism.sensitivity / (mechanism.epsilon - math.log1p(-mechanism.delta))


def _geometric_scale(mechanism: Any) -> float:
    return mechanism.sensitivity / mechanism.epsilon


def _stored_scale(mechanism: Any) -> float:
    return float(mechanism._scale)


def _apart(call: Call, mechanism: Any) -> Any:
    """A copy with a generator of its own.

    How often a sampler rejects depends on the data. The later draws of a shared generator must not.
    """
    mechanism = copy.copy(mechanism)
    if hasattr(mechanism, "_rng"):
        with call.paused():
            mechanism._rng = np.random.RandomState(int(mechanism._rng.random() * _SEEDS))
    return mechanism


def _additive(family: Family, scale_of: _Reader, call: Call, real: Function, mechanism: Any, value: Any) -> Any:
    with call.paused():
        noisy = real(mechanism, value)
    return billed(call, family, value, _read(scale_of, mechanism), noisy)


def _rejecting(family: Family, call: Call, real: Function, mechanism: Any, value: Any) -> Any:
    return _additive(family, _stored_scale, call, real, _apart(call, mechanism), value)


def _within_a_domain(call: Call, real: Function, mechanism: Any, value: Any) -> Any:
    """The bill has the shift of the clamped value. It leaves out the change in the mass of the domain."""
    mechanism = _apart(call, mechanism)
    with call.paused():
        noisy = real(mechanism, value)
    lower, upper = getattr(mechanism, "lower", -math.inf), getattr(mechanism, "upper", math.inf)
    result = billed(call, Family.LAPLACE, np.clip(value, lower, upper), _read(_stored_scale, mechanism), noisy)
    # A domain that moves with the data may not hold the earlier call's result.
    return result if lower <= result <= upper else noisy


def _exponential_law(mechanism: Any) -> np.ndarray:
    """The library keeps only running totals, whose differences would lose the small probabilities."""
    gaps = floats(mechanism.utility) - max(mechanism.utility)
    spread = mechanism.sensitivity / mechanism.epsilon * (1 if mechanism.monotonic else 2)
    weights = np.exp(gaps / spread) if spread > 0 else floats(np.isclose(gaps, 0))
    weights *= floats(mechanism.measure or 1)
    return weights / weights.sum()


@cache
def _quadrature(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that integrate a polynomial of this degree exactly over [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return (points + 1) / 2, weights / 2


def _permute_and_flip_law(mechanism: Any) -> np.ndarray | None:
    """Give each candidate a uniform time. One wins if its coin shows heads, and no earlier one's does."""
    heads = np.exp(floats(mechanism._probabilities))
    if len(heads) > _MOST_CANDIDATES:
        return None
    times, weights = _quadrature(len(heads))
    has_not_won = 1 - np.outer(times, heads)
    no_other_has_won = has_not_won.prod(axis=1, keepdims=True) / has_not_won
    return heads * (weights @ no_other_has_won)


def _choice(law_of: _Reader, call: Call, real: Function, mechanism: Any, value: Any = None) -> Any:
    candidates = getattr(mechanism, "candidates", None)
    mechanism = _apart(call, mechanism)
    # Without candidates it gives the index.
    mechanism.candidates = None
    with call.paused():
        index = real(mechanism, value)
    if (law := _read(law_of, mechanism)) is None:
        return replayed(call, candidates[index] if candidates else index)
    index = type(index)(call.picked(law, index))
    return candidates[index] if candidates else index


def _unknown(call: Call, real: Function, mechanism: Any, /, *arguments: Any, **keywords: Any) -> Any:
    return opaque(call, real, _apart(call, mechanism), *arguments, **keywords)


def _perturbed_objective(call: Call, real: Function, mechanism: Any, value: Any) -> Function:
    """The data enter only when the noisy function is evaluated, so its values are what is replayed."""
    with call.paused():
        return where_followed(opaque, real(mechanism, value))


_FOLLOWED: dict[str, Function] = {
    "Laplace": partial(_additive, Family.LAPLACE, _laplace_scale),
    "LaplaceBoundedDomain": _within_a_domain,
    "LaplaceBoundedNoise": partial(_rejecting, Family.LAPLACE),
    "Gaussian": partial(_additive, Family.GAUSSIAN, _stored_scale),
    "GaussianDiscrete": partial(_rejecting, Family.GAUSSIAN),
    "Geometric": partial(_additive, Family.GEOMETRIC, _geometric_scale),
    "Exponential": partial(_choice, _exponential_law),
    "PermuteAndFlip": partial(_choice, _permute_and_flip_law),
    "Vector": _perturbed_objective,
    **dict.fromkeys(("Binary", "Bingham", "ExponentialCategorical", "Snapping", "Staircase", "Uniform"), _unknown),
}
HOOKS = [Hook("diffprivlib.mechanisms", f"{name}.randomise", follow) for name, follow in _FOLLOWED.items()]
