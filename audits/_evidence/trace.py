"""What a trace saw on its costliest pair: a bill for each line that draws noise, and leads. Neither accuses anybody."""

from enum import StrEnum
from typing import Annotated

from msgspec import Meta, Struct

from dpwitness.audits._model.noise import Family
from dpwitness.estimators._internal import Count

from .witness import Bound, Witness

_Line = Annotated[int, Meta(ge=0, le=10**9)]


class SourceLine(Struct, frozen=True):
    file: str
    line: _Line


class BillLine(SourceLine, frozen=True):
    """The largest float stands for a cost or a share without bound."""

    cost: Annotated[Bound, Meta(description="In the unit of the claim. The lines add up to the pair's cost.")]
    share: Annotated[Bound, Meta(description="The cost over the claim.")]
    distribution: Family
    scale: Annotated[Bound | None, Meta(description="Of the draw that paid most. Null for a choice.")]
    shift: Annotated[Bound, Meta(description="Over all its draws: l2 for Gaussian noise, and otherwise l1.")]
    draws: Count
    called_from: Annotated[SourceLine | None, Meta(description="For a line of a library, the user's line.")] = None


class LeadKind(StrEnum):
    BRANCH = "branch"
    SCALE = "scale"
    SHAPE = "shape"
    BARE = "bare"
    RAISES = "raises"
    NO_NOISE = "no-noise"
    NOT_FINITE = "not-finite"
    FIXED_SEED = "fixed-seed"
    OVERSPENT = "overspent"


class TraceLead(SourceLine, frozen=True):
    """A line at which the two runs part without noise, or which costs most where the bill exceeds the claim."""

    what: str
    kind: LeadKind
    called_from: SourceLine | None = None


class Excerpt(Struct, frozen=True):
    """Consecutive lines of source, of which the first has the number `start`."""

    file: str
    start: _Line
    lines: list[str]


class Trace(Struct, frozen=True, kw_only=True):
    lines: Annotated[list[BillLine], Meta(description="The costliest first.")]
    leads: list[TraceLead]
    cost: Bound
    symbol: Annotated[str, Meta(description="The unit of the costs, such as ε.")]
    claimed: Bound
    difference: Annotated[str, Meta(description="The pair, in words.")]
    pairs: Annotated[Count, Meta(description="How many were traced.")]
    calls: Count
    sources: list[Excerpt] = []
    guard: Annotated[str | None, Meta(description="Why a suspect pair could get no verdict by trace.")] = None
    witness: Annotated[Witness | None, Meta(description="One that breaks the claim, and passed every guard.")] = None
