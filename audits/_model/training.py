"""The claim of a run of DP-SGD: each step adds its stated noise, and the whole has the accountant's curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from .guarantees import ApproxDP, GaussianDP, Guarantee, Probabilities, SimpleGuarantee
from .profiles import PrivacyProfile, StoredProfile
from .settings import DEFAULT_CONFIDENCE, CallTimeout, ClaimSettings, Confidence

DEFAULT_DELTA = 1e-5
# A script may import its libraries only when it trains.
DEFAULT_SECONDS_OF_SILENCE = 120.0
MOST_STEPS = 10_000
MOST_ROWS = 2_000_000

_NoiseMultiplier = Annotated[float, Meta(ge=0.1, le=1e4, description="a number from 0.1 to 10,000")]
_SamplingRate = Annotated[float, Meta(ge=1e-5, le=1, description="a number from 1e-5 to 1")]
_Steps = Annotated[
    int, Meta(ge=1, le=MOST_STEPS, description=f"a whole number from 1 to {MOST_STEPS:,}; audit a shorter run")
]
_Rows = Annotated[int, Meta(ge=8, le=MOST_ROWS, description=f"a whole number from 8 to {MOST_ROWS:,}")]
_Delta = Annotated[float, Meta(ge=1e-12, lt=1, description="a number at least 1e-12 and below 1")]


class TrainingKeywords(Struct, frozen=True, kw_only=True):
    """Those of `audit_training` that decide its result."""

    noise_multiplier: _NoiseMultiplier
    sampling_rate: _SamplingRate
    steps: _Steps
    delta: _Delta = DEFAULT_DELTA
    rows: _Rows | None = None
    confidence: Confidence = DEFAULT_CONFIDENCE
    call_timeout: CallTimeout = DEFAULT_SECONDS_OF_SILENCE


class EachStep(GaussianDP):
    @property
    def place(self) -> str:
        return " for one step"

    def words(self) -> str:
        return f"μ = {self.mu:.4g}{self.place}"


class FinalWeights(ApproxDP):
    @property
    def place(self) -> str:
        return f" at δ = {self.delta:g} for the final weights"


@dataclass(frozen=True)
class TrainingClaim(Guarantee):
    final: FinalWeights
    each_step: EachStep
    curve: PrivacyProfile

    @property
    def parts(self) -> Sequence[SimpleGuarantee]:
        return self.final, self.each_step, *self.curve.parts

    def words(self) -> str:
        return f"ε = {self.final.epsilon:.4g} at δ = {self.final.delta:g} in all, and {self.each_step.words()}"

    def strength(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        return self.curve.strength(p, q)

    @property
    def allowed_strength(self) -> float:
        return self.curve.allowed_strength


class TrainingSettings(ClaimSettings, frozen=True, kw_only=True):
    """`epsilon` is the accountant's at `delta`, and `curve` has more of its points. The probe has `rows` rows."""

    noise_multiplier: _NoiseMultiplier
    sampling_rate: _SamplingRate
    steps: _Steps
    rows: _Rows
    curve: StoredProfile
    call_timeout: CallTimeout = DEFAULT_SECONDS_OF_SILENCE

    @property
    def guarantee(self) -> TrainingClaim:
        final = FinalWeights(self.epsilon or 0.0, self.delta)
        return TrainingClaim(final, EachStep(1 / self.noise_multiplier), PrivacyProfile.of("the curve of", self.curve))

    @property
    def claim(self) -> dict[str, Any]:
        return {"noise_multiplier": self.noise_multiplier, "sampling_rate": self.sampling_rate, "steps": self.steps}
