"""What so many canaries would show of Gaussian noise. It explains a result, and bounds nothing."""

import numpy as np
from msgspec import structs
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from dpwitness.audits._evidence.canaries import Canaries, Ends, Outlook, Way, largest_where
from dpwitness.audits._model.guarantees import SimpleGuarantee

_NO_PURE_STEPS = np.zeros(0)
# At this μ no guess is wrong.
_LARGEST_MU = 40.0
_FARTHEST_THRESHOLD = 60.0


def with_outlook(canaries: Canaries, part: SimpleGuarantee) -> Canaries:
    """It gets none if no Gaussian noise meets the claim."""
    allowed = largest_where(lambda mu: mu < _LARGEST_MU and part.cost(mu, _NO_PURE_STEPS) <= part.claimed)
    if not allowed:
        return canaries
    shortfall = None
    if canaries.could_refute(part):
        missed = largest_where(lambda mu: mu < _LARGEST_MU and not _typical(canaries, mu).refutes(part, part.claimed))
        shortfall = 1 - allowed / max(missed, allowed)
    return structs.replace(canaries, outlook=Outlook(_typical(canaries, allowed).bound(part), shortfall))


def _typical(canaries: Canaries, mu: float) -> Canaries:
    """The rounds get evenly spaced quantiles of the counts, so a single one gets the median."""
    rates = np.array([_rate_of_errors(way, mu) for way in canaries.ways])[:, None]
    rounds = len(canaries.rounds)
    luck = ndtri((np.arange(rounds) + 0.5) / rounds)
    expected = canaries.guessed * rates
    wrong = np.round(expected + luck * np.sqrt(expected * (1 - rates)))
    return canaries.with_wrong(np.clip(wrong, 0, canaries.guessed).astype(np.int64))


def _rate_of_errors(way: Way, mu: float) -> float:
    share_of_an_end = 1 / (way.one_in * (2 if way.ends is Ends.BOTH else 1))

    def surplus(threshold: float) -> float:
        return (ndtr(mu / 2 - threshold) + ndtr(-mu / 2 - threshold)) / 2 - share_of_an_end

    threshold = brentq(surplus, -1.0, _FARTHEST_THRESHOLD) if share_of_an_end < 0.5 else 0.0
    return float(ndtr(-mu / 2 - threshold) / (2 * share_of_an_end))
