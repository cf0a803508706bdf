"""A bound from guessing which canaries were included, in one run or in several rounds."""

import math
from collections.abc import Callable
from enum import StrEnum
from functools import cached_property
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from scipy.special import logsumexp

from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.estimators._internal import Probability

from . import guesses
from .histogram import Histogram
from .witness import Bound

MOST_CANARIES = 100_000_000
MOST_ROUNDS = 50_000
_MOST_WAYS = 64
_ROUNDING_OF_THE_SHARES = 1e-9
# Of several rounds, this share of α tests their totals, and the rest stakes on them one by one.
_SHARE_OF_THE_TOTALS = 0.5
# A stake is spread over the points of a curve, so it takes only every so many.
_STRIDE_OF_A_STAKE = 6
_LARGEST_PARAMETER = 512.0
_RELATIVE_TOLERANCE = 1e-5
_LEAST_PARAMETER = 1e-6

_Canaries = Annotated[int, Meta(ge=0, le=MOST_CANARIES)]


class Ends(StrEnum):
    """Which scores are guessed: the highest as included, and the lowest as left out."""

    BOTH = "both"
    HIGHEST = "highest"
    LOWEST = "lowest"


class Way(Struct, frozen=True):
    """A way of guessing, fixed before any score is read. It guesses one canary in `one_in`, with a `share` of α."""

    ends: Ends
    one_in: Annotated[int, Meta(ge=1, le=MOST_CANARIES)]
    share: Annotated[float, Meta(gt=0, le=1)]


class Round(Struct, frozen=True):
    canaries: _Canaries
    wrong: Annotated[list[_Canaries], Meta(description="For each way of guessing.")]


class Outlook(Struct, frozen=True):
    """What these canaries would typically show of Gaussian noise, with the best possible scores."""

    tight_bound: Annotated[Bound, Meta(description="The bound, if the noise just met the claim.")]
    shortfall: Annotated[Probability | None, Meta(description="Noise this much too small is caught half the time.")]


class Canaries(Struct, frozen=True, kw_only=True, dict=True):
    """`histogram` has the included canaries' scores first. `curve` has points [q, p] and, like it, bounds nothing.

    At each point, a threshold passes the share q of the canaries that were left out, and p of the included.
    """

    ways: Annotated[list[Way], Meta(min_length=1, max_length=_MOST_WAYS)]
    rounds: Annotated[list[Round], Meta(min_length=1, max_length=MOST_ROUNDS)]
    alpha: Annotated[float, Meta(gt=0, le=0.5)]
    histogram: Histogram | None = None
    curve: list[Annotated[list[Probability], Meta(min_length=2, max_length=2)]] = []
    outlook: Outlook | None = None

    def __post_init__(self) -> None:
        if sum(way.share for way in self.ways) > 1 + _ROUNDING_OF_THE_SHARES:
            raise ValueError("the ways of guessing share more than all of α")
        if any(len(each.wrong) != len(self.ways) for each in self.rounds) or (self.wrong > self.guessed).any():
            raise ValueError("a round needs, for each way, a count of wrong guesses that is at most that of guesses")

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array([each.canaries for each in self.rounds], dtype=np.int64)

    @cached_property
    def guessed(self) -> np.ndarray:
        """A row for each way, and a column for each round."""
        return self.sizes // np.array([way.one_in for way in self.ways])[:, None]

    @cached_property
    def wrong(self) -> np.ndarray:
        return np.array([each.wrong for each in self.rounds], dtype=np.int64).T

    def with_wrong(self, wrong: np.ndarray) -> "Canaries":
        rounds = list(map(Round, self.sizes.tolist(), wrong.T.tolist()))
        return Canaries(ways=self.ways, rounds=rounds, alpha=self.alpha)

    def bound(self, guarantee: SimpleGuarantee) -> float:
        """Evidence against a parameter is evidence against every smaller one, so the bisection costs no confidence."""
        return largest_where(lambda parameter: self.refutes(guarantee, parameter))

    def ceiling(self, guarantee: SimpleGuarantee) -> float:
        """The bound if no guess were wrong."""
        return self._flawless.bound(guarantee)

    def could_refute(self, guarantee: SimpleGuarantee) -> bool:
        return guarantee.claimed < _LARGEST_PARAMETER and self._flawless.refutes(guarantee, guarantee.claimed)

    @cached_property
    def _flawless(self) -> "Canaries":
        return self.with_wrong(np.zeros_like(self.wrong))

    def refutes(self, guarantee: SimpleGuarantee, parameter: float) -> bool:
        epsilons, deltas = guarantee.implied(parameter)
        if len(self.rounds) == 1:
            return self._totals_refute(epsilons, deltas, self.alpha)
        of_the_totals = _SHARE_OF_THE_TOTALS * self.alpha
        staked = epsilons[::_STRIDE_OF_A_STAKE], deltas[::_STRIDE_OF_A_STAKE]
        by_stakes = self._log_wealth(*staked) >= -math.log(self.alpha - of_the_totals)
        return by_stakes or self._totals_refute(epsilons, deltas, of_the_totals)

    @property
    def _shares(self) -> np.ndarray:
        return np.array([way.share for way in self.ways])

    def _totals_refute(self, epsilons: np.ndarray, deltas: np.ndarray, alpha: float) -> bool:
        """Each coin acts on one round only, so the rounds together are one run that meets the claim."""
        m = self.sizes.sum()
        r, u = self.guessed.sum(axis=1), self.wrong.sum(axis=1)
        alphas = alpha * self._shares
        if (guesses.chance(m, r[:, None], u[:, None], epsilons, deltas) < alphas[:, None]).any():
            return True
        # At one point, the closed form is already the best.
        ways = zip(r.tolist(), u.tolist(), alphas.tolist(), strict=True) if len(epsilons) > 1 else ()
        return any(guesses.is_impossible(int(m), r, u, epsilons, deltas, alpha) for r, u, alpha in ways)

    def _log_wealth(self, epsilons: np.ndarray, deltas: np.ndarray) -> float:
        ways = zip(self.guessed, self.wrong, strict=True)
        of_each_way = [guesses.log_wealth(self.sizes, *way, epsilons, deltas) for way in ways]
        return float(logsumexp(of_each_way, b=self._shares))


def largest_where(holds: Callable[[float], bool]) -> float:
    """About the largest parameter at which it holds, and one at which it does. It is 0 if there is none."""
    if not holds(_LEAST_PARAMETER):
        return 0.0
    low, high = _LEAST_PARAMETER, 1.0
    while holds(high):
        if high >= _LARGEST_PARAMETER:
            return high
        low, high = high, 2 * high
    while high - low > _RELATIVE_TOLERANCE * high:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
