"""An audit as one assertion. pytest loads this module on every run, so it imports nothing until it is used."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from dpwitness.audits import AuditResult

__all__ = ["assert_no_violation"]

_TRAINING_CLAIM = ("noise_multiplier", "sampling_rate", "steps")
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
        mechanism: As for `audit`, or training code as for `audit_training`.
        **options: The keywords of `audit`, with any kind of claim. `seed` is 0 and `stop_early` is true, unless given.
            With `noise_multiplier`, `sampling_rate` and `steps`, they are those of `audit_training`.
    """
    __tracebackhide__ = True
    from dpwitness.audits import audit

    from ._report import Report

    if any(key in options for key in _TRAINING_CLAIM):
        result = _audit_of_training(mechanism, options)
    else:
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


def _audit_of_training(train: Callable[..., Any] | str, options: dict[str, Any]) -> "AuditResult":
    __tracebackhide__ = True
    from dpwitness.audits import audit_training
    from dpwitness.estimators import InputError

    _, *keywords = inspect.signature(audit_training).parameters
    if foreign := [key for key in options if key not in keywords]:
        given = next(key for key in _TRAINING_CLAIM if key in options)
        raise InputError(
            f"{given} makes this an audit of training code, which does not take {', '.join(foreign)}; "
            f"its keywords are {', '.join(keywords)}"
        )
    if missing := [key for key in _TRAINING_CLAIM if key not in options]:
        raise InputError(f"an audit of training code also needs {' and '.join(missing)}")
    return audit_training(train, **{"seed": 0, **options})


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
