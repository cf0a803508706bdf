"""Parquet and .npy files, which state their own names and types."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dpwitness.estimators import InputError

from .request import Request, Table, chosen_columns, extra_module, missing_value

_ROWS_IN_A_BLOCK = 65_536


def format_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(6)
    found = "npy" if start == b"\x93NUMPY" else "parquet" if start[:4] == b"PAR1" else "text"
    if found == "text" and path.suffix.lower() in (".npy", ".parquet"):
        raise InputError(f"{path} is not a {path.suffix.lower()} file, though it is named like one")
    return found


def read_array(request: Request) -> Table:
    path = request.path
    table = (_from_array if format_of(path) == "npy" else _from_parquet)(path, request.use)
    return Table(_complete_rows(table, path, request.drop_missing), table.names)


def load_array(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    # NumPy reads the header as Python, which fails in many ways.
    except Exception as error:
        raise InputError(f"{path} cannot be read as an array of numbers: {error}") from None


def _from_array(path: Path, use: Sequence[str] | None) -> Table:
    array = load_array(path)
    if array.dtype.names and array.ndim == 1:
        names = [array.dtype.names[at] for at in chosen_columns(array.dtype.names, use, path)]
        _require_numbers(path, {name: array[name].dtype.kind in "biuf" and array[name].ndim == 1 for name in names})
        return Table(np.column_stack([array[name] for name in names]), names)
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(f"{path} must hold real numbers in one or two dimensions, not {array.dtype} {array.shape}")
    matrix = array[:, None] if array.ndim == 1 else array
    columns = chosen_columns([str(at) for at in range(matrix.shape[1])], use, path)
    return Table(matrix if use is None else matrix[:, columns], [str(at) for at in columns])


@contextlib.contextmanager
def refusing_damage(path: Path, read_as: str) -> Iterator[None]:
    """Libraries fail in many ways on damage to a file's structure, its text, or the notes that pandas keeps in it."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as {read_as}: {error}") from None


def index_of_parquet(path: Path) -> list[str]:
    """The columns in which pandas stored its index."""
    schema = extra_module("pyarrow.parquet").read_schema(path)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in schema.names if name in index]


def load_parquet(path: Path, use: Sequence[str] | None = None) -> Any:
    parquet = extra_module("pyarrow.parquet")
    with refusing_damage(path, "Parquet"):
        index = [] if use else index_of_parquet(path)
        names = [name for name in parquet.read_schema(path).names if name not in index]
        return parquet.read_table(path, columns=[names[at] for at in chosen_columns(names, use, path)])


def _from_parquet(path: Path, use: Sequence[str] | None) -> Table:
    table = load_parquet(path, use)
    types = extra_module("pyarrow.types")
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    _require_numbers(path, {column.name: any(test(column.type) for test in tests) for column in table.schema})
    if not table.num_columns:
        raise InputError(f"{path} has no columns")
    columns = [column.cast("float64", safe=False).to_numpy() for column in table.columns]
    return Table(np.column_stack(columns), table.column_names)


def _require_numbers(path: Path, numeric: dict[str, bool]) -> None:
    if others := [repr(name) for name in numeric if not numeric[name]]:
        raise InputError(f"these columns of {path} are not numeric: {', '.join(others)}. Choose others with --use")


def _complete_rows(table: Table, path: Path, drop_missing: bool) -> np.ndarray:
    holed = np.concatenate([np.zeros(0, bool), *_rows_with_holes(table.values)])
    if not holed.any():
        return table.values
    if drop_missing:
        return table.values[~holed]
    row = int(holed.argmax())
    name = table.names[np.isnan(table.values[row]).argmax()]
    raise missing_value(path, f"row {row + 1}", f"column {name!r}")


def _rows_with_holes(values: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(values), _ROWS_IN_A_BLOCK):
        yield np.isnan(values[start : start + _ROWS_IN_A_BLOCK]).any(axis=1)
