"""Copies one output of a mechanism into plain values: scalars, text, numeric arrays, lists and dicts.

Whatever else a reader could tell apart, such as a type or a name, is kept as a detail or marked as unreadable.
"""

import enum
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .errors import MechanismError
from .unpacking import Details, Entries, Label, Unreadable, attributes_of, unpacked

# Limits on one output, so that a huge, endless or cyclic one is refused before it takes all time or memory.
MOST_PARTS = 10_000
# Arrays may hold more numbers than that. Then the output is wide, and they are read in summary.
MOST_NUMBERS = 1_000_000
MOST_DEPTH = 12
MOST_TEXT = 1_000_000
# An array or a list of at most so many numbers is read entry by entry even in a wide output.
FEW_ENTRIES = 8
# In a wide output, more arrays of one layout in a list than this are read as one.
_MOST_ARRAYS_APART = 32
# NumPy's codes for booleans, signed and unsigned integers, and floats.
NUMERIC_KINDS = "biuf"
# These are immutable, so they need no copy.
SCALARS = frozenset(
    {float, int, bool, type(None), *(kind for kind in np.sctypeDict.values() if np.dtype(kind).kind in NUMERIC_KINDS)}
)
# These are what they seem, and have no details.
_PLAIN = frozenset({str, np.str_, list, dict, Entries})
TOO_MANY_PARTS = (
    f"an output has more than {MOST_PARTS:,} parts that are not in arrays of numbers; return such arrays, or a summary"
)
TOO_MANY_NUMBERS = f"an output has more than {MOST_NUMBERS:,} numbers; return a part or a summary of it instead"
# Where an object lay in memory is no part of a message.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


@dataclass(frozen=True)
class Raised:
    """Stands for the output of a call that raised an exception of this kind."""

    kind: str
    message: str = ""
    details: Details = field(default_factory=dict, compare=False)

    @staticmethod
    def of(error: BaseException) -> "Raised":
        details = Snapshot().details({"attributes": vars(error)}, 0) if vars(error) else {}
        return Raised(type(error).__name__, _message(error), details)


@dataclass(slots=True)
class Detailed:
    """A plain value, with what else could be read from the original."""

    value: Any
    details: Details


@dataclass(slots=True)
class WideArray:
    """Stands for an array, or a list of numbers, in a wide output."""

    array: np.ndarray
    was_a_list: bool = False


@dataclass(slots=True)
class WideOutput:
    value: Any
    numbers: int


class Snapshot:
    """Copies one output into plain values at once, since the mechanism may reuse its buffers."""

    # An output of more parts and numbers is wide.
    most_apart = MOST_PARTS

    def __init__(self, of_a_detail: bool = False) -> None:
        self.parts = 0
        self._numbers = 0
        self._of_a_detail = of_a_detail

    def _spend(self, parts: int) -> None:
        self.parts += parts
        if self.parts > MOST_PARTS:
            raise MechanismError(TOO_MANY_PARTS)

    def _spend_numbers(self, numbers: int) -> None:
        if self._of_a_detail:
            self._spend(numbers)
            return
        self._numbers += numbers
        if self._numbers > MOST_NUMBERS:
            raise MechanismError(TOO_MANY_NUMBERS)

    def of(self, value: Any) -> Any:
        copy = self._copy(value, 0)
        if self.parts + self._numbers <= self.most_apart:
            return copy
        self.parts = 0
        return WideOutput(self._folded(copy), self._numbers)

    def _folded(self, copy: Any) -> Any:
        """With its arrays marked as wide. What is left is charged again, as parts."""
        kind = type(copy)
        if kind is Detailed:
            return Detailed(self._folded(copy.value), copy.details)
        if kind is dict:
            self._spend(len(copy))
            return {key: self._folded(item) for key, item in copy.items()}
        if kind not in (list, np.ndarray):
            return copy
        array = copy if kind is np.ndarray else as_one_array(copy)
        if array is not None and array.size > FEW_ENTRIES:
            self._spend(FEW_ENTRIES)
            return WideArray(array, was_a_list=kind is list)
        self._spend(len(copy) if kind is list else copy.size)
        return [self._folded(item) for item in copy] if kind is list else copy

    def _copy(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind in SCALARS or kind in (Raised, Label, Unreadable):
            return value
        if depth > MOST_DEPTH:
            raise MechanismError(f"an output is nested more than {MOST_DEPTH} deep, or contains itself")
        if kind is np.ndarray and value.dtype.kind in NUMERIC_KINDS:
            self._spend_numbers(value.size)
            return np.array(value, order="C") if value.ndim else value[()]
        if kind in _PLAIN:
            return self._contents(value, depth)
        if isinstance(value, enum.Enum):
            contents, details = str(value), {}
        elif isinstance(value, str | bytes | bytearray | Mapping | Set | Sequence | Iterator):
            contents, details = self._contents(value, depth), _own_attributes(value)
        else:
            simpler, details = unpacked(value, MOST_PARTS)
            contents = self._copy(simpler, depth + 1)
        return Detailed(contents, {"type": Label(kind.__name__), **self.details(details, depth)})

    def details(self, details: Details, depth: int) -> Details:
        """Each has limits of its own, beyond which it is unread, and the rest of the output is still audited."""
        if self._of_a_detail:
            # Details of details share one allowance, so that a web of objects cannot multiply it.
            return {name: self._copy(detail, depth + 1) for name, detail in details.items()}
        copies = {}
        for name, detail in details.items():
            try:
                copies[name] = Snapshot(of_a_detail=True)._copy(detail, depth + 1)
            except MechanismError:
                copies[name] = Unreadable("value that is too large or too deep")
        return copies

    def _contents(self, value: Any, depth: int) -> Any:
        if isinstance(value, str | bytes | bytearray):
            if len(value) > MOST_TEXT:
                raise MechanismError(f"an output holds a text of more than {MOST_TEXT:,} characters")
            return str.__str__(value) if isinstance(value, str) else value.decode("latin-1")
        if isinstance(value, Mapping | Entries):
            self._spend(len(value))
            return labelled((key, self._copy(item, depth + 1)) for key, item in value.items())
        if isinstance(value, Set):
            self._spend(len(value))
            return dict.fromkeys(sorted(labelled((key, True) for key in value)), True)
        if type(value) in (list, tuple) and len(value) > FEW_ENTRIES and _are_numbers(value):
            self._spend_numbers(len(value))
            return list(value)
        items = list(itertools.islice(value, MOST_PARTS + 1))
        self._spend(len(items))
        return [self._copy(item, depth + 1) for item in items]


def _are_numbers(items: Sequence[Any]) -> bool:
    """Whether all are numbers of one type, so that an array of them hides nothing."""
    kind = type(items[0])
    return kind in SCALARS and items[0] is not None and set(map(type, items)) == {kind}


def as_one_array(items: Sequence[Any]) -> np.ndarray | None:
    """Numbers of one type, or many rows of them that are all alike."""
    if len(items) > _MOST_ARRAYS_APART and set(map(type, items)) in ({list}, {np.ndarray}):
        rows = [as_one_array(item) if type(item) is list else item for item in items]
        layouts = {None if row is None else (row.shape, row.dtype) for row in rows}
        return np.array(rows) if len(layouts) == 1 and None not in layouts else None
    if not items or not _are_numbers(items):
        return None
    try:
        return np.array(items, dtype=type(items[0]))
    except OverflowError:
        return None


def _own_attributes(container: Any) -> Details:
    """Those of a user's subclass. An iterator's hold only its place."""
    attributes = {} if type(container) is tuple or isinstance(container, Iterator) else attributes_of(container)
    details: Details = {"attributes": attributes} if attributes else {}
    if isinstance(container, defaultdict) and container.default_factory:
        default = container.default_factory()
        # A nested defaultdict has defaults without end.
        details["default"] = Label(type(default).__name__) if isinstance(default, defaultdict) else default
    return details


def labelled(items: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Keys as text. One that repeats, such as a second NaN, is told apart by its position."""
    found: dict[str, Any] = {}
    for position, (key, item) in enumerate(items):
        label = _label(key)
        found[f"({label}, {position})" if label in found else label] = item
    return found


def _label(key: Any) -> str:
    if isinstance(key, tuple):
        return f"({', '.join(map(_label, key))})"
    if type(key).__repr__ is object.__repr__:
        return f"{type(key).__name__}({Snapshot(of_a_detail=True).of(attributes_of(key))})"
    return repr(key.item() if isinstance(key, np.generic) else key)


def _message(error: BaseException) -> str:
    """With those of its causes, as a traceback would print them."""
    texts: list[str] = []
    cause: BaseException | None = error
    while cause is not None and len(texts) < MOST_DEPTH:
        texts.append(f"{type(cause).__name__}: {_text_of(cause)}" if texts else _text_of(cause))
        cause = cause.__cause__ or (None if cause.__suppress_context__ else cause.__context__)
    return _ADDRESS.sub("", ", after ".join(texts))[:MOST_TEXT]


def _text_of(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return ""
