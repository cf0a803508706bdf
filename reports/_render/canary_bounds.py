"""Each bound that an audit by canaries gives, beside its claim and its ceiling."""

from dataclasses import dataclass, replace

from dpwitness.audits._internal import (
    AuditRecord,
    Basis,
    Canaries,
    Guarantee,
    Outlook,
    SimpleGuarantee,
    TrainingRecord,
    Verdict,
    lower_bound,
    rounded,
    written,
)

# An accountant's ε is usually quoted at about this δ.
_USUAL_DELTA = 1e-5
_DIGITS_OF_A_CLAIM = 4
_ACCOUNTANT = "accountant's"


@dataclass(frozen=True)
class Guessing:
    """One set of canaries, with all of the claim that it tests. `score` says what was guessed from."""

    title: str
    canaries: Canaries
    guarantee: Guarantee
    score: str
    round_name: str = "round"

    @property
    def count(self) -> int:
        return int(self.canaries.sizes.sum())


@dataclass(frozen=True)
class CanaryBound:
    """`whose` says who makes the claim. The bound and the ceiling are in the unit of `part`, and in no other."""

    title: str
    whose: str
    part: SimpleGuarantee
    place: str
    lower: float
    ceiling: float
    outlook: Outlook | None = None

    @property
    def is_refuted(self) -> bool:
        return self.lower > self.part.claimed

    @property
    def is_testable(self) -> bool:
        return self.ceiling > self.part.claimed

    @property
    def claim_words(self) -> str:
        """With enough digits to stay on its own side of the bound and of the ceiling."""
        claimed = self.part.claimed
        shown = [float(self.figure(each).replace(",", "")) for each in (self.lower, self.ceiling)]
        tolerance = min(abs(each - claimed) for each in shown) / 2
        return f"{self.part.symbol} = {written(rounded(claimed, _DIGITS_OF_A_CLAIM, tolerance))}"

    @property
    def lower_words(self) -> str:
        return f"{self.part.symbol} ≥ {self.figure(self.lower)}"

    def figure(self, value: float) -> str:
        return lower_bound(value, self.part.claimed)

    def finding(self, verdict: Verdict) -> tuple[str, str]:
        """Its words, and their tone on the page."""
        if self.is_refuted:
            return "refuted", "bad"
        if not self.is_testable:
            return "not tested, since the ceiling is within the claim", "unsure"
        if verdict is Verdict.INCONCLUSIVE:
            return "inconclusive", "unsure"
        return "not refuted", "good" if verdict is Verdict.NOT_FOUND else "plain"


def is_by_canaries(audit: AuditRecord) -> bool:
    return audit.basis is Basis.CANARIES or is_of_training(audit)


def is_of_training(audit: AuditRecord) -> bool:
    return isinstance(audit, TrainingRecord)


def guessings(audit: AuditRecord) -> list[Guessing]:
    if not isinstance(audit, TrainingRecord):
        return [Guessing("", audit.canaries, audit.settings.guarantee, "score")] if audit.canaries else []
    claim = audit.settings.guarantee
    found = []
    if audit.canaries:
        curve = replace(claim.curve, points=(*claim.curve.points, (claim.final.epsilon, claim.final.delta)))
        found.append(Guessing("Final weights", audit.canaries, curve, "score: its weights' change in the run", "run"))
    if steps := audit.training.steps:
        found.append(Guessing("Each step", steps, claim.each_step, "score: its weights' change in the step", "step"))
    return found


def bounds(audit: AuditRecord) -> list[CanaryBound]:
    """None at all where no canary was guessed, since a bound of 0 would then read as a measurement."""
    if isinstance(audit, TrainingRecord):
        return _of_training(audit)
    if audit.canaries is None:
        return []
    settings = audit.settings
    part = audit.bounded_part
    whose = _ACCOUNTANT if settings.accountant else "claimed"
    title = "Deciding part" if len(settings.guarantee.parts) > 1 else "Bound"
    place = f" at δ = {settings.delta:g}" if settings.delta else part.place
    stated = CanaryBound(title, whose, part, place, audit.lower or 0.0, audit.ceiling, audit.canaries.outlook)
    return [*_at_the_usual_delta(audit, audit.canaries), stated]


def _at_the_usual_delta(audit: AuditRecord, canaries: Canaries) -> list[CanaryBound]:
    """The point of a curve that is pressed hardest may have a large δ, and an ε that nobody would quote."""
    if audit.settings.accountant is None:
        return []
    small = [part for part in audit.settings.guarantee.parts if part.keywords["delta"] <= _USUAL_DELTA]
    part = min(small, key=lambda each: each.claimed, default=None)
    if part is None or part.keywords == audit.bounded:
        return []
    return [CanaryBound("At a usual δ", _ACCOUNTANT, part, part.place, canaries.bound(part), canaries.ceiling(part))]


def _of_training(audit: TrainingRecord) -> list[CanaryBound]:
    claim = audit.settings.guarantee
    training = audit.training
    found = []
    if final := training.final_epsilon:
        place = f" at δ = {claim.final.delta:g}"
        outlook = audit.canaries.outlook if audit.canaries else None
        found.append(CanaryBound("Final weights", _ACCOUNTANT, claim.final, place, final.lower, final.ceiling, outlook))
    if (part := audit.bounded_part) not in (claim.final, claim.each_step):
        title = "Final weights, at another δ"
        found.append(CanaryBound(title, _ACCOUNTANT, part, part.place, audit.lower or 0.0, audit.ceiling))
    if step := training.step_mu:
        place = f" (1 / noise multiplier {audit.settings.noise_multiplier:g})"
        outlook = training.steps.outlook if training.steps else None
        found.append(CanaryBound("Each step", "declared", claim.each_step, place, step.lower, step.ceiling, outlook))
    return found
