"""The gate's configuration. All of it is checked before anything runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any, Protocol, TypeVar

from msgspec import Struct, field

from dpwitness.audits._internal import (
    DEFAULT_CONFIDENCE,
    AlphaBudget,
    Assignment,
    Confidence,
    Options,
    Settings,
    TrainingAssignment,
    TrainingKeywords,
    assignment_of,
    checked_seed,
    training_assignment,
)
from dpwitness.estimators import InputError
from dpwitness.estimators._internal import Text, check_keys, checked_value, field_names, validated
from dpwitness.reports._document.entry import About
from dpwitness.reports._io.files import PathLike, checked_path, existing_file
from dpwitness.reports._io.gate_folders import DEFAULT_OUT, config_path
from dpwitness.reports._io.inputs import advice_flags, audit_options
from dpwitness.verify._internal import BUILT_IN, steps_of

from .locating import REQUIRED_AUDIT_KEYS, REQUIRED_TRAINING_KEYS, gate_table

_ABOUT_KEYS = field_names(About)
_AUDIT_KEYS = ("target", "name", *_ABOUT_KEYS, *field_names(Settings), "example", "pair", "event", "jobs", "cluster")
_TRAINING_KEYS = ("target", "name", *_ABOUT_KEYS, *field_names(TrainingKeywords), "seed")
# With less of α than this, an audit's confidence could not be told from 1.
_LEAST_ALPHA = 1e-11


class _TopTable(About, frozen=True):
    """`seed` and `jobs` are the defaults of every audit. With a fixed seed, a gate that passed once passes again."""

    confidence: Confidence = DEFAULT_CONFIDENCE
    seed: Any = 0
    jobs: Any = 1
    out: Text = DEFAULT_OUT
    witnesses: Text = "dpwitness-witnesses"
    audit: Any = field(default_factory=list)
    training: Any = field(default_factory=list)
    verify: Any = field(default_factory=list)
    waiver: Any = field(default_factory=list)


class _ProofTable(Struct, frozen=True):
    file: Text
    name: Text | None = None


class Waiver(Struct, frozen=True):
    name: Text
    reason: Text
    expires: date


@dataclass(frozen=True)
class ConfiguredAudit:
    """`confidence` is the audit's own, if it asks for one. Its share of the suite's may be higher.

    `advice` has the flags that give the search its pairs and events.
    """

    name: str
    target: str
    options: Options
    assignment: Assignment
    confidence: float | None
    about: About
    advice: list[str]


@dataclass(frozen=True)
class ConfiguredTraining:
    """`confidence` is as for an audit."""

    name: str
    assignment: TrainingAssignment
    confidence: float | None
    about: About


@dataclass(frozen=True)
class ConfiguredProof:
    """`claims` are the names in a user's file, which a waiver may name."""

    name: str
    source: str | Path
    claims: list[str]


@dataclass(frozen=True)
class Config:
    path: Path
    confidence: float
    out: Path
    witnesses: Path
    audits: list[ConfiguredAudit | ConfiguredTraining]
    proofs: list[ConfiguredProof]
    waivers: list[Waiver]
    about: About


class _Named(Protocol):
    @property
    def name(self) -> str: ...


_Entry = TypeVar("_Entry", bound=_Named)


def read_config(file: PathLike | None) -> Config:
    path = config_path(file)
    table = gate_table(file, field_names(_TopTable))
    try:
        return _config(path, validated(_TopTable, _with_underscores(table)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _config(path: Path, top: _TopTable) -> Config:
    home = path.parent
    defaults = {"seed": checked_seed(top.seed), "jobs": top.jobs}
    of_mechanisms = _each("audit", top.audit, lambda table: _audit(table, home, defaults))
    of_training = _each("training", top.training, lambda table: _training(table, home, defaults["seed"]))
    if shared := {each.name for each in of_mechanisms} & {each.name for each in of_training}:
        raise InputError(f"an [[audit]] and a [[training]] table are called {min(shared)!r}; give each its own name")
    audits: list[ConfiguredAudit | ConfiguredTraining] = [*of_mechanisms, *of_training]
    proofs = _each("verify", top.verify, lambda table: _proof(table, home))
    if not audits and not proofs:
        raise InputError("there is no [[audit]], [[training]] or [[verify]] table, so there is nothing to check")
    if AlphaBudget.at(top.confidence).part(max(len(audits), 1)) < _LEAST_ALPHA:
        raise InputError("the confidence is too near 1 to be shared among these audits")
    waivable = [*(audit.name for audit in audits), *(claim for proof in proofs for claim in proof.claims)]
    waivers = _each("waiver", top.waiver, lambda table: _waiver(table, waivable))
    witnesses = checked_path(home / top.witnesses)
    return Config(path, top.confidence, home / top.out, witnesses, audits, proofs, waivers, About(**top.about()))


def _each(kind: str, tables: Any, read: Callable[[dict[str, Any]], _Entry]) -> list[_Entry]:
    if not isinstance(tables, list):
        raise InputError(f"write [[{kind}]], with double brackets")
    entries: dict[str, _Entry] = {}
    for position, table in enumerate(tables, 1):
        try:
            entry = read(_with_underscores(table))
        except (InputError, OSError) as error:
            label = repr(table["name"]) if isinstance(table, dict) and "name" in table else f"number {position}"
            raise InputError(f"{kind} {label}: {error}") from None
        if entry.name in entries:
            raise InputError(f"two [[{kind}]] tables are called {entry.name!r}; give each a name of its own")
        entries[entry.name] = entry
    return list(entries.values())


def _with_underscores(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{table!r:.60} is not a table")
    renamed = {key.replace("-", "_"): value for key, value in table.items()}
    if len(renamed) < len(table):
        raise InputError("a key is given twice, with a hyphen and with an underscore")
    return renamed


def _popped_heading(table: dict[str, Any]) -> tuple[str, str, About]:
    """The target, the name, and what is declared for readers."""
    target = checked_value("target", table.pop("target"), Text)
    name = checked_value("name", table.pop("name", target), Text)
    return target, name, validated(About, {key: table.pop(key) for key in _ABOUT_KEYS if key in table})


def _audit(table: dict[str, Any], home: Path, defaults: Mapping[str, Any]) -> ConfiguredAudit:
    check_keys(table, _AUDIT_KEYS, REQUIRED_AUDIT_KEYS)
    target, name, about = _popped_heading(table)
    options = audit_options({**defaults, **table, "name": name}, home)
    confidence = options.settings.confidence if "confidence" in table else None
    assignment = assignment_of(target, options)
    return ConfiguredAudit(name, target, options, assignment, confidence, about, advice_flags(table))


def _training(table: dict[str, Any], home: Path, seed: int) -> ConfiguredTraining:
    check_keys(table, _TRAINING_KEYS, REQUIRED_TRAINING_KEYS)
    target, name, about = _popped_heading(table)
    assignment = training_assignment(target, seed=table.pop("seed", seed), name=name, directory=home, **table)
    confidence = assignment.settings.confidence if "confidence" in table else None
    return ConfiguredTraining(name, assignment, confidence, about)


def _proof(table: dict[str, Any], home: Path) -> ConfiguredProof:
    proof = validated(_ProofTable, table)
    name = proof.name or proof.file
    if proof.file in BUILT_IN:
        return ConfiguredProof(name, proof.file, [])
    source = existing_file(home / proof.file)
    return ConfiguredProof(name, source, [step.name for step in steps_of(source)])


def _waiver(table: dict[str, Any], waivable: list[str]) -> Waiver:
    if "expires" in table:
        table["expires"] = _day(table["expires"])
    waiver = validated(Waiver, table)
    if (matches := waivable.count(waiver.name)) != 1:
        raise InputError(f"{'more than one' if matches else 'no'} audit or claim has that name")
    return waiver


def _day(expires: Any) -> date:
    """A time of day is dropped, and any ISO form of a date is read."""
    try:
        return expires.date() if isinstance(expires, datetime) else date.fromisoformat(str(expires))
    except ValueError:
        raise InputError(f"expires must be a date such as 2030-01-31, not {expires!r}") from None
