"""One audit of the gate. That of a mechanism tries its saved witnesses first, and then a new search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from msgspec import structs

from dpwitness.audits._internal import (
    DEFAULT_CALLS,
    AlphaBudget,
    MechanismRecord,
    Options,
    Settings,
    TrainingRecord,
    Verdict,
    Witness,
    assignment_of,
    run_audit,
    run_training,
)
from dpwitness.estimators import InputError
from dpwitness.reports._document.entry import Entry, Remarks

from .config import ConfiguredAudit, ConfiguredTraining

# The calls that chose a witness must not also confirm it, so saved witnesses run with this bit of the seed flipped.
_SAVED_WITNESS_SEED_BIT = 2**64
# A search that takes them over must reuse neither set of calls.
_SECOND_TRY_SEED_BIT = 2**65
# Of the calls. Of α they get half.
_SAVED_WITNESS_SHARE = 0.3


@dataclass(frozen=True)
class GateAudit:
    """`new_witness` is one that convicts, and that the search has only now found."""

    entry: Entry[MechanismRecord]
    new_witness: Witness | None = None


def run_configured(
    audit: ConfiguredAudit, alpha: AlphaBudget, saved: Sequence[Witness], show: Callable[[float], None]
) -> GateAudit:
    try:
        return _saved_then_search(audit, alpha, saved, show)
    except InputError as error:
        return GateAudit(_refused(audit, error))


def run_configured_training(
    audit: ConfiguredTraining, alpha: AlphaBudget, waiting: Callable[[], None]
) -> Entry[TrainingRecord]:
    settings = structs.replace(audit.assignment.settings, confidence=1 - alpha.spend(alpha.left))
    try:
        return Entry(run_training(replace(audit.assignment, settings=settings), waiting))
    except InputError as error:
        return _refused(audit, error)


def _refused(audit: ConfiguredAudit | ConfiguredTraining, error: InputError) -> Entry[Any]:
    """Some faults of configuration show only when the target is loaded."""
    record = audit.assignment.not_run(Verdict.ERROR, f"The audit could not start: {error}.")
    return Entry(record, Remarks(bad_input=True))


def _saved_then_search(
    audit: ConfiguredAudit, alpha: AlphaBudget, saved: Sequence[Witness], show: Callable[[float], None]
) -> GateAudit:
    def run(options: Options, share_of_alpha: float) -> MechanismRecord:
        options = _with_settings(options, confidence=1 - alpha.spend(alpha.share(share_of_alpha)))
        return run_audit(assignment_of(audit.target, options), lambda standing: show(standing.spent))

    usable = [witness for witness in saved if _fits(audit, witness)]
    unfit = len(saved) - len(usable)
    notes = [f"Saved witnesses that lie outside its domain, and were not run: {unfit}."] if unfit else []
    options = audit.options
    spent = 0
    if usable:
        first = run(_for_saved_witnesses(options, usable), 0.5)
        if first.verdict is Verdict.VIOLATION:
            notes.append("A saved witness convicted it, so no new search was made.")
        if first.verdict in (Verdict.VIOLATION, Verdict.ERROR) or first.checkpoint:
            return GateAudit(Entry(first).with_notes(*notes))
        ran = f"Its saved witnesses ran first, in {first.calls:,} of the calls"
        if first.verdict is Verdict.NOT_FOUND:
            notes.append(f"{ran}, and showed no violation.")
        else:
            notes.append(f"{ran}. That run was inconclusive, so the search tried them again. {first.reason}")
            options = _with_advice(options, usable, _SECOND_TRY_SEED_BIT)
        options = _with_settings(options, **_budget(options.settings, 1 - _SAVED_WITNESS_SHARE))
        spent = first.calls
    found = run(options, 1.0)
    found = structs.replace(found, calls=found.calls + spent)
    return GateAudit(Entry(found).with_notes(*notes), found.convicting_witness)


def _fits(audit: ConfiguredAudit, witness: Witness) -> bool:
    try:
        assignment_of(audit.target, _for_saved_witnesses(audit.options, [witness]))
    except InputError:
        return False
    return True


def _for_saved_witnesses(options: Options, saved: Sequence[Witness]) -> Options:
    """The configured pairs are left to the search. The configured events are tried on the saved pairs too."""
    budget = _budget(options.settings, _SAVED_WITNESS_SHARE)
    alone = _with_advice(replace(options, pairs=()), saved, _SAVED_WITNESS_SEED_BIT)
    return _with_settings(alone, search=False, stop_early=True, **budget)


def _with_advice(options: Options, saved: Sequence[Witness], seed_bit: int) -> Options:
    return replace(
        _with_settings(options, seed=options.settings.seed ^ seed_bit),
        pairs=(*options.pairs, *((witness.first, witness.second) for witness in saved)),
        events=(*options.events, *(witness.event for witness in saved)),
    )


def _with_settings(options: Options, **changes: Any) -> Options:
    return replace(options, settings=structs.replace(options.settings, **changes))


def _budget(settings: Settings, share: float) -> dict[str, Any]:
    calls = settings.calls or (None if settings.seconds else DEFAULT_CALLS)
    return {"calls": calls and max(int(calls * share), 1), "seconds": settings.seconds and settings.seconds * share}
