"""The two output distributions along the feature that an event reads, for the report to draw."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from dpwitness.audits._model.events import Event, Reader
from dpwitness.audits._model.outputs import Outputs
from dpwitness.audits._model.settings import MOST_CALLS

_BINS = 48
# The outer bins hold the tails beyond these quantiles.
_ENDS = (0.005, 0.995)
# Beyond this, the width of a range could overflow.
_DRAWABLE = 1e300
# Up to here, floats can put an edge half way between whole numbers.
_LARGEST_WHOLE = 1e12
# The least margin, which keeps the edges of a single value apart.
_RELATIVE_MARGIN = 1e-9
_ABSOLUTE_MARGIN = 1e-300
# A threshold that moves by this share of a bin takes in hardly any other outputs.
_SHARE_OF_A_BIN = 0.05

_Edge = Annotated[float, Meta(ge=-2 * _DRAWABLE, le=2 * _DRAWABLE)]
_Counts = list[Annotated[int, Meta(ge=0, le=MOST_CALLS)]]


class Histogram(Struct, frozen=True):
    """`other` counts each side's outputs that lack the feature, or hold no drawable value of it."""

    feature: str
    edges: Annotated[list[_Edge], Meta(min_length=2)]
    first: _Counts
    second: _Counts
    other: Annotated[_Counts, Meta(min_length=2, max_length=2)]

    def __post_init__(self) -> None:
        if not len(self.first) == len(self.second) == len(self.edges) - 1:
            raise ValueError("a histogram needs one count on each side between each two edges")
        if self.edges != sorted(self.edges) or self.edges[0] == self.edges[-1]:
            raise ValueError("a histogram's edges must rise")

    @property
    def resolution(self) -> float:
        """The least change of the feature that matters. It is 0 where the outputs differ only in their last digits."""
        span = self.edges[-1] - self.edges[0]
        all_margin = span <= _BINS * _RELATIVE_MARGIN * abs(self.edges[0])
        return 0.0 if all_margin else _SHARE_OF_A_BIN * span / len(self.first)


def histogram(first: Outputs, second: Outputs, event: Event) -> Histogram:
    condition = event.conditions[0]
    sides = [Reader(side.column, side.size).feature(condition.feature) for side in (first, second)]
    marks = [end for end in (condition.low, condition.high) if abs(end) < _DRAWABLE]
    return histogram_of(condition.feature.words(), sides, marks)


def histogram_of(feature: str, sides: list[np.ndarray], marks: list[float]) -> Histogram:
    """Its range takes in the `marks`."""
    drawable = [side[np.abs(side) < _DRAWABLE] for side in sides]
    edges = _edges(np.concatenate(drawable), marks)
    bins = [np.histogram(np.clip(side, edges[0], edges[-1]), edges)[0].tolist() for side in drawable]
    other = [len(side) - len(kept) for side, kept in zip(sides, drawable, strict=True)]
    return Histogram(feature, edges.tolist(), bins[0], bins[1], other)


def _edges(pooled: np.ndarray, marks: list[float]) -> np.ndarray:
    ends = np.quantile(pooled, _ENDS, method="nearest").tolist() if len(pooled) else [0.0]
    low = min(ends + marks)
    high = max(ends + marks)
    size = max(abs(low), abs(high))
    if high - low <= _BINS and size < _LARGEST_WHOLE and (pooled == np.round(pooled)).all():
        return np.arange(np.floor(low) - 0.5, np.ceil(high) + 1)
    margin = max((high - low) / _BINS, _RELATIVE_MARGIN * size, _ABSOLUTE_MARGIN)
    return np.linspace(low - margin, high + margin, _BINS + 1)
