"""The example of a table, from which an audit takes its columns."""

import re
from typing import Any

from dpwitness.estimators import InputError

from .files import PathLike, existing_file
from .tables.arrays import format_of, load_parquet, refusing_damage
from .tables.cells import TRUTHS, is_blank, is_text, number_in
from .tables.numerals import whole_number_in
from .tables.request import Request, extra_module
from .tables.written import WrittenTable, read_written

# What pandas.read_csv takes for a missing value. Other spellings, such as "none", are words.
_MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "-NaN", "-nan", "NULL", "null", "None"}
)


def read_example(file: PathLike) -> Any:
    """A DataFrame with the types that pandas.read_csv gives, except that codes such as 007 stay text."""
    path = existing_file(file)
    pandas = extra_module("pandas")
    kind = format_of(path)
    if kind == "npy":
        raise InputError(f"the example must be a CSV, xlsx or Parquet file, and {path} is an array")
    if kind == "parquet":
        with refusing_damage(path, "Parquet"):
            return load_parquet(path).to_pandas()
    try:
        columns = _columns(read_written(Request(path)))
    except InputError as error:
        # The advice is for commands that have such flags.
        problem = re.split(r"[.,;] (?:or )?[Gg]ive --|\. Choose with --", str(error))[0]
        advice = ". Save the example as plain CSV, with one header and decimal points" * (problem != str(error))
        raise InputError(problem + advice) from None
    return pandas.DataFrame({name: _series(pandas, values) for name, values in columns.items()})


def _columns(table: WrittenTable) -> dict[str, list[Any]]:
    rows = [cells for _, cells in table.rows if not is_blank(cells) or cells == [""] * table.layout.width]
    while rows and table.layout.width > 1 and is_blank(rows[-1]):
        rows.pop()
    if not rows:
        raise InputError(f"{table.request.path} has no rows")
    places = table.columns()
    written = {name: [None if row[at].strip() in _MISSING else row[at] for row in rows] for name, at in places.items()}
    numeric = [name for name, cells in written.items() if all(map(_is_number, filter(None, cells)))]
    mark = table.decimal_mark([places[name] for name in numeric])
    return {name: _numbers(cells, mark) if name in numeric else _words(cells) for name, cells in written.items()}


def _is_number(cell: str) -> bool:
    word = cell.strip()
    return not is_text(cell) and word.lower() not in (*TRUTHS, "none") and not re.match(r"0\d", word)


def _numbers(cells: list[str | None], mark: str) -> list[Any]:
    whole = [None if cell is None else whole_number_in(cell) for cell in cells]
    if None not in whole:
        return whole
    return [number_in(cell or "", mark) for cell in cells]


def _words(cells: list[str | None]) -> list[Any]:
    words = [cell and cell.strip() for cell in cells]
    if all(word.lower() in TRUTHS for word in filter(None, words)):
        return [word and bool(TRUTHS[word.lower()]) for word in words]
    return words


def _series(pandas: Any, values: list[Any]) -> Any:
    """pandas chooses the type, as it does when it reads."""
    values = [float("nan") if value is None else value for value in values]
    is_huge = any(type(value) is int and value.bit_length() > 64 for value in values)
    return pandas.Series(values, dtype=object if is_huge else None)
