"""The demo: refute the published proof, measure its leak, check the repair, attack that too, and trace a fault."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dpwitness.audits._internal import AuditRecord, Verdict, assignment_of, read_event, read_options, run_audit
from dpwitness.estimators._internal import plain
from dpwitness.reports import _demo_mechanisms
from dpwitness.reports._document.document import Finding
from dpwitness.reports._document.entry import Entry
from dpwitness.reports._document.outcome import is_settled, status, tone
from dpwitness.reports._io.files import prepare_output
from dpwitness.reports._render import bill, trace_wording
from dpwitness.reports._render.audit_wording import power_summary
from dpwitness.reports._render.text import confidence_percent
from dpwitness.reports._render.wording import point, tally
from dpwitness.reports._report import Report
from dpwitness.verify import LeakingPair, leaking_pair
from dpwitness.verify._internal import PROOFS, ProofVerdict, StepRecord, steepest_pair

from .progress import Show, quiet
from .proofs import checked_showing, entries_of, pass_curves

_CALLS = 8000
_CALLS_FOR_THE_HISTOGRAM = 2000
_MOST_JOBS = 2
# Three attacks and two proofs, which take about equally long.
_PARTS = 5
_FAULTY_STEP = "PTR-case-3-pass-forward"
_THEOREM = "private-gaussian"
_REFUSAL = {"all": [{"feature": "[output is None]"}]}
_Steps = list[Entry[StepRecord]]


def demo(
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int | None = None,
    on_progress: Callable[[str, float], None] = quiet,
) -> Report:
    """Computes the demo afresh.

    Args:
        out: A directory for report.html and report.json. Without it, nothing is written.
        seed: Makes the audits repeatable.
        on_progress: Is told what is running, and the share of the demo that is done.
    """
    files = {kind: prepare_output(Path(out, f"report.{kind}")) for kind in ("json", "html")} if out else {}
    setting: dict[str, Any] = _demo_mechanisms.SETTING
    leak = leaking_pair(**setting)
    rows = len(leak.first)
    attacks = [
        ("The published mean, on the leaking pair", "published", (leak.first, leak.second)),
        ("The repaired mean, on the leaking pair", "repaired", (leak.first, leak.second)),
        ("The repaired mean, at its own steepest step", "repaired", steepest_pair(rows=rows, **setting)),
    ]
    shows = (_part(on_progress, index) for index in range(_PARTS))
    audits = [_attack(*attack, seed, next(shows)) for attack in attacks]
    paper, repaired = (entries_of(checked_showing(proof, next(shows)), proof) for proof in PROOFS)
    histogram = _audit_of_the_histogram(seed)
    entries: list[Entry[Any]] = [*audits, histogram, *paper, *repaired]
    findings = [
        Finding(title, text, tone(about), entries.index(about))
        for about, title, text in (*_findings(leak, audits, paper, repaired), _of_the_histogram(histogram))
    ]
    curves = pass_curves(rows, **setting)
    report = Report.of(entries, command="dpwitness demo", findings=plain(findings), test_curves=plain(curves))
    report.write(**files)
    return report


def _part(show: Show, index: int) -> Show:
    return lambda label, done: show(label, (index + done) / _PARTS)


def _attack(
    name: str, mechanism: str, pair: tuple[np.ndarray, np.ndarray], seed: int | None, show: Show
) -> Entry[AuditRecord]:
    options = read_options(
        name=name,
        epsilon=_demo_mechanisms.SETTING["epsilon"],
        delta=_demo_mechanisms.SETTING["delta"],
        adjacency="replace",
        rows=len(pair[0]),
        pair=pair,
        events=[_REFUSAL],
        search=False,
        calls=_CALLS,
        seed=seed,
        jobs=min(os.cpu_count() or 1, _MOST_JOBS),
    )
    # The pair is given, but it is nobody's data.
    assignment = replace(assignment_of(f"{_demo_mechanisms.__name__}:{mechanism}", options), holds_user_rows=False)
    return _finished(run_audit(assignment, lambda standing: show(name, standing.spent)))


def _audit_of_the_histogram(seed: int | None) -> Entry[AuditRecord]:
    options = read_options(
        name="A histogram whose noise is 2% short",
        epsilon=1,
        delta=1e-6,
        adjacency="add-remove",
        rows=(1, 100),
        bounds=(0, 9),
        integers=True,
        calls=_CALLS_FOR_THE_HISTOGRAM,
        stop_early=True,
        seed=seed,
    )
    return _finished(run_audit(assignment_of(f"{_demo_mechanisms.__name__}:histogram", options)))


def _finished(record: AuditRecord) -> Entry[AuditRecord]:
    if record.checkpoint:
        raise KeyboardInterrupt
    return Entry(record)


def _findings(
    leak: LeakingPair, audits: list[Entry[AuditRecord]], paper: _Steps, repaired: _Steps
) -> Iterator[tuple[Entry[Any], str, str]]:
    """Each title follows from a verdict, so the page cannot say what was not found."""
    yield _of_the_published_proof(paper)
    yield _of_the_published_estimator(leak, audits[0])
    yield _of_the_repaired_proof(repaired)
    yield from map(_of_the_repaired_estimator, audits[1:])


def _of_the_published_proof(steps: _Steps) -> tuple[Entry[Any], str, str]:
    entry = next(each for each in steps if each.record.name == _FAULTY_STEP)
    step = entry.record
    verb = "fails" if step.verdict is ProofVerdict.REFUTED else f"is {step.verdict}"
    text = f"{step.about} Counterexample: {point(step) or 'none'}. Its {len(steps)} steps: {tally(steps)}."
    return entry, f"The published proof {verb} at {step.name}", text


def _of_the_published_estimator(leak: LeakingPair, audit: Entry[AuditRecord]) -> tuple[Entry[Any], str, str]:
    leaks = audit.record.verdict is Verdict.VIOLATION
    title = "The published estimator leaks" if leaks else f"The published estimator: {status(audit)}"
    first, second = leak.pass_probabilities
    text = (
        f"Two datasets of {len(leak.first):,} rows differ in one. Their scores are {leak.scores[0]} and "
        f"{leak.scores[1]}, so the test passes with probability {first:.4g} and {second:.4g}."
    )
    return audit, title, f"{text} {_measured(audit.record)}"


def _of_the_repaired_proof(steps: _Steps) -> tuple[Entry[Any], str, str]:
    cited = {name for each in steps for name in each.record.assumes}
    text = (
        f"Its {len(steps)} steps: {tally(steps)}. The three privacy theorems rest on {len(cited)} cited "
        "textbook facts, which the report shows as formulas. A plan's certificate is checked before every release. "
        "The proof is about the estimator's definition, and the audits below test the code that runs."
    )
    if failing := next((each for each in steps if not is_settled(each)), None):
        return failing, f"The repaired proof is {failing.record.verdict} at {failing.record.name}", text
    theorem = next(each for each in steps if each.record.name == _THEOREM)
    return theorem, f"The repaired proof holds: it is proved from {len(cited)} cited facts", text


def _of_the_repaired_estimator(audit: Entry[AuditRecord]) -> tuple[Entry[Any], str, str]:
    record = audit.record
    if record.verdict is not Verdict.INCONCLUSIVE:
        return audit, f"{record.name}: {status(audit)}", _measured(record)
    if not _always_refused(record):
        return audit, f"{record.name}: {status(audit)}", record.reason
    text = (
        "It refused on every measured call, on both datasets, so this pair gives nothing away. An output that never "
        "varies tests nothing, so the audit is inconclusive. The next one aims where the repaired test does vary."
    )
    return audit, f"{record.name}: both datasets are refused", text


def _of_the_histogram(audit: Entry[AuditRecord]) -> tuple[Entry[Any], str, str]:
    record = audit.record
    if not (trace_wording.is_by_trace(record) and record.trace):
        return audit, f"{record.name}: {status(audit)}", record.reason
    text = (
        f"Counting its outputs could not show that. {trace_wording.total(record.trace)} "
        f"With no pair given, {record.calls:,} calls show {record.reading.words()}. The verdict is by trace, and "
        "assumes real arithmetic, and no randomness or operation that the tracer cannot see."
    )
    return audit, f"{record.name} is caught, at {bill.full_place(record.trace.lines[0])}", text


def _always_refused(audit: AuditRecord) -> bool:
    if audit.witness is None:
        return False
    counts = audit.witness.counts
    is_refusal = audit.witness.event.event() == read_event(_REFUSAL)
    return is_refusal and counts.hits_first + counts.hits_second == counts.runs


def _measured(audit: AuditRecord) -> str:
    settings = audit.settings
    confidence = confidence_percent(settings.confidence)
    shown = (
        f"{audit.calls:,} calls show {audit.reading.words()} at {confidence} confidence, "
        f"against a claim of {settings.epsilon:g} at δ = {settings.delta:g}."
    )
    return " ".join(filter(None, [shown, power_summary(audit)]))
