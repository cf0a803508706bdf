"""The claimed trade-off curve against the measured region, or against the points that canaries give.

An event has the chance p on the first dataset and q on the second. Both axes are in normal scores, Φ⁻¹(p) and Φ⁻¹(q).
That spreads out rare events and nearly certain ones alike, and makes Gaussian DP a straight line.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dpwitness.audits._internal import AuditRecord, Canaries, Guarantee, SimpleGuarantee, Witness
from dpwitness.estimators import InputError

from .chart import Area, Axis, Chart, Line, linear_axis

_Range = tuple[float, float]

# Beyond this score, a chance is within 1e-13 of 0 or 1.
_FARTHEST = 7.5
_BISECTIONS = 28
_CURVE_POINTS = 81
# The whole picture shows at least the chances from 0.1% to 99.9%, and so much of a score beyond what matters.
_USUAL_REACH = 3.3
_MARGIN = 0.8
# A close-up has this share of its contents' size free on each side, and is drawn if it enlarges them so many times.
_CLOSE_MARGIN = 0.35
_LEAST_ENLARGEMENT = 3
_LEAST_SPAN = 1e-5
_ROUND_CHANCES = (0.5, 0.1, 0.9, 0.01, 0.99, 0.001, 0.999, 1e-6, 0.99999, 1e-9, 1e-12, 1e-4, 1e-5)
# Two ticks are at least this share of an axis apart. Over a ratio of chances this small, even steps look even.
_TICK_DISTANCE = 0.13
_NEARLY_LINEAR = 4
# The axes suit a number of canaries within these limits. Even of more, no stored threshold passes a smaller share.
_FEWEST_TO_SCALE, _MOST_TO_SCALE = 20, 100_000


@dataclass(frozen=True)
class Picture:
    """The whole curve, and a close-up where that helps. With `is_clear`, all of the region lies above the curve."""

    charts: list[Chart]
    is_clear: bool


def most_allowed(guarantee: Guarantee, scores: np.ndarray) -> np.ndarray:
    """For each score of q, that of the largest p which the claim allows to the event and to its opposite."""

    def allows(part: SimpleGuarantee, tried: np.ndarray) -> np.ndarray:
        p = ndtr(np.stack([tried, -scores]))
        q = ndtr(np.stack([scores, -tried]))
        of_the_event, of_its_opposite = part.parameters(p, q) <= part.claimed
        return of_the_event & of_its_opposite

    most = np.full_like(scores, _FARTHEST)
    with np.errstate(all="ignore"):
        for part in guarantee.parts:
            unchanged = allows(part, most)
            if unchanged.all():
                continue
            low = np.where(unchanged, most, scores)
            for _ in range(_BISECTIONS):
                middle = (low + most) / 2
                allowed = allows(part, middle)
                low = np.where(allowed, middle, low)
                most = np.where(allowed, most, middle)
    return most


def picture(witness: Witness, audit: AuditRecord) -> Picture | None:
    """None for counts that no audit could have given, and for a witness by trace, whose counts are no evidence."""
    if witness.traced:
        return None
    try:
        witness.recheck(audit.settings.confidence)
    except InputError:
        return None
    with np.errstate(all="ignore"):
        p, q = map(_scores, witness.counts.corners())
    if np.isnan([p, q]).any():
        return None
    guarantee = audit.settings.guarantee
    seen_p, seen_q = _scores(np.array(witness.counts.rates())).tolist()
    allowed = most_allowed(guarantee, np.append(q, seen_q))
    doubt = audit.gaussian_doubt

    def chart(across: _Range, up: _Range) -> Chart:
        along = np.linspace(*across, _CURVE_POINTS)
        lines = [*_claim_and_equality(guarantee, along, up), Line("measured", "estimate", [(seen_q, seen_p)] * 2)]
        if doubt:
            lines.insert(1, Line("if the noise is Gaussian", "gaussian", _within(up, along, along + doubt.mu_allowed)))
        # Each corner stands for all that lies above it and to its left.
        outline = [(-_FARTHEST, _FARTHEST), (q[0], _FARTHEST), *zip(q, p, strict=True), (-_FARTHEST, p[-1])]
        return Chart(
            _axis("the event's chance on the second dataset", across),
            _axis("chance on the first", up),
            [line for line in lines if line.points],
            [Area("confidence region", "region", outline)],
        )

    whole = (_whole([seen_q]), _whole([seen_p, p.min()]))
    limit = min(seen_q + doubt.mu_allowed, _FARTHEST) if doubt else allowed[-1]
    close = (_around([seen_q, q.max(), q.min()]), _around([seen_p, p.max(), p.min(), limit]))
    enlargement = min(np.ptp(wide) / np.ptp(narrow) for wide, narrow in zip(whole, close, strict=True))
    views = [whole, close] if enlargement >= _LEAST_ENLARGEMENT else [whole]
    return Picture([chart(*view) for view in views], bool((p > allowed[:-1]).all()))


def of_canaries(canaries: Canaries, guarantee: Guarantee) -> Chart:
    """A share of 0 or 1 has no score. The edges stand for it, at about half a canary."""
    least_share = 1 / min(max(int(canaries.sizes.sum()), _FEWEST_TO_SCALE), _MOST_TO_SCALE)
    reach = -float(ndtri(least_share))
    view = (-reach, reach)
    telling = [point for point in canaries.curve if point not in ([0, 0], [1, 1])]
    points = np.clip(ndtri(np.array(telling)), *view).tolist()
    lines = _claim_and_equality(guarantee, np.linspace(*view, _CURVE_POINTS), view)
    lines += [Line("measured", "point", [(q, p)] * 2) for q, p in points]
    return Chart(
        _axis_of_shares("share of those left out that pass the threshold", view),
        _axis_of_shares("share of the included", view),
        [line for line in lines if line.points],
    )


def _axis_of_shares(label: str, scores: _Range) -> Axis:
    low, high = scores
    room = _TICK_DISTANCE * (high - low) / 2
    inner = [(score, text) for score, text in _axis(label, scores).ticks if low + room <= score <= high - room]
    return Axis(label, low, high, [(low, "0"), *inner, (high, "1")])


def _claim_and_equality(guarantee: Guarantee, along: np.ndarray, up: _Range) -> list[Line]:
    return [
        Line("the most that the claim allows", "curve", _within(up, along, most_allowed(guarantee, along))),
        Line("equal chances", "equal", _within(up, along, along)),
    ]


def _scores(chances: np.ndarray) -> np.ndarray:
    return np.clip(ndtri(chances), -_FARTHEST, _FARTHEST)


def _whole(scores: list[float]) -> _Range:
    low = min(min(scores) - _MARGIN, -_USUAL_REACH)
    high = max(max(scores) + _MARGIN, _USUAL_REACH)
    return max(low, -_FARTHEST), min(high, _FARTHEST)


def _around(scores: list[float]) -> _Range:
    margin = _CLOSE_MARGIN * max(max(scores) - min(scores), _LEAST_SPAN)
    return max(min(scores) - margin, -_FARTHEST), min(max(scores) + margin, _FARTHEST)


def _within(up: _Range, across: np.ndarray, heights: np.ndarray) -> list[tuple[float, float]]:
    """The part of a rising line that lies in the chart."""
    low, high = up
    if heights[-1] <= low or heights[0] >= high:
        return []
    inside = [(x, y) for x, y in zip(across.tolist(), heights.tolist(), strict=True) if low < y < high]
    entry = [(float(np.interp(low, heights, across)), low)] if heights[0] <= low else []
    leaving = [(float(np.interp(high, heights, across)), high)] if heights[-1] >= high else []
    return [*entry, *inside, *leaving]


def _axis(label: str, scores: _Range) -> Axis:
    low, high = scores
    least, most = ndtr(scores).tolist()
    if most <= _NEARLY_LINEAR * least and 1 - least <= _NEARLY_LINEAR * (1 - most):
        candidates = list(linear_axis(label, least, most).ticks)
    else:
        finer = [float(f"{each:.1g}") for each in ndtr(np.linspace(low, high, 9)).tolist()]
        candidates = [(chance, f"{chance:g}".replace("e-0", "e-")) for chance in [*_ROUND_CHANCES, *finer]]
    ticks: list[tuple[float, str]] = []
    for chance, text in candidates:
        score = float(ndtri(chance))
        if low <= score <= high and all(abs(score - other) >= _TICK_DISTANCE * (high - low) for other, _ in ticks):
            ticks.append((score, text))
    return Axis(label, low, high, ticks)
