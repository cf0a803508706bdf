"""A few named columns of a table in any format, with the place of each row. Other columns are not looked at."""

import contextlib
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dpwitness.estimators import InputError

from .formats import format_of_file, json_lines, parsed_json
from .tables.arrays import load_array, load_parquet, refusing_damage
from .tables.cells import Row, is_blank
from .tables.request import Request, chosen_columns, extra_module, folded
from .tables.workbook import is_workbook
from .tables.written import read_written

# Each cell becomes an object, so a small compressed file could otherwise fill the memory.
_MOST_ROWS = 20_000_000
_MOST_UNPACKED_BYTES = 1_000_000_000


@dataclass(frozen=True)
class Wanted:
    required: Sequence[str]
    optional: Sequence[str] = ()

    def among(self, names: Sequence[str], source: Any) -> dict[str, int]:
        """The position of each that is there, whatever its case and the spaces around it."""
        present = set(map(folded, names))
        wanted = [*self.required, *(name for name in self.optional if name in present)]
        return dict(zip(wanted, chosen_columns(names, wanted, source), strict=True))


@dataclass(frozen=True)
class NamedColumns:
    """A cell is text as it was written, a value as it was stored, or None."""

    path: Path
    cells: dict[str, list[Any]]
    # What a message calls a row, and the number of each if they do not simply count from 1.
    place: str = "row"
    numbers: Sequence[int] = ()
    decimal_mark: str = "."
    notes: list[str] = field(default_factory=list)

    def where(self, index: int) -> str:
        return f"{self.place} {self.numbers[index] if self.numbers else index + 1} of {self.path}"


def read_named_columns(request: Request, wanted: Wanted) -> NamedColumns:
    """The decimal mark is that of the required columns."""
    kind = "npz" if _is_npz(request.path) else format_of_file(request.path)
    request.check_fits(kind)
    if kind in ("text", "xlsx"):
        return _from_cells(request, wanted)
    readers = {"parquet": _from_parquet, "npy": _from_npy, "npz": _from_npz, "json": _from_json, "jsonl": _from_jsonl}
    columns = readers[kind](request.path, wanted)
    if len(set(map(len, columns.cells.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(cells):,}" for name, cells in columns.cells.items())
        raise InputError(f"the columns of {request.path} differ in their number of rows: {lengths}")
    return columns


def _from_cells(request: Request, wanted: Wanted) -> NamedColumns:
    table = read_written(request)
    if not table.layout.has_header:
        raise InputError(f"{request.path} needs a header that names the columns {' and '.join(wanted.required)}")
    places = wanted.among(table.layout.names, request.path)
    rows = _without_space(table.rows)
    notes = list(table.notes)
    if len(rows) < len(table.rows):
        notes.append(f"empty {table.place}s that were left out: {len(table.rows) - len(rows):,}")
    cells = {name: [row[at] if at < len(row) else None for _, row in rows] for name, at in places.items()}
    mark = table.decimal_mark([places[name] for name in wanted.required])
    return NamedColumns(request.path, cells, table.place, [line for line, _ in rows], mark, notes)


def _without_space(written: Sequence[Row]) -> list[Row]:
    """A line of only separators is a row whose cells are missing, except where a spreadsheet pads the end with many."""
    rows = [row for row in written if row[1]]
    end = len(rows)
    while end and is_blank(rows[end - 1][1]):
        end -= 1
    return rows[:end] if len(rows) - end > 1 else rows


def _check_length(rows: int, path: Path) -> None:
    if rows > _MOST_ROWS:
        raise InputError(f"{path} has more than the limit of {_MOST_ROWS:,} rows")


def _from_parquet(path: Path, wanted: Wanted) -> NamedColumns:
    parquet = extra_module("pyarrow.parquet")
    with refusing_damage(path, "Parquet"):
        _check_length(parquet.read_metadata(path).num_rows, path)
        names = list(wanted.among(parquet.read_schema(path).names, path))
        columns = load_parquet(path, names).columns
        return NamedColumns(path, {name: column.to_pylist() for name, column in zip(names, columns, strict=True)})


def _from_npy(path: Path, wanted: Wanted) -> NamedColumns:
    array = load_array(path)
    if not array.dtype.names:
        example = ", ".join(f"{name}=..." for name in wanted.required)
        raise InputError(f"{path} is an array whose columns have no names; save it as numpy.savez(FILE, {example})")
    return _from_arrays(path, array, array.dtype.names, wanted)


def _is_npz(path: Path) -> bool:
    if not is_workbook(path):
        return False
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())
    return path.suffix.lower() == ".npz"


def _from_npz(path: Path, wanted: Wanted) -> NamedColumns:
    with refusing_damage(path, "arrays"), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {_MOST_UNPACKED_BYTES:,} bytes")
        return _from_arrays(path, archive, archive.files, wanted)


def _from_arrays(path: Path, arrays: Any, names: Sequence[str], wanted: Wanted) -> NamedColumns:
    cells = {}
    for name, at in wanted.among(names, path).items():
        array = arrays[names[at]]
        if not array.ndim or array.shape[1:] not in ((), (1,)):
            raise InputError(f"{name} in {path} must be one column, and it has the shape {array.shape}")
        _check_length(len(array), path)
        with refusing_damage(path, "arrays"):
            cells[name] = array.ravel().tolist()
    return NamedColumns(path, cells)


def _from_json(path: Path, wanted: Wanted) -> NamedColumns:
    content = parsed_json("\n".join(json_lines(path)), path)
    if isinstance(content, list):
        return _from_records(path, "row", enumerate(content, 1), wanted)
    if isinstance(content, Mapping):
        values = list(content.values())
        cells = {name: values[at] for name, at in wanted.among(list(content), path).items()}
        if all(isinstance(column, list) for column in cells.values()):
            return NamedColumns(path, cells)
    raise InputError(f"{path} must hold a list with an object for each row, or an object with a list for each column")


def _from_jsonl(path: Path, wanted: Wanted) -> NamedColumns:
    lines = ((at, line) for at, line in enumerate(json_lines(path), 1) if line.strip())
    return _from_records(path, "line", ((at, parsed_json(line, f"line {at} of {path}")) for at, line in lines), wanted)


def _from_records(path: Path, place: str, records: Iterable[tuple[int, Any]], wanted: Wanted) -> NamedColumns:
    cells: dict[str, list[Any]] = {name: [] for name in (*wanted.required, *wanted.optional)}
    places_by_keys: dict[tuple[str, ...], dict[str, int]] = {}
    numbers = []
    for number, record in records:
        if not isinstance(record, dict):
            raise InputError(f"{place} {number} of {path} must be an object with {' and '.join(wanted.required)}")
        keys = tuple(record)
        if keys not in places_by_keys:
            places_by_keys[keys] = wanted.among(keys, f"{place} {number} of {path}")
        places = places_by_keys[keys]
        for name, column in cells.items():
            column.append(record[keys[places[name]]] if name in places else None)
        numbers.append(number)
    present = set(wanted.required).union(*places_by_keys.values())
    return NamedColumns(path, {name: cells[name] for name in cells if name in present}, place, numbers)
