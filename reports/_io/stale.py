"""An earlier run's report must not pass for that of a run that failed or was killed.

So it is renamed before the work starts, and removed once a new report stands in its place. Files that dpwitness did
not write are left alone. Every command loads this module as it starts, so it imports nothing heavy.
"""

import contextlib
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from .gate_folders import folders_of_command, reports_in

# How each format begins, in every release.
_OPENINGS = re.compile(
    rb'\{\s*"format":\s*\d+,\s*"created":\s*"[^"]*",\s*"versions":'
    rb"|<!DOCTYPE html>.*<title>dpwitness: "
    rb'|<\?xml .*<testsuite [^>]*name="dpwitness"'
    rb"|## dpwitness: ",
    re.DOTALL,
)
_OPENING_BYTES = 1000
# Only these can leave a green behind.
_JUDGING_COMMANDS = ("audit", "canaries", "check", "replay", "samples", "verify")


def is_ours(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_OPENINGS.match(file.read(_OPENING_BYTES).lstrip()))
    except OSError:
        return False


def stale_name(path: str | os.PathLike[str]) -> Path:
    return Path(f"{os.path.realpath(path)}.stale")


def set_aside(path: str | os.PathLike[str]) -> None:
    # A place that cannot be written is reported by the run itself.
    with contextlib.suppress(OSError, ValueError):
        stale = stale_name(path)
        if is_ours(Path(path)) and (is_ours(stale) or not os.path.lexists(stale)):
            os.replace(os.path.realpath(path), stale)


def discard(path: str | os.PathLike[str]) -> None:
    """Removes what was set aside from this place."""
    with contextlib.suppress(OSError, ValueError):
        if is_ours(stale := stale_name(path)):
            stale.unlink()


def remove(path: Path) -> None:
    """Removes the file if it is a report, with what was set aside from its place."""
    with contextlib.suppress(OSError, ValueError):
        if is_ours(path):
            os.unlink(os.path.realpath(path))
    discard(path)


@contextlib.contextmanager
def no_old_reports(arguments: Sequence[str], formats: Collection[str]) -> Iterator[None]:
    """Surrounds a command. It reads the command line itself, because click gives up at the first mistake in it."""
    if not arguments or arguments[0] not in _JUDGING_COMMANDS or {"-h", "--help"} & set(arguments):
        yield
        return
    command, *rest = arguments
    words = [part for word in rest for part in (word.split("=", 1) if word.startswith("--") else [word])]
    flags = {f"--{name}" for name in formats}
    # Outside the gate, the JSON is the only record of a witness or a checkpoint, and stays until it is replaced.
    _set_aside_outputs(words, flags if command == "check" else flags - {"--json"})
    of_the_gate = reports_in(folders_of_command(words, flags)) if command == "check" else []
    before = {path: _version(path) for path in of_the_gate}
    try:
        yield
    except BaseException:
        for path, version in before.items():
            # What this run wrote before it failed is no old report.
            if _version(path) == version:
                remove(path)
        raise


def _version(path: Path) -> tuple[int, int] | None:
    """It changes when the file is replaced."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_mtime_ns


def _set_aside_outputs(words: Sequence[str], flags: Collection[str]) -> None:
    outputs: list[str] = []
    inputs: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        (outputs if before in flags else inputs).append(word)
    for output in filter(os.path.isfile, outputs):
        if output != "-" and not any(os.path.samefile(output, each) for each in filter(os.path.isfile, inputs)):
            set_aside(output)
