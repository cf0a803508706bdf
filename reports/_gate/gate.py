"""`check`: the configured audits and proofs, under one false-alarm budget."""

import os
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from dpwitness.audits._internal import AlphaBudget, MechanismRecord, Verdict
from dpwitness.estimators import InputError
from dpwitness.estimators._internal import plain
from dpwitness.reports._commands.interrupts import interrupts
from dpwitness.reports._commands.progress import quiet
from dpwitness.reports._commands.proofs import entries_of, unchecked
from dpwitness.reports._document.document import Suite
from dpwitness.reports._document.entry import Entry, Waived
from dpwitness.reports._document.outcome import FAILED, code_of
from dpwitness.reports._io import stale
from dpwitness.reports._io.files import prepare_output
from dpwitness.reports._io.gate_folders import FILES, folders_of_config, reports_in
from dpwitness.reports._io.targets import portable_name
from dpwitness.reports._render.repeat import awaiting_a_claim, command_from_here
from dpwitness.reports._render.text import shell_command
from dpwitness.reports._report import Report
from dpwitness.verify._internal import checked_steps

from . import witnesses
from .auditing import GateAudit, run_configured, run_configured_training
from .config import Config, ConfiguredAudit, ConfiguredProof, ConfiguredTraining, Waiver, read_config

_NOT_REACHED = "The run ended before it reached this."
_NOT_FINISHED = "The run ended before the training did, so nothing was tested."

_Check = ConfiguredAudit | ConfiguredTraining | ConfiguredProof


def check(
    config: str | os.PathLike[str] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    on_progress: Callable[[str, float], None] = quiet,
) -> Report:
    """Runs the gate, and writes its four reports. See docs/gate.md.

    Args:
        config: The configuration. By default it is dpwitness.toml, or else pyproject.toml, in the working directory.
        out: The directory for the reports, in place of the one that the configuration names.
        on_progress: Is told what is running, and the share of the gate that is done.

    Raises:
        InputError: The configuration cannot be used, or the reports cannot be written. The last run's are then gone.
    """
    try:
        suite = read_config(config)
    except BaseException:
        for path in reports_in([out] if out else folders_of_config(config)):
            stale.remove(path)
        raise
    folder = out or suite.out
    try:
        for name in FILES.values():
            stale.set_aside(Path(folder, name))
        files = {kind: prepare_output(Path(folder, name)) for kind, name in FILES.items()}
        return _run(suite, files, on_progress)
    finally:
        for name in FILES.values():
            stale.discard(Path(folder, name))


def _run(suite: Config, files: dict[str, Path], on_progress: Callable[[str, float], None]) -> Report:
    home = suite.path.parent
    saved = witnesses.load(suite.witnesses, home)
    alpha = AlphaBudget.at(suite.confidence)
    equal_part = alpha.part(max(len(suite.audits), 1))
    checks: list[_Check] = [*suite.audits, *suite.proofs]
    results = [[_placeholder(each)] for each in checks]

    def show(index: int, done: float, of: int = 1) -> None:
        on_progress(checks[index].name, (index + done / of) / len(checks))

    try:
        for index, each in enumerate(checks):
            if isinstance(each, ConfiguredTraining):
                results[index] = [_placeholder(each, _NOT_FINISHED)]
            # Whatever ends the process, the files show how far this run came.
            _report(suite, results).write(**files)
            if isinstance(each, ConfiguredProof):
                results[index] = [*entries_of(checked_steps(each.source, on_progress=partial(show, index)), each.name)]
                continue
            own_alpha = AlphaBudget(min(alpha.spend(equal_part), 1 - (each.confidence or 0)))
            if isinstance(each, ConfiguredTraining):
                entry = run_configured_training(each, own_alpha, partial(show, index, 0))
                results[index] = [entry.with_remarks(**each.about.about())]
                continue
            own_witnesses = saved.get(portable_name(each.name, home), [])
            found = run_configured(each, own_alpha, own_witnesses, partial(show, index))
            by_itself = command_from_here(found.entry.record.target, each.assignment.settings, each.advice)
            results[index] = [awaiting_a_claim(_saved(suite, found), by_itself).with_remarks(**each.about.about())]
            if found.entry.record.checkpoint:
                break
    except KeyboardInterrupt:
        pass
    with interrupts.held():
        report = _report(suite, results)
        report.write(**files)
    return report


def _placeholder(configured: _Check, reason: str = _NOT_REACHED) -> Entry[Any]:
    if isinstance(configured, ConfiguredProof):
        return unchecked(configured.name, reason)
    entry = Entry(configured.assignment.not_run(Verdict.INCONCLUSIVE, reason))
    return entry.with_remarks(**configured.about.about())


def _report(suite: Config, results: Sequence[Sequence[Entry[Any]]]) -> Report:
    command = shell_command(["dpwitness", "check", str(suite.path)])
    entries = [_with_waiver(entry, suite.waivers).with_remarks(repeat=command) for part in results for entry in part]
    header = Suite(suite.confidence, **suite.about.about())
    return Report.of(entries, directory=suite.path.parent, command=command, suite=plain(header))


def _saved(suite: Config, found: GateAudit) -> Entry[MechanismRecord]:
    try:
        if found.new_witness:
            witnesses.save(suite.witnesses, found.entry.record, found.new_witness)
    except InputError as error:
        return found.entry.with_notes(f"The witness was not saved for later runs: {error}.")
    return found.entry


def _with_waiver(entry: Entry[Any], waivers: Sequence[Waiver]) -> Entry[Any]:
    """A waiver covers a known violation or refutation. It never covers a crash or a run that tested nothing."""
    waiver = next((waiver for waiver in waivers if waiver.name == entry.record.name), None)
    if waiver is None:
        return entry
    if waiver.expires < datetime.now(UTC).date():
        return entry.with_notes(f"Its waiver expired on {waiver.expires}: {waiver.reason}")
    if code_of(entry) != FAILED:
        return entry.with_notes("Its waiver was not used: a waiver covers only a violation or a refuted claim.")
    return entry.with_remarks(waived=Waived(waiver.reason, waiver.expires.isoformat()))
