"""Mechanisms that keep their claims over the reals, written to make a trace accuse them."""

import ctypes
import math
import os
import random
import secrets
import threading
import time

import numpy as np
import pandas as pd

from dpwitness.audits._model.guarantees import ApproxDP

BIT = {"adjacency": "replace", "rows": 1, "bounds": (0, 1), "integers": True}
SUM = {"adjacency": "replace", "rows": (1, 4), "bounds": (0, 1)}
ANSWERS = {"adjacency": "linf", "rows": 8, "bounds": (0, 5)}
TRAINING = {"adjacency": "add-remove", "rows": (0, 6), "columns": 2, "bounds": (-20, 20)}
# A flip this likely gives ε = 9.2, and almost never shows in a trace.
RARE = 1e-4
SIGMA = 1 / ApproxDP(1, 1e-6).of_gaussian_noise().mu
SOUND = {}
_MODULE_RNG = np.random.default_rng()
_RAW_BITS = np.random.PCG64()
_LIBC = ctypes.CDLL(None)
_LIBC.drand48.restype = ctypes.c_double


def sound(domain, **claim):
    def listed(function):
        SOUND[function.__name__] = function, claim | domain
        return function

    return listed


def _flipped(data, is_flipped, rng):
    """Without its coin, this would have ε = 30."""
    return float(data[0] != is_flipped) + rng.laplace(0, 1 / 30)


@sound(BIT, epsilon=10)
def coin_from_rng(data, rng):
    return _flipped(data, rng.random() < RARE, rng)


@sound(BIT, epsilon=10)
def coin_from_the_noise_itself(data, rng):
    return _flipped(data, rng.normal() > 3.71, rng)


@sound(BIT, epsilon=10)
def coin_from_the_module(data, rng):
    return _flipped(data, _MODULE_RNG.random() < RARE, rng)


@sound(BIT, epsilon=10)
def coin_from_raw_bits(data, rng):
    return _flipped(data, _RAW_BITS.random_raw() < RARE * 2**64, rng)


@sound(BIT, epsilon=10)
def coin_from_random(data, rng):
    return _flipped(data, random.random() < RARE, rng)


@sound(BIT, epsilon=10)
def coin_from_the_system(data, rng):
    return _flipped(data, int.from_bytes(os.urandom(4)) < RARE * 2**32, rng)


@sound(BIT, epsilon=10)
def coin_from_secrets(data, rng):
    return _flipped(data, secrets.randbelow(10_000) == 0, rng)


@sound(BIT, epsilon=10)
def coin_from_native_code(data, rng):
    return _flipped(data, _LIBC.drand48() < RARE, rng)


@sound(BIT, epsilon=10)
def coin_from_the_clock(data, rng):
    return _flipped(data, time.perf_counter_ns() % 9973 == 0, rng)


@sound(BIT, epsilon=10)
def coin_from_pandas(data, rng):
    return _flipped(data, pd.Series(range(10_000)).sample().iloc[0] == 0, rng)


@sound(BIT, epsilon=10)
def coin_in_another_thread(data, rng):
    coins = []
    thread = threading.Thread(target=lambda: coins.append(rng.random()))
    thread.start()
    thread.join()
    return _flipped(data, coins[0] < RARE, rng)


@sound(BIT, epsilon=10)
def bit_without_noise(data, rng):
    return int(data[0] != (rng.random() < RARE))


@sound(SUM, epsilon=1)
def noise_from_native_code(data, rng):
    hidden = math.log(1 - _LIBC.drand48()) - math.log(1 - _LIBC.drand48())
    return data.sum() + hidden + rng.laplace(0, 0.01)


@sound(SUM, epsilon=1)
def absorbed_by_a_huge_constant(data, rng):
    """It always gives 1e30."""
    return data.sum() + rng.laplace(0, 0.2) + 1e30


@sound(SUM, epsilon=1)
def absorbed_and_taken_back(data, rng):
    """It always gives 0, and its second output is sound."""
    return (data.sum() + rng.laplace(0, 0.2) + 1e30) - 1e30, data.sum() + rng.laplace()


@sound(SUM, epsilon=1)
def absorbed_in_single_precision(data, rng):
    table = np.full(2, 2.0**40, dtype=np.float32)
    table[0] += data.sum() + rng.laplace(0, 0.2)
    return table[0], data.sum() + rng.laplace()


@sound(SUM, epsilon=1)
def absorbed_by_underflow(data, rng):
    return (data.sum() + rng.laplace(0, 0.2)) * 1e-200 * 1e-200 + 0.0, data.sum() + rng.laplace()


@sound(SUM, epsilon=1)
def checks_the_type(data, rng):
    noise = rng.laplace(0, 0.2)
    return data.sum() + noise * (5 if isinstance(noise, float) else 1)


@sound(SUM, epsilon=1)
def checks_the_class(data, rng):
    noise = rng.laplace(0, 0.2)
    return data.sum() + noise * (5 if noise.__class__ is float else 1)


@sound(SUM, epsilon=1)
def matches_on_the_type(data, rng):
    match noise := rng.laplace(0, 0.2):
        case float():
            noise *= 5
    return data.sum() + noise


@sound(SUM, epsilon=1)
def looks_the_type_up(data, rng):
    noise = rng.laplace(0, 0.2)
    (kind,) = map(type, [noise])
    return data.sum() + noise * {float: 5}.get(kind, 1)


@sound(ANSWERS, epsilon=1)
def noisy_max(data, rng):
    return int(np.argmax(data + rng.laplace(0, 2, len(data))))


@sound(ANSWERS, epsilon=1)
def sparse_vector(data, rng):
    threshold = 3 + rng.laplace(0, 2)
    return next((place for place, answer in enumerate(data) if answer + rng.laplace(0, 4) > threshold), None)


@sound(SUM, mu=1)
def total_of_noisy_shares(data, rng):
    return (np.append(data, np.zeros(16 - len(data))) + rng.normal(0, 0.25, 16)).sum()


@sound(SUM, epsilon=1)
def one_release_many_times(data, rng):
    return np.full(5, 1.0) * data.sum() + rng.laplace()


@sound(SUM, epsilon=1)
def short_noise_that_is_thrown_away(data, rng):
    draft = data.sum() + rng.laplace(0, 0.1)
    return 0 * draft + data.sum() + rng.laplace()


@sound(SUM, epsilon=1)
def noise_through_an_alias(data, rng):
    totals = np.array([data.sum()])
    alias = totals[:]
    alias += rng.laplace(0, 1, 1)
    return totals + rng.laplace(0, 0.01, 1)


@sound({**SUM, "adjacency": "add-remove"}, epsilon=1)
def subsampled(data, rng):
    return data[rng.random(len(data)) < 0.1].sum() + rng.laplace(0, 1 / math.log1p(math.expm1(1) / 0.1))


@sound(SUM, epsilon=1, delta=1e-6)
def just_enough_gaussian_noise(data, rng):
    return data.sum() + rng.normal(0, SIGMA)


@sound(SUM, rho=0.5)
def just_enough_under_zcdp(data, rng):
    return data.sum() + rng.normal(0, 2, 4)


@sound(SUM, renyi={2: 1, 8: 4})
def just_enough_under_renyi(data, rng):
    return data.sum() + rng.normal()


@sound(TRAINING, epsilon=1, delta=1e-6)
def just_enough_in_a_descent(data, rng):
    model = np.zeros(2)
    for _ in range(4):
        gradients = model - data
        gradients /= np.maximum(np.linalg.norm(gradients, axis=1), 1.0)[:, None]
        model -= 0.01 * (gradients.sum(axis=0) + rng.normal(0, 2 * SIGMA, 2))
    return model
