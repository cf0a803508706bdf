"""What files of recorded outputs and of canaries share: their formats, the flags for each, and JSON."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dpwitness.estimators import InputError

from .files import MOST_JSON_BYTES
from .tables.arrays import format_of
from .tables.lines import Lines, blocks
from .tables.request import Request, separator_named
from .tables.workbook import is_workbook

_JSON_SUFFIXES = {".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl"}


def requests_for(
    paths: Sequence[Path], use: Sequence[str] | None, flags: Mapping[str, Sequence[Any]]
) -> Iterator[Request]:
    """Each of `flags` is a field of a Request, with one value for all files or one for each."""
    for name, values in flags.items():
        if len(values) not in (0, 1, len(paths)):
            files = "both files" if len(paths) == 2 else "all files"
            raise InputError(f"give --{name.replace('_', '-')} once for {files}, or once for each")
    for at, path in enumerate(paths):
        own = {name: values[at % len(values)] for name, values in flags.items() if values}
        own["separator"] = separator_named(own.get("separator"))
        yield Request(path, use, **own)


def format_of_file(path: Path) -> str:
    kind = "xlsx" if is_workbook(path) else format_of(path)
    if kind != "text":
        return kind
    return _JSON_SUFFIXES.get(Path(path.name.lower().removesuffix(".gz")).suffix) or _format_of_text(path)


def _format_of_text(path: Path) -> str:
    """Lines of JSON would otherwise be split at their commas."""
    lines = Lines(b"", blocks(path))
    lines.reach(0)
    top = list(itertools.islice(filter(str.strip, lines.held), 2))
    if top and all(isinstance(nested_json(line), list | dict) for line in top):
        return "jsonl" if len(top) > 1 else "json"
    return "text"


def _with_every_value(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON allows a key twice, and Python would keep only its last value."""
    record = dict(pairs)
    if len(record) == len(pairs):
        return record
    values: dict[str, list[Any]] = {key: [] for key in record}
    for key, value in pairs:
        values[key].append(value)
    return {key: found if len(found) > 1 else found[0] for key, found in values.items()}


_JSON = json.JSONDecoder(object_pairs_hook=_with_every_value)


def parsed_json(text: str, source: object) -> Any:
    try:
        return _JSON.decode(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}") from None


def json_lines(path: Path) -> Iterator[str]:
    if path.stat().st_size > MOST_JSON_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_JSON_BYTES:,} bytes")
    for block in blocks(path, longest_line=MOST_JSON_BYTES):
        yield from Lines(block, iter(())).held


def nested_json(text: str) -> Any:
    """The list or the object that a text spells, or else the text."""
    if text.lstrip().startswith(("[", "{")):
        with contextlib.suppress(ValueError, RecursionError):
            return _JSON.decode(text)
    return text
