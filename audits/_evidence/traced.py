"""A bound from the law of a straight line, which no number of calls limits. docs/tracing.md gives the argument."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from scipy.special import ndtri

from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.audits._model.noise import Family
from dpwitness.audits._model.rounding import lower_bound
from dpwitness.audits._model.settings import MOST_CALLS
from dpwitness.estimators._internal import LARGEST_FLOAT, Count, Probability

from .binomial import lower_limits

ASSUMPTIONS = (
    "Noise has exactly its stated distribution, and is added without rounding to the numbers that the code computes.",
    "The tracer saw every operation on the noise.",
    "The mechanism has no randomness or memory that the tracer's guards cannot see.",
)
# No probability is taken to be smaller, so every bound is finite.
LEAST_PROBABILITY = 1e-300
# An exact claim computes as a little more than itself, and so does one whose noise was rounded to five digits.
MARGIN_OF_A_PROBABILITY = 1e-5
_MARGIN_OF_A_BOUND = 1e-4
_LEAST_BOUND = 1e-9
# An event that is certain on one dataset gives a μ or a divergence without bound.
_LARGEST_BOUND = 1e12

_Size = Annotated[float, Meta(ge=0, le=LARGEST_FLOAT)]


class Shift(Struct, frozen=True):
    """A statistic of the output that has one law on both datasets, but moved by `distance` times its scale."""

    family: Family
    distance: _Size

    def divergence(self, order: float) -> float:
        """Rényi's, from table II of Mironov (2017). At order 1 it is Kullback and Leibler's."""
        if self.family is Family.GAUSSIAN:
            return order * self.distance * self.distance / 2
        if self.family is not Family.LAPLACE:
            return 0.0
        if order == 1:
            return self.distance + math.expm1(-self.distance)
        tail = (order - 1) * math.expm1(-(2 * order - 1) * self.distance) / (2 * order - 1)
        return self.distance + math.log1p(tail) / (order - 1)


class Tilted(Struct, frozen=True):
    """The event's hits, in runs whose noise was drawn from a region of probability `mass`."""

    mass: Probability
    hits: Count
    runs: Annotated[int, Meta(ge=1, le=MOST_CALLS)]
    alpha: Annotated[float, Meta(gt=0, le=0.5)]

    def __post_init__(self) -> None:
        if self.hits > self.runs:
            raise ValueError("a tilted count has more hits than runs")

    def least_probability(self) -> float:
        if not self.hits:
            return 0.0
        return self.mass * float(lower_limits(self.hits, self.runs, -ndtri(np.array([self.alpha])))[0])


class TracedBound(Struct, frozen=True):
    """The event has at least the probability `first` on the first dataset, and at most `second` on the second.

    `second` is from a closed form. So is `first`, unless it is `tilted`. The `shifts` are independent.
    """

    first: Probability | Tilted
    second: Probability
    shifts: list[Shift] = []

    @property
    def alpha(self) -> float:
        return self.first.alpha if isinstance(self.first, Tilted) else 0.0

    @property
    def probabilities(self) -> tuple[float, float]:
        first = self.first.least_probability() if isinstance(self.first, Tilted) else self.first
        return first * (1 - MARGIN_OF_A_PROBABILITY), max(self.second, LEAST_PROBABILITY)

    def bound(self, guarantee: SimpleGuarantee) -> float:
        p, q = self.probabilities
        of_the_event = guarantee.least_parameter(p, q) if p > q else 0.0
        of_the_shifts = [
            guarantee.parameter_of_divergence(order, sum(shift.divergence(order) for shift in self.shifts))
            for order in guarantee.orders
        ]
        bound = min(max([of_the_event, *of_the_shifts]), _LARGEST_BOUND)
        return max(bound * (1 - _MARGIN_OF_A_BOUND) - _LEAST_BOUND, 0.0)

    def facts(self) -> Iterator[tuple[str, str]]:
        p, q = self.probabilities
        least = float(Context(prec=4, rounding=ROUND_FLOOR).plus(Decimal(p)))
        most = float(Context(prec=4, rounding=ROUND_CEILING).plus(Decimal(q)))
        yield "Probability", f"at least {least:.4g} on the first dataset, and at most {most:.4g} on the second"
        if isinstance(tilted := self.first, Tilted):
            yield "Method", (
                f"A closed form on the second dataset. On the first, {tilted.hits:,} hits in {tilted.runs:,} runs "
                f"whose noise was drawn from a region of probability {tilted.mass:.4g}."
            )
        else:
            yield "Method", f"A closed form on both datasets.{self._shift_words()}"
        yield "Assumes", " ".join(ASSUMPTIONS)

    def _shift_words(self) -> str:
        if len(self.shifts) != 1:
            return ""
        (shift,) = self.shifts
        return f" The statistic's {shift.family.words} noise moves by {lower_bound(shift.distance)} times its scale."
