"""Ways to write one noisy release. Each adds noise of scale 1 to two totals that a row moves by at most 1 each."""

import random
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.stats
from numpy.random import laplace

CLAIM = {"epsilon": 1, "adjacency": "replace", "rows": 2, "columns": 2, "bounds": (0, 1)}
_OWN = np.random.default_rng()


def _totals(data):
    return data.sum(axis=0)


def _series(data):
    return pd.Series(_totals(data), index=["a", "b"])


def plus(data, rng):
    return _totals(data) + rng.laplace(0, 1, 2)


def minus(data, rng):
    return _totals(data) - rng.laplace(0, 1, 2)


def indexed_noise(data, rng):
    noise = rng.laplace(0, 1, 2)
    return [total + noise[place] for place, total in enumerate(_totals(data))]


def as_the_location(data, rng):
    return rng.laplace(_totals(data), 1)


def scaled_standard_noise(data, rng):
    return _totals(data) + 0.5 * rng.standard_normal(2) * 2


def python_floats(data, rng):
    return {name: float(total) + float(rng.laplace()) for name, total in zip("ab", _totals(data), strict=True)}


def global_generator(data):
    return _totals(data) + np.random.laplace(0, 1, 2)


def imported_sampler(data):
    return _totals(data) + laplace(0, 1, 2)


def in_place(data, rng):
    totals = _totals(data)
    totals += rng.laplace(0, 1, 2)
    return totals


def in_place_by_entry(data, rng):
    totals = _totals(data)
    for place in range(2):
        totals[place] += rng.laplace()
    return totals


def stored_in_an_array_first(data, rng):
    noise = np.zeros(2)
    for place in range(2):
        noise[place] = rng.laplace()
    return _totals(data) + noise


def collected_in_a_list_first(data, rng):
    return _totals(data) + np.array([rng.laplace() for _ in range(2)])


def series_plus(data, rng):
    return _series(data) + rng.laplace(0, 1, 2)


def series_in_place(data, rng):
    totals = _series(data)
    totals += rng.laplace(0, 1, 2)
    return totals


def series_apply(data, rng):
    return _series(data).apply(lambda total: total + rng.laplace())


def stored_in_a_column_first(data, rng):
    table = pd.DataFrame({"name": ["a", "b"], "total": _totals(data)})
    table["noise"] = rng.laplace(0, 1, 2)
    table["total"] += table["noise"]
    return table[["name", "total"]]


def generator_from_rng(data, rng):
    return _totals(data) + np.random.default_rng(rng).laplace(0, 1, 2)


def new_generator(data):
    return _totals(data) + np.random.default_rng().laplace(0, 1, 2)


def generator_of_the_module(data):
    return _totals(data) + _OWN.laplace(0, 1, 2)


def scipy_stats(data, rng):
    return _totals(data) + scipy.stats.laplace.rvs(scale=1, size=2, random_state=rng)


def random_gauss(data):
    return [total + random.gauss(0, 1) for total in _totals(data)]


@dataclass
class _Release:
    totals: np.ndarray


def in_an_object(data, rng):
    release = _Release(_totals(data))
    release.totals += rng.laplace(0, 1, 2)
    return release


def in_batches(data, rng, size):
    return _totals(data) + rng.laplace(0, 1, (size, 2))


def rounded_afterwards(data, rng):
    return np.round(_totals(data) + rng.laplace(0, 1, 2))


def cast_first(data, rng):
    return _totals(data) + rng.laplace(0, 1, 2).astype(np.float32)


def two_exponentials(data, rng):
    return _totals(data) + (rng.exponential(1, 2) - rng.exponential(1, 2))


def two_geometrics(data, rng):
    p = 1 - np.exp(-1)
    return np.round(_totals(data)).astype(int) + rng.geometric(p, 2) - rng.geometric(p, 2)


def inverse_cdf(data, rng):
    uniform = rng.random(2) - 0.5
    return _totals(data) - np.sign(uniform) * np.log(1 - 2 * np.abs(uniform))


# Their calls are straight lines, so they can get a verdict by trace.
STRAIGHT = [
    *(plus, minus, indexed_noise, as_the_location, scaled_standard_noise, python_floats),
    *(global_generator, imported_sampler, generator_from_rng, new_generator, generator_of_the_module),
    *(in_place, in_place_by_entry, stored_in_an_array_first, collected_in_a_list_first, in_an_object, in_batches),
    *(series_plus, series_in_place, series_apply, stored_in_a_column_first, scipy_stats, random_gauss),
]
BILLED = [rounded_afterwards, cast_first, two_exponentials, two_geometrics]
NOT_FOLLOWED = [inverse_cdf]
