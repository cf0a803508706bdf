"""`replay` and `resume` for the audits of a stored report."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dpwitness.audits._internal import (
    AlphaBudget,
    AuditRecord,
    Basis,
    Confidence,
    Placement,
    Standing,
    replay_record,
    resume_record,
)
from dpwitness.estimators import InputError
from dpwitness.estimators._internal import checked_value
from dpwitness.reports._document.document import Document
from dpwitness.reports._document.entry import Entry, Kind, Remarks, read_entry
from dpwitness.reports._io.files import PathLike
from dpwitness.reports._render.repeat import awaiting_a_claim, command_on_the_witness
from dpwitness.reports._report import Report, runnable_document

from .progress import Show

_ONLY_COUNTS = "The stored bound follows from its counts. Recorded outputs cannot be measured afresh."
_NOT_REPLAYED = "This is the stored result, and it was not replayed. Canaries need fresh coins, so run it again."


def _audits(document: Document, path: PathLike, name: str | None) -> list[Entry[AuditRecord]]:
    audits = document.of_kind(Kind.AUDIT)
    if not audits:
        raise InputError(f"{path} holds no audit")
    names = [audit.record.name for audit in audits]
    if name is not None and name not in names:
        raise InputError(f"{path} holds no audit called {name!r}, only {', '.join(map(repr, names))}")
    return [audit for audit in audits if name in (None, audit.record.name)]


def replay_report(
    path: PathLike,
    command: str,
    show: Show,
    placement: Placement,
    *,
    name: str | None,
    target: str | None,
    confidence: float | None,
    **budget: Any,
) -> Report:
    audits = _audits(runnable_document(Report.load(path)), path, name)
    chosen = [audit for audit in audits if audit.record.witness] or audits
    if target and len(chosen) > 1:
        raise InputError(f"{path} holds several audits, so --target needs --name")
    for audit in chosen:
        audit.record.rechecked_witness()
    if confidence is not None:
        confidence = 1 - AlphaBudget.at(checked_value("confidence", confidence, Confidence)).part(len(chosen))

    def follow(index: int, standing: Standing) -> None:
        show(chosen[index].record.name, (index + standing.spent) / len(chosen))

    def replayed(index: int, audit: Entry[AuditRecord]) -> Entry[AuditRecord]:
        if audit.record.target is None:
            return audit.with_notes(_ONLY_COUNTS)
        observer = partial(follow, index)
        fresh = replay_record(audit.record, target, placement, confidence=confidence, observer=observer, **budget)
        entry = Entry(fresh, Remarks(**audit.remarks.about()))
        return awaiting_a_claim(entry, command_on_the_witness(fresh))

    entries = [replayed(index, audit) for index, audit in enumerate(chosen)]
    # An audit that has no witness stays in view, so that replaying a red report cannot make it green.
    entries += [_as_stored(audit) for audit in audits if not audit.record.witness]
    return Report.of(entries, command=command)


def _as_stored(audit: Entry[AuditRecord]) -> Entry[AuditRecord]:
    if audit.record.basis is not Basis.CANARIES:
        return audit
    # Only the gate can tell whether a waiver still holds, so a replay honours none.
    stored = {key: value for key, value in audit.stored.items() if key != "waived"}
    entry = read_entry(stored)
    return entry if _NOT_REPLAYED in entry.notes else entry.with_notes(_NOT_REPLAYED)


def resume_report(
    path: PathLike,
    command: str,
    follow: Callable[[Standing, Callable[[AuditRecord], Report]], None],
    placement: Placement,
    *,
    name: str | None,
    target: str | None,
) -> Report:
    report = Report.load(path)
    document = runnable_document(report)
    audits = _audits(document, path, name)
    stored = next((audit for audit in audits if audit.record.checkpoint), audits[0])
    suite = {"suite": report.data["suite"]} if document.header.suite else {}

    def among_the_rest(record: AuditRecord) -> Report:
        fresh = Entry(record, Remarks(repeat=stored.remarks.repeat, **stored.remarks.about()))
        fresh = awaiting_a_claim(fresh, stored.remarks.without_claim)
        return Report.of(
            [fresh if each is stored else each.stored for each in document.entries], command=command, **suite
        )

    def observer(standing: Standing) -> None:
        follow(standing, among_the_rest)

    return among_the_rest(resume_record(stored.record, target, placement, observer=observer))
