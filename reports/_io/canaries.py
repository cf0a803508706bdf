"""Files of canaries, as rounds of coins and scores. No row is left out, since that could bias the bound."""

import contextlib
import hashlib
import numbers
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dpwitness.estimators import InputError

from .files import PathLike, existing_file
from .formats import requests_for
from .named_columns import NamedColumns, Wanted, read_named_columns
from .tables.cells import number_in
from .tables.numerals import is_missing, whole_number_in

_Value = TypeVar("_Value")

_COLUMNS = Wanted(required=("included", "score"), optional=("round",))
_COIN_WORDS = {"true": True, "yes": True, "t": True, "y": True, "false": False, "no": False, "f": False, "n": False}
_COINS = "true or false, yes or no, 1 or 0, or 1 or -1"
# Two rounds with so many different scores do not agree in every row by chance.
_SCORES_THAT_NEVER_REPEAT = 64
_RANKED = "Some scores are too large for floats to keep their order, so their ranks stand in for all of them."


class GivenCanaries(NamedTuple):
    """An array for each round."""

    coins: list[np.ndarray]
    scores: list[np.ndarray]
    notes: list[str]


class _Round(NamedTuple):
    name: str
    coins: np.ndarray
    # Whole numbers are still exact.
    scores: list[Any]


def read_canaries(files: Sequence[PathLike], **flags: Sequence[Any]) -> GivenCanaries:
    """Each of `flags` is a field of a Request, with one value for all files or one for each."""
    paths = [existing_file(file) for file in files]
    _refuse_copies(paths)
    rounds: list[_Round] = []
    notes = []
    for request in requests_for(paths, None, flags):
        table = read_named_columns(request, _COLUMNS)
        own = _rounds_of(table)
        rounds += own
        remarks = [f"they form {len(own):,} rounds"] * (len(own) > 1) + table.notes
        if remarks:
            notes.append(f"{table.path} holds {len(table.cells['score']):,} canaries; {'; '.join(remarks)}.")
    scores = _as_floats(rounds)
    if scores is None:
        scores = _as_ranks(rounds)
        notes.append(_RANKED)
    _refuse_repeated_rounds(rounds, scores)
    return GivenCanaries([each.coins for each in rounds], scores, notes)


def _refuse_copies(paths: Sequence[Path]) -> None:
    first_with: dict[bytes, int] = {}
    for at, path in enumerate(paths if len(paths) > 1 else ()):
        with path.open("rb") as file:
            first = first_with.setdefault(hashlib.file_digest(file, "sha256").digest(), at)
        if first != at:
            raise InputError(
                f"{paths[first]} and {path} are the same file, or copies of one; each round needs a run of its own"
            )


def _refuse_repeated_rounds(rounds: Sequence[_Round], scores: Sequence[np.ndarray]) -> None:
    """One run that was saved twice, perhaps in another order or format, would count as twice the evidence."""
    first_with: dict[bytes, int] = {}
    for at, (each, own) in enumerate(zip(rounds, scores, strict=True)):
        if len(rounds) == 1 or len(np.unique(own)) < _SCORES_THAT_NEVER_REPEAT:
            continue
        order = np.lexsort((each.coins, own))
        digest = hashlib.sha256(own[order].tobytes() + each.coins[order].tobytes()).digest()
        if (first := first_with.setdefault(digest, at)) != at:
            raise InputError(f"{rounds[first].name} and {each.name} hold the same rows; each round needs fresh coins")


def _rounds_of(table: NamedColumns) -> list[_Round]:
    if len(table.cells["score"]) < 2:
        raise InputError(f"{table.path} must have at least 2 canaries, with a row for each")
    coins = _coins_of(table)
    scores = _column(table, "score", _number, "a number")
    if "round" not in table.cells:
        return [_Round(str(table.path), coins, scores)]
    rows_of: dict[Any, list[int]] = defaultdict(list)
    for index, label in enumerate(_column(table, "round", _label, "a number or a name")):
        rows_of[label].append(index)
    rounds = []
    # The order of the rows may follow the scores, and that of the rounds must not.
    for label in sorted(rows_of, key=lambda label: (isinstance(label, str), label)):
        rows = rows_of[label]
        if len(rows) < 2:
            raise InputError(f"{table.where(rows[0])} is the only canary of its round, and a round needs at least 2")
        rounds.append(_Round(f"round {label!r:.40} of {table.path}", coins[rows], [scores[at] for at in rows]))
    return rounds


def _coins_of(table: NamedColumns) -> np.ndarray:
    spelt = np.array(_column(table, "included", _coin, _COINS))
    zeros, negatives = np.flatnonzero(spelt == 0), np.flatnonzero(spelt == -1)
    if zeros.size and negatives.size:
        raise InputError(
            f"included is false or 0 at {table.where(zeros[0])}, and -1 at {table.where(negatives[0])}. "
            "A coin has two sides, so write every canary that was left out alike"
        )
    return spelt == 1


def _column(table: NamedColumns, name: str, read: Callable[[Any, str], _Value | None], expected: str) -> list[_Value]:
    values = []
    for index, cell in enumerate(table.cells[name]):
        if _is_missing(cell):
            advice = " with a number that does not depend on its coin, such as the median" * (name == "score")
            raise InputError(
                f"{table.where(index)} has no value for {name}. If it is a canary, fill it in{advice}: leaving "
                "canaries out afterwards could bias the bound"
            )
        if (value := read(cell, table.decimal_mark)) is None:
            raise InputError(f"{table.where(index)} has {cell!r:.40} for {name}, which must be {expected}")
        values.append(value)
    return values


def _is_missing(cell: Any) -> bool:
    return is_missing(cell) if isinstance(cell, str) else cell is None or cell != cell


def _number(cell: Any, mark: str) -> Any:
    if not isinstance(cell, str):
        return cell if isinstance(cell, float | int | Decimal | numbers.Real) else None
    if (whole := whole_number_in(cell.replace("\u2212", "-"))) is not None:
        return whole
    number = number_in(cell, mark)
    return None if _is_missing(number) else number


def _coin(cell: Any, mark: str) -> int | None:
    word = _COIN_WORDS.get(cell.strip().lower()) if isinstance(cell, str) else None
    side = _number(cell, mark) if word is None else word
    return int(side) if side in (1, 0, -1) else None


def _label(cell: Any, mark: str) -> Any:
    if isinstance(cell, list | dict):
        return None
    return str(cell).strip() if (number := _number(cell, mark)) is None else number


def _as_floats(rounds: Sequence[_Round]) -> list[np.ndarray] | None:
    """None if two scores of a round would become the same float."""
    with contextlib.suppress(OverflowError):
        floats = [np.array(each.scores, dtype=np.float64) for each in rounds]
        if all(len(np.unique(own)) == len(set(each.scores)) for own, each in zip(floats, rounds, strict=True)):
            return floats
    return None


def _as_ranks(rounds: Sequence[_Round]) -> list[np.ndarray]:
    rank_of = {score: rank for rank, score in enumerate(sorted({score for each in rounds for score in each.scores}))}
    return [np.array([rank_of[score] for score in each.scores], dtype=np.float64) for each in rounds]
