"""Takes up a stored audit again: to finish it, or to measure its witness afresh."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from msgspec import structs

from dpwitness.estimators import InputError
from dpwitness.estimators._internal import validated

from ._blackbox.run import resume_audit, run_audit
from ._evidence.checkpoint import Checkpoint
from ._evidence.measurement import Lead, Role
from ._evidence.record import USER_ROWS_NOTE, AuditRecord, Basis, MechanismRecord, Replayed
from ._evidence.verdict import Verdict
from ._evidence.wager import SideBets
from ._execution.command import PREFIX
from ._execution.mechanism import PREDICATE_PREFIX
from ._execution.pool import Placement
from ._execution.target import Target
from ._model.declared_domain import domain_of
from ._model.domain import Domain
from ._model.events import Event
from ._model.settings import Settings
from ._model.stored_target import StoredTarget
from ._options import MechanismLike, checked_target, predicate_events, read_seed
from ._session.again import replay_lead
from ._session.assignment import Advice, Assignment
from ._session.session import Observer

# A replay makes so many times the calls behind the stored counts, but no more than the audit and no fewer than this.
_REPLAY_FACTOR = 4
_FEWEST_REPLAY_CALLS = 20_000
_ONLY_THE_WITNESS = "Only the stored witness was measured. A new audit may find another."


def resume_record(
    stored: AuditRecord,
    mechanism: MechanismLike | None,
    placement: Placement,
    *,
    events: Iterable[Any] = (),
    observer: Observer = None,
) -> MechanismRecord:
    """`mechanism` takes the place of the one that the record names."""
    if stored.basis is Basis.CANARIES:
        raise InputError(f"the audit {stored.name!r} used canaries, and has nothing to resume: run it again instead")
    if (checkpoint := stored.checkpoint) is None:
        raise InputError("this audit ran to its end, so there is nothing to resume; replay measures it again")
    stored = _of_a_mechanism(stored)
    target = _target(stored.name, stored.target, mechanism, events)
    if target.digest() != stored.target.sha256:
        raise InputError(f"{target.name} has changed since the audit began, so its calls cannot be pooled")
    domain = domain_of(stored.settings)
    assignment = Assignment(
        name=stored.name or target.name,
        target=target,
        settings=stored.settings,
        domain=domain,
        placement=placement,
        advice=_advice(checkpoint, stored.advised, domain, target),
        advised=stored.advised,
        holds_user_rows=stored.holds_user_rows,
    )
    return resume_audit(assignment, checkpoint, stored, observer)


def _advice(checkpoint: Checkpoint, advised: bool, domain: Domain, target: Target) -> Advice:
    if checkpoint.advice is None:
        for measurement in checkpoint.measurements:
            _require_predicates(measurement.event.event(), target, "resume")
        was_searching = all(each.role is not Role.FINAL for each in checkpoint.measurements)
        leaders = [each.pair(domain) for each in checkpoint.leaders]
        return Advice(leaders, predicate_events(target), is_lost=advised and was_searching)
    advice = Advice.restored(checkpoint.advice, domain)
    if len(target.predicates) < checkpoint.advice.functions:
        raise InputError("the audit was given functions as events; give them to resume() too")
    for event in advice.events:
        _require_predicates(event, target, "resume")
    return advice


def replay_record(
    stored: AuditRecord,
    mechanism: MechanismLike | None,
    placement: Placement,
    *,
    events: Iterable[Any] = (),
    calls: int | None = None,
    seconds: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    observer: Observer = None,
) -> MechanismRecord:
    """The keywords are those of `replay`."""
    witness = stored.rechecked_witness()
    stored = _of_a_mechanism(stored)
    target = _target(stored.name, stored.target, mechanism, events)
    if calls is None and seconds is None:
        calls = max(_FEWEST_REPLAY_CALLS, min(_REPLAY_FACTOR * witness.counts.runs, stored.calls))
    changes = {
        "calls": calls,
        "seconds": seconds,
        "confidence": stored.settings.confidence if confidence is None else confidence,
        "seed": read_seed(seed),
        "stop_early": False,
    }
    settings = validated(Settings, structs.asdict(stored.settings) | changes)
    domain = domain_of(settings)
    pair = domain.read_pair((witness.first, witness.second))
    assignment = Assignment(stored.name or target.name, target, settings, domain, placement)
    if witness.traced:
        fresh = _traced_again(replace(assignment, advice=Advice([pair], [witness.event.event()])), observer)
    else:
        lead = Lead(pair, witness.event.event(), witness.counts, SideBets.as_in(witness.counts, witness.partition))
        for event in lead.wager.counted_events:
            _require_predicates(event, target, "replay")
        fresh = replay_lead(replace(assignment, is_a_replay=True), lead, observer)
    return structs.replace(
        fresh,
        notes=[*fresh.notes, _ONLY_THE_WITNESS, *[USER_ROWS_NOTE] * stored.holds_user_rows],
        replayed=Replayed(stored.verdict, stored.epsilon_lower, stored.reading.words()),
        checkpoint=None,
        holds_user_rows=stored.holds_user_rows,
    )


def _traced_again(assignment: Assignment, observer: Observer) -> MechanismRecord:
    """The pair is traced and counted. Counts cannot see what the trace saw, so they alone give no green."""
    settings = structs.replace(assignment.settings, search=False, stop_early=True)
    fresh = run_audit(replace(assignment, settings=settings), observer)
    if fresh.verdict is not Verdict.NOT_FOUND or (fresh.trace and not fresh.trace.guard):
        return fresh
    guard = f" {fresh.trace.guard}" if fresh.trace else ""
    reason = f"The stored witness is by trace, and this run could get no verdict by trace.{guard} Run a new audit."
    return structs.replace(fresh, verdict=Verdict.INCONCLUSIVE, reason=reason, power=None)


def _of_a_mechanism(stored: AuditRecord) -> MechanismRecord:
    if not isinstance(stored, MechanismRecord):
        raise InputError(f"the audit {stored.name!r} is of recorded outputs, and names no mechanism or datasets to run")
    return stored


def _target(audit_name: str, stored: StoredTarget, mechanism: MechanismLike | None, events: Iterable[Any]) -> Target:
    if mechanism is not None:
        return checked_target(mechanism, None, events)
    if not stored.is_loadable:
        raise InputError(f"the audit {audit_name!r} names no mechanism that can be loaded; give a target")
    if stored.name.startswith(PREFIX):
        raise InputError(
            f"the audit ran a command, which a report may not start by itself; give {stored.name!r} as the target"
        )
    # A checkout that has moved, or a report from another machine, is replayed from the working directory.
    here = Target(stored.name).file
    moved = (here and here.is_file()) or not os.path.isdir(stored.directory)
    return checked_target(stored.name, None if moved else stored.directory, events)


def _require_predicates(event: Event, target: Target, function: str) -> None:
    given = {name for each in predicate_events(target) for name in each.columns()}
    if any(name.startswith(f"[{PREDICATE_PREFIX}") for name in event.columns() - given):
        raise InputError(f"the stored event calls a function that was given to audit(); give it to {function}() too")
