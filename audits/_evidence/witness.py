"""The evidence of an audit by counting: a pair, an event, and how often it happened on fresh outputs."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from dpwitness.audits._model.events import Event, Score
from dpwitness.audits._model.guarantees import ApproxDP, SimpleGuarantee
from dpwitness.audits._model.settings import MOST_CALLS, ClaimSettings, LowBits
from dpwitness.audits._model.stored_events import StoredEvent
from dpwitness.estimators import InputError
from dpwitness.estimators._internal import LARGEST_FLOAT, Probability

from .alpha import ROUNDING
from .bounds import Look
from .histogram import Histogram
from .partition import PartitionLook
from .traced import TracedBound
from .verdict import Bounding, reading_of

Bound = Annotated[float, Meta(ge=0, le=LARGEST_FLOAT)]
Rows = list[Any]

# The share of α that a leak in the low bits gets: much where it decides the verdict, and little where it is a note.
LOW_BITS_SHARE = {LowBits.FAIL: 0.4, LowBits.REPORT: 0.05}
# Another release of scipy may give a slightly different bound from the same counts.
BOUND_TOLERANCE = 1e-6
# Just under a right angle, beyond which a flat edge bounds nothing.
_LARGEST_TILT = 1.5
# Of the parts of the output that carry a score, so many are named.
_MOST_WEIGHTS_LISTED = 8
# The curve of ε against δ has so many points, from this share of the event's probability to all of it.
_CURVE_POINTS = 26
_CURVE_FROM = 1e-5


class CurvePoint(Struct, frozen=True):
    delta: Probability
    epsilon_lower: Bound


class Witness(Struct, frozen=True):
    """The event is likelier on the first dataset. The datasets are null for recorded outputs.

    Under any claim, `epsilon_lower` and `curve` are the event's bounds on ε. A `partition` counts the same outputs.
    With `traced`, the bound comes from a trace, and the counts are a few plain calls that agree with it.
    """

    first: Rows | None
    second: Rows | None
    difference: str
    event: StoredEvent
    epsilon_lower: Bound
    counts: Look
    curve: list[CurvePoint]
    histogram: Histogram | None
    partition: PartitionLook | None = None
    traced: TracedBound | None = None

    def __post_init__(self) -> None:
        look = self.counts
        if max(look.hits_first, look.runs_first, look.hits_second, look.runs_second) > MOST_CALLS:
            raise ValueError("its counts are larger than any audit's")
        if (self.first is None) != (self.second is None):
            raise ValueError("a witness has both datasets or neither")

    @staticmethod
    def of(
        look: Look,
        delta: float,
        event: Event,
        difference: str,
        histogram: Histogram | None,
        datasets: tuple[Rows, Rows] | None = None,
        partition: PartitionLook | None = None,
        traced: TracedBound | None = None,
    ) -> "Witness":
        first, second = datasets or (None, None)
        likelier = traced.probabilities[0] if traced else look.hits_first / max(look.runs_first, 1)
        deltas = {0.0, delta, *(np.geomspace(_CURVE_FROM, 1, _CURVE_POINTS) * likelier).tolist()} - {1.0}
        curve = [CurvePoint(each, epsilon_bound(traced or look, each)) for each in sorted(deltas)]
        stored = StoredEvent.of(event, histogram.resolution if histogram else None)
        epsilon_lower = epsilon_bound(traced or look, delta)
        return Witness(first, second, difference, stored, epsilon_lower, look, curve, histogram, partition, traced)

    def bound(self, guarantee: SimpleGuarantee) -> float:
        return max(look.bound(guarantee) for look in (self.traced or self.counts, self.partition) if look)

    def recheck(self, confidence: float) -> None:
        look = self.counts
        alpha = sum(each.alpha for each in (look, self.partition, self.traced) if each)
        possible = (
            look.hits_first <= look.runs_first
            and look.hits_second <= look.runs_second
            and 0 < look.alpha <= alpha <= (1 - confidence) * (1 + ROUNDING)
            and (look.tilt is None or 0 < look.tilt < _LARGEST_TILT)
            and (self.partition is None or self.partition.runs == (look.runs_first, look.runs_second))
        )
        if not possible:
            raise InputError("the stored counts are impossible, so the report has been altered")

    def event_words(self) -> str:
        """Drawn from the conditions, so that a stored report reads like a new one."""
        return self.event.event().words(self.histogram.resolution if self.histogram else None)

    def facts(self) -> Iterator[tuple[str, str]]:
        first = f"{self.counts.hits_first:,} of {self.counts.runs_first:,}"
        second = f"{self.counts.hits_second:,} of {self.counts.runs_second:,}"
        yield "Pair", self.difference
        yield "Event", self.event_words()
        for condition in self.event.event().conditions:
            if isinstance(condition.feature, Score):
                yield "Weights", _weight_words(condition.feature)
        if self.traced:
            yield from self.traced.facts()
            return
        yield "Counts", f"{first} fresh runs on the first dataset, {second} on the second"
        if self.partition:
            yield "Partition", self.partition.words()


def epsilon_bound(evidence: Bounding, delta: float) -> float:
    return evidence.bound(ApproxDP(0.0, delta))


def _weight_words(score: Score) -> str:
    shares = list(score.shares().items())
    listed = [f"{name} {share:.0%}" for name, share in shares[:_MOST_WEIGHTS_LISTED]]
    if rest := shares[_MOST_WEIGHTS_LISTED:]:
        listed.append(f"and {len(rest)} more with {sum(share for _, share in rest):.0%}")
    return ", ".join(listed)


def require_bound(stored: float, recomputed: float) -> None:
    if not abs(recomputed - stored) <= BOUND_TOLERANCE:
        raise InputError(f"the stored bound {stored} does not follow from its counts or trace, which give {recomputed}")


def weigh_low_bits(
    settings: ClaimSettings, ordinary: Witness | None, low_bits: Witness | None
) -> tuple[Witness | None, Witness | None]:
    """The witness that decides the verdict, and the one in the low bits if it breaks the claim and adds anything."""
    parts = settings.guarantee.parts
    reading = reading_of(parts, low_bits)
    if not reading.convicts or reading.rank <= reading_of(parts, ordinary).rank:
        return ordinary, None
    return low_bits if settings.floats is LowBits.FAIL else ordinary, low_bits
