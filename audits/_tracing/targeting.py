"""Lets Hypothesis climb and shrink on the cost of a pair, in the same way for a seed wherever the audit runs."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any
from unittest import mock

import hypothesis
from hypothesis import Phase
from hypothesis.internal.conjecture import providers

from dpwitness.audits._model.domain import Pair

# None ends the search.
Objective = Callable[[Pair], float | None]


class _Stopped(BaseException):
    """It is no Exception, so Hypothesis lets it through."""


class _Reached(Exception):
    pass


def climb(strategy: Any, objective: Objective, examples: int, seed: int) -> None:
    _run(strategy, objective, examples, seed, None)


def shrunk(strategy: Any, objective: Objective, examples: int, seed: int, bar: float) -> Pair | None:
    """Goes the way that `climb` went, up to the first pair that reaches the bar, and shrinks that."""
    return _run(strategy, objective, examples, seed, bar)


def _run(strategy: Any, objective: Objective, examples: int, seed: int, bar: float | None) -> Pair | None:
    """Hypothesis runs in a new thread, away from any test of the caller's. The objective stays in this one."""
    questions: SimpleQueue[Pair | None] = SimpleQueue()
    answers: SimpleQueue[float | None] = SimpleQueue()
    simplest = None

    settings = hypothesis.settings(
        hypothesis.settings.get_profile("default"),
        max_examples=examples,
        phases=(Phase.generate, Phase.target, Phase.shrink),
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )

    def test(pair: Pair) -> None:
        questions.put(pair)
        if (score := answers.get()) is None:
            raise _Stopped
        hypothesis.target(score)
        if bar is not None and score >= bar:
            raise _Reached

    def search() -> None:
        # Hypothesis would mix in the literals of whatever files are imported, and keep them in the working directory.
        no_literals = mock.patch.object(providers, "_get_local_constants", _no_constants, create=True)
        try:
            with no_literals, contextlib.suppress(_Stopped, _Reached, hypothesis.errors.HypothesisException):
                hypothesis.seed(seed)(settings(hypothesis.given(strategy)(test)))()
        finally:
            questions.put(None)

    with ThreadPoolExecutor(1) as thread:
        ended = thread.submit(search)
        try:
            while (pair := questions.get()) is not None:
                answers.put(score := objective(pair))
                if bar is not None and score is not None and score >= bar:
                    simplest = pair
        finally:
            answers.put(None)
        ended.result()
    return simplest


def _no_constants() -> Any:
    return providers.Constants()
