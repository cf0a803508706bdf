"""Compares the steps and the sampling that were seen with those that the accountant was told."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, chdtr

from dpwitness.audits._evidence.training import SeenRun

from .plan import Plan
from .watch import Watched

# Poisson sampling at the declared rate, or a lower one, fails each test about this seldom.
_CHANCE_OF_A_MISMATCH = 1e-9
# The same for a statistic that is only nearly normal.
_DEVIATIONS_OF_A_MISMATCH = 8.0
# Pairs of visits by one row must be expected this often, for their count to be nearly normal.
_FEWEST_RETURNS = 100
# The variance that rounding to whole rows takes out of a batch's size.
_OF_ROUNDING = 1 / 12
_NOT_POISSON = "The accountant's ε needs Poisson sampling, in which each row joins each step by a coin of its own."


def seen_in(watched: Watched, plan: Plan) -> SeenRun:
    batches = np.array([step.batch for step in watched.steps], dtype=np.int64)
    if not len(batches):
        return SeenRun(steps=0, sampling_rate=0.0, least_batch=0, most_batch=0)
    return SeenRun(
        steps=len(batches),
        sampling_rate=float(batches.mean() / plan.rows),
        least_batch=int(batches.min()),
        most_batch=int(batches.max()),
        mismatches=list(_mismatches(watched, batches, plan)),
    )


def _mismatches(watched: Watched, batches: np.ndarray, plan: Plan) -> Iterator[str]:
    steps = len(batches)
    if steps > plan.steps:
        yield (
            f"It took {'at least ' * watched.was_stopped}{steps:,} steps, and {plan.steps:,} were declared. Each "
            "change of the weights between forward passes is a step. For a fixed batch size, give `rows` to suit it."
        )
    # Steps that changed nothing are seen as parts of later ones, and had their chance to sample too.
    chances = plan.rows * max(steps, plan.steps)
    rate = batches.mean() / plan.rows
    drawn = int(batches.sum())
    is_merged = steps < plan.steps and _is_too_many(int(batches.max()), plan.rows, plan.sampling_rate)
    is_too_high = _is_too_many(int(np.median(batches)) * steps, plan.rows * steps, plan.sampling_rate, slack=2.0)
    if _is_too_many(drawn, chances, plan.sampling_rate) or is_too_high:
        yield (
            f"Its steps saw {rate:.3g} of the rows, and the declared rate is {plan.sampling_rate:g}. Work the batch "
            "size out from len(dataset), and evaluate only under torch.no_grad()."
        )
    if plan.sampling_rate == 1 or is_merged or not 0 < rate < 1:
        return
    if _returns_are_unlike_poisson(watched.visits, batches, plan.rows):
        yield (
            "Rows came back in later steps unlike in independent samples, as when they are shuffled, or when a part of "
            f"the dataset is held out. {_NOT_POISSON}"
        )
    elif _sizes_are_fixed(batches, rate):
        yield f"The size of a batch hardly varied. {_NOT_POISSON}"


def _is_too_many(count: int, chances: int, rate: float, slack: float = 1.0) -> bool:
    """`slack` allows for a statistic that varies up to so many times as much as a binomial count."""
    if count <= chances * rate or rate == 1:
        return False
    expected = chances * rate
    excess = expected + (count - expected) / slack
    return bool(betainc(excess, chances - excess + 1, rate) < _CHANCE_OF_A_MISMATCH)


def _sizes_are_fixed(batches: np.ndarray, rate: float) -> bool:
    squares = len(batches) * (batches.var() + _OF_ROUNDING)
    return len(batches) > 1 and chdtr(len(batches) - 1, squares / (batches.mean() * (1 - rate))) < _CHANCE_OF_A_MISMATCH


def _returns_are_unlike_poisson(visits: np.ndarray, batches: np.ndarray, rows: int) -> bool:
    """Given their sizes, any two batches overlap as random sets do. This compares the total of all overlaps."""

    def over_pairs(terms: np.ndarray) -> float:
        return float(terms.sum() ** 2 - terms @ terms) / 2

    if visits.sum() != batches.sum():
        return False
    shares = batches / rows
    expected = rows * over_pairs(shares)
    variance = rows * over_pairs(shares * (1 - shares))
    seen = float(visits.astype(np.int64) @ (visits - 1)) / 2
    return variance >= _FEWEST_RETURNS and abs(seen - expected) > _DEVIATIONS_OF_A_MISMATCH * variance**0.5
