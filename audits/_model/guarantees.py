"""Privacy claims. The statistics, the verdict and the search know a claim only through `Guarantee`.

Throughout, an event has the probability p on one dataset and q on its neighbour.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from dpwitness.estimators._internal import LARGEST_FLOAT

Epsilon = Annotated[float, Meta(ge=0, le=LARGEST_FLOAT, description="a finite number at least 0")]
Delta = Annotated[float, Meta(ge=0, lt=1, description="a finite number at least 0 and below 1")]
Probabilities = np.ndarray | float

# Where δ takes all of an event's probability, this share of it keeps the standard error finite.
_LEAST_SHARE_ABOVE_DELTA = 100
# The search ranks even an event that δ covers, as if this share were left of it.
_SHARE_OF_A_COVERED_EVENT = 1e-6
# With fewer expected failures than this, a failure of probability δ may well not show.
_FAILURES_TO_SEE = 10
# A slope is taken over this share of a probability's distance from 0 and 1, and is never quite flat.
_STEP = 1e-3
_LEAST_SLOPE = 1e-9
_RANGE_OF_MU = (1e-12, 100.0)
# A claim that is a curve is read at these ε, and each δ is raised by this share of the terms behind it.
EPSILONS = np.append(0.0, np.geomspace(1e-3, 40, 399))
ROUNDING_OF_A_DELTA = 1e-10


def _gaussian_delta(epsilon: float, mu: float) -> float:
    beyond = mu / 2 - epsilon / mu
    return float(ndtr(beyond) - np.exp(epsilon + log_ndtr(beyond - mu)))


class Guarantee(ABC):
    """A privacy claim. It is false if any of its `parts` is."""

    @property
    @abstractmethod
    def parts(self) -> Sequence["SimpleGuarantee"]: ...

    @abstractmethod
    def words(self) -> str: ...

    @property
    def allows_unbounded_loss(self) -> bool:
        """Whether some output may be any number of times likelier on one dataset, as under Gaussian noise."""
        return True

    def caveats(self, runs: int) -> list[str]:
        """What so many runs on each dataset cannot test."""
        return []

    # The rest only steers the search.

    @abstractmethod
    def strength(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        """The claim's statistic, on a scale on which an edit that is made twice has about twice the strength."""

    @property
    @abstractmethod
    def allowed_strength(self) -> float:
        """An event of more strength breaks the claim."""

    @property
    def exempt_probability(self) -> float:
        """An event no likelier than this never breaks the claim."""
        return 0.0

    @property
    def orders(self) -> tuple[float, ...]:
        """The orders of Rényi divergence that are worth measuring. One event shows only a part of a divergence."""
        return ()

    def strength_of_divergence(self, order: float, divergence: np.ndarray) -> np.ndarray:
        """At one of the `orders`."""
        return np.zeros_like(divergence)

    def standard_errors(self, p: float, q: float, runs_first: float, runs_second: float) -> tuple[float, float]:
        """Each dataset's part of the standard error of `strength`, where p and q are estimated."""
        rates = np.array([p, q])
        variances = rates * (1 - rates)
        steps = _STEP * variances
        moved = self.strength(p + steps[0] * np.array([0, 1, 0]), q - steps[1] * np.array([0, 0, 1]))
        slopes = np.maximum((moved[1:] - moved[0]) / steps, _LEAST_SLOPE)
        first, second = slopes * np.sqrt(variances / np.maximum([runs_first, runs_second], 1))
        return float(first), float(second)


class SimpleGuarantee(Guarantee):
    """A claim with one parameter, of which less is more private. Every bound is on such a parameter."""

    @property
    def parts(self) -> Sequence["SimpleGuarantee"]:
        return (self,)

    @property
    @abstractmethod
    def symbol(self) -> str: ...

    @property
    def place(self) -> str:
        """Words to follow the symbol, which say which point of a curve this is."""
        return ""

    @property
    @abstractmethod
    def claimed(self) -> float:
        """The claimed value of the parameter."""

    @property
    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """Those of `audit` that state this claim."""

    @abstractmethod
    def parameters(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        """For each (p, q), the least parameter that allows it. It rises with p and falls with q."""

    @abstractmethod
    def cost(self, mu: float, epsilons: np.ndarray) -> float:
        """Of Gaussian noise that is shifted by μ, with pure steps of these sizes. Only a bill uses it."""

    @abstractmethod
    def implied(self, parameter: float) -> tuple[np.ndarray, np.ndarray]:
        """Some ε, each with a δ, that hold if the claim does with this parameter. No ε or δ falls as that rises."""

    def least_parameter(self, p: Probabilities, q: Probabilities) -> float:
        """The least parameter that allows at least one of these (p, q)."""
        return float(self.parameters(p, q).min())

    def parameter_of_divergence(self, order: float, divergence: float) -> float:
        """A lower bound on the parameter, given one on the Rényi divergence of this order."""
        return 0.0

    def strength(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        return self.parameters(p, q)

    @property
    def allowed_strength(self) -> float:
        return self.claimed


@dataclass(frozen=True)
class ApproxDP(SimpleGuarantee):
    """p ≤ exp(ε)·q + δ."""

    epsilon: float
    delta: float = 0.0

    @property
    def symbol(self) -> str:
        return "ε"

    @property
    def claimed(self) -> float:
        return self.epsilon

    @property
    def keywords(self) -> dict[str, Any]:
        return {"epsilon": self.epsilon, "delta": self.delta}

    @property
    def exempt_probability(self) -> float:
        return self.delta

    @property
    def allows_unbounded_loss(self) -> bool:
        return self.delta > 0

    def parameters(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(p - self.delta, 0.0) / q)

    def implied(self, parameter: float) -> tuple[np.ndarray, np.ndarray]:
        return np.array([parameter]), np.array([self.delta])

    def cost(self, mu: float, epsilons: np.ndarray) -> float:
        """The lesser of basic composition and that through zCDP (Bun and Steinke, 2016, proposition 1.3)."""
        if not self.delta:
            return math.inf if mu else float(epsilons.sum())
        rho = (mu * mu + float(epsilons @ epsilons)) / 2
        through_zcdp = rho + 2 * math.sqrt(-rho * math.log(self.delta))
        if not 0 < mu <= _RANGE_OF_MU[1] or _gaussian_delta(0.0, mu) <= self.delta:
            return through_zcdp if mu > _RANGE_OF_MU[1] else min(float(epsilons.sum()), through_zcdp)
        gaussian = brentq(lambda epsilon: _gaussian_delta(epsilon, mu) - self.delta, 0.0, through_zcdp)
        return min(gaussian + float(epsilons.sum()), through_zcdp)

    def strength(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        return np.log(np.maximum(p - self.delta, _SHARE_OF_A_COVERED_EVENT * p) / q)

    def standard_errors(self, p: float, q: float, runs_first: float, runs_second: float) -> tuple[float, float]:
        above_delta = max(p - self.delta, p / _LEAST_SHARE_ABOVE_DELTA)
        first = math.sqrt(p * (1 - p) / max(runs_first, 1)) / above_delta
        second = math.sqrt((1 - q) / (q * max(runs_second, 1)))
        return first, second

    def words(self) -> str:
        return f"ε = {self.epsilon:g}, δ = {self.delta:g}"

    def caveats(self, runs: int) -> list[str]:
        if not 0 < self.delta * runs < _FAILURES_TO_SEE:
            return []
        return [
            f"δ = {self.delta:g} is too small to test with {runs:,} runs a side: a failure rarer than about "
            f"{_FAILURES_TO_SEE / runs:.1g} could not have been seen."
        ]

    def of_gaussian_noise(self) -> "GaussianDP | None":
        """What the claim comes to if the mechanism adds Gaussian noise (Balle and Wang, 2018). None if δ = 0."""

        def excess(mu: float) -> float:
            return _gaussian_delta(self.epsilon, mu) - self.delta

        least, most = _RANGE_OF_MU
        with np.errstate(all="ignore"):
            return GaussianDP(brentq(excess, least, most)) if excess(least) < 0 < excess(most) else None


@dataclass(frozen=True)
class GaussianDP(SimpleGuarantee):
    """The datasets are no easier to tell apart than N(0, 1) and N(μ, 1) (Dong, Roth and Su, 2022)."""

    mu: float

    @property
    def symbol(self) -> str:
        return "μ"

    @property
    def claimed(self) -> float:
        return self.mu

    @property
    def keywords(self) -> dict[str, Any]:
        return {"mu": self.mu}

    def parameters(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        return ndtri(p) - ndtri(q)

    def implied(self, parameter: float) -> tuple[np.ndarray, np.ndarray]:
        if not parameter:
            return EPSILONS, np.zeros(len(EPSILONS))
        beyond = parameter / 2 - EPSILONS / parameter
        return EPSILONS, ndtr(beyond) * (1 + ROUNDING_OF_A_DELTA) - np.exp(EPSILONS + log_ndtr(beyond - parameter))

    def cost(self, mu: float, epsilons: np.ndarray) -> float:
        """Each pure step is taken to be Laplace noise, whose best test is at the middle."""
        of_each_step = -2 * ndtri_exp(-epsilons / 2 - math.log(2))
        return math.hypot(mu, float(np.linalg.norm(of_each_step)))

    def words(self) -> str:
        return f"μ = {self.mu:g} (Gaussian DP)"
