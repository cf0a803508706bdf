"""The way that a call takes through the mechanism's own code. Branches are named by their place in the source."""

import contextlib
import dis
import itertools
import sys
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import lru_cache
from types import CodeType, FrameType
from typing import Any, NamedTuple

from .places import NOWHERE, Line, Owners, Place, is_generated

# Watching an instruction takes about a microsecond. A longer call goes on unwatched.
MOST_INSTRUCTIONS = 300_000
_CACHED_CODES = 1024
_PASSED_THROUGH = ("EXTENDED_ARG", "NOT_TAKEN")


class Turn(Enum):
    CONDITION = auto()
    LOOP = auto()
    CALL = auto()
    EXCEPTION = auto()


class Site(NamedTuple):
    turn: Turn
    line: Line
    columns: tuple[int | None, int | None] = (None, None)


class Branch(NamedTuple):
    site: Site
    jumped: bool = False


class _Jump(NamedTuple):
    site: Site
    # The offsets of the jump itself, and those at which the code goes on if it is not taken.
    own: range
    onwards: range


@lru_cache(maxsize=_CACHED_CODES)
def _jumps(code: CodeType, file: str) -> dict[int, _Jump]:
    """Equal code may come from two files, so the file is a part of the key."""
    instructions = [each for each in dis.get_instructions(code) if each.opname not in _PASSED_THROUGH]
    starts = {each.offset for each in dis.get_instructions(code) if each.opname == "EXTENDED_ARG"}
    jumps: dict[int, _Jump] = {}
    for jump, following in itertools.pairwise(instructions):
        if (jump.opname != "FOR_ITER" and "_IF_" not in jump.opname) or not (where := jump.positions):
            continue
        turn = Turn.LOOP if jump.opname == "FOR_ITER" else Turn.CONDITION
        site = Site(turn, Line(file, where.lineno or code.co_firstlineno), (where.col_offset, where.end_col_offset))
        start = jump.offset
        while start - 2 in starts:
            start -= 2
        own = range(start, jump.offset + 1)
        jumps |= dict.fromkeys(own, _Jump(site, own, range(own.stop, following.offset + 1)))
    return jumps


class Path:
    def __init__(self, owners: Owners) -> None:
        self.branches: list[Branch] = []
        self.instructions = 0
        # Of any code, a library's too.
        self.frames = 0
        self.most_instructions = MOST_INSTRUCTIONS
        self.returned_at = NOWHERE
        self._owners = owners

    @property
    def is_whole(self) -> bool:
        return self.instructions <= self.most_instructions

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        earlier = sys.gettrace()
        # Python 3.12 reports instructions only if some frame has asked for them before tracing starts.
        sys._getframe().f_trace_opcodes = True
        sys.settrace(self._entered)
        try:
            yield
        finally:
            sys.settrace(earlier)

    def _entered(self, frame: FrameType, event: str, argument: Any) -> Callable[..., Any] | None:
        self.frames += 1
        code = frame.f_code
        file = code.co_filename
        if not self._owners.is_own(file) or is_generated(code):
            return None
        self.branches.append(Branch(Site(Turn.CALL, Line(file, code.co_firstlineno))))
        jumps = _jumps(code, file)
        pending: _Jump | None = None

        def stepped(frame: FrameType, event: str, argument: Any) -> Any:
            nonlocal pending
            if event == "opcode":
                offset = frame.f_lasti
                if pending and offset not in pending.own:
                    self.branches.append(Branch(pending.site, offset not in pending.onwards))
                pending = jumps.get(offset)
                self.instructions += 1
                if self.instructions > self.most_instructions:
                    sys.settrace(None)
            elif event == "return":
                self.returned_at = Place(Line(file, frame.f_lineno or 0))
            elif event == "exception" and argument[0] is not StopIteration:
                self.branches.append(Branch(Site(Turn.EXCEPTION, Line(file, frame.f_lineno or 0))))
            return stepped

        frame.f_trace = stepped
        frame.f_trace_lines = False
        frame.f_trace_opcodes = bool(jumps)
        return stepped
