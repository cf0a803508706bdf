"""The mechanisms of the demo. Stored reports name them, so that `replay` can load them."""

import numpy as np

from dpwitness.estimators import paper, private_mean

# The paper's theorem is stated for ε below 1.
SETTING = {"epsilon": 0.9, "delta": 1e-3, "outlier_threshold": 10.0}


def published(data: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    return paper.mean(data, rng=rng, plain=False, **SETTING)


def repaired(data: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    return private_mean(data, rng=rng, **SETTING)


def histogram(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    counts = np.bincount(data, minlength=10)
    # (1, 1e-6) needs a scale of 4.225.
    return counts + rng.normal(0, 4.14, 10)
