"""The estimators of Brown, Hopkins and Smith (COLT 2023) as published. THEY ARE NOT PRIVATE: see docs/repair.md.

Each returns None for the paper's FAIL. With `plain=True` it runs the subroutines that read like the paper's boxes
instead of the fast ones that compute the same scores and weights.
"""

import math
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from . import _fast_mean, _reference
from . import _paper_formulas as _published
from ._arithmetic import FLOATS
from ._data import as_matrix
from ._errors import NotPrivateWarning, number
from ._fast_covariance import good_subsets
from ._geometry import Norm
from ._randomness import Randomness, Seed
from ._scan import Scan

__all__ = ["covariance", "gaussian", "mean"]


def mean(
    x: Any, *, epsilon: float, delta: float, outlier_threshold: float, rng: Seed = None, plain: bool = False
) -> np.ndarray | None:
    """Algorithm 1. The paper claims (ε, δ)."""
    with np.errstate(all="ignore"):
        return _mean(*_prepare(x, epsilon, delta, outlier_threshold, rng), plain)


def covariance(
    x: Any, *, epsilon: float, delta: float, outlier_threshold: float, rng: Seed = None, plain: bool = False
) -> np.ndarray | None:
    """The covariance algorithm, read literally: StableCovariance pairs its input. The paper claims (ε, δ)."""
    with np.errstate(all="ignore"):
        return _covariance(*_prepare(x, epsilon, delta, outlier_threshold, rng), plain)


def gaussian(
    x: Any, *, epsilon: float, delta: float, outlier_threshold: float, rng: Seed = None, plain: bool = False
) -> tuple[np.ndarray, np.ndarray] | None:
    """The learner. It spends (ε, δ) on each part, so the paper claims (2ε, 2δ)."""
    data, epsilon, delta, lambda0, randomness = _prepare(x, epsilon, delta, outlier_threshold, rng)
    if len(data) < _published.learner_rows(FLOATS, lambda0, epsilon, delta):
        return None
    with np.errstate(all="ignore"):
        mu = _mean(data, epsilon, delta, lambda0, randomness, plain)
        sigma = _covariance(_reference.pair(data.astype(float)), epsilon, delta, lambda0, randomness, plain)
    return None if mu is None or sigma is None else (mu, sigma)


def _mean(
    x: np.ndarray, epsilon: float, delta: float, lambda0: float, randomness: Randomness, plain: bool
) -> np.ndarray | None:
    n = len(x)
    k = int(_published.mean_k(FLOATS, epsilon, delta))
    if n < _published.mean_rows(k, lambda0):
        return None
    c = math.sqrt(_published.squared_noise_scale(FLOATS, n, lambda0, epsilon, delta))
    references = randomness.subset(n, min(n, int(_published.reference_count(FLOATS, n, k, delta))))

    subroutines = _Subroutines(x, lambda0, k, references, plain)
    sigma, score1 = subroutines.stable_covariance()
    if sigma is None:
        return None
    centre, offset, score2 = subroutines.stable_mean(sigma)

    if _test(max(score1, score2), *_published.test_budget(epsilon, delta), randomness):
        return randomness.gaussian(centre, offset, sigma.factor, c)
    return None


def _covariance(
    x: np.ndarray, epsilon: float, delta: float, lambda0: float, randomness: Randomness, plain: bool
) -> np.ndarray | None:
    n = len(x)
    k = int(_published.covariance_k(FLOATS, epsilon, delta))
    samples = math.floor(_published.covariance_samples(FLOATS, n, lambda0, epsilon, delta))
    if n < 10 * k * lambda0 or samples < 1:
        return None
    sigma, score = _Subroutines(x, lambda0, k, np.arange(0, n, 1 + n // 255), plain).stable_covariance()
    if sigma is not None and _test(score, epsilon / 2, delta / 2, randomness):
        return randomness.second_moment(sigma.factor, samples)
    return None


def _test(score: int, epsilon: float, delta: float, randomness: Randomness) -> bool:
    return randomness.coin(Fraction(float(_published.pass_probability(FLOATS, score, epsilon, delta))))


class _Subroutines:
    """StableCovariance and StableMean on the paper's ladders. A score of k always fails, so it needs no estimate."""

    def __init__(self, x: np.ndarray, lambda0: float, k: int, references: np.ndarray, plain: bool) -> None:
        self.x, self.k, self.references = x, k, references
        self.scan = None if plain else Scan(x, np.arange(len(x)), references)
        levels = np.arange(2 * k + 1)
        self.covariance_ladder = _published.covariance_threshold(lambda0, levels, k)
        self.mean_ladder = _published.mean_threshold(lambda0, levels, len(x))

    def stable_covariance(self) -> tuple[Norm | None, int]:
        if self.scan is None:
            sigma, score, _ = _reference.stable_covariance(self.x.astype(float), self.covariance_ladder, self.k)
            return (sigma if score < self.k else None), score
        subsets = good_subsets(self.scan, self.covariance_ladder, self.k)
        score = subsets.score(self.k)
        return (subsets.covariance(self.k, self.k) if score < self.k else None), score

    def stable_mean(self, sigma: Norm) -> tuple[np.ndarray, np.ndarray, int]:
        zero = np.zeros(self.x.shape[1])
        if self.scan is None:
            mu, score, _ = _reference.stable_mean(
                self.x.astype(float), sigma, self.mean_ladder, self.k, self.references
            )
            return mu, zero, score
        found = _fast_mean.stable_mean(self.scan, sigma, self.mean_ladder, self.k)
        return (found.centre, found.offset, found.score) if found else (zero, zero, self.k)


def _prepare(
    x: Any, epsilon: float, delta: float, lambda0: float, rng: Seed
) -> tuple[np.ndarray, float, float, float, Randomness]:
    warnings.warn(
        "this is the estimator as published, and it is not differentially private; use the private_* functions",
        NotPrivateWarning,
        stacklevel=3,
    )
    return (
        as_matrix(x),
        number("epsilon", epsilon, 0, 1000, strict=True),
        number("delta", delta, 0, 1, strict=True),
        number("the outlier threshold", lambda0, 1, 1e9),
        Randomness(rng),
    )
