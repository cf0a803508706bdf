"""The options that decide what an audit finds. A report stores them, so that the audit can be repeated."""

from enum import StrEnum
from functools import lru_cache
from typing import Annotated, Any

from msgspec import Meta, Struct

from dpwitness.estimators import InputError
from dpwitness.estimators._internal import Switch

from .declaration import Bounds, Declaration
from .divergences import ZCDP, RenyiCurve, RenyiDP
from .domain import Adjacency
from .guarantees import ApproxDP, Delta, Epsilon, GaussianDP, Guarantee
from .profiles import PrivacyProfile, StoredProfile

DEFAULT_CALLS = 1_000_000
DEFAULT_CONFIDENCE = 0.999
DEFAULT_CALL_TIMEOUT = 30.0
MOST_CALLS = 10**12
MOST_COLUMNS = 1000
# Exactly one of these states the claim.
CLAIM_KEYS = ("epsilon", "rho", "mu", "renyi", "tradeoff", "accountant")
# Nearer to 1, or higher, a divergence would be lost in rounding.
_LEAST_ORDER = 1.001
MOST_ORDER = 1e6
_MOST_ORDERS = 1000

# Nearer to 1, the chance of a false alarm would be lost in rounding.
Confidence = Annotated[float, Meta(ge=0.5, le=1 - 1e-12, description="at least 0.5 and below 1")]
Calls = Annotated[int, Meta(ge=1, le=MOST_CALLS, description=f"a whole number from 1 to {MOST_CALLS:,}")]
Seconds = Annotated[float, Meta(gt=0, lt=1e8, description="a finite number above 0 and below 1e+08")]
CallTimeout = Annotated[float, Meta(gt=0, lt=1e6, description="a finite number above 0 and below 1e+06")]
_Columns = Annotated[int, Meta(ge=1, le=MOST_COLUMNS, description=f"a whole number from 1 to {MOST_COLUMNS:,}")]
_RenyiClaims = Annotated[
    dict[str, Epsilon],
    Meta(min_length=1, max_length=_MOST_ORDERS, description=f"up to {_MOST_ORDERS:,} orders, each with a finite ε ≥ 0"),
]
_ColumnName = Annotated[str, Meta(description="the name of a column of the table")]


class LowBits(StrEnum):
    """What a leak in the low bits of a float does."""

    REPORT = "report"
    FAIL = "fail"
    OFF = "off"


class Tracing(StrEnum):
    """What a trace may do: set the verdict, only be shown, or nothing."""

    FAIL = "fail"
    REPORT = "report"
    OFF = "off"


def read_order(given: Any) -> float:
    try:
        order = float(given)
    except (TypeError, ValueError, OverflowError):
        order = 0.0
    if not _LEAST_ORDER <= order <= MOST_ORDER:
        raise InputError(f"a Rényi order must be a number from {_LEAST_ORDER} to {MOST_ORDER:,.0f}, not {given!r:.60}")
    return order


class ClaimSettings(Struct, frozen=True, kw_only=True):
    """What every method of audit is told: the claim, and how sure an accusation must be."""

    epsilon: Epsilon | None = None
    delta: Delta = 0.0
    rho: Epsilon | None = None
    mu: Epsilon | None = None
    renyi: _RenyiClaims | None = None
    tradeoff: StoredProfile | None = None
    accountant: StoredProfile | None = None
    confidence: Confidence = DEFAULT_CONFIDENCE
    floats: LowBits = LowBits.REPORT
    seed: Annotated[int, Meta(ge=0)]

    def __post_init__(self) -> None:
        given = [key for key in CLAIM_KEYS if getattr(self, key) is not None]
        if len(given) != 1:
            raise InputError(f"the settings must hold exactly one of {', '.join(CLAIM_KEYS)}")
        if self.delta and self.epsilon is None:
            raise InputError(f"delta goes with epsilon, not with {given[0]}")
        for order in self.renyi or ():
            read_order(order)

    @property
    def guarantee(self) -> Guarantee:
        if self.rho is not None:
            return ZCDP(self.rho)
        if self.mu is not None:
            return GaussianDP(self.mu)
        if self.renyi:
            return _renyi_guarantee(tuple(self.renyi.items()))
        if self.tradeoff:
            return PrivacyProfile.of("the trade-off function", self.tradeoff)
        if self.accountant:
            return PrivacyProfile.of("the curve of", self.accountant)
        return ApproxDP(self.epsilon or 0.0, self.delta)

    @property
    def claim(self) -> dict[str, Any]:
        """The keywords that state it, with a curve's source in place of its points."""
        if self.epsilon is not None:
            return {"epsilon": self.epsilon, "delta": self.delta}
        stated = {key: value for key in CLAIM_KEYS if (value := getattr(self, key)) is not None}
        return {key: value.source if isinstance(value, StoredProfile) else value for key, value in stated.items()}


@lru_cache(maxsize=16)
def _renyi_guarantee(stated: tuple[tuple[str, float], ...]) -> Guarantee:
    by_order = sorted((float(order), epsilon) for order, epsilon in stated)
    claims = tuple(RenyiDP(*each) for each in by_order)
    return claims[0] if len(claims) == 1 else RenyiCurve(claims)


class Settings(ClaimSettings, frozen=True, kw_only=True):
    """The keywords of audit() that decide its result."""

    adjacency: Adjacency
    rows: Annotated[list[int], Meta(min_length=2, max_length=2)]
    columns: _Columns | None = None
    bounds: Bounds | None = None
    integers: Switch = False
    special_values: Switch = False
    table: dict[str, Declaration] | None = None
    user: _ColumnName | None = None
    calls: Calls | None = None
    seconds: Seconds | None = None
    stop_early: Switch = False
    search: Switch = True
    call_timeout: CallTimeout = DEFAULT_CALL_TIMEOUT
    trace: Tracing = Tracing.FAIL

    @property
    def most_calls(self) -> int:
        return self.calls or (MOST_CALLS if self.seconds else DEFAULT_CALLS)
