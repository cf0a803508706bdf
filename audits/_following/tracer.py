"""Makes traced calls of a loaded mechanism."""

import contextlib
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from dpwitness.audits._execution.batches import read_batch
from dpwitness.audits._execution.convention import convention_of
from dpwitness.audits._execution.mechanism import Mechanism
from dpwitness.audits._execution.tasks import Tick
from dpwitness.audits._model.errors import MechanismError
from dpwitness.audits._model.snapshot import Raised

from . import libraries
from .call import Call, Depth, Injection, TooMuchWork
from .generators import numpy_patched, watched
from .ledger import Ledger
from .noisy import holds_noise
from .places import Owners, Place
from .reach import Reach, home_of
from .sources import GLOBAL_OF_NUMPY, GLOBAL_OF_PYTHON, Sources, states_kept
from .substitutes import Hooks

Seed = Sequence[int]
Read = TypeVar("Read")
# So many instructions, or numbers of an output, take about as long as one operation on a proxy.
_INSTRUCTIONS_A_STEP = 40
_COLUMNS_A_STEP = 10
# Frames are charged in blocks, since their exact number depends on what libraries have cached.
_FRAMES_A_BLOCK = 20_000
_STEPS_A_BLOCK = 200


@dataclass(frozen=True)
class Run(Generic[Read]):
    """`value` may hold proxies, and `reading` is what was read from it before the call was closed."""

    call: Call
    value: Any
    reading: Read
    raised_at: Place | None

    @property
    def work(self) -> int:
        """A measure of the time that tracing added, which is the same on every machine."""
        columns = len(self.reading) if isinstance(self.reading, dict) else 0
        watching = self.call.path.instructions // _INSTRUCTIONS_A_STEP + columns // _COLUMNS_A_STEP
        return self.call.operations.work + watching + self.call.path.frames // _FRAMES_A_BLOCK * _STEPS_A_BLOCK


class Tracer:
    def __init__(self, mechanism: Mechanism) -> None:
        self.raised = 0
        self._mechanism = weakref.proxy(mechanism)
        self.owners = Owners(home_of(mechanism.function))
        self.reach = Reach(mechanism.function, self.owners)
        self._standing = [GLOBAL_OF_NUMPY, GLOBAL_OF_PYTHON, *self.reach.generators]
        self._convention = convention_of(mechanism.function)
        self._hooks = Hooks(self.owners)
        self._tick: Tick = lambda: None

    def new_call(
        self, seed: Seed, depth: Depth, ledger: Ledger | None = None, injection: Injection | None = None
    ) -> Call:
        """It seeds the generators, so it must be run before the next is made."""
        return Call(self.owners, Sources(seed, self._standing), depth, ledger, injection)

    def run(self, dataset: np.ndarray, call: Call, read: Callable[[Any], Read]) -> Run[Read]:
        data = self._mechanism.domain.native(dataset)
        try:
            with libraries.hooked(call), call.running(sys._getframe()):
                with call.path.watched():
                    value, raised_at = self._attempt(data, call)
                reading = read(value)
        except TooMuchWork:
            raise MechanismError("one call draws too much noise to follow") from None
        finally:
            self._mechanism.calls += 1
        self.raised += raised_at is not None
        self._tick()
        return Run(call, value, reading, raised_at)

    def _attempt(self, data: Any, call: Call) -> tuple[Any, Place | None]:
        function = self._convention.by_position(self._hooks.callee(self._mechanism.function))
        rng = watched(call.sources.rng) if call.is_followed else call.sources.rng
        count = len(self._convention.arguments)
        try:
            # A call with * would hold on to the data, and noise could then not be followed into it.
            if count < 3:
                return (function(data.copy(), rng) if count == 2 else function(data.copy())), None
            batch = function(data.copy(), rng, 1)
        except Exception as error:
            return Raised.of(error), self.owners.of_an_exception(error)
        except (SystemExit, KeyboardInterrupt) as error:
            raise MechanismError(f"the mechanism tried to exit the process ({error!r})") from None
        return _only_output(batch), None


def _only_output(batch: Any) -> Any:
    if not holds_noise(batch):
        return next(iter(read_batch(batch, 1).values()))
    if isinstance(batch, dict) or hasattr(batch, "columns"):
        return {key: _only_cell(batch[key]) for key in batch}
    return next(iter(batch))


def _only_cell(cells: Any) -> Any:
    return next(iter(cells)) if isinstance(cells, list | tuple) or np.ndim(cells) else cells


_tracers: weakref.WeakKeyDictionary[Mechanism, Tracer] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def tracing(mechanism: Mechanism, tick: Tick) -> Iterator[Tracer]:
    """For the length of a task. A fault of the tracer's own is no fault of the audit."""
    try:
        if mechanism not in _tracers:
            _tracers[mechanism] = Tracer(mechanism)
        tracer = _tracers[mechanism]
        tracer._tick = tick
        with numpy_patched(), states_kept(tracer._standing):
            yield tracer
    except MechanismError:
        raise
    except Exception as error:
        raise MechanismError(f"the tracer failed ({type(error).__name__}: {error})") from error
