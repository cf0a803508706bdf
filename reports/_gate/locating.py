"""Finds the gate's table, and refuses a file in which a configured check would be passed over."""

import difflib
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from dpwitness.audits._internal import CLAIM_KEYS
from dpwitness.estimators import InputError
from dpwitness.reports._io.files import PathLike, existing_file
from dpwitness.reports._io.gate_folders import OWN_FILE, PROJECT_FILE, config_path, has_the_table, mentions_the_table
from dpwitness.verify._internal import BUILT_IN, read_toml

REQUIRED_AUDIT_KEYS = ("target", "adjacency", "rows")
REQUIRED_TRAINING_KEYS = ("target", "noise_multiplier", "sampling_rate", "steps")

# A claim belongs in a file of its own, and is passed over anywhere else.
_CHECKS = ("audit", "verify", "waiver", "claim")
# A key as near as this to one of ours, by difflib's ratio, is taken for a misspelling of it.
_NEAR = 0.8
# A table is searched for misplaced checks to this depth.
_DEEPEST = 6
# Of its required keys, a claim, its table's name, and a target that names code. A model's settings may show three.
_SIGNS_OF_AN_AUDIT = 4
# Many projects have a table of this name of their own, so ours is known by what it holds.
_TRAINING = "training"
# Of its required keys, its name in double brackets, and a target that names code. A model's settings may show four.
_SIGNS_OF_TRAINING = 5


def gate_table(file: PathLike | None, keys: Collection[str]) -> Any:
    """`keys` are those that the table may have."""
    path = config_path(file)
    if file is None and not os.path.lexists(path):
        raise InputError(f"there is no {OWN_FILE} or {PROJECT_FILE} here; `dpwitness init` writes a start")
    content = read_toml(existing_file(path))
    if file is None and path.name == OWN_FILE:
        _refuse_hidden_checks(Path(PROJECT_FILE))
    if path.name != PROJECT_FILE and "tool" not in content:
        return content
    only_ours = set(keys) - {_TRAINING}
    strays = [*(key for key in content if _is_near(key, only_ours)), *_strays(content)]
    if strays:
        raise InputError(
            f"{path}: {strays[0]!r} is outside [tool.dpwitness], and would be ignored; in this file every key "
            "belongs under that table, as in [[tool.dpwitness.audit]], and a claim in a file that a verify table names"
        )
    if not has_the_table(content):
        raise InputError(f"{path} has no [tool.dpwitness] table; `dpwitness init` writes a start")
    return content["tool"]["dpwitness"]


def _refuse_hidden_checks(project: Path) -> None:
    if mentions_the_table(project):
        raise InputError(
            f"both {OWN_FILE} and {PROJECT_FILE} configure the gate, and only one would be read; "
            f"merge them, or name one, as in `dpwitness check {OWN_FILE}`"
        )
    if strays := _strays_of_file(project):
        raise InputError(
            f"{project}: {strays[0]!r} looks like a table of the gate, and would be ignored; move it to {OWN_FILE}, "
            f"or if it is another tool's, run `dpwitness check {OWN_FILE}`"
        )


def configures_the_gate(project: Path) -> bool:
    """Whether a pyproject.toml has the gate's table, or tables that were meant for it."""
    return mentions_the_table(project) or bool(_strays_of_file(project))


def _strays_of_file(project: Path) -> list[str]:
    try:
        return list(_strays(read_toml(existing_file(project))))
    except InputError:
        return []


def _strays(table: dict[str, Any], above: tuple[str, ...] = ()) -> Iterator[str]:
    """The dotted names of tables outside [tool.dpwitness] that look like the gate's."""
    for key, value in table.items():
        place = (*above, key)
        if place == ("tool", "dpwitness"):
            continue
        for inner in value if isinstance(value, list) else [value]:
            if not isinstance(inner, dict):
                continue
            if _looks_like_ours(place, inner, is_listed=isinstance(value, list)):
                yield ".".join(place)
            elif len(place) < _DEEPEST:
                yield from _strays(inner, place)


def _looks_like_ours(place: tuple[str, ...], table: dict[str, Any], is_listed: bool) -> bool:
    """By its place, or by what it holds."""
    *above, key = place
    where_tools_go = not above or (len(above) == 1 and _is_near(above[0], ["tool"]))
    # Elsewhere our name may be that of a dependency, and "audit" that of another tool's table.
    if where_tools_go and _is_near(key, ["dpwitness"]):
        return True
    names_us = any(_is_near(each, ["dpwitness"]) or "dpwitness" in each for each in place)
    if _is_near(key, _CHECKS) and (names_us or not above or (where_tools_go and is_listed)):
        return True
    if names_us and _is_near(key, [_TRAINING]):
        return True
    return _holds_a_check(key, table) or _holds_training(key, table, is_listed)


def _holds_training(key: str, table: dict[str, Any], is_listed: bool) -> bool:
    names = {name.replace("-", "_") for name in table}
    signs = [name in names for name in REQUIRED_TRAINING_KEYS]
    signs += [is_listed and _is_near(key, [_TRAINING]), ":" in str(table.get("target"))]
    return sum(signs) >= _SIGNS_OF_TRAINING


def _holds_a_check(key: str, table: dict[str, Any]) -> bool:
    """Other tools have a `target`, an `epsilon` or a `file` too, so one sign is not enough."""
    if _is_near(key, ["verify"]):
        file = str(table.get("file"))
        return file in BUILT_IN or file.lower().endswith(".toml")
    if _is_near(key, ["claim"]):
        return "show" in table
    if _is_near(key, ["waiver"]):
        return set(table) == {"name", "reason", "expires"}
    signs = [name in table for name in REQUIRED_AUDIT_KEYS]
    signs += [any(name in table for name in CLAIM_KEYS), _is_near(key, ["audit"]), ":" in str(table.get("target"))]
    return sum(signs) >= _SIGNS_OF_AN_AUDIT


def _is_near(key: str, names: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(key.lower(), names, cutoff=_NEAR))
