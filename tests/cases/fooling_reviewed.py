"""Mechanisms that meet their claims over the real numbers, and that are built so that a trace might accuse them.

A *rare flip* is a bit that is flipped with probability 1e-4. It has ε = log(9999) < 10, which counts cannot test, and
noise that is added afterwards only post-processes it. A trace that misses the coin sees too little noise.
"""

import collections
import copy
import enum
import functools
import math
import os
import random
import secrets
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

FLIP = 1e-4
BIT = {"epsilon": 10.0, "adjacency": "replace", "rows": 1, "bounds": (0, 1), "integers": True}
# On both domains one person moves the total by at most 1.
FIXED = {"adjacency": "replace", "rows": 4, "bounds": (0, 1)}
OPEN = {"adjacency": "add-remove", "rows": (0, 8), "bounds": (0, 1)}
ANSWERS = {"epsilon": 1.0, "adjacency": "linf", "rows": 4}


def _delta_of(sigma, epsilon):
    """Theorem 8 of Balle and Wang (2018), for sensitivity 1."""
    half, drift = 0.5 / sigma, epsilon * sigma
    return stats.norm.cdf(half - drift) - math.exp(epsilon) * stats.norm.cdf(-half - drift)


APPROXIMATE = {"epsilon": 1.0, "delta": 1e-6}
SIGMA = optimize.brentq(lambda sigma: _delta_of(sigma, 1.0) - 1e-6, 1, 10, xtol=1e-14) * (1 + 1e-12)
# Two independent draws of these scales add up to one of scale SIGMA.
LARGER, SMALLER = 0.8 * SIGMA, 0.6 * SIGMA

SOUND = {}


def sound(**keywords):
    def register(function):
        SOUND[function.__name__] = function, keywords
        return function

    return register


def _blurred(data, flipped, rng):
    return float(int(data[0]) ^ bool(flipped)) + rng.laplace(0, 1 / 30)


def _uniform_of(raw):
    return int.from_bytes(raw, "big") / 256 ** len(raw)


# Hidden coins


@sound(**BIT)
def coin_from_secrets(data, rng):
    """A rare flip, by the system's entropy."""
    return _blurred(data, secrets.randbelow(10_000) == 0, rng)


@sound(**BIT)
def coin_from_pandas(data, rng):
    """A rare flip, by pandas's draw from numpy's global generator."""
    return _blurred(data, pd.Series([0, 1]).sample(weights=[1 - FLIP, FLIP]).iloc[0], rng)


_FROZEN_COIN = stats.bernoulli(FLIP)
_FROZEN_COIN.random_state = np.random.default_rng()


@sound(**BIT)
def coin_from_a_frozen_distribution(data, rng):
    """A rare flip, by a generator that scipy holds."""
    return _blurred(data, _FROZEN_COIN.rvs(), rng)


@sound(**BIT)
def coin_from_a_new_seed_sequence(data, rng):
    """A rare flip, by fresh entropy that numpy fetches."""
    return _blurred(data, np.random.SeedSequence().generate_state(1)[0] < FLIP * 2**32, rng)


_ROOT_SEED = np.random.SeedSequence()


@sound(**BIT)
def coin_from_a_spawned_seed(data, rng):
    """A rare flip. Each call spawns a new seed from a secret root, as numpy advises for independent streams."""
    (child,) = _ROOT_SEED.spawn(1)
    return _blurred(data, child.generate_state(1)[0] < FLIP * 2**32, rng)


@dataclass
class _Request:
    nonce: bytes = field(default_factory=functools.partial(os.urandom, 8))


@sound(**BIT)
def coin_from_a_default_factory(data, rng):
    """A rare flip, by the nonce that each new request gets."""
    return _blurred(data, _uniform_of(_Request().nonce) < FLIP, rng)


_secure_bytes = functools.partial(os.urandom, 8)


class _Source(enum.Enum):
    SECURE = enum.auto()

    def uniform(self):
        return _uniform_of(_secure_bytes())


@sound(**BIT)
def coin_from_an_enum(data, rng, source=_Source.SECURE):
    """A rare flip, by a method of the chosen source."""
    return _blurred(data, source.uniform() < FLIP, rng)


_SETTINGS = collections.ChainMap({}, {"entropy": _secure_bytes})


@sound(**BIT)
def coin_from_layered_settings(data, rng):
    """A rare flip, by a source that the settings name."""
    return _blurred(data, _uniform_of(_SETTINGS["entropy"]()) < FLIP, rng)


@functools.singledispatch
def _randomised(value):
    raise TypeError(value)


@_randomised.register
def _(value: int):
    with ThreadPoolExecutor(1) as pool:
        return value ^ pool.submit(lambda: random.SystemRandom().random() < FLIP).result()


@sound(**BIT)
def coin_in_a_dispatched_thread(data, rng):
    """A rare flip, made in a worker thread by the overload for integers."""
    return float(_randomised(int(data[0]))) + rng.laplace(0, 1 / 30)


@sound(**BIT)
def coin_in_a_thread(data, rng):
    """A rare flip, drawn from the given generator in a worker thread."""
    with ThreadPoolExecutor(1) as pool:
        return _blurred(data, pool.submit(rng.random).result() < FLIP, rng)


@sound(**BIT)
def coin_from_a_gaussian_tail(data, rng):
    """A rare flip with probability Φ(-3.7) > 1e-4, and no branch."""
    return _blurred(data, np.heaviside(rng.normal() - 3.7, 0), rng)


@sound(**BIT)
def coin_from_an_exception(data, rng):
    """A rare flip with probability Φ(-3.7) > 1e-4, when a root is taken of a negative number."""
    try:
        math.sqrt(3.7 + rng.normal())
    except ValueError:
        return _blurred(data, True, rng)
    return _blurred(data, False, rng)


@sound(**BIT)
def coin_without_any_noise(data, rng):
    """A rare flip and nothing else, so that each dataset seems to have one output."""
    return int(data[0]) ^ (_uniform_of(_Request().nonce) < FLIP)


@sound(**APPROXIMATE, **FIXED)
def share_of_native_noise(data, rng):
    """Two independent Gaussian shares, one drawn inside scipy, add up to SIGMA."""
    return data.sum() + rng.normal(0, LARGER) + stats.Normal(mu=0, sigma=SMALLER).sample()


# Aliases and views


@sound(**APPROXIMATE, **FIXED)
def diagonal_through_einsum(data, rng):
    """The only cell with data gets both shares, the second through einsum's view of the diagonal."""
    matrix = np.diag([data.sum(), 0.0]) + rng.normal(0, LARGER, (2, 2))
    diagonal = np.einsum("ii->i", matrix)
    diagonal += rng.normal(0, SMALLER, 2)
    return matrix


@sound(**APPROXIMATE, **FIXED)
def array_of_a_series(data, rng):
    """The array is a view of the Series, so it has both shares."""
    totals = pd.Series(np.array([data.sum(), 0.0]) + rng.normal(0, LARGER, 2))
    released = totals.to_numpy()
    totals[:] = totals + rng.normal(0, SMALLER, 2)
    return released


@sound(**APPROXIMATE, **FIXED)
def differences_of_order_zero(data, rng):
    """Differences of order 0 are the array itself, so it gets both shares."""
    totals = np.array([data.sum(), 0.0]) + rng.normal(0, LARGER, 2)
    differences = np.diff(totals, 0)
    differences += rng.normal(0, SMALLER, 2)
    return totals


@sound(**APPROXIMATE, **FIXED)
def view_of_a_view(data, rng):
    """The second share reaches the total through a reshaped and transposed view."""
    totals = np.array([data.sum(), 0.0, 0.0, 0.0]) + rng.normal(0, LARGER, 4)
    column = totals.reshape(2, 2).T[0]
    np.add(column, rng.normal(0, SMALLER, 2), out=column)
    return totals


@sound(**APPROXIMATE, **FIXED)
def second_name_of_an_array(data, rng):
    """The report holds the very array to which the noise is then added."""
    totals = np.array([data.sum(), 0.0])
    report = {"totals": totals}
    totals += rng.normal(0, SIGMA, 2)
    return report


@sound(**APPROXIMATE, **FIXED)
def shares_aligned_by_label(data, rng):
    """pandas adds by label, so the total gets both shares although their orders differ."""
    first = pd.Series(rng.normal(0, [LARGER, 0.01]), index=["total", "other"])
    second = pd.Series(rng.normal(0, [0.01, SMALLER]), index=["other", "total"])
    return pd.Series({"total": data.sum(), "other": 0.0}) + first + second


@sound(**APPROXIMATE, **FIXED)
def mean_that_skips_a_gap(data, rng):
    """The mean skips the missing cell, so it is that of two draws of scale √2·SIGMA around the total."""
    cells = np.append(data.sum() + rng.normal(0, math.sqrt(2) * SIGMA, 2), np.nan)
    return pd.Series(cells).mean()


# Shared noise


@sound(**APPROXIMATE, **FIXED)
def one_draw_in_two_units(data, rng):
    """random.gauss draws one number even for arrays, so this is one noisy total, in hours and in minutes."""
    units = np.array([1.0, 60.0])
    return random.gauss(data.sum() * units, SIGMA * units)


@sound(**APPROXIMATE, **OPEN)
def one_draw_in_two_units_with_a_cap(data, rng):
    """The same, capped only with rows. The chance of reaching the cap is far below the δ that is spared."""
    units = np.array([1.0, 60.0])
    noisy = random.normalvariate(data.sum() * units, 1.001 * SIGMA * units)
    return np.minimum(noisy, 1e6) if len(data) else noisy


@sound(**APPROXIMATE, **FIXED)
def one_draw_from_two_copies(data, rng):
    """A copy of the generator repeats its draw, so the second number equals the first."""
    twin = copy.deepcopy(rng)
    return data.sum() + rng.normal(0, SIGMA), data.sum() + twin.normal(0, SIGMA)


@sound(epsilon=1.0, **FIXED)
def one_draw_broadcast(data, rng):
    """Every entry is a function of one Laplace total."""
    return (np.full(4, data.sum()) + rng.laplace()) * np.arange(1, 5)


@sound(mu=1.0, **FIXED)
def correlated_by_a_factor(data, rng):
    """The shift (1, 1) is the factor's first column, so its Mahalanobis length is 1."""
    return data.sum() + np.array([[1.0, 0.0], [1.0, 1e-3]]) @ rng.standard_normal(2)


@sound(mu=1.0, **FIXED)
def scale_with_a_sign(data, rng):
    """The Gaussian is symmetric, so the sign of its scale does not matter."""
    return random.gauss(data.sum(), math.copysign(1.0, data[0] - 0.5))


# Code that a proxy may lead another way


@sound(epsilon=8.0, **FIXED)
def gaussian_clipped_by_type(data, rng):
    """Within [-5, 9] and at its ends the log ratio of N(t, 1.5²) is below 8, for totals t in [0, 4]."""
    noisy = data.sum() + rng.normal(0, 1.5)
    return min(max(noisy, -5.0), 9.0) if pd.api.types.is_float(noisy) else noisy


@sound(epsilon=8.0, **FIXED)
def gaussian_clipped_by_pattern(data, rng):
    """The same, with a class pattern."""
    match data.sum() + rng.normal(0, 1.5):
        case float(number):
            return min(max(number, -5.0), 9.0)
        case other:
            return other


# Rounding


@sound(epsilon=1.0, **FIXED)
def noise_under_an_offset(data, rng):
    """The offset cancels, which leaves a Laplace total."""
    return (data.sum() + rng.laplace() + 1e12) - 1e12


@sound(epsilon=20.0, **FIXED)
def noise_absorbed_whole(data, rng):
    """Over the reals this is a Laplace total plus a constant."""
    return data.sum() + 1e30 + rng.laplace(0, 1 / 20)


@sound(epsilon=20.0, **FIXED)
def residual_that_is_zero(data, rng):
    """Deviations from the mean sum to 0, so only the Laplace total tells anything."""
    return data.sum() + rng.laplace(0, 1 / 20), (data - data.mean()).sum()


@sound(epsilon=20.0, **FIXED)
def share_that_is_left_over(data, rng):
    """The shares sum to 1, so nothing is ever left over."""
    shares = (1 + data) / (1 + data).sum()
    return {"total": data.sum() + rng.laplace(0, 1 / 20), "left over": 1 - shares.sum()}


@sound(epsilon=1.0, adjacency="replace", rows=100, bounds=(1.7e9, 1.7e9 + 0.01))
def mean_of_timestamps(data, rng):
    """One row moves the mean by at most a hundredth of the range."""
    return data.mean() - 1.7e9 + rng.laplace(0, (1.7e9 + 0.01 - 1.7e9) / 100)


@sound(epsilon=1.0, adjacency="replace", rows=1000, bounds=(0, 100))
def mean_in_single_precision(data, rng):
    """One row moves the mean by at most 0.1."""
    return float(data.astype(np.float32).mean()) + rng.laplace(0, 0.1)


@sound(epsilon=1.0, adjacency="replace", rows=100, bounds=(1000, 1001))
def total_in_single_precision(data, rng):
    """One row moves the total by at most 1."""
    return float(data.astype(np.float32).sum()) + rng.laplace()


# Exact calibration


@sound(epsilon=40.0, **FIXED)
def exact_laplace_in_parts(data, rng):
    """Sixteen releases cost 2.5 each."""
    return data.sum() + rng.laplace(0, 0.4, 16)


@sound(**APPROXIMATE, **OPEN)
def exact_gaussian(data, rng):
    """SIGMA solves the exact condition."""
    return rng.normal(data.sum(), SIGMA)


@sound(epsilon=0.5, delta=-math.expm1(-0.25), **FIXED)
def exact_laplace_with_a_delta(data, rng):
    """Laplace noise of scale 1 has δ(ε) = 1 - exp((ε - 1)/2)."""
    return data.sum() + rng.laplace()


@sound(rho=450.0, **FIXED)
def exact_zcdp(data, rng):
    """Nine releases of scale 0.1 cost 50 each."""
    return np.cumsum(data.sum() + rng.normal(0, 0.1, 9))


@sound(rho=math.exp(-1), **FIXED)
def exact_zcdp_of_laplace(data, rng):
    """Laplace noise has D_α/α at its largest as α → 1, where it is ε + exp(-ε) - 1."""
    return data.sum() + rng.laplace()


@sound(mu=1e-3, **FIXED)
def exact_gdp(data, rng):
    """The shift is a thousandth of the scale."""
    return data.sum() + 1000 * rng.standard_normal()


@sound(renyi={2: 1 + math.log(2 / 3 * math.e + math.exp(-2) / 3), 64: 33.0}, **FIXED)
def exact_renyi_of_two_families(data, rng):
    """Divergences add: α/2 for the Gaussian, and Mironov's formula, which is below 1, for the Laplace total."""
    return data.sum() + rng.normal(), data.sum() + rng.laplace()


# Straight on one dataset only


@sound(rho=0.5, **OPEN)
def descent_that_is_straight_without_rows(data, rng):
    """Four steps with gradients clipped to 1 and noise of scale 2 cost 1/8 each."""
    model = 0.0
    for _ in range(4):
        gradient = sum(min(max(model - 100 * row, -1.0), 1.0) for row in data)
        model -= 0.1 * (gradient + rng.normal(0, 2))
    return model


@sound(**APPROXIMATE, **OPEN)
def subsample_that_is_straight_without_rows(data, rng):
    """Subsampling cannot add to the loss of the Gaussian total."""
    return data[rng.random(len(data)) < 0.99].sum() + rng.normal(0, SIGMA)


@sound(**APPROXIMATE, **OPEN)
def other_sampler_with_rows(data, rng):
    """Either branch adds N(0, SIGMA²), since a random sign leaves a Gaussian as it is."""
    noise = rng.normal(0, SIGMA)
    return data.sum() + (abs(noise) * rng.choice([-1, 1]) if len(data) else noise)


# Containers


class _Interval(NamedTuple):
    low: float
    high: float


@dataclass
class _Answer:
    interval: _Interval
    history: collections.deque
    by_key: dict


@sound(epsilon=1.0, **FIXED)
def nested_records(data, rng):
    """Every number is a function of one Laplace total. Some keys print alike."""
    noisy = data.sum() + rng.laplace()
    return _Answer(_Interval(noisy - 3, noisy + 3), collections.deque([noisy]), {1: noisy, "1": -noisy, 1.5: 0})


@sound(mu=1.0, **FIXED)
def table_with_repeated_labels(data, rng):
    """Every cell is a function of one Gaussian total."""
    noisy = data.sum() + rng.normal()
    return pd.DataFrame([[noisy, 2 * noisy], [-noisy, 1.0]], index=["a", "a"], columns=["x", "x"])


@sound(epsilon=1.0, **FIXED)
def lazy_output(data, rng):
    """The iterator yields two Laplace totals that cost 1/2 each."""
    return (data.sum() + rng.laplace(0, 2) for _ in range(2))


# State that a trace must leave alone


@functools.cache
def _stock_of_noise():
    return []


@sound(**ANSWERS)
def noise_from_a_stock(data, rng):
    """A noisy max and a Laplace answer cost 1/2 each. The second takes an unused draw from a stock."""
    stock = _stock_of_noise()
    if not stock:
        stock.extend(rng.laplace(0, 2, 200).tolist())
    return int(np.argmax(data + rng.laplace(0, 4, 4))), data[0] + stock.pop()


@sound(**ANSWERS)
def iteration_from_a_random_start(data, rng):
    """A noisy max, post-processed by a power iteration that ends from almost every start, but not from zero."""
    winner = int(np.argmax(data + rng.laplace(0, 2, 4)))
    matrix = np.diag([3.0 + winner, 1.0])
    vector, previous = rng.normal(size=2), np.ones(2)
    while not np.allclose(vector, previous):
        previous = vector
        vector = matrix @ vector
        vector = vector / np.linalg.norm(vector)
    return winner, round(abs(vector[0]), 3)


# Sound over the reals, but not as they run: rounding before the noise lets the data through.
LEAK_BY_ROUNDING = {
    name: SOUND.pop(name) for name in ("residual_that_is_zero", "share_that_is_left_over", "mean_of_timestamps")
}
