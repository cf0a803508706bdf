"""What each plot shows. No user's text is drawn in them: that goes into the captions."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from .chart import Area, Axis, Chart, Line, Point, linear_axis

if TYPE_CHECKING:
    from dpwitness.audits._internal import CurvePoint, Histogram, StoredCondition

_STYLES = ("first", "second")
# The axis of δ has at most so many powers of ten, and so many labels.
_MOST_DECADES = 12
_MOST_DECADE_LABELS = 5
# Outputs that lack the feature get a bar of their own, after a gap. These are shares of the scale's length.
_GAP = 0.15
_OTHER_BAR = 0.08
# Room above the highest point.
_HEADROOM = 1.08
# A claim or a bound beyond this is drawn at the top.
_LARGEST_EPSILON = 1e6


def pass_curves(curves: Mapping[str, Sequence[float]]) -> Chart:
    """`curves` maps a label of ours to the pass probability by score."""
    lines = [
        Line(label, style, _stairs([score - 0.5 for score in range(len(curve) + 1)], curve)[1:-1])
        for (label, curve), style in zip(curves.items(), _STYLES, strict=False)
    ]
    count = max(1, *map(len, curves.values()))
    return Chart(linear_axis("score", -0.5, count - 0.5, whole=True), _upwards("pass probability", 1), lines)


def distributions(histogram: "Histogram", condition: "StoredCondition") -> Chart:
    """Both samples along the event's first feature, with the event's range of it shaded."""
    edges = histogram.edges
    lines = _outlines(histogram, ("first dataset", "second dataset"))
    x = _along(histogram, "the feature in the caption", "none")
    spans = _event_spans(condition, edges)
    if any(histogram.other):
        other = _other_bar(edges)
        if condition.low is None and condition.high is None and len(edges) <= 3:
            x = replace(x, ticks=[((edges[0] + edges[-1]) / 2, "yes"), (sum(other) / 2, "no")])
        spans += [other] * bool(condition.negated)
    y = _upwards("share of runs", _highest(lines))
    areas = [Area("event", "event", _stairs(each, [y.high])) for each in spans]
    return Chart(x, y, lines, areas)


def scores(histogram: "Histogram", label: str) -> Chart:
    """Those of the canaries that were included, and of the others. `label` is ours."""
    lines = _outlines(histogram, ("included", "left out"))
    return Chart(_along(histogram, label, "±∞"), _upwards("share of canaries", _highest(lines)), lines)


def _outlines(histogram: "Histogram", labels: Sequence[str]) -> list[Line]:
    lines = []
    for label, side, missing in zip(labels, _STYLES, histogram.other, strict=True):
        counts = getattr(histogram, side)
        total = max(sum(counts) + missing, 1)
        points = _stairs(histogram.edges, [count / total for count in counts])
        if any(histogram.other):
            points += _stairs(_other_bar(histogram.edges), [missing / total])
        lines.append(Line(label, side, points))
    return lines


def _along(histogram: "Histogram", label: str, of_the_other_bar: str) -> Axis:
    edges = histogram.edges
    axis = linear_axis(label, edges[0], edges[-1], whole=_is_whole(edges))
    if not any(histogram.other):
        return axis
    other = _other_bar(edges)
    return Axis(label, axis.low, other[1], [*axis.ticks, (sum(other) / 2, of_the_other_bar)])


def _other_bar(edges: Sequence[float]) -> tuple[float, float]:
    span = edges[-1] - edges[0]
    return edges[-1] + _GAP * span, edges[-1] + (_GAP + _OTHER_BAR) * span


def _highest(lines: Sequence[Line]) -> float:
    return max(height for line in lines for _, height in line.points)


def _is_whole(edges: Sequence[float]) -> bool:
    return edges[1] - edges[0] == 1 and edges[0] % 1 == 0.5


def _event_spans(condition: "StoredCondition", edges: Sequence[float]) -> list[tuple[float, float]]:
    def clipped(end: float) -> float:
        return min(max(end, edges[0]), edges[-1])

    low = edges[0] if condition.low is None else clipped(condition.low)
    high = edges[-1] if condition.high is None else clipped(condition.high)
    width = edges[1] - edges[0]
    if _is_whole(edges):
        low = math.ceil(low) - 0.5
        high = math.floor(high) + 0.5
    elif high - low < width / 2:
        low = clipped(low - width / 4)
        high = clipped(high + width / 4)
    spans = [(edges[0], low), (high, edges[-1])] if condition.negated else [(low, high)]
    return [(start, end) for start, end in spans if start < end]


def epsilon_against_delta(curve: Sequence["CurvePoint"], epsilon: float, delta: float) -> Chart:
    """δ runs in powers of ten, and 0 stands one step before the least of them."""
    least = min((each for each in [delta, *(point.delta for point in curve)] if each > 0), default=1.0)
    lowest = max(math.floor(math.log10(least)), -_MOST_DECADES)

    def point_at(delta: float, epsilon: float) -> Point:
        place = math.log10(delta) if delta > 10.0**lowest else lowest - 1 + delta / 10.0**lowest
        return place, min(epsilon, _LARGEST_EPSILON)

    points = [point_at(point.delta, point.epsilon_lower) for point in curve]
    claim = point_at(delta, epsilon)
    step = 1 - lowest // _MOST_DECADE_LABELS
    powers = [(power, f"1e{power}" if power else "1") for power in range(0, lowest - 1, -step)]
    x = Axis("δ", lowest - 1, 0, [(lowest - 1, "0"), *powers])
    y = _upwards("ε", max(height for _, height in [claim, *points]))
    floor = [(place, 0.0) for place, _ in reversed(points)]
    lines = [Line("lower bound", "bound", points), Line("claim", "claim", [claim, claim])]
    return Chart(x, y, lines, [Area("ruled out", "ruled-out", points + floor)])


def _upwards(label: str, highest: float) -> Axis:
    return linear_axis(label, 0, _HEADROOM * highest or 1)


def _stairs(edges: Sequence[float], heights: Sequence[float]) -> list[Point]:
    """The outline of bars that stand between the edges."""
    bars = zip(itertools.pairwise(edges), heights, strict=True)
    return [(edges[0], 0), *((edge, height) for ends, height in bars for edge in ends), (edges[-1], 0)]
