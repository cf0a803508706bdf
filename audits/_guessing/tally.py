"""From coins and scores to counts of wrong guesses. Only the order of a round's scores matters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpwitness.audits._evidence.canaries import Canaries, Ends, Round, Way
from dpwitness.audits._evidence.histogram import histogram_of

# Each way guesses a quarter as many as the one before, down to about so many.
_THINNING = 4
_FEWEST_GUESSES = 15
# The widest way leaves a few out. Fair coins are never just half true, so even perfect scores would err on those.
_WIDEST = 1.125
# Most scores tell as much at one end as at the other. A loss, or a rare leak, may tell only at one.
_SHARES = {Ends.BOTH: 0.8, Ends.HIGHEST: 0.1, Ends.LOWEST: 0.1}
# In standard errors: scores this much worse than chance have the wrong sign.
_BACKWARDS = -4.0
_POINTS_OF_A_CURVE = 65
# The curve's points are evenly spaced in log odds, up to these.
_REACH_OF_A_CURVE = 8.0


class Scored(NamedTuple):
    """One round. A higher score stands for a coin that is true."""

    coins: np.ndarray
    scores: np.ndarray


def ways_for(canaries: int, delta_over_alpha: float = 0.0) -> list[Way]:
    """For rounds of about this size.

    In a single round, δ excuses any guesses on one canary in k with probability kδ. A way for which that exceeds its
    share of α could refute nothing, so it gets none.
    """
    ways = []
    for ends, share in _SHARES.items():
        factor = 1.0 if ends is Ends.BOTH else 2.0
        thinnings = [_WIDEST]
        while canaries // (thinning := _THINNING ** len(thinnings)) >= _FEWEST_GUESSES:
            if factor * thinning * delta_over_alpha >= share / (len(thinnings) + 1):
                break
            thinnings.append(thinning)
        ways += [Way(ends, factor * each, share / len(thinnings)) for each in thinnings]
    return ways


def tallied(rounds: Sequence[Scored], ways: list[Way], alpha: float, rng: np.random.Generator) -> Canaries:
    ranked = [each.coins[_rising_order(each.scores, rng)] for each in rounds]
    coins = np.concatenate([each.coins for each in rounds])
    scores = np.concatenate([each.scores.astype(np.float64) for each in rounds])
    return Canaries(
        ways=ways,
        rounds=[Round(len(each), int(each.sum()), [_wrong_guesses(each, way) for way in ways]) for each in ranked],
        alpha=alpha,
        histogram=histogram_of("score", [scores[coins], scores[~coins]], []),
        curve=_curve(ranked),
    )


def _rising_order(scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ties fall at random, since the rows may have been sorted by their coins."""
    shuffled = rng.permutation(len(scores))
    return shuffled[np.argsort(scores[shuffled], kind="stable")]


def _wrong_guesses(ranked: np.ndarray, way: Way) -> int:
    lowest, highest = way.at_each_end(len(ranked))
    return int(np.count_nonzero(ranked[:lowest]) + np.count_nonzero(~ranked[len(ranked) - highest :]))


def _curve(ranked: Sequence[np.ndarray]) -> list[list[float]]:
    shares = 1 / (1 + np.exp(np.linspace(_REACH_OF_A_CURVE, -_REACH_OF_A_CURVE, _POINTS_OF_A_CURVE)))
    passed = np.zeros((2, len(shares) + 1))
    for coins in ranked:
        counts = np.round(np.append(shares, 1) * len(coins)).astype(np.int64)
        included = np.append(0, np.cumsum(coins[::-1]))[counts]
        passed += counts - included, included
    rates = passed[:, :-1] / np.maximum(passed[:, -1:], 1)
    return np.unique(rates.T, axis=0).tolist()


def is_backwards(canaries: Canaries) -> bool:
    return lean(canaries) < _BACKWARDS


def lean(canaries: Canaries) -> float:
    """By how many standard errors the widest guesses beat chance."""
    guessed, wrong = canaries.guessed[0].sum(), canaries.wrong[0].sum()
    return float((guessed - 2 * wrong) / np.sqrt(max(guessed, 1)))
