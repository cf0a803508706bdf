"""Stand-ins for generators. Each passes a draw on to the real one, so that a seed gives the same noise."""

import contextlib
import math
import random
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from dpwitness.audits._model.noise import Family

from .call import Call, EscapeKind, current, started
from .containers import floats
from .noisy import holds_noise
from .sources import GLOBAL_OF_NUMPY

_SEEDING = frozenset({"seed", "set_state", "setstate"})
_SHOWING_THE_STATE = frozenset({"get_state", "getstate", "bit_generator", "__reduce__", "__getstate__"})


class _Draws:
    """Each public method of a subclass follows the generator's method of that name."""

    def __init__(self, call: Call, real: Any) -> None:
        self._call = call
        self._real = real

    def _method(self, name: str) -> Callable[..., Any]:
        is_followed = not name.startswith("_") and hasattr(self, name)
        return getattr(self, name) if is_followed else partial(self._unfollowed, name)

    def _unfollowed(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        call = self._call
        arguments, keywords = call.read((arguments, keywords), f"{name}()")
        with call.paused():
            result = getattr(self._real, name)(*arguments, **keywords)
        if name in _SEEDING:
            call.sources.seeded(self._real, call.here())
        if name in _SEEDING | _SHOWING_THE_STATE:
            call.escape("the mechanism handles the state of a generator", EscapeKind.UNWATCHED)
        elif not (isinstance(result, np.ndarray) and result.size == 0):
            call.escape(f"the randomness of {name}() is not followed", EscapeKind.UNMODELLED)
        return result


class _NumpyDraws(_Draws):
    def _located(self, family: Family, name: str, loc: Any, scale: Any, size: Any) -> Any:
        return self._call.draw(family, loc, scale, size, partial(getattr(self._real, name), 0.0), self._real)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._located(Family.GAUSSIAN, "normal", loc, scale, size)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._located(Family.LAPLACE, "laplace", loc, scale, size)

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._located(Family.GUMBEL, "gumbel", loc, scale, size)

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._located(Family.LOGISTIC, "logistic", loc, scale, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._call.draw(Family.EXPONENTIAL, 0.0, scale, size, self._real.exponential, self._real)

    def standard_normal(self, size: Any = None, *others: Any, **keywords: Any) -> Any:
        if others or keywords:
            return self._unfollowed("standard_normal", size, *others, **keywords)
        return self.normal(size=size)

    def standard_exponential(self, size: Any = None, *others: Any, **keywords: Any) -> Any:
        if others or keywords:
            return self._unfollowed("standard_exponential", size, *others, **keywords)
        return self.exponential(size=size)

    def randn(self, *shape: int) -> Any:
        return self.normal(size=shape or None)

    def geometric(self, p: Any, size: Any = None) -> Any:
        p = self._call.read(p, "geometric()")
        scale = -1 / np.log1p(-floats(p))
        return self._call.draw(Family.GEOMETRIC, 0.0, scale, size, lambda *_: self._real.geometric(p, size), self._real)

    def multivariate_normal(self, mean: Any, cov: Any, size: Any = None, *others: Any, **keywords: Any) -> Any:
        cov = floats(self._call.read(cov, "the scale of other noise"))
        if others or keywords or cov.ndim != 2 or not np.array_equal(cov, np.diag(np.abs(np.diag(cov)))):
            return self._unfollowed("multivariate_normal", mean, cov, size, *others, **keywords)
        shape = (*np.atleast_1d(() if size is None else size).tolist(), len(cov))

        def sample(*_: Any) -> Any:
            return self._real.multivariate_normal(np.zeros(len(cov)), cov, size)

        return self._call.draw(Family.GAUSSIAN, mean, np.sqrt(np.diag(cov)), shape, sample, self._real)

    def choice(self, a: Any, size: Any = None, replace: bool = True, p: Any = None, *others: Any, **named: Any) -> Any:
        a, p = self._call.read((a, p), "choice()")
        alternatives = np.asarray(a)
        if p is None or size is not None or not replace or others or named or alternatives.ndim > 1:
            return self._unfollowed("choice", a, size, replace, p, *others, **named)
        index = self._call.picked(p, self._real.choice(len(alternatives) if alternatives.ndim else a, p=p))
        return alternatives[index] if alternatives.ndim else index

    def spawn(self, n_children: int) -> list[Any]:
        children = self._real.spawn(n_children)
        if not self._call.sources.doubt_about(self._real):
            for child in children:
                self._call.sources.made_fresh(partial(_itself, child))
        return [watched(child) for child in children]


class _PythonDraws(_Draws):
    def _gaussian(self, name: str, mu: Any, sigma: Any) -> Any:
        # All entries of an array would share one draw.
        if np.ndim(mu) or np.ndim(sigma):
            return self._unfollowed(name, mu, sigma)
        real = getattr(self._real, name)
        return self._call.draw(Family.GAUSSIAN, mu, sigma, None, lambda scale, _: real(0.0, scale), self._real)

    def gauss(self, mu: Any = 0.0, sigma: Any = 1.0) -> Any:
        return self._gaussian("gauss", mu, sigma)

    def normalvariate(self, mu: Any = 0.0, sigma: Any = 1.0) -> Any:
        return self._gaussian("normalvariate", mu, sigma)

    def expovariate(self, lambd: Any = 1.0) -> Any:
        if holds_noise(lambd) or np.ndim(lambd) or not 0 < lambd < math.inf:
            return self._unfollowed("expovariate", lambd)
        real = self._real
        return self._call.draw(Family.EXPONENTIAL, 0.0, 1 / lambd, None, lambda *_: real.expovariate(lambd), real)


def followed_method(real: Any, name: str) -> Callable[..., Any]:
    """The generator's own method, unless this thread is in a call that is followed."""
    if (call := current()) is None:
        return getattr(real, name)
    draws = _PythonDraws if isinstance(real, random.Random) else _NumpyDraws
    return draws(call, real)._method(name)


def _itself(value: Any) -> Any:
    return value


def _stand_in_class(kind: type) -> type:
    """A subclass, since libraries check the type of their generator."""

    def forwarding(name: str) -> Callable[..., Any]:
        return lambda self, *arguments, **keywords: followed_method(self._real, name)(*arguments, **keywords)

    def bit_generator(self: Any) -> Any:
        if call := current():
            call.escape("the mechanism handles the state of a generator", EscapeKind.UNWATCHED)
        return self._real._bit_generator

    names = [name for name in dir(kind) if not name.startswith("_") and callable(getattr(kind, name))]
    members: dict[str, Any] = {name: forwarding(name) for name in (*names, "__reduce__", "__getstate__")}
    if hasattr(kind, "bit_generator"):
        members["bit_generator"] = property(bit_generator)
    return type(kind.__name__, (kind,), members)


_STAND_INS = {kind: _stand_in_class(kind) for kind in (np.random.Generator, np.random.RandomState)}


def watched(real: Any) -> Any:
    """A stand-in for one of numpy's generators. Anything else is given back."""
    if type(real) not in _STAND_INS:
        return real
    stand_in = _STAND_INS[type(real)](real._bit_generator)
    stand_in._real = real
    return stand_in


def unwatched(value: Any) -> Any:
    return value._real if type(value) in _STAND_INS.values() else value


def made(make: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Makes a generator, and notes whether it was given a seed."""
    if (call := current()) is None:
        return make(*arguments, **keywords)
    given = [each for each in (*arguments, *keywords.values()) if each is not None]
    if not given:
        return watched(call.sources.made_fresh(make))
    generator = make(*call.read(arguments, "a seed"), **call.read(keywords, "a seed"))
    if not isinstance(given[0], np.random.Generator | np.random.RandomState | np.random.BitGenerator):
        call.sources.seeded(generator, call.here())
    return watched(generator)


def _entropy(real: Callable[[int], int], bits: int) -> int:
    if (call := started()) is None:
        return real(bits)
    if call.is_followed and not call.sources.is_making:
        call.escape("a generator is seeded from the system's entropy", EscapeKind.UNMODELLED)
    return call.sources.entropy(bits)


def _of_the_global_generator(name: str, /, *arguments: Any, **keywords: Any) -> Any:
    return followed_method(GLOBAL_OF_NUMPY, name)(*arguments, **keywords)


DEFAULT_RNG = np.random.default_rng
_GLOBAL_METHODS = [name for name, each in vars(np.random).items() if getattr(each, "__self__", None) is GLOBAL_OF_NUMPY]
# Two audits in one process must not undo each other's patches.
_patching = threading.RLock()


@contextlib.contextmanager
def numpy_patched() -> Iterator[None]:
    """For code that is not rewritten. Other threads go through to the real functions."""
    patches: list[tuple[Any, str, Any]] = [
        *((np.random, name, partial(_of_the_global_generator, name)) for name in _GLOBAL_METHODS),
        (np.random, "default_rng", partial(made, DEFAULT_RNG)),
    ]
    with _patching:
        module: Any = np.random.bit_generator
        patches.append((module, "randbits", partial(_entropy, module.randbits)))
        originals = [(owner, name, getattr(owner, name)) for owner, name, _ in patches]
        try:
            for owner, name, patch in patches:
                setattr(owner, name, patch)
            yield
        finally:
            for owner, name, original in originals:
                setattr(owner, name, original)
