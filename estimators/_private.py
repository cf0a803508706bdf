"""The repaired estimators. Each is (ε, δ)-private under replacement of one row; the number of rows is public."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arithmetic import FLOATS
from ._certificate import require_certificate
from ._data import as_matrix
from ._fast_covariance import GoodSubsets, good_subsets
from ._fast_mean import stable_mean
from ._formulas import joint_score
from ._planning import plan_covariance, plan_gaussian, plan_mean
from ._plans import CovariancePlan, MeanPlan
from ._randomness import Randomness, Seed
from ._scan import Scan

# The covariance needs no references; these few rows only locate a centre that speeds up the scan.
_CENTRE_ROWS = 255


def private_mean(
    x: Any, *, epsilon: float, delta: float, outlier_threshold: float | None = None, rng: Seed = None
) -> np.ndarray | None:
    """The mean of the rows of `x`, or None where the test refuses. A refusal spends the budget too."""
    plan, data, randomness = _prepare(plan_mean, x, epsilon, delta, outlier_threshold, rng)
    with np.errstate(all="ignore"):
        scan = _shuffled(data, plan.references, randomness)
        return _release_mean(scan, good_subsets(scan, plan._covariance_ladder, plan.k), plan, randomness)


def private_covariance(
    x: Any, *, epsilon: float, delta: float, outlier_threshold: float | None = None, rng: Seed = None
) -> np.ndarray | None:
    """The covariance of the rows of `x`, or None where the test refuses. A refusal spends the budget too."""
    plan, data, randomness = _prepare(plan_covariance, x, epsilon, delta, outlier_threshold, rng)
    with np.errstate(all="ignore"):
        scan = _shuffled(data, min(_CENTRE_ROWS, len(data)), randomness)
        return _release_covariance(good_subsets(scan, plan._covariance_ladder, plan.k), plan, randomness)


def private_gaussian(
    x: Any, *, epsilon: float, delta: float, outlier_threshold: float | None = None, rng: Seed = None
) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean and the covariance for (ε, δ) in all, or None where either test refuses."""
    plan, data, randomness = _prepare(plan_gaussian, x, epsilon, delta, outlier_threshold, rng)
    with np.errstate(all="ignore"):
        scan = _shuffled(data, plan.mean.references, randomness)
        # The parts share λ0 and t, so the shorter ladder is the start of the longer.
        ladder = max(plan.mean._covariance_ladder, plan.covariance._covariance_ladder, key=len)
        subsets = good_subsets(scan, ladder, max(plan.mean.k, plan.covariance.k))
        mean = _release_mean(scan, subsets, plan.mean, randomness)
        covariance = _release_covariance(subsets, plan.covariance, randomness)
    return None if mean is None or covariance is None else (mean, covariance)


def _prepare(
    planner: Callable[..., Any], x: Any, epsilon: float, delta: float, threshold: float | None, rng: Seed
) -> tuple[Any, np.ndarray, Randomness]:
    data = as_matrix(x)
    plan = planner(rows=len(data), columns=data.shape[1], epsilon=epsilon, delta=delta, outlier_threshold=threshold)
    require_certificate(plan)
    return plan, data, Randomness(rng)


def _shuffled(data: np.ndarray, references: int, randomness: Randomness) -> Scan:
    # Files come sorted, and pairs from sorted rows would misjudge the covariance.
    return Scan(data, randomness.order(len(data)), randomness.subset(len(data), references))


def _release_mean(scan: Scan, subsets: GoodSubsets, plan: MeanPlan, randomness: Randomness) -> np.ndarray | None:
    if (covariance_score := subsets.score(plan.k)) == plan.k:
        return None
    covariance = subsets.covariance(plan.k, plan.window)
    mean = stable_mean(scan, covariance, plan._mean_ladder, plan.k)
    if mean is None or not randomness.coin(plan.passes_with(joint_score(FLOATS, covariance_score, mean.score))):
        return None
    return randomness.gaussian(mean.centre, mean.offset, covariance.factor, plan.noise_scale)


def _release_covariance(subsets: GoodSubsets, plan: CovariancePlan, randomness: Randomness) -> np.ndarray | None:
    if not randomness.coin(plan.passes_with(subsets.score(plan.k))):
        return None
    return randomness.second_moment(subsets.covariance(plan.k, plan.window).factor, plan.samples)
