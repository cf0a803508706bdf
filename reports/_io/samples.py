"""Two files of recorded outputs. Each is read by itself, and `audit_samples` removes what is left of its storage."""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpwitness.estimators import InputError

from .files import PathLike, existing_file
from .formats import format_of_file, json_lines, nested_json, parsed_json, requests_for
from .tables.arrays import index_of_parquet, load_array, load_parquet, refusing_damage
from .tables.cells import StoredNumber, is_blank
from .tables.empty_lines import outputs_among
from .tables.lines import is_utf8
from .tables.numerals import is_missing, value_of, whole_number_in
from .tables.request import Request
from .tables.written import read_written

# As a number, 007 or a string of bits would lose its first digits.
_CODE = re.compile(r"\s*0[0-9]+\s*")
_NARROW_FLOATS = {"halffloat": np.float16, "float": np.float32}


class Samples(NamedTuple):
    first: Any
    second: Any
    notes: list[str]


def read_samples(
    first: PathLike,
    second: PathLike,
    *,
    use: Sequence[str] | None = None,
    empty_lines: str | None = None,
    **flags: Sequence[Any],
) -> Samples:
    """Each of `flags` is a field of a Request, with one value for both files or one for each."""
    paths = [existing_file(first), existing_file(second)]
    kinds = [format_of_file(path) for path in paths]
    if kinds[0] != kinds[1]:
        raise InputError(f"the two files must have one format, and they are {kinds[0]} and {kinds[1]}")
    sides = []
    notes = []
    for which, request in zip(("first", "second"), requests_for(paths, use, flags), strict=True):
        outputs, remarks = _read(request, kinds[0], empty_lines)
        if kinds[0] in ("text", "json", "jsonl") and not is_utf8(request.path):
            remarks.append("it is not UTF-8, and was read as Windows-1252")
        sides.append(outputs)
        if remarks:
            notes.append(f"The {which} file holds {len(outputs):,} outputs; {'; '.join(remarks)}.")
    return Samples(sides[0], sides[1], notes)


def _read(request: Request, kind: str, empty_lines: str | None) -> tuple[Any, list[str]]:
    request.check_fits(kind)
    path = request.path
    if request.use is not None and kind not in ("text", "xlsx", "parquet"):
        raise InputError(f"--use does not apply to {path}, whose format is {kind}")
    if empty_lines and kind not in ("text", "xlsx", "jsonl"):
        raise InputError(f"--empty-lines does not apply to {path}, whose format is {kind}")
    if kind in ("text", "xlsx"):
        return _from_cells(request, empty_lines)
    if kind == "parquet":
        return _from_parquet(request)
    if kind == "jsonl":
        lines = [(at, [line] if line.strip() else []) for at, line in enumerate(json_lines(path), 1)]
        rows, notes = outputs_among(lines, False, empty_lines, path)
        return [parsed_json(cells[0], f"line {at} of {path}") if cells else None for at, cells in rows], notes
    if kind == "npy":
        return _from_array(path), []
    outputs = parsed_json("\n".join(json_lines(path)), path)
    if not isinstance(outputs, list):
        raise InputError(f"{path} must hold a list of outputs")
    return outputs, []


def _from_array(path: Path) -> np.ndarray:
    array = load_array(path)
    if not array.ndim or not array.nbytes:
        raise InputError(f"{path} must hold a list of outputs")
    if not _is_unicode(array):
        raise InputError(f"{path} is damaged: it holds text that is not Unicode")
    return array


def _is_unicode(array: np.ndarray) -> bool:
    """NumPy does not check the characters that it loads."""
    if array.dtype.names:
        return all(_is_unicode(array[name]) for name in array.dtype.names)
    if array.dtype.kind != "U":
        return True
    return bool((np.frombuffer(array.tobytes(), f"{array.dtype.byteorder}u4") <= sys.maxunicode).all())


def _from_cells(request: Request, empty_lines: str | None) -> tuple[np.ndarray, list[str]]:
    table = read_written(request)
    rows, notes = outputs_among(table.rows, table.layout.width == 1, empty_lines, request.path)
    places = table.columns()
    mark = table.decimal_mark(list(places.values()))
    blank = [""] * table.layout.width
    filled = [blank if is_blank(cells) else cells for _, cells in rows]
    # Without a header, a column's number is its place among those that are read.
    names = list(places) if table.layout.has_header else map(str, range(len(places)))
    if request.use and table.layout.has_header:
        # One that was asked for is output, and must not look like an index.
        names = [re.sub(r"^Unnamed: (?=\d+$)", "unnamed column ", name) for name in names]
    columns = [[_value(cells[at], mark) for cells in filled] for at in places.values()]
    return _structured(dict(zip(names, columns, strict=True))), table.notes + notes


def _value(cell: str, mark: str) -> Any:
    """It depends on no other cell. A missing value keeps its spelling, for the report to name."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    if is_missing(cell) or _CODE.fullmatch(cell):
        return cell.strip()
    if (whole := whole_number_in(cell)) is not None:
        return whole
    return nested_json(cell) if (number := value_of(cell, mark)) is None else number


def _from_parquet(request: Request) -> tuple[np.ndarray, list[str]]:
    table = load_parquet(request.path, request.use)
    if not table.num_columns or len(set(table.column_names)) < table.num_columns:
        raise InputError(f"{request.path} must have columns, and no two with the same name")
    columns = {}
    with refusing_damage(request.path, "Parquet"):
        for name, column in zip(table.column_names, table.columns, strict=True):
            narrow = _NARROW_FLOATS.get(str(column.type))
            cells = column.to_pylist()
            columns[name] = [cell if cell is None else narrow(cell) for cell in cells] if narrow else cells
        index = [] if request.use else index_of_parquet(request.path)
    return _structured(columns), [f"its index {name!r} was left out" for name in index]


def _structured(columns: Mapping[str, list[Any]]) -> np.ndarray:
    """A table that needs no pandas."""
    size = len(next(iter(columns.values())))
    table = np.empty(size, dtype={"names": list(columns), "formats": [object] * len(columns)})
    for name, cells in columns.items():
        table[name] = np.fromiter(cells, dtype=object, count=size)
    return table
