"""One traced call: its draws, and each way in which it left what the tracer can describe."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from dpwitness.audits._model.noise import CLOSED_FORMS, Family

from .containers import floats
from .ledger import Addend, Draw, Ledger
from .noisy import plain
from .operations import Operations
from .paths import Path
from .places import Owners, Place
from .sources import Sources

# A call is given up after so many operations on proxies, which take a few seconds, or so many numbers of noise.
_MOST_WORK = 100_000
_MOST_VARIABLES = 2_000_000

Shape = tuple[int, ...] | None
# Draws noise around 0, given its scale and its shape.
Sample = Callable[[Any, Shape], Any]

_running = threading.local()


class Depth(Enum):
    # The mechanism as it is, with its randomness seeded.
    UNTOUCHED = auto()
    # Its draws are watched, and are ordinary numbers.
    PLAIN = auto()
    # Noise is a proxy until it has met the data.
    SHALLOW = auto()
    # Noise is a proxy for as long as it stays affine.
    DEEP = auto()


class EscapeKind(Enum):
    READ = auto()
    # A draw whose law the tracer does not know.
    UNMODELLED = auto()
    # Draws may not be fresh, so that others cannot stand in for them.
    UNWATCHED = auto()


class Escape(NamedTuple):
    place: Place
    reason: str

    def __str__(self) -> str:
        return f"{self.reason}, at {self.place}"


class TooMuchWork(BaseException):
    """It is no Exception, so that the mechanism does not catch it."""


class Escaped(BaseException):
    """Ends a call that had to be a straight line."""


@dataclass(frozen=True)
class Injection:
    """Standard values for the first draws of each family, in their order. `rest` draws the later ones."""

    values: Mapping[Family, np.ndarray]
    rest: np.random.Generator | None = None


class Call:
    """`escapes` has the first of each kind. A `ledger` that has an earlier one makes this a replay."""

    def __init__(
        self,
        owners: Owners,
        sources: Sources,
        depth: Depth,
        ledger: Ledger | None = None,
        injection: Injection | None = None,
    ) -> None:
        self.owners = owners
        self.sources = sources
        self.depth = depth
        self.ledger = ledger or Ledger()
        self.operations = Operations(self.ledger, depth is Depth.DEEP, self.here, self.escape)
        self.path = Path(owners)
        self.escapes: dict[EscapeKind, Escape] = {}
        self.is_followed = False
        self.must_be_straight = False
        self._injection = injection
        self._injected = dict.fromkeys(CLOSED_FORMS, 0)
        self._outermost: FrameType | None = None

    @contextlib.contextmanager
    def running(self, outermost: FrameType) -> Iterator[None]:
        outer = started()
        _running.call = self
        self._outermost = outermost
        self.is_followed = self.depth is not Depth.UNTOUCHED
        try:
            yield
        finally:
            _running.call = outer
            self._outermost = None
            self.is_followed = False

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """For the inside of a library's sampler, whose result is reported afterwards."""
        was_followed = self.is_followed
        self.is_followed = False
        try:
            yield
        finally:
            self.is_followed = was_followed

    def here(self) -> Place:
        return self.owners.here(self._outermost)

    def escape(self, reason: str, kind: EscapeKind = EscapeKind.READ) -> None:
        if kind not in self.escapes:
            self.escapes[kind] = Escape(self.here(), reason)
        if self.must_be_straight and self.is_followed:
            raise Escaped

    def read(self, value: Any, reader: str) -> Any:
        return self.operations.read(value, reader)

    def draw(self, family: Family, loc: Any, scale: Any, size: Any, sample: Sample, source: Any) -> Any:
        """What numpy gives for this location, scale and size. `source` is the generator behind `sample`."""
        scale = self.read(scale, "the scale of other noise")
        addend = Addend.LOCATION if type(loc) in (int, float) else Addend.ANY
        loc = self.operations.as_floats(loc)
        shape = np.broadcast_shapes(np.shape(loc), np.shape(scale)) or None if size is None else size
        if doubt := self.sources.doubt_about(source):
            self.escape(doubt, EscapeKind.UNWATCHED)
        is_injected = self._injection and family in CLOSED_FORMS and not doubt
        noise = self._injected_noise(family, scale, shape) if is_injected else sample(scale, shape)
        result = noise if family is Family.GEOMETRIC else plain(loc) + noise
        if shape == () and not isinstance(result, np.ndarray):
            result = np.asarray(result)
        if self.depth is Depth.PLAIN:
            return result
        draw = self._drawn(family, np.shape(result), scale)
        if not np.size(result):
            return result
        if family not in CLOSED_FORMS:
            self.escape(f"{family.words} noise has no closed form here")
        draw.noise = float(np.ravel(noise)[0])
        draw.seeded_at = self.sources.seeded_at(source)
        return self.operations.drawn(result, loc, family, draw.scales, noise, addend)

    def _injected_noise(self, family: Family, scale: Any, shape: Shape) -> Any:
        assert self._injection is not None
        rest = self._injection.rest
        # The sampler also refuses what the real one would.
        sampler = rest or np.random.Generator(np.random.PCG64(0))
        noise = (sampler.normal if family is Family.GAUSSIAN else sampler.laplace)(0.0, scale, shape)
        start = self._injected[family]
        self._injected[family] += np.size(noise)
        given = self._injection.values.get(family, np.zeros(0))[start : self._injected[family]]
        entries = floats(noise).ravel() if rest else np.zeros(np.size(noise))
        entries[: len(given)] = given * _flat(scale, np.shape(noise))[: len(given)]
        return entries.reshape(np.shape(noise)) if isinstance(noise, np.ndarray) else float(entries[0])

    def _drawn(self, family: Family, shape: tuple[int, ...], scale: Any | None) -> Draw:
        scales = np.zeros(0) if scale is None else _flat(scale, shape)
        if self.operations.work > _MOST_WORK or self.ledger.count + len(scales) > _MOST_VARIABLES:
            raise TooMuchWork
        self.operations.work += 1
        return self.ledger.drawn(self.here(), family, shape, scales, len(self.path.branches))

    # A library's hook runs the real sampler while the call is paused, and then reports through one of these three.
    # In a replay each gives the earlier call's result. None leaves a verdict by trace possible.

    def noise_added(self, family: Family, value: Any, scale: Any, noisy: Any) -> np.ndarray:
        """A sampler turned the plain numbers `value` into `noisy`, by adding noise of this scale."""
        self.escape("a library draws the noise")
        noisy = floats(noisy)
        draw = self._drawn(family, noisy.shape, scale)
        # The tape and the ledger number their variables alike.
        self.operations.tape.variables(family, noisy.size)
        if not noisy.size:
            return noisy
        values = _flat(value, noisy.shape)
        draw.noise = float(noisy.ravel()[0] - values[0])
        variables = np.arange(draw.variables.start, draw.variables.stop)
        sums, _ = self.ledger.added(variables, draw.scales, values, noisy.ravel(), Addend.DATA)
        return sums.reshape(noisy.shape)

    def picked(self, probabilities: Any, index: int) -> int:
        """A sampler chose the alternative `index`, where each had one of these probabilities."""
        self.escape("a choice is drawn")
        draw = self._drawn(Family.CHOICE, np.shape(probabilities), None)
        draw.probabilities = floats(probabilities).copy()
        twin = self.ledger.twin_of(draw)
        draw.result = twin.result if twin and draw.probabilities[twin.result] > 0 else index
        return int(draw.result)

    def opaque(self, result: Any) -> Any:
        """A sampler whose law is not known gave this result. It is replayed at no cost."""
        self.escape("a library draws noise of an unknown law")
        draw = self._drawn(Family.OPAQUE, (), None)
        twin = self.ledger.twin_of(draw)
        draw.result = twin.result if twin else _private_copy(result)
        return _private_copy(draw.result)


def started() -> Call | None:
    """The call that is running in this thread, whether or not it is followed."""
    return getattr(_running, "call", None)


def current() -> Call | None:
    """The call that is being followed in this thread."""
    call = started()
    return call if call is not None and call.is_followed else None


def _flat(numbers: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.array(np.broadcast_to(floats(numbers), shape)).ravel()


def _private_copy(value: Any) -> Any:
    """The mechanism may go on to change what it was given."""
    return value.copy() if isinstance(value, np.ndarray | list | dict) else value
