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
# Several rounds are tested by their totals, by stakes on one after another, and each alone, with these shares of α.
_SHARE_OF_THE_TOTALS, _SHARE_OF_THE_STAKES, _SHARE_OF_EACH_ALONE = 0.45, 0.45, 0.1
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
    one_in: Annotated[float, Meta(ge=1, le=MOST_CANARIES)]
    share: Annotated[float, Meta(gt=0, le=1)]

    def at_each_end(self, canaries: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """How many of the lowest scores are guessed, and how many of the highest."""
        guesses = np.floor_divide(canaries, self.one_in).astype(np.int64)
        lowest = guesses // 2 if self.ends is Ends.BOTH else guesses * (self.ends is Ends.LOWEST)
        return lowest, guesses - lowest


class Round(Struct, frozen=True):
    canaries: _Canaries
    included: _Canaries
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
        if (self.included > self.sizes).any():
            raise ValueError("a round includes more canaries than it has")
        if any(len(each.wrong) != len(self.ways) for each in self.rounds) or (self.wrong > self.guessed).any():
            raise ValueError("a round needs, for each way, a count of wrong guesses that is at most that of guesses")

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array([each.canaries for each in self.rounds], dtype=np.int64)

    @cached_property
    def included(self) -> np.ndarray:
        return np.array([each.included for each in self.rounds], dtype=np.int64)

    @cached_property
    def guessed(self) -> np.ndarray:
        """A row for each way, and a column for each round."""
        return np.array([sum(way.at_each_end(self.sizes)) for way in self.ways])

    @cached_property
    def wrong(self) -> np.ndarray:
        return np.array([each.wrong for each in self.rounds], dtype=np.int64).T

    def with_wrong(self, wrong: np.ndarray) -> "Canaries":
        rounds = list(map(Round, self.sizes.tolist(), self.included.tolist(), wrong.T.tolist()))
        return Canaries(ways=self.ways, rounds=rounds, alpha=self.alpha)

    def bound(self, guarantee: SimpleGuarantee) -> float:
        """Evidence against a parameter is evidence against every smaller one, so the bisection costs no confidence."""
        return largest_where(lambda parameter: self.refutes(guarantee, parameter))

    def ceiling(self, guarantee: SimpleGuarantee) -> float:
        """The bound that perfect scores would give."""
        return self._flawless.bound(guarantee)

    def could_refute(self, guarantee: SimpleGuarantee) -> bool:
        return guarantee.claimed < _LARGEST_PARAMETER and self._flawless.refutes(guarantee, guarantee.claimed)

    @cached_property
    def _flawless(self) -> "Canaries":
        """Even perfect scores guess wrongly at an end that takes more canaries than there are of its kind."""
        of_each_kind = np.array([self.sizes - self.included, self.included])
        at_each_end = np.array([way.at_each_end(self.sizes) for way in self.ways])
        return self.with_wrong(np.maximum(at_each_end - of_each_kind, 0).sum(axis=1))

    def refutes(self, guarantee: SimpleGuarantee, parameter: float) -> bool:
        epsilons, deltas = guarantee.implied(parameter)
        if len(self.rounds) == 1:
            return self._totals_refute(epsilons, deltas, self.alpha)
        staked = epsilons[::_STRIDE_OF_A_STAKE], deltas[::_STRIDE_OF_A_STAKE]
        return (
            self._log_wealth(*staked) >= -math.log(_SHARE_OF_THE_STAKES * self.alpha)
            or self._totals_refute(epsilons, deltas, _SHARE_OF_THE_TOTALS * self.alpha)
            or self._one_round_refutes(epsilons, deltas, _SHARE_OF_EACH_ALONE * self.alpha / len(self.rounds))
        )

    @property
    def _shares(self) -> np.ndarray:
        return np.array([way.share for way in self.ways])

    def _totals_refute(self, epsilons: np.ndarray, deltas: np.ndarray, alpha: float) -> bool:
        """Each coin acts on one round only, so the rounds together are one run that meets the claim."""
        m = np.full(len(self.ways), self.sizes.sum())
        r, u = self.guessed.sum(axis=1), self.wrong.sum(axis=1)
        return guesses.any_refutes(m, r, u, epsilons, deltas, alpha * self._shares)

    @cached_property
    def _best_rounds(self) -> np.ndarray:
        """For each way, the round in which its guesses beat chance by the most standard errors."""
        return ((self.guessed - 2 * self.wrong) / np.sqrt(np.maximum(self.guessed, 1))).argmax(axis=1)

    def _one_round_refutes(self, epsilons: np.ndarray, deltas: np.ndarray, alpha: float) -> bool:
        """Every round has this α, so each way may take the round in which it did best."""
        best = self._best_rounds
        ways = np.arange(len(self.ways))
        r, u = self.guessed[ways, best], self.wrong[ways, best]
        return guesses.any_refutes(self.sizes[best], r, u, epsilons, deltas, alpha * self._shares)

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
