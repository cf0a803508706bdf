"""Has z3 decide one script, within a count of its work.

z3 runs in a child process. Inside this one it would hold up every signal, and some of its algebra cannot be stopped.
"""

import _thread
import atexit
import contextlib
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import msgspec

from . import work

# A fresh context and the reading of a script, which z3 does not count.
_WORK_PER_QUERY = 10_000
_WORK_PER_CHARACTER = 1
# A query that reaches its limit costs at least this, which bounds how many of them one claim can make.
_LEAST_WORK_OF_A_FAILURE = 1_500_000
# On long algebraic numbers z3 all but stops counting, and may never reach its limit. Such a query is dropped once its
# own processor time, which other programs do not use up, is this many times what it is charged. Answers take far less.
_STALL_FACTOR = 3
# Near the end of a small budget it is dropped sooner, but never before this.
_LEAST_STALL_SECONDS = 1.0
# The longest that an interrupt waits to be noticed.
_POLL_SECONDS = 0.05


class Reply(msgspec.Struct, frozen=True):
    """`status` is "sat", "unsat", "unknown" or "stalled". `values` is the model, and `count` is what z3 counted."""

    status: str
    values: dict[str, str] = {}
    count: int = 0
    error: str = ""

    @property
    def model(self) -> dict[str, Fraction]:
        return {name: Fraction(value) for name, value in self.values.items()}


def solve(script: str, nonlinear_reals: bool, effort: int, seed: int = 0) -> Reply:
    """`effort` is z3's rlimit."""
    work.spend(_WORK_PER_QUERY + _WORK_PER_CHARACTER * len(script))
    # To z3, a limit of 0 means none.
    rlimit = max(int(min(effort, work.left())), 1)
    work_of_failure = max(effort, _LEAST_WORK_OF_A_FAILURE)
    stall_seconds = _STALL_FACTOR * min(work_of_failure, work.left()) / work.UNITS_PER_SECOND
    query = {
        "script": script,
        # z3's default solver moves from tactic to tactic on timeouts of its own. These two have none.
        "tactic": "qfnra-nlsat" if nonlinear_reals else "smt",
        "rlimit": rlimit,
        "seed": seed,
        "stall_seconds": max(stall_seconds, _LEAST_STALL_SECONDS),
    }
    reply = _reply_to(msgspec.json.encode(query))
    # A slow machine may drop a query that a fast one takes to its limit. Both pay the same, and go on alike.
    has_failed = reply.status == "stalled" or (reply.status == "unknown" and reply.count >= rlimit)
    work.spend(work_of_failure if has_failed else reply.count)
    return reply


class _Child:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("z3_process.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            # The terminal's Ctrl-C is for the caller, who decides what it ends.
            start_new_session=True,
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, query: bytes) -> Reply:
        """A child that ends is an error, and never an answer."""
        lines: list[bytes] = []
        # A blocked read sees no Ctrl-C on Windows, nor an interrupt that another thread asks for. So a thread reads.
        # threading's own start and join can turn an interrupt into a RuntimeError.
        running = _thread.allocate_lock()
        running.acquire()

        def exchange() -> None:
            try:
                self._exchange(query, lines)
            finally:
                running.release()

        _thread.start_new_thread(exchange, ())
        while not running.acquire(timeout=_POLL_SECONDS):
            pass
        line = b"".join(lines)
        if not line.endswith(b"\n"):
            raise RuntimeError(f"z3's process ended with the status {self._process.wait()} before it answered")
        reply = msgspec.json.decode(line, type=Reply)
        if reply.error:
            raise RuntimeError(f"z3 failed: {reply.error}")
        return reply

    def _exchange(self, query: bytes, lines: list[bytes]) -> None:
        assert self._process.stdin and self._process.stdout
        # The child may have ended, and its pipes been closed.
        with contextlib.suppress(OSError, ValueError):
            self._process.stdin.write(query + b"\n")
            self._process.stdin.flush()
            lines.append(self._process.stdout.readline())

    def end(self) -> None:
        # Leaving the block closes the pipes and waits.
        with contextlib.suppress(OSError), self._process:
            self._process.kill()


# Starting a child takes far longer than most queries, so it is kept. Each thread, and each fork, takes its own.
_idle: dict[int, list[_Child]] = {}


def _idle_children() -> list[_Child]:
    return _idle.setdefault(os.getpid(), [])


def _take_child() -> _Child:
    with contextlib.suppress(IndexError):
        while not (child := _idle_children().pop()).is_alive:
            child.end()
        return child
    return _Child()


def _reply_to(query: bytes) -> Reply:
    child = _take_child()
    try:
        reply = child.ask(query)
    except BaseException:
        child.end()
        raise
    if reply.status == "stalled":
        child.end()
    else:
        _idle_children().append(child)
    return reply


@atexit.register
def _end_idle_children() -> None:
    children = _idle_children()
    while children:
        children.pop().end()
