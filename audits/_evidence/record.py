"""What an audit found, as the typed record behind `AuditResult` and the JSON report."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import force_setattr

from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.audits._model.settings import ClaimSettings, Settings
from dpwitness.audits._model.stored_target import StoredTarget
from dpwitness.audits._model.training import EachStep, TrainingSettings
from dpwitness.estimators import InputError
from dpwitness.estimators._internal import Count

from .canaries import Canaries
from .checkpoint import Checkpoint
from .power import Power
from .trace import Trace
from .training import Training
from .verdict import Evidence, Reading, Verdict, convicts
from .witness import Bound, Witness, epsilon_bound, require_bound

USER_ROWS_NOTE = "This report holds rows or values that were supplied by the user. If they are real, treat it as data."


class Replayed(Struct, frozen=True):
    """What the replayed report said."""

    verdict: Verdict
    epsilon_lower: Bound
    words: Annotated[str | None, Meta(description="Its bound, in the unit of its claim.")] = None


class Basis(StrEnum):
    """The method that the bound comes from."""

    COUNTS = "counts"
    TRACE = "trace"
    CANARIES = "canaries"


class GaussianDoubt(Struct, frozen=True):
    """An (ε, δ) claim passed, but the counts show more μ than Gaussian noise that met it could have."""

    mu_lower: Bound
    mu_allowed: Bound


class OutputPart(Struct, frozen=True):
    """A part of the output that the audit read, or a run of an array's entries."""

    name: str
    varied: bool


class AuditRecord(Struct, frozen=True, kw_only=True, tag_field="kind", tag="audit"):
    """An audit of recorded outputs has these fields alone, and no target."""

    name: str
    verdict: Verdict
    reason: str
    epsilon_lower: Bound
    calls: Count
    witness: Witness | None
    floating_point: Witness | None
    ceiling: Annotated[Bound, Meta(description="The bound that perfectly separated outputs would have given.")]
    settings: ClaimSettings
    target: StoredTarget | None = None
    unit: str
    notes: list[str] = msgspec.field(default_factory=list)
    seconds: float = 0.0
    checkpoint: Annotated[Checkpoint | None, Meta(description="Null once the audit has ended.")] = None
    replayed: Replayed | None = None
    advised: Annotated[bool, Meta(description="Whether the search was given pairs, events or strategies.")] = False
    holds_user_rows: Annotated[bool, Meta(description="Whether rows or values in it may be the user's own.")] = False
    power: Annotated[Power | None, Meta(description="Null unless the verdict is no-violation-found.")] = None
    outputs: list[OutputPart] = msgspec.field(default_factory=list)
    unlisted_outputs: Annotated[Count, Meta(description="At least so many further parts were read.")] = 0
    claim: Annotated[dict[str, Any], Meta(description="The keywords that state it.")] = {}
    lower: Annotated[Bound | None, Meta(description="The bound, in the unit of the claim.")] = None
    bounded: Annotated[dict[str, Any], Meta(description="The order or point of the claim that `lower` is for.")] = {}
    basis: Basis = Basis.COUNTS
    gaussian_doubt: GaussianDoubt | None = None
    trace: Annotated[Trace | None, Meta(description="Null where the mechanism's noise was not followed.")] = None
    canaries: Annotated[Canaries | None, Meta(description="For training, those in the final weights.")] = None

    def __post_init__(self) -> None:
        # The first reports, and audits that made no call, leave these out.
        force_setattr(self, "claim", self.settings.claim)
        force_setattr(self, "bounded", self.bounded or self.settings.guarantee.parts[0].keywords)
        force_setattr(self, "lower", (self.lower or 0.0) if self.settings.epsilon is None else self.epsilon_lower)

    @property
    def bounded_part(self) -> SimpleGuarantee:
        parts = self.settings.guarantee.parts
        return next((part for part in parts if part.keywords == self.bounded), parts[0])

    @property
    def reading(self) -> Reading:
        return Reading(self.bounded_part, self.lower or 0.0)

    @property
    def evidence(self) -> list[Evidence]:
        """What each method found. Every format of report shows its facts."""
        return [self.witness] if self.witness else []

    def canaries_for(self, part: SimpleGuarantee) -> Canaries | None:
        """Those that test this part of the claim."""
        return self.canaries

    @property
    def convicting_witness(self) -> Witness | None:
        return self.witness if self.verdict is Verdict.VIOLATION else None

    def rechecked_witness(self) -> Witness:
        """The witness, once the stored bound and verdict have been shown to follow from it."""
        if self.basis is Basis.CANARIES:
            raise InputError(f"the audit {self.name!r} used canaries, which need fresh coins: run it again instead")
        if self.witness is None:
            raise InputError(f"the audit {self.name!r} has no witness to replay")
        guarantee = self.settings.guarantee
        self.witness.recheck(self.settings.confidence)
        for stored in (self.epsilon_lower, self.witness.epsilon_lower):
            require_bound(stored, epsilon_bound(self.witness.traced or self.witness.counts, self.settings.delta))
        require_bound(self.lower or 0.0, self.witness.bound(self.bounded_part))
        if (self.verdict is Verdict.VIOLATION) != convicts(guarantee, self.witness):
            raise InputError(f"the stored verdict {self.verdict.value!r} does not follow from the stored bound")
        return self.witness


class MechanismRecord(AuditRecord, frozen=True, kw_only=True, tag="audit"):
    """An audit that ran a mechanism."""

    settings: Settings
    target: StoredTarget


class TrainingRecord(AuditRecord, frozen=True, kw_only=True, tag="audit"):
    """An audit of training code. `lower` is for the part of its claim that `bounded` names."""

    settings: TrainingSettings
    target: StoredTarget
    training: Training

    def __post_init__(self) -> None:
        force_setattr(self, "claim", self.settings.claim)
        force_setattr(self, "bounded", self.bounded or self.settings.guarantee.parts[0].keywords)
        force_setattr(self, "lower", self.lower or 0.0)

    def canaries_for(self, part: SimpleGuarantee) -> Canaries | None:
        return self.training.steps if isinstance(part, EachStep) else self.canaries


def _with_a_whole_seed(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """The first reports of recorded outputs kept a seed such as 1e6 as the float that it was given as."""
    settings = stored.get("settings")
    if isinstance(settings, Mapping) and isinstance(seed := settings.get("seed"), float) and seed.is_integer():
        return {**stored, "settings": {**settings, "seed": int(seed)}}
    return stored


def read_record(stored: Mapping[str, Any]) -> AuditRecord:
    """From an audit's result in a report. Keys that it does not know are passed over."""
    if not isinstance(stored, Mapping):
        raise InputError(f"this is not the result of an audit: {stored!r:.60}")
    kind = TrainingRecord if stored.get("training") else MechanismRecord if stored.get("target") else AuditRecord
    try:
        record = msgspec.convert(_with_a_whole_seed(stored), kind)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not the result of an audit: {error}") from None
    if "holds_user_rows" in stored:
        return record
    # The first reports said this only in a note.
    return msgspec.structs.replace(record, holds_user_rows=USER_ROWS_NOTE in record.notes)
