"""Whose code a frame runs, and which line a draw or an escape is charged to."""

import itertools
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterable
from enum import Enum, auto
from functools import cache
from pathlib import PurePath
from types import CodeType, FrameType
from typing import NamedTuple

AUDITS = os.path.dirname(os.path.dirname(__file__))
_STANDARD_LIBRARY = sysconfig.get_paths()["stdlib"]
_INSTALLED = frozenset({"site-packages", "dist-packages"})
# A line inside these says nothing of the mechanism, so their caller is named.
_PASSED_OVER = (
    ("numpy",),
    ("pandas",),
    ("scipy",),
    ("torch",),
    ("opendp",),
    ("opacus",),
    ("pydp",),
    ("diffprivlib", "mechanisms"),
    ("pipeline_dp", "dp_computations.py"),
)


class Line(NamedTuple):
    file: str
    number: int


class Place(NamedTuple):
    """`called_from` is the mechanism's own line, where `line` is a library's."""

    line: Line
    called_from: Line | None = None

    def __str__(self) -> str:
        return f"{os.path.basename(self.line.file)}:{self.line.number}"


NOWHERE = Place(Line("<unknown>", 0))


class Owner(Enum):
    MECHANISM = auto()
    LIBRARY = auto()
    MACHINERY = auto()


@cache
def installed_path(file: str) -> tuple[str, ...]:
    """The parts of a path below the folder of installed packages, if it lies there."""
    parts = PurePath(file).parts
    last = max((index for index, part in enumerate(parts) if part in _INSTALLED), default=len(parts))
    return parts[last + 1 :]


def is_generated(code: CodeType) -> bool:
    """The methods that dataclasses and named tuples write."""
    return code.co_filename == "<string>" and (code.co_name.startswith("__") or code.co_varnames[:1] == ("_cls",))


class Owners:
    """The mechanism's own code is all that is not installed, and the package in which `home` lies."""

    def __init__(self, home: str) -> None:
        self._package = installed_path(home)[:1]
        self.of = cache(self._of)

    def _of(self, file: str) -> Owner:
        if file.startswith((AUDITS + os.sep, "<frozen ")):
            return Owner.MACHINERY
        if not (path := installed_path(file)):
            return Owner.MACHINERY if file.startswith(_STANDARD_LIBRARY + os.sep) else Owner.MECHANISM
        if any(path[: len(folder)] == folder for folder in _PASSED_OVER):
            return Owner.MACHINERY
        return Owner.MECHANISM if path[:1] == self._package else Owner.LIBRARY

    def is_own(self, file: str) -> bool:
        return self.of(file) is Owner.MECHANISM

    def here(self, outermost: FrameType | None) -> Place:
        """The innermost line that is running, below the frame `outermost`."""
        stack = traceback.walk_stack(sys._getframe(1))
        return self._innermost(itertools.takewhile(lambda entry: entry[0] is not outermost, stack))

    def of_an_exception(self, error: BaseException) -> Place:
        return self._innermost(reversed(list(traceback.walk_tb(error.__traceback__))))

    def _innermost(self, stack: Iterable[tuple[FrameType, int]]) -> Place:
        in_a_library = None
        for frame, number in stack:
            owner = self.of(frame.f_code.co_filename)
            if owner is not Owner.MACHINERY:
                line = Line(frame.f_code.co_filename, number or 0)
                if owner is Owner.MECHANISM:
                    return Place(in_a_library, line) if in_a_library else Place(line)
                in_a_library = in_a_library or line
        return Place(in_a_library) if in_a_library else NOWHERE
