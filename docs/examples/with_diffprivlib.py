"""diffprivlib 0.6.6, called as its manual says. Every function claims ε = 1."""

import numpy as np
from diffprivlib import BudgetAccountant, mechanisms, models, tools


def options(rng):
    # It takes no Generator, and its default accountant would slow down as the calls add up.
    return {"epsilon": 1, "random_state": np.random.RandomState(rng.bit_generator), "accountant": BudgetAccountant()}


def regression(data, rng, lowest_x=0):
    model = models.LinearRegression(bounds_X=(lowest_x, 1), bounds_y=(0, 1), fit_intercept=False, **options(rng))
    return model.fit(data[:, :1], data[:, 1]).coef_[0]


def regression_control(data, rng):
    return regression(data, rng, lowest_x=-1)


def laplace(data, rng, size):
    noise = mechanisms.Laplace(epsilon=1, sensitivity=1, random_state=options(rng)["random_state"])
    return [noise.randomise(data[0]) for _ in range(size)]


def total(data, rng):
    return tools.sum(data, bounds=(0, 1), **options(rng))


def count(data, rng):
    return tools.count_nonzero(data, **options(rng))


def mean(data, rng):
    return tools.mean(data, bounds=(0, 1), **options(rng))


def quantile(data, rng):
    return tools.quantile(data, 0.5, bounds=(0, 1), **options(rng))


def histogram(data, rng):
    return tools.histogram(data, bins=3, range=(0, 1), **options(rng))[0]
