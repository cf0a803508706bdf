"""python-dp 1.1.5. Every function claims ε = 1."""

from pydp.algorithms import laplacian

UNIT = {"epsilon": 1, "lower_bound": 0, "upper_bound": 1, "dtype": "float"}


def total(data):
    return laplacian.BoundedSum(**UNIT).quick_result(data.tolist())


def count(data):
    return laplacian.Count(epsilon=1, dtype="float").quick_result(data.tolist())


def mean(data):
    return laplacian.BoundedMean(**UNIT).quick_result(data.tolist())


def quantile(data):
    return laplacian.Median(**UNIT).quick_result(data.tolist())


def histogram(data):
    # The library has no histogram; a count of each disjoint bin is how one is made with it.
    return [count(data[data < 0.5]), count(data[data >= 0.5])]
