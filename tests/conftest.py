import os
from collections import Counter

# Tests run side by side, so BLAS threads would only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis
import pytest

from dpwitness.audits._tracing import tuning
from helpers import run_command

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")

_FULL_SURVEY = tuning.MOST_SURVEY_CALLS
_SHORT_SURVEY = 8
_ONE_CASE_IN = 3


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run every case, and give every audit its whole trace")


def pytest_collection_modifyitems(config, items):
    """Of a test that is marked `sampled`, only some cases run, unless it was asked for by name."""
    if config.getoption("--thorough") or config.getoption("keyword") or any("::" in each for each in config.args):
        return
    seen = Counter()
    for item in items:
        if item.get_closest_marker("sampled"):
            if seen[item.function] % _ONE_CASE_IN:
                item.add_marker(pytest.mark.skip(reason="it runs with --thorough"))
            seen[item.function] += 1


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A whole trace takes a second or two, so the audits of tests on other subjects trace only a few pairs."""
    is_full = item.config.getoption("--thorough") or item.get_closest_marker("full_trace")
    tuning.MOST_SURVEY_CALLS = _FULL_SURVEY if is_full else _SHORT_SURVEY


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder):
    """Runs a command line in this process, in an empty working directory."""
    return run_command
