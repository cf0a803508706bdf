"""The fast subroutines against the plain ones, and the plain ones against exact rationals."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpwitness.estimators import _fast_mean, _paper_formulas, _reference
from dpwitness.estimators._fast_covariance import good_subsets
from dpwitness.estimators._levels import window_counts
from dpwitness.estimators._scan import Scan
from dpwitness.verify import _exact_scores

K = 12
BULKS = {
    "gaussian": lambda rng, shape: rng.normal(size=shape),
    "ties": lambda rng, shape: rng.integers(-1, 2, shape) * 1.0,
    "duplicates": lambda rng, shape: rng.normal(size=(9, shape[1]))[rng.integers(9, size=shape[0])],
    "heavy": lambda rng, shape: rng.standard_t(5, shape),
    "singular": lambda rng, shape: rng.normal(size=(shape[0], 1)) * np.arange(1, shape[1] + 1),
    "constant": lambda rng, shape: np.ones(shape),
    "rare": lambda rng, shape: (rng.random(shape) < 0.03) * 1.0,
}
OUTLIERS = {
    "far": lambda rng, count: np.full(count, 1e9),
    "cascade": lambda rng, count: 30.0 ** np.arange(1, count + 1),
    "borderline": lambda rng, count: rng.uniform(4, 11, count),
    "not finite": lambda rng, count: rng.choice([np.nan, np.inf, -1e300], count),
}


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    columns=st.integers(1, 4),
    bulk=st.sampled_from(list(BULKS)),
    outliers=st.sampled_from(list(OUTLIERS)),
    count=st.integers(0, K + 2),
    window=st.sampled_from([1, K, 30]),
    block=st.sampled_from([270, 10**6]),
    shift=st.sampled_from([0, 1e3]),
)
def test_fast_scores_and_weights_are_the_plain_ones(seed, columns, bulk, outliers, count, window, block, shift):
    rng = np.random.default_rng(seed)
    n = 2000 + seed % 2
    x = BULKS[bulk](rng, (n, columns)) + shift
    x[rng.choice(n, count, replace=False), rng.integers(columns, size=count)] += OUTLIERS[outliers](rng, count)
    # No ratio of these data equals a threshold exactly, where rounding would decide.
    lambda0, levels = 4 * np.pi + 5 * columns, np.arange(K + window + 1)
    ladder, mean_ladder = lambda0 / (1 - levels / 70), lambda0 * 1.02**levels
    references = rng.choice(n, 2 * (K + window) + 2, replace=False)
    scan = Scan(x, np.arange(n), references)
    scan.block = block
    with np.errstate(all="ignore"):
        sigma, score, weights = _reference.stable_covariance(x, ladder, K)
        subsets = good_subsets(scan, ladder, K)
        assert subsets.score(K) == score
        if score == K:
            return
        counts = np.full(n // 2, window)
        counts[subsets.watched] = window_counts(subsets.entry, K, window)
        assert counts.tolist() == np.round(weights * window * (n // 2)).tolist()
        fast_sigma = subsets.covariance(K, window)
        assert fast_sigma.stretch_from(sigma) == pytest.approx((1, 1), abs=1e-6)

        mean, score, weights = _reference.stable_mean(x, sigma, mean_ladder, K, references)
        fast = _fast_mean.stable_mean(scan, fast_sigma, mean_ladder, K)
    assert (fast.score if fast else K) == score
    if fast:
        counts = np.array([fast.partial_counts.get(row, window) for row in range(n)])
        assert np.abs(counts / counts.sum() - weights).max() < 1e-15
        assert sigma.squared((fast.centre + fast.offset - mean)[None]) < 1e-12


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(25, 60), st.integers(1, 4)), max_size=4))
def test_plain_scores_and_estimates_are_the_exact_ones(outliers):
    lambda0, m = Fraction(1000, 97), 1300
    groups = [(Fraction(10), m - sum(size for _, size in outliers)), *((Fraction(v), size) for v, size in outliers)]
    exact = _exact_scores.stable_covariance([(value**2 / 2, size) for value, size in groups], m, lambda0, K)
    x = np.concatenate([np.full(size, float(value)) for value, size in groups] + [np.zeros(m)])[:, None]
    ladder = _paper_formulas.covariance_threshold(float(lambda0), np.arange(2 * K + 1), K)
    sigma, score, _ = _reference.stable_covariance(x, ladder, K)
    assert (score, sigma.factor[0, 0] ** 2) == (exact.score, pytest.approx(float(exact.estimate)))
