"""Runs traced calls in a worker of their own, so that nothing that they do can reach a counted call."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from dpwitness.audits._execution.mechanism import Mechanism
from dpwitness.audits._execution.pool import Pool
from dpwitness.audits._execution.tasks import Tick
from dpwitness.audits._following.law import Refusal
from dpwitness.audits._following.tracer import Seed, Tracer, tracing
from dpwitness.audits._sampling.budget import OutOfBudget

from .session import Session, single_worker

Result = TypeVar("Result")
# It sets these seeds apart from those of counted calls.
_OF_A_TRACE = 0x7ACE


class Unfollowable(Exception):
    """The tracer, or its worker, failed. The audit goes on without it."""


@dataclass(frozen=True)
class _Traced(Generic[Result]):
    work: Callable[[Tracer], Result]

    def run(self, mechanism: Mechanism, tick: Tick) -> Iterator[tuple[Result | Refusal, int]]:
        """The result, and how many calls raised."""
        with tracing(mechanism, tick) as tracer:
            raised_before = tracer.raised
            try:
                reply: tuple[Result | Refusal, int] = self.work(tracer), tracer.raised - raised_before
            except Refusal as refusal:
                # The tracer may have caused what was raised.
                reply = Refusal(str(refusal)), 0
        yield reply


class Follower:
    def __init__(self, session: Session, pool: Pool) -> None:
        self.calls = 0
        self._session = session
        self._pool = pool
        self._seeds = 0

    def new_seed(self) -> Seed:
        # A resumed audit has made calls since, and so does not repeat a seed.
        self._seeds += 1
        sampler = self._session.sampler
        return _OF_A_TRACE, self._seeds, sampler.streams.used, sampler.settings.seed

    def ask(self, work: Callable[[Tracer], Result], most_calls: int) -> Result:
        """The calls are charged to the audit."""
        sampler = self._session.sampler
        if most_calls > sampler.budget.calls_left:
            raise Refusal("too few calls are left for its guards")
        tasks = iter([_Traced(work)])
        ((_, reply, _),) = self._pool.run(tasks, sampler.budget.deadline, self._session.tell_observer)
        self.calls += reply.calls
        sampler.budget.calls += reply.calls
        if failure := reply.failure or reply.bad_input:
            raise Unfollowable(failure)
        if reply.out_of_time:
            raise OutOfBudget
        ((result, raised),) = reply.results
        sampler.coverage.raised += raised
        self._session.tell_observer()
        if isinstance(result, Refusal):
            raise result
        return result


@contextlib.contextmanager
def follower_for(session: Session) -> Iterator[Follower]:
    """As with every worker, the time that it takes to load the mechanism is not charged."""
    budget = session.sampler.budget
    with contextlib.ExitStack() as stack:
        with budget.clock_stopped():
            pool = session.pool
            if session.assignment.placement.isolate:
                pool = stack.enter_context(contextlib.closing(single_worker(session.assignment)))
            ((_, reply, _),) = pool.run(iter([_Traced(id)]), waiting=session.tell_observer)
        if failure := reply.failure or reply.bad_input:
            raise Unfollowable(failure)
        yield Follower(session, pool)
