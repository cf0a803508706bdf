"""Scores for the probe's canaries, from its weights alone."""

from collections.abc import Iterator

import numpy as np

from dpwitness.audits._guessing.tally import Scored

from .layout import Layout
from .plan import Plan
from .watch import Watched

# Momentum carries earlier changes into this one. So many of them are fitted and taken out.
_EARLIER_CHANGES = 2
# With fewer weights than this, a fit would take out the signal too.
_FEWEST_TO_FIT = 50
# Noise that repeats is looked for among so many earlier steps, and is found where the scores correlate so much.
_STEPS_REMEMBERED = 1000
_CORRELATION_OF_AN_ECHO = 0.5


def of_the_final_weights(watched: Watched, plan: Plan) -> Scored:
    first, last = (Layout(plan.directions).along_the_directions(watched.weights[index]) for index in (0, -1))
    return Scored(watched.final_coins, _standardised((last - first)[: plan.final_canaries]))


def of_each_step(watched: Watched, plan: Plan) -> Iterator[Scored]:
    layout = Layout(plan.directions)
    weights = np.array([layout.along_the_directions(each)[plan.final_canaries :] for each in watched.weights])
    # A step that changes nothing, as in a warm-up, is seen as a part of the next. A row in both may count twice.
    may_be_merged = len(watched.steps) < plan.steps
    news = np.zeros((len(watched.steps), weights.shape[1]))
    for index, step in enumerate(watched.steps):
        news[index] = _standardised(_news(weights[max(index - _EARLIER_CHANGES, 0) : index + 2]))
        scores = _without_an_echo(news[index], news[max(index - _STEPS_REMEMBERED, 0) : index])
        kept = ~(step.is_repeated & may_be_merged)
        if kept.any():
            yield Scored(step.coins[kept], _standardised(scores[: len(step.coins)])[kept])


def _news(weights: np.ndarray) -> np.ndarray:
    """The last change, less what the earlier weights foretell of it, as under momentum and weight decay."""
    change = weights[-1] - weights[-2]
    if len(change) < _FEWEST_TO_FIT:
        return change
    earlier = (weights[:-1] - weights[:-1].mean(axis=1, keepdims=True)).T
    return change - earlier @ np.linalg.lstsq(earlier, change)[0]


def _without_an_echo(scores: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Takes out the earlier steps that had the same noise, as when a generator is seeded in each epoch."""
    echoes = earlier[earlier @ scores > _CORRELATION_OF_AN_ECHO * len(scores)]
    return scores - echoes.mean(axis=0) if len(echoes) and len(scores) >= _FEWEST_TO_FIT else scores


def _standardised(scores: np.ndarray) -> np.ndarray:
    """So that the steps can share one histogram."""
    return (scores - scores.mean()) / (scores.std() or 1.0)
