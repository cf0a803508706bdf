"""Scores for the probe's canaries, from its weights alone."""

from collections.abc import Iterator

import numpy as np

from dpwitness.audits._guessing.tally import Scored

from .plan import Plan
from .watch import Watched

# Momentum carries earlier changes into this one. So many of them are fitted and taken out.
_EARLIER_CHANGES = 2
# With fewer weights than this, a fit would take out the signal too.
_FEWEST_TO_FIT = 50


def of_the_final_weights(watched: Watched, plan: Plan) -> Scored:
    change = _finite(watched.weights[-1]) - _finite(watched.weights[0])
    return Scored(watched.final_coins, _standardised(change[: plan.final_canaries]))


def of_each_step(watched: Watched, plan: Plan) -> Iterator[Scored]:
    # A step that changes nothing, as in a warm-up, is seen as a part of the next. A row in both may count twice.
    may_be_merged = len(watched.steps) < plan.steps
    for index, step in enumerate(watched.steps):
        used = slice(plan.final_canaries, plan.final_canaries + len(step.coins))
        earliest = max(index - _EARLIER_CHANGES, 0)
        recent = np.array([_finite(each[used]) for each in watched.weights[earliest : index + 2]])
        kept = ~(step.is_repeated & may_be_merged)
        if kept.any():
            yield Scored(step.coins[kept], _standardised(_news(recent))[kept])


def _news(weights: np.ndarray) -> np.ndarray:
    """The last change, less what the earlier weights foretell of it, as under momentum and weight decay."""
    change = weights[-1] - weights[-2]
    if len(change) < _FEWEST_TO_FIT:
        return change
    earlier = (weights[:-1] - weights[:-1].mean(axis=1, keepdims=True)).T
    return change - earlier @ np.linalg.lstsq(earlier, change)[0]


def _finite(weights: np.ndarray) -> np.ndarray:
    return np.nan_to_num(weights).astype(np.float64)


def _standardised(scores: np.ndarray) -> np.ndarray:
    """So that the steps can share one histogram."""
    return (scores - scores.mean()) / (scores.std() or 1.0)
