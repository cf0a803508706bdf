"""Everything that one audit is asked to do, already checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dpwitness.audits._evidence.checkpoint import StoredAdvice, StoredPair
from dpwitness.audits._evidence.record import MechanismRecord
from dpwitness.audits._evidence.verdict import Verdict
from dpwitness.audits._execution.pool import Placement
from dpwitness.audits._execution.target import Target
from dpwitness.audits._model.domain import Domain, Pair
from dpwitness.audits._model.events import Event
from dpwitness.audits._model.settings import Settings
from dpwitness.audits._model.stored_events import StoredEvent


@dataclass(frozen=True)
class Advice:
    """What the user brings to the search. `drawn` has the pairs that the strategies gave, once they have been asked."""

    pairs: Sequence[Pair] = ()
    events: Sequence[Event] = ()
    strategies: Sequence[Any] = ()
    drawn: Sequence[Pair] = ()
    # A resumed audit was given some, and its checkpoint is of the first kind, which does not hold it.
    is_lost: bool = False
    # Pairs that a trace found costly, each with its events. A resumed audit traces again if it still needs them.
    suspects: Sequence[tuple[Pair, tuple[Event, ...]]] = ()

    def stored(self, domain: Domain, functions: int) -> StoredAdvice | None:
        if self.is_lost:
            return None
        pairs, drawn = ([StoredPair.of(pair, domain) for pair in group] for group in (self.pairs, self.drawn))
        return StoredAdvice(pairs, drawn, [StoredEvent.of(event) for event in self.events], functions)

    @staticmethod
    def restored(stored: StoredAdvice, domain: Domain) -> "Advice":
        pairs, drawn = ([each.pair(domain) for each in group] for group in (stored.pairs, stored.drawn))
        return Advice(pairs, [event.event() for event in stored.events], drawn=drawn)


@dataclass(frozen=True)
class Assignment:
    name: str
    target: Target
    settings: Settings
    domain: Domain
    placement: Placement
    advice: Advice = Advice()
    advised: bool = False
    holds_user_rows: bool = False
    is_a_replay: bool = False

    def not_run(self, verdict: Verdict, reason: str) -> MechanismRecord:
        """Stands in a report for an audit that made no call."""
        return MechanismRecord(
            name=self.name,
            verdict=verdict,
            reason=reason,
            epsilon_lower=0.0,
            calls=0,
            witness=None,
            floating_point=None,
            ceiling=0.0,
            settings=self.settings,
            target=self.target.stored(),
            unit=self.domain.unit,
        )
