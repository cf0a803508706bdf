"""The package's estimators as mechanisms, for the gate in pyproject.toml. Few rows keep a call fast."""

from dpwitness.estimators import private_covariance, private_gaussian, private_mean

SETTING = {"epsilon": 2, "delta": 1e-2, "outlier_threshold": 6}


def mean(data, rng):
    return private_mean(data, rng=rng, **SETTING)


def covariance(data, rng):
    return private_covariance(data, rng=rng, **SETTING)


def gaussian(data, rng):
    return private_gaussian(data, rng=rng, **SETTING)
