"""The life of an audit that runs a mechanism: its workers, its progress, its checkpoint and its end."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from msgspec import structs

from dpwitness.audits._evidence.checkpoint import Checkpoint, SearchState
from dpwitness.audits._evidence.measurement import Lead, Measurement, Role
from dpwitness.audits._evidence.record import MechanismRecord, OutputPart
from dpwitness.audits._evidence.trace import Trace
from dpwitness.audits._execution.pool import Pool
from dpwitness.audits._execution.tasks import Setup
from dpwitness.audits._model.domain import Pair
from dpwitness.audits._model.errors import Interruption, MechanismError
from dpwitness.audits._sampling.budget import OutOfBudget
from dpwitness.audits._sampling.sampler import Sampler
from dpwitness.audits._sampling.streams import SKIPPED_ON_RESUME

from .assignment import Assignment
from .conclusion import Conclusion, Ending
from .confirmation import Confirmation, Position

# Of the time that is left, a measurement plans for this share, since its pace may fall.
_SHARE_OF_THE_CLOCK = 0.85


@dataclass(frozen=True)
class Standing:
    """How far an audit has come. `record()` gives it as it stands, from which it can be resumed."""

    stage: str
    calls: int
    spent: float
    record: Callable[[], MechanismRecord] = field(repr=False)


Observer = Callable[[Standing], None] | None


class Session:
    def __init__(self, assignment: Assignment, pool: Pool, observer: Observer) -> None:
        self.assignment = assignment
        new_pool = partial(single_worker, assignment) if assignment.placement.isolate else None
        self.sampler = Sampler(pool, new_pool, assignment.settings, self.tell_observer)
        self.confirmation = Confirmation(self.sampler, self.tell_observer)
        self.stage = "starting"
        # What a checkpoint keeps of an unfinished search.
        self.search_state: Callable[[], SearchState | None] = lambda: None
        self.trace: Trace | None = None
        self.pool = pool
        self._observer = observer
        self._began = time.monotonic()
        # The digest is of the file as it was when it was loaded.
        self._target = assignment.target.stored()
        self._ended = False
        self._out_of_time = False
        self._failure: str | None = None
        self._interruption: str | None = None

    def tell_observer(self) -> None:
        if self._observer:
            budget = self.sampler.budget
            self._observer(Standing(self.stage, budget.calls, min(budget.spent, 1.0), self.record))

    def start_on(self, *pairs: Pair) -> bool:
        """Loads the mechanism. False if its calls are not independent, so that nothing can be measured."""
        self.sampler.start([side for pair in pairs for side in (pair.first, pair.second)])
        return self.sampler.independence.obstacle is None

    def affordable(self, share: float) -> int:
        """This share of the calls that are left."""
        budget = self.sampler.budget
        by_clock = _SHARE_OF_THE_CLOCK * budget.seconds_left * budget.pace()
        return int(share * min(budget.calls_left, by_clock))

    def measure(self, lead: Lead, calls: int, alpha: float, role: Role, notes: Sequence[str] = ()) -> None:
        """The notes are about this measurement, so no record has them without it."""
        if measurement := self.confirmation.planned(lead, calls, alpha, role):
            self.sampler.notes += notes
            self.go_on_with(measurement)

    def measure_finally(self, lead: Lead, notes: Sequence[str] = ()) -> None:
        """With all that is left of the calls and of α."""
        self.measure(lead, self.affordable(1.0), self.confirmation.alpha.left, Role.FINAL, notes)

    def go_on_with(self, measurement: Measurement) -> None:
        stage = self.stage
        self.stage = "measuring"
        self.confirmation.run(measurement)
        self.stage = stage

    def outcome_of(self, work: Callable[["Session"], None]) -> MechanismRecord:
        """Whatever stops the work, the record holds what was measured until then."""
        try:
            work(self)
        except OutOfBudget:
            self._out_of_time = True
        except Interruption as error:
            self._interruption = str(error)
            return self.record()
        except MechanismError as error:
            self._failure = str(error)
        except KeyboardInterrupt:
            return self.record()
        self._ended = True
        return self.record()

    def record(self) -> MechanismRecord:
        ending = Ending(
            target=self._target,
            seconds=time.monotonic() - self._began,
            checkpoint=None if self._ended else self._checkpoint(),
            failure=self._failure,
            interruption=self._interruption,
            out_of_time=self._out_of_time,
            lost_workers=len(self.pool.lost),
        )
        return Conclusion(self.assignment, self.sampler, self.confirmation, self.trace, ending).record()

    def _checkpoint(self) -> Checkpoint:
        assignment = self.assignment
        coverage = self.sampler.coverage
        is_searching = self.confirmation.final is None
        now = Position(self.sampler.budget.calls, self.sampler.streams.used)
        position = now if is_searching else self.confirmation.position
        return Checkpoint(
            calls=position.calls,
            streams=position.streams,
            raised=min(coverage.raised, position.calls),
            unreadable=coverage.unreadable,
            alpha_left=self.confirmation.alpha.left,
            measurements=[each.stored(assignment.domain) for each in self.confirmation.measurements],
            leaders=[],
            advice=assignment.advice.stored(assignment.domain, len(assignment.target.predicates)),
            search=self.search_state() if is_searching else None,
            seen=structs.replace(coverage.seen),
            notes=list(self.sampler.notes),
        )

    def restore(self, checkpoint: Checkpoint, outputs: list[OutputPart], trace: Trace | None) -> None:
        self.trace = trace
        sampler = self.sampler
        sampler.budget.calls = checkpoint.calls
        sampler.streams.used = checkpoint.streams + SKIPPED_ON_RESUME
        sampler.coverage.raised = checkpoint.raised
        sampler.coverage.unreadable = checkpoint.unreadable
        sampler.coverage.seen = structs.replace(checkpoint.seen)
        sampler.inventory.listed_before_a_checkpoint = outputs
        sampler.independence.is_resumed = checkpoint.calls > 0
        sampler.notes += checkpoint.notes
        self.search_state = lambda: checkpoint.search
        self.confirmation.position = Position(checkpoint.calls, checkpoint.streams)
        self.confirmation.alpha.left = checkpoint.alpha_left
        domain = self.assignment.domain
        self.confirmation.measurements = [Measurement.restored(each, domain) for each in checkpoint.measurements]


@contextlib.contextmanager
def session_for(assignment: Assignment, observer: Observer) -> Iterator[Session]:
    with contextlib.closing(Pool(_setup(assignment), assignment.placement)) as pool:
        yield Session(assignment, pool, observer)


def _setup(assignment: Assignment) -> Setup:
    return Setup(assignment.target, assignment.domain, assignment.settings.call_timeout)


def single_worker(assignment: Assignment) -> Pool:
    pool = Pool(_setup(assignment), assignment.placement)
    pool.keep_one()
    return pool
