"""OpenDP 0.16.0. Each measurement is built once, and its own privacy map gives the claim of ε = 1."""

import opendp.prelude as dp

dp.enable_features("contrib")
ROWS = 5


def vectors(size=None, **atom):
    return dp.vector_domain(dp.atom_domain(**atom), size=size), dp.symmetric_distance()


def calibrated(build, distance=1):
    """`distance` is 1 where a row is added or removed, and 2 where one is replaced."""
    return dp.binary_search_chain(build, d_in=distance, d_out=1.0)


floats, unit = vectors(T=float, nan=False), {"bounds": (0.0, 1.0), "nan": False}
candidates = [0.0, 0.25, 0.5, 0.75, 1.0]
_total = calibrated(lambda scale: vectors(**unit) >> dp.t.then_sum() >> dp.m.then_laplace(scale))
_count = calibrated(lambda scale: floats >> dp.t.then_count() >> dp.m.then_laplace(scale))
_mean = calibrated(lambda scale: vectors(ROWS, **unit) >> dp.t.then_mean() >> dp.m.then_laplace(scale), 2)
_quantile = calibrated(lambda scale: floats >> dp.m.then_private_quantile(dp.max_divergence(), candidates, 0.5, scale))
_histogram = calibrated(lambda s: vectors(T=int) >> dp.t.then_count_by_categories([0, 1]) >> dp.m.then_laplace(s))
# Its map says (1, 0.0134).
_keys = vectors(T=str) >> dp.t.then_count_by() >> dp.m.then_laplace_threshold(scale=1.0, threshold=4)


def total(data):
    return _total(data.tolist())


def count(data):
    return _count(data.tolist())


def mean(data):
    return _mean(data.tolist())


def quantile(data):
    return _quantile(data.tolist())


def histogram(data):
    return _histogram(data.tolist())


def thresholded_keys(data):
    return _keys(["abc"[value] for value in data])
