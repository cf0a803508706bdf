"""The commands and calls that repeat an audit, under its own claim or under another."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from msgspec import structs

from dpwitness.estimators._internal import plain
from dpwitness.reports._document.entry import Entry, Kind

from .text import Facts, as_argument, shell_command

if TYPE_CHECKING:
    from dpwitness.audits._internal import (
        AuditRecord,
        ClaimSettings,
        MechanismRecord,
        Settings,
        StoredTarget,
    )

_FLAGS = ("adjacency", "columns", "user", "calls", "seconds", "confidence", "floats", "seed")
_SWITCHES = ("integers", "special_values", "stop_early")
_OF_TRAINING = ("delta", "rows", "call_timeout")
_DEFAULT_TRACING = "fail"
# Characters of JSON that a command may spell out.
_LONGEST_PAIR = 2000


def repeat_command(entry: Entry["MechanismRecord"]) -> str | None:
    """None where the command line cannot name the mechanism, the claim, or what was given to the search."""
    if entry.remarks.repeat is not None:
        return entry.remarks.repeat
    audit = entry.record
    claim = _tells_all(audit) and _claim_flags(audit.settings)
    return _audit_command(audit.target, audit.settings, claim) if claim else None


def repeat_by_canaries(entry: Entry["AuditRecord"]) -> Facts:
    """Each way to repeat it, after the words that lead in to it."""
    audit = entry.record
    settings = audit.settings
    shared = {"confidence": settings.confidence, "seed": settings.seed}
    if entry.remarks.repeat is not None:
        yield "From a shell:", entry.remarks.repeat
    if audit.target:
        train = repr(audit.target.name) if audit.target.is_loadable else "train"
        given = {name: getattr(settings, name) for name in _OF_TRAINING if hasattr(settings, name)}
        yield "From Python:", _call("audit_training", [train], audit.claim | given | shared)
    else:
        curve = settings.tradeoff or settings.accountant
        # A curve that has no name stands as a variable.
        unnamed = [f"{key}={key}" for key in audit.claim if curve and not curve.name]
        claim = {key: curve.name for key in audit.claim if curve.name} if curve else audit.claim
        call = _call("audit_scores", ["coins", "scores", *unnamed], claim | shared)
        yield "From Python, with the same coins and scores, or with those of a new run on fresh coins:", call
        if entry.remarks.repeat is None and (flags := _claim_flags(settings)):
            flags += [f"--{name}={value}" for name, value in shared.items()]
            yield "Or from a file of them:", shell_command(["dpwitness", "canaries", "FILE", *flags])


def _call(function: str, arguments: Sequence[str], keywords: Mapping[str, Any]) -> str:
    written = [*arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
    return f"{function}({', '.join(written)})"


def gaussian_test(entry: Entry[Any]) -> str | None:
    """How to test the μ that an (ε, δ) claim comes to, where the counts cast doubt on it."""
    if entry.kind is not Kind.AUDIT or (doubt := entry.record.gaussian_doubt) is None:
        return None
    audit = entry.record
    command = entry.remarks.without_claim
    if command is None and _tells_all(audit):
        command = command_from_here(audit.target, audit.settings)
    if command:
        return f"{command} --mu={doubt.mu_allowed}"
    function = "audit" if audit.target else "audit_samples"
    return f"call {function}() with mu={doubt.mu_allowed} in place of epsilon and delta"


def awaiting_a_claim(entry: Entry[Any], command: str | None) -> Entry[Any]:
    """Keeps a command that lacks only a claim, where `gaussian_test` needs it now or may need it after `resume`."""
    audit = entry.record
    is_needed = audit.gaussian_doubt or (audit.checkpoint and audit.settings.delta)
    return entry.with_remarks(without_claim=command) if is_needed else entry


def command_from_here(target: "StoredTarget", settings: "Settings", flags: Sequence[str] = ()) -> str:
    """It lacks only a claim. The target, and any files in `flags`, are relative to the target's directory."""
    command = _audit_command(target, settings, flags)
    if os.path.realpath(target.directory) == os.path.realpath("."):
        return command
    return f"{shell_command(['cd', target.directory])} && {command}"


def command_on_the_witness(audit: "MechanismRecord") -> str:
    """It lacks only a claim. A replay's few calls may not find the pair again, so a short pair is spelt out."""
    witness = audit.witness
    pair = witness and json.dumps({"first": witness.first, "second": witness.second})
    if pair and len(pair) <= _LONGEST_PAIR:
        return command_from_here(audit.target, audit.settings, [f"--pair={pair}", "--no-search"])
    return command_from_here(audit.target, structs.replace(audit.settings, calls=None))


def _tells_all(audit: "MechanismRecord") -> bool:
    """Whether the record holds everything that a command would have to say."""
    return bool(audit.target and audit.target.is_loadable and not audit.advised and not audit.replayed)


def _audit_command(target: "StoredTarget", settings: "Settings", flags: Sequence[str] = ()) -> str:
    words = ["dpwitness", "audit", as_argument(target.name), "--rows={}:{}".format(*settings.rows)]
    words += [f"--{name}={value}" for name in _FLAGS if (value := getattr(settings, name)) is not None]
    words += [f"--{name.replace('_', '-')}" for name in _SWITCHES if getattr(settings, name)]
    words += [f"--trace={settings.trace}"] if settings.trace != _DEFAULT_TRACING else []
    words += [f"--call-timeout={settings.call_timeout}"]
    words += ["--bounds={}:{}".format(*settings.bounds)] if settings.bounds else []
    words += [f"--table={json.dumps(plain(settings.table))}"] if settings.table else []
    return shell_command([*words, *flags])


def _claim_flags(settings: "ClaimSettings") -> list[str] | None:
    if settings.renyi:
        return ["--renyi=" + ",".join(f"{order}:{epsilon}" for order, epsilon in settings.renyi.items())]
    if curve := settings.tradeoff or settings.accountant:
        return [f"--{key}={curve.name}" for key in settings.claim] if curve.name else None
    return [f"--{key}={value}" for key, value in settings.claim.items()]
