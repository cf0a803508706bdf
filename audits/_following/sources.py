"""The generators of one call. A draw is fresh only if no other draw, in this call or another, can repeat it."""

import contextlib
import gc
import pickle
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from .places import Place

_Made = TypeVar("_Made")
GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
GLOBAL_OF_NUMPY: np.random.RandomState = np.random.mtrand._rand
GLOBAL_OF_PYTHON: random.Random = random.random.__self__  # type: ignore[attr-defined]


def core_of(generator: Any) -> Any:
    """What holds its state. Several generators may share one."""
    if isinstance(generator, np.random.Generator | np.random.RandomState):
        return generator._bit_generator  # type: ignore[union-attr]
    return generator


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return np.random.RandomState.get_state(generator, legacy=False)
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    return core_of(generator).state


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif not isinstance(generator, random.Random):
        core_of(generator).state = state
    elif state is not None:
        generator.setstate(state)


def _seed(generator: Any, seed: int) -> None:
    core = core_of(generator)
    if isinstance(generator, random.Random) or (isinstance(core, np.random.MT19937) and hasattr(generator, "seed")):
        generator.seed(seed)
    else:
        core.state = type(core)(seed).state


@contextlib.contextmanager
def states_kept(generators: Sequence[Any]) -> Iterator[None]:
    """Counted calls may follow in this process, and must find the generators as they left them."""
    states = [state_of(generator) for generator in generators]
    try:
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            _set_state(generator, state)


def every_generator() -> list[Any]:
    return [each for each in gc.get_objects() if issubclass(type(each), GENERATORS)]


class Sources:
    """Seeds the `standing` generators, which outlive the call, and the entropy that it asks the system for."""

    def __init__(self, seed: Sequence[int], standing: Sequence[Any]) -> None:
        self.rng = np.random.Generator(np.random.PCG64([0, *seed]))
        self._entropy = random.Random(repr(tuple(seed)))
        for generator in standing:
            _seed(generator, self._entropy.getrandbits(32))
        self._standing = {id(core_of(generator)) for generator in standing}
        self._standing_in_use: set[int] = set()
        # These hold their generators, so that no id is used twice.
        self._fresh: dict[int, Any] = {id(core_of(self.rng)): self.rng}
        self._seeded: dict[int, tuple[Any, Place]] = {}
        self._watched: list[tuple[Any, bytes]] | None = None
        self.is_making = False

    def entropy(self, bits: int) -> int:
        return self._entropy.getrandbits(bits)

    def made_fresh(self, make: Callable[[], _Made]) -> _Made:
        self.is_making = True
        try:
            generator = make()
        finally:
            self.is_making = False
        self._fresh[id(core_of(generator))] = generator
        if self._watched is not None:
            self._watched.append((generator, _digest(generator)))
        return generator

    def seeded(self, generator: Any, place: Place) -> None:
        self._seeded[id(core_of(generator))] = generator, place

    def seeded_at(self, generator: Any) -> Place | None:
        return self._seeded.get(id(core_of(generator)), (None, None))[1]

    def doubt_about(self, generator: Any) -> str | None:
        """Why its next draw may not be fresh."""
        core = id(core_of(generator))
        if core in self._seeded:
            return "noise comes from a generator that the mechanism seeds"
        if core in self._fresh:
            return None
        if core not in self._standing:
            return "noise comes from a generator of unknown origin"
        self._standing_in_use.add(core)
        if len(self._standing_in_use) > 1:
            return "noise comes from two generators that outlive the call, and they may share a seed"
        return None

    def watch(self, generators: Sequence[Any]) -> None:
        self._watched = [(each, _digest(each)) for each in generators if each is not self._entropy]

    def has_any_moved(self) -> bool:
        """Of those that are watched, and those that were made since."""
        return any(_digest(generator) != digest for generator, digest in self._watched or ())


def _digest(generator: Any) -> bytes:
    try:
        return pickle.dumps(state_of(generator))
    except Exception:
        # A generator that is still being built, or a subclass without a state.
        return b""
