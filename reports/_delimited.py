"""Delimited text as people save it: finds the encoding, the separator, the header and the decimal mark."""

import codecs
import contextlib
import csv
import gzip
import io
import itertools
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from dpwitness.estimators._errors import InputError

from ._numerals import MARKS, is_missing, is_number, marks_that_fit

Row = tuple[int, list[str]]
MOST_COLUMNS = 10_000
# A comma comes late, because it may be a decimal mark in a file that has one of the others.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_USUAL_MARK = {",": ".", ";": ","}
_NO_SEPARATOR = "\x1f"
_SAMPLE_LINES = 400
_CELLS_IN_A_CHUNK = 200_000


def folded(name: str) -> str:
    return name.strip().casefold()


class Delimited:
    """`wanted` are names that the header is known to hold."""

    def __init__(self, path: Path, wanted: Sequence[str] = (), decimal: str | None = None) -> None:
        if decimal not in (None, *MARKS):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
        self.path, self._decimal = path, decimal
        with self._text() as file:
            lines = list(itertools.islice(file, _SAMPLE_LINES))
            while lines and not any(map(str.strip, lines[-_SAMPLE_LINES:])):
                if not (more := list(itertools.islice(file, _SAMPLE_LINES))):
                    break
                lines += more
            self.separator = self._separator(lines)
            sample = [row for row in _rows(lines, self.separator) if any(map(str.strip, row[1]))]
        if not sample:
            raise InputError(f"{path} is empty")
        self.width = _usual_width(sample)
        if self.width > MOST_COLUMNS:
            raise InputError(f"{path} has more than the limit of {MOST_COLUMNS:,} columns")
        self._header_line, header = _header(sample, self.width, wanted)
        self.has_header = header is not None
        names = [str(index) for index in range(self.width)] if header is None else [name.strip() for name in header]
        body = [cells for line, cells in sample if line > self._header_line and len(cells) >= self.width]
        # A separator at the end of every line is not a column.
        while self.width > 1 and (header is None or not names[-1]) and not any(r[self.width - 1].strip() for r in body):
            self.width, names = self.width - 1, names[:-1]
        self.names = names

    @contextlib.contextmanager
    def _text(self) -> Iterator[IO[str]]:
        with self.path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
        opener: Any = gzip.open if zipped else open
        try:
            with opener(self.path, "rb") as file:
                encoding = _encoding(file.read(1 << 20), self.path)
                file.seek(0)
                yield io.TextIOWrapper(file, encoding, errors="replace", newline="")
        except (csv.Error, OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self.path} cannot be read as a table: {error}") from None

    def _separator(self, lines: list[str]) -> str:
        for separator in _SEPARATORS:
            rows = [row for row in _rows(lines, separator) if any(map(str.strip, row[1]))]
            if separator == "," and self._commas_are_decimal(rows):
                return _NO_SEPARATOR
            if rows and _usual_width(rows) > 1 and (separator != " " or all(map(is_number, rows[-1][1]))):
                return separator
        return _NO_SEPARATOR

    def _commas_are_decimal(self, rows: list[Row]) -> bool:
        """One column of 1,5 looks like two columns of whole numbers."""
        above = list(itertools.takewhile(lambda row: not is_number(row[1][0]), rows))
        body = [cells for _, cells in rows[len(above) :]]
        split = [",".join(cells).strip() for cells in body if len(cells) > 1]
        if not split or not all(re.fullmatch(r"[+-]?[\d.]+,\d+([eE][+-]?\d+)?", text) for text in split):
            return False
        if (above and len(above[-1][1]) > 1) or not all("," in marks_that_fit(text) for text in split):
            return False
        if self._decimal is None and not above and len(split) == len(body):
            raise InputError(
                f"{self.path} is ambiguous: it holds two columns of whole numbers, or one with decimal commas. "
                "Add a header, or give --decimal . for the first and --decimal , for the second"
            )
        return self._decimal != "."

    def chunks(self, keep_empty: bool = False) -> Iterator[list[Row]]:
        """The rows below the header, with their line numbers. `keep_empty` keeps rows that hold only separators."""
        with self._text() as file:
            rows = self._checked(_rows(file, self.separator), keep_empty)
            while chunk := list(itertools.islice(rows, 1 + _CELLS_IN_A_CHUNK // self.width)):
                yield chunk

    def _checked(self, rows: Iterable[Row], keep_empty: bool) -> Iterator[Row]:
        for line, cells in rows:
            if line <= self._header_line:
                continue
            if not "".join(cells).strip():
                # In one column, "" is how a missing value is written.
                if len(cells) >= self.width and (keep_empty or (self.width == 1 and cells == [""])):
                    yield line, cells
            elif len(cells) < self.width or (len(cells) > self.width and "".join(cells[self.width :]).strip()):
                raise InputError(f"line {line} of {self.path} has {len(cells)} cells, and the table has {self.width}")
            else:
                yield line, cells

    def decimal_mark(self, columns: Sequence[int]) -> str:
        """From the first number that only one mark can explain."""
        if self._decimal:
            return self._decimal
        doubt = None
        for chunk in self.chunks():
            for line, cells in chunk:
                for cell in (cells[column] for column in columns):
                    if "." not in cell and "," not in cell:
                        continue
                    if len(marks := marks_that_fit(cell)) == 1:
                        return marks[0]
                    if marks and not doubt and _USUAL_MARK.get(self.separator, "none") not in cell:
                        doubt = line
        if doubt:
            raise InputError(
                f"{self.path} is ambiguous from line {doubt}: a mark before three digits may be a decimal mark or a "
                "thousands separator. Give --decimal . or --decimal ,"
            )
        return _USUAL_MARK.get(self.separator, ".")


def _encoding(start: bytes, path: Path) -> str:
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive; save the table as CSV")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < 0.4 * len(start) or min(even, odd) > 0.02 * len(start):
            raise InputError(f"{path} is not text; give a CSV, Parquet or .npy file")
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip().removeprefix("# ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    return ((reader.line_num, cells) for cells in reader)


def _usual_width(rows: Sequence[Row]) -> int:
    """Titles come first, so the later half decides."""
    return Counter(len(cells) for _, cells in reversed(rows[len(rows) // 2 :])).most_common(1)[0][0]


def _header(sample: Sequence[Row], width: int, wanted: Sequence[str]) -> tuple[int, list[str] | None]:
    """The last line that is not data, and the names on it if it is a header."""
    full = [(line, cells[:width]) for line, cells in sample if len(cells) >= width]
    later = [cells for _, cells in full[len(full) // 2 :]]
    numeric = [at for at in range(width) if sum(is_number(row[at]) - _is_text(row[at]) for row in later) > 0]
    if width > 1 and [cell.strip() for cell in full[0][1]] == [str(index) for index in range(width)]:
        return full[0]
    if not numeric:
        return max(full, key=lambda row: sum(bool(cell.strip()) for cell in row[1]))

    def is_data(cells: list[str]) -> bool:
        return any(is_number(cells[at]) for at in numeric) and not any(_is_text(cells[at]) for at in numeric)

    names = {folded(name) for name in wanted}
    above = list(itertools.takewhile(lambda row: not is_data(row[1]), full))
    # Columns that are named by year look like data, unless the user asks for them by those names.
    by_position = all(name.isdigit() and int(name) < width for name in names)
    for line, cells in [] if by_position else full[: len(above) + 1]:
        if names <= set(map(folded, cells)):
            return line, cells
    headers = [(sum(_is_text(cells[at]) for at in numeric), line, cells) for line, cells in above]
    if headers and max(headers)[0]:
        return max(headers)[1:]
    # A line that is short of cells may be a broken row of data or a header that does not fit. Neither may vanish.
    titles = itertools.takewhile(lambda row: sum(bool(c.strip()) for c in row[1]) == 1 and _is_text(row[1][0]), sample)
    return max((line for line, _ in titles), default=0), None


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)
