"""The unit of work that is sent to a worker, and the code that runs it there."""

import math
import pickle
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from dpwitness.audits._model.domain import Domain
from dpwitness.audits._model.errors import MechanismError
from dpwitness.estimators import InputError

from .command import Command
from .mechanism import Mechanism
from .pickling import with_file_names
from .target import Target

Result = TypeVar("Result")
_Yielded = TypeVar("_Yielded", covariant=True)
Tick = Callable[[], None]

# Loading may import large libraries, so it gets longer than a call.
SECONDS_TO_LOAD = 120.0
# A sign of life after every call would cost more than a quick call does.
_SECONDS_BETWEEN_SIGNS = 0.05


class Task(Protocol[_Yielded]):
    """Any work on a loaded mechanism. It and its results are pickled."""

    def run(self, mechanism: Mechanism, tick: Tick) -> Iterator[_Yielded]:
        """`tick` must follow every call of the mechanism. It raises once the time is up, and what was yielded stays."""


@dataclass(frozen=True)
class Setup:
    """What a worker is told once."""

    target: Target
    domain: Domain
    call_timeout: float

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled_setup, (with_file_names((self.target, self.domain, self.call_timeout)),)


def _unpickled_setup(payload: bytes) -> Setup:
    return Setup(*pickle.loads(payload))


@dataclass
class Reply(Generic[Result]):
    results: list[Result] = field(default_factory=list)
    calls: int = 0
    seconds: float = 0.0
    out_of_time: bool = False
    first_error: str | None = None
    failure: str | None = None
    bad_input: str | None = None

    def raise_failure(self) -> None:
        """Raises in the caller's process what went wrong in the worker's."""
        if self.bad_input:
            raise InputError(self.bad_input)
        if self.failure:
            raise MechanismError(self.failure)


class _OutOfTime(BaseException):
    """It is no Exception, so that it is never mistaken for the mechanism's own."""


class Runner:
    """Holds the mechanism between tasks. `watch(seconds)` promises another sign of life within that time."""

    def __init__(self, setup: Setup, watch: Callable[[float], None]) -> None:
        self._setup = setup
        self._watch = watch
        self._mechanism: Mechanism | None = None
        self._deadline = math.inf
        self._next_sign = math.inf

    def run(self, task: Task[Result], seconds_left: float) -> Reply[Result]:
        reply: Reply[Result] = Reply()
        self._deadline = time.monotonic() + seconds_left
        try:
            self._carry_out(task, self._loaded(), reply)
        except _OutOfTime:
            reply.out_of_time = True
        except MechanismError as error:
            reply.failure = str(error)
        except InputError as error:
            reply.bad_input = str(error)
        return reply

    def close(self) -> None:
        if self._mechanism and isinstance(self._mechanism.function, Command):
            self._mechanism.function.close()

    def _loaded(self) -> Mechanism:
        if self._mechanism is None:
            self._watch(max(self._setup.call_timeout, SECONDS_TO_LOAD))
            self._mechanism = Mechanism(self._setup.target, self._setup.domain)
        return self._mechanism

    def _carry_out(self, task: Task[Result], mechanism: Mechanism, reply: Reply[Result]) -> None:
        started = time.monotonic()
        mechanism.calls = 0
        self._next_sign = 0.0
        try:
            self._tick()
            for result in task.run(mechanism, self._tick):
                reply.results.append(result)
        finally:
            reply.calls = mechanism.calls
            reply.seconds = time.monotonic() - started
            reply.first_error = mechanism.first_error

    def _tick(self) -> None:
        if (now := time.monotonic()) >= self._next_sign:
            if now >= self._deadline:
                raise _OutOfTime
            self._next_sign = now + _SECONDS_BETWEEN_SIGNS
            self._watch(self._setup.call_timeout + _SECONDS_BETWEEN_SIGNS)
