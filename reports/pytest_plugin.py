"""An audit as one assertion. pytest loads this module on every run, so it imports nothing until it is used."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from dpwitness.audits import AuditResult

__all__ = ["assert_no_violation"]

_GAUSSIAN_DOUBT = "dpwitness"
_WITHHELD_TRACE = "dpwitness-trace"
# By the section of a test's report that holds it, what the summary says of a doubt.
_HEADINGS = {
    _GAUSSIAN_DOUBT: "passed, unless its noise is Gaussian",
    _WITHHELD_TRACE: "passed, but a trace breaks its claim",
}
# The reports of audits that passed with a doubt, in the test that is running. A warning would fail strict projects.
_doubts: dict[str, list[str]] = {section: [] for section in _HEADINGS}


def assert_no_violation(mechanism: Callable[..., Any] | str, **options: Any) -> "AuditResult":
    """Fails with the report's text unless an audit finds no violation. An inconclusive audit fails too.

    Args:
        mechanism: As for `audit`.
        **options: The keywords of `audit`, with any kind of claim. `seed` is 0 and `stop_early` is true, unless given.
    """
    __tracebackhide__ = True
    from dpwitness.audits import audit

    from ._report import Report

    result = audit(mechanism, **{"seed": 0, "stop_early": True, **options})
    if result.checkpoint:
        raise KeyboardInterrupt
    if result.verdict != "no-violation-found":
        raise AssertionError(Report.of([result]).text())
    if result.trace and result.trace["witness"]:
        _doubts[_WITHHELD_TRACE].append(Report.of([result]).text())
    elif result.gaussian_doubt:
        _doubts[_GAUSSIAN_DOUBT].append(Report.of([result]).text())
    return result


@pytest.fixture(name="assert_no_violation", scope="session")
def _assert_no_violation() -> Callable[..., "AuditResult"]:
    """Audits a mechanism against its privacy claim: assert_no_violation(f, epsilon=1, adjacency=..., rows=...)."""
    return assert_no_violation


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(item: pytest.Item, call: "pytest.CallInfo[None]") -> None:
    """A section of the test's report reaches the summary from xdist's workers too."""
    for section, texts in _doubts.items():
        item.add_report_section(call.when, section, "".join(texts))
        texts.clear()


def pytest_terminal_summary(terminalreporter: Any) -> None:
    for report in terminalreporter.stats.get("passed", []):
        for title, text in getattr(report, "sections", []):
            for section, heading in _HEADINGS.items():
                if title.startswith(f"Captured {section} "):
                    terminalreporter.section(f"{report.nodeid} {heading}", sep="-")
                    terminalreporter.write(text)
