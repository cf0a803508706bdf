"""Scores and counts from entry levels. Subsets are nested, so the level at which a point enters says everything."""

import numpy as np


def score_of(entered: np.ndarray, total: int, k: int) -> int:
    """`entered[l]` points enter at level l, of `total`."""
    outside = total - np.cumsum(entered[: k + 1])
    return min(k, int((outside + np.arange(k + 1)).min()))


def window_counts(entry: np.ndarray, k: int, window: int) -> np.ndarray:
    """How many of the levels k+1..k+L hold each point."""
    return np.clip(k + window + 1 - entry, 0, window)
