"""A report: results as plain JSON, with where they came from. Every other format is drawn from it."""

import json
import os
import platform
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from dpwitness.estimators import InputError

from ._document import outcome
from ._document.document import FORMAT, Document, read_document
from ._io.files import PathLike, read_json, write_atomically
from ._io.targets import anchored
from ._render import junit as _junit
from ._render import markdown as _markdown
from ._render import terminal

_PACKAGES = ("dpwitness", "numpy", "scipy", "hypothesis", "z3-solver", "python-flint", "mpmath")
_SECONDS_FOR_GIT = 10


@dataclass(frozen=True)
class Report:
    """`data` is the JSON document of docs/reports.md."""

    data: dict[str, Any] = field(repr=False)
    _folder: Path | None = field(default=None, init=False, repr=False, compare=False)

    @staticmethod
    def of(results: Iterable[Any], **more: Any) -> "Report":
        """A report of these results, stamped with the time, the versions and the commit.

        Args:
            results: What any audit, `replay` or `verify` returned, or the results of another report.
            **more: Further keys of the document, such as `command`. `directory` says whose commit to record.
        """
        commit = _commit(more.pop("directory", None))
        return Report(
            {
                "format": FORMAT,
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
                "versions": dict(_versions()),
                "commit": commit,
                **more,
                "results": [dict(result) if isinstance(result, Mapping) else result.to_dict() for result in results],
            }
        )

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Report":
        """Opens a stored report.

        Args:
            path: Its JSON file.

        Raises:
            InputError: The file is no whole report, or is of a later format.
        """
        data = read_json(path)
        if not isinstance(data, dict) or type(data.get("format")) is not int:
            raise InputError(f"{path} is not a dpwitness report: it has no format number")
        if data["format"] != FORMAT:
            raise InputError(f"{path} has format {data['format']}, and this release reads {FORMAT}; upgrade dpwitness")
        report = Report(data)
        try:
            read_document(data)
            report.json()
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not a whole report: {error}") from None
        object.__setattr__(report, "_folder", Path(os.path.realpath(path)).parent)
        return report

    @property
    def results(self) -> list[dict[str, Any]]:
        """Each has a `kind`, a `name` and a `verdict`. A saved witness's target is given where it is now."""
        stored = self.data["results"]
        found = [anchored(result, self._folder) for result in stored] if self._folder else stored
        return stored if found == stored else found

    @property
    def exit_code(self) -> int:
        """That of the gravest result; the README lists the codes."""
        return outcome.exit_code(document_of(self).entries)

    def json(self) -> str:
        """Strict JSON, with exact floats."""
        return json.dumps(self.data, allow_nan=False) + "\n"

    def text(self) -> str:
        """The summary for a terminal."""
        return terminal.draw(document_of(self))

    def markdown(self) -> str:
        """The summary for a pull request."""
        return _markdown.draw(document_of(self))

    def junit(self) -> str:
        """JUnit XML, with a test case for each result."""
        return _junit.draw(document_of(self))

    def html(self) -> str:
        """One page, with no script and nothing to fetch."""
        # Only the page needs Jinja, which is slow to import.
        from ._render import page

        return page.draw(document_of(self))

    def write(
        self,
        *,
        json: str | os.PathLike[str] | None = None,
        html: str | os.PathLike[str] | None = None,
        junit: str | os.PathLike[str] | None = None,
        markdown: str | os.PathLike[str] | None = None,
    ) -> None:
        """Each file appears whole or not at all. JSON comes first, because the others can be drawn from it.

        Args:
            json: Where to write the JSON.
            html: Where to write the page.
            junit: Where to write the JUnit XML.
            markdown: Where to write the summary for a pull request.
        """
        for path, draw in ((json, self.json), (junit, self.junit), (markdown, self.markdown), (html, self.html)):
            if path is not None:
                write_atomically(path, draw())


def runnable_document(report: Report) -> Document:
    """With targets that can be loaded from the working directory."""
    return read_document({**report.data, "results": report.results})


def document_of(report: Report) -> Document:
    """Read anew each time, because callers may change `data`."""
    return read_document(report.data)


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


def _commit(directory: PathLike | None) -> str | None:
    """The checkout's commit, with "-dirty" where tracked files have changed."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        done = subprocess.run(command, cwd=directory, capture_output=True, timeout=_SECONDS_FOR_GIT, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode("ascii", errors="replace").strip()
