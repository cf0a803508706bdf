"""The twenty mechanisms of DP-Sniper (Bichsel, Steffen, Bogunovic and Vechev, IEEE S&P 2021), from their descriptions.

Most of them come from StatDP (Ding et al., CCS 2018). All are batched.
"""

from functools import cache, partial

import numpy as np


def laplace_noise(rng, scale, shape):
    # Twice as fast as Generator.laplace.
    return scale * (rng.standard_exponential(shape) - rng.standard_exponential(shape))


def noisy(x, rng, size, scale):
    return x + laplace_noise(rng, scale, (size, len(x)))


def one_sided(x, rng, size):
    return x + rng.exponential(20, (size, len(x)))


def truncated_geometric(x, rng, size):
    return np.clip(x[0] + rng.geometric(1 / 9, size) - rng.geometric(1 / 9, size), 0, 5)


def scan(x, rng, size, threshold, threshold_scale, query_scale, most_hits, codes=(1, 0, -1), fresh_scale=None):
    """`codes` are for a hit, a miss and a stopped entry. A hit code of None releases a noisy value."""
    values = noisy(x, rng, size, query_scale) if query_scale else np.broadcast_to(x, (size, len(x)))
    hits = values >= threshold + laplace_noise(rng, threshold_scale, (size, 1))
    hit, miss, stopped = codes
    if hit is None:
        hit = noisy(x, rng, size, fresh_scale) if fresh_scale else values
    return np.where(hits.cumsum(axis=1) - hits >= most_hits, stopped, np.where(hits, hit, miss))


def svt(*parameters, **options):
    return lambda x, rng, size: scan(x, rng, size, *parameters, **options)


@cache
def bloom_bits(value):
    import mmh3

    return np.isin(np.arange(20), [mmh3.hash(str(value), seed) % 20 for seed in range(4)])


def rappor(x, rng, size, bias):
    return rng.random((size, 20)) < np.where(bloom_bits(int(x[0])), 0.5 + bias, 0.5 - bias)


VALUES = (None, -1000, -2000)


def svt34(x, rng, size):
    return np.hstack([scan(x, rng, size, 1, 20, 40, 2, VALUES), scan(x, rng, size, 1, 40, 40 / 3, 2)])


def domain(rows, adjacency, bounds=(-10, 10), integers=False):
    return {"rows": rows, "adjacency": adjacency, "bounds": bounds, "integers": integers}


ONE, FIVE, TEN = domain(1, "l1"), domain(5, "linf"), domain(10, "linf")
COUNTS, CODE = domain(5, "l1", (0, 10), True), domain(1, "l1", integers=True)

# name: (mechanism, domain, the most that its ε can be, DP-Sniper's published bound)
STANDARD = {
    "Laplace": (lambda x, rng, size: noisy(x, rng, size, 10)[:, 0], ONE, 0.1, 0.0968),
    "TruncatedGeometric": (truncated_geometric, domain(1, "l1", (0, 5), True), 0.1178, 0.1156),
    "NoisyHist1": (partial(noisy, scale=10), COUNTS, 0.1, 0.0978),
    "NoisyHist2": (partial(noisy, scale=0.1), COUNTS, 10, 4.602),
    "ReportNoisyMax1": (lambda x, rng, size: noisy(x, rng, size, 20).argmax(axis=1), FIVE, 0.1, 0.0923),
    "ReportNoisyMax2": (lambda x, rng, size: one_sided(x, rng, size).argmax(axis=1), FIVE, 0.1, 0.0975),
    "ReportNoisyMax3": (lambda x, rng, size: noisy(x, rng, size, 20).max(axis=1), FIVE, 0.25, 0.2478),
    "ReportNoisyMax4": (lambda x, rng, size: one_sided(x, rng, size).max(axis=1), FIVE, np.inf, 0.3463),
    "SVT1": (svt(0.5, 20, 40, 1), TEN, 0.1, 0.0858),
    "SVT2": (svt(1, 20, 40, 1), TEN, 0.1, 0.0859),
    "SVT3": (svt(1, 20, 20, 1, VALUES), TEN, 0.5, 0.1716),
    "SVT4": (svt(1, 40, 40 / 3, 1), TEN, 0.175, 0.1687),
    "SVT5": (svt(1, 20, 0, np.inf), TEN, np.inf, 1.761),
    "SVT6": (svt(1, 20, 20, np.inf), TEN, 0.5, 0.2720),
    "Rappor": (partial(rappor, bias=0.0125), CODE, 0.4001, 0.2930),
    "OneTimeRappor": (partial(rappor, bias=0.025), CODE, 0.8007, 0.5978),
    "LaplaceParallel": (lambda x, rng, size: noisy(np.repeat(x, 20), rng, size, 200), ONE, 0.1, 0.0350),
    "SVT34Parallel": (svt34, TEN, 0.575, 0.2610),
    "PrefixSum": (lambda x, rng, size: noisy(x, rng, size, 10).cumsum(axis=1), TEN, 1.0, 0.5040),
    "NumericalSVT": (svt(1, 30, 120, 2, (None, 0, -1000), fresh_scale=60), TEN, 0.1, 0.0343),
}
