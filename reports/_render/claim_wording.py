"""What each kind of claim means, for a reader of the page who is no expert."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from dpwitness.audits._internal import AuditRecord, ClaimSettings, Witness, reading_of, rounded, written
from dpwitness.reports._document.entry import Entry, Kind

from .canary_bounds import is_of_training
from .tradeoff import Picture, most_allowed

_A_CURVE = (
    "A trade-off curve, stated outright or by an accountant, limits how often any test can detect one person's data "
    "in a published result, for each rate of false alarms that the test allows itself."
)
_IN_GENERAL = {
    "epsilon": (
        "ε (epsilon) limits how much one person's data can change the chance of any published result: "
        "by a factor of 2.7 at ε = 1, and the smaller ε is, the less can be learnt about anyone."
    ),
    "rho": (
        "ρ (rho) limits how much one person's data can change the chance of a published result on average, and how "
        "seldom they change it by far more: the smaller ρ is, the less can be learnt about anyone."
    ),
    "mu": (
        "μ (mu) limits how well anyone can detect one person's data in a published result: no better than a shift of "
        "μ standard deviations in one draw from a bell curve, so the smaller μ is, the less can be learnt."
    ),
    "renyi": (
        "Rényi ε limits how much one person's data can change the chance of a published result on average, and the "
        "higher its order, the more that average weighs the rare results that reveal most."
    ),
    "tradeoff": _A_CURVE,
    "accountant": _A_CURVE,
}
# Beyond this ε, the factor is too large to mean anything to a reader.
_LARGEST_EPSILON_AS_A_FACTOR = 20
# A curve is explained by a test with this rate of false alarms.
_FALSE_ALARMS = 0.05
# A chance this near to a whole percent is that percent, and is not rounded up to the next.
_DECIMALS_OF_A_PERCENT = 3


def in_general(entries: Iterable[Entry[Any]]) -> list[str]:
    """A sentence for each kind of claim among these results."""
    audits = [entry.record for entry in entries if entry.kind is Kind.AUDIT]
    stated = {key for audit in audits for key in (("epsilon", "mu") if is_of_training(audit) else audit.claim)}
    return list(dict.fromkeys(sentence for key, sentence in _IN_GENERAL.items() if key in stated))


def claim_sentence(settings: ClaimSettings) -> str:
    limits = "limits what a release can reveal about one person"
    if settings.epsilon is not None:
        exception = f", apart from a chance of δ = {settings.delta:g}" if settings.delta else ""
        return (
            f"ε (epsilon) {limits}: the claim of ε = {settings.epsilon:g} promises that no one's data makes any "
            f"result more than about {_factor(settings.epsilon)} times as likely{exception}."
        )
    if settings.rho is not None:
        return (
            f"ρ (rho) {limits}: the claim of ρ = {settings.rho:g} promises that no one's data makes the result more "
            f"than about {_factor(settings.rho)} times as likely on a geometric average, and that far larger factors "
            "are very rare."
        )
    if settings.renyi:
        order = min(settings.renyi, key=float)
        epsilon = settings.renyi[order]
        return (
            f"Rényi ε {limits}: the claim of {epsilon:g} at order {order} promises that no one's data makes the result "
            f"more than about {_factor(epsilon)} times as likely on average, where a higher order gives more weight to "
            "the rare results that reveal most."
        )
    subject, claim = ("A trade-off curve", "this one")
    if settings.mu is not None:
        subject, claim = ("μ (mu)", f"the claim of μ = {settings.mu:g}")
    (score,) = most_allowed(settings.guarantee, ndtri([_FALSE_ALARMS]))
    percent = math.ceil(np.round(100 * ndtr(score), _DECIMALS_OF_A_PERCENT))
    return (
        f"{subject} {limits}: {claim} promises that a test for someone's data which raises a false alarm "
        f"{_FALSE_ALARMS:.0%} of the time detects them at most {percent}% of the time."
    )


def _factor(exponent: float) -> str:
    if exponent > _LARGEST_EPSILON_AS_A_FACTOR:
        return f"e^{exponent:g}"
    # A tenth of what the factor adds to 1 keeps a small ε from reading as none.
    return written(rounded(math.exp(exponent), 2, math.expm1(exponent) / 10))


def picture_caption(picture: Picture, witness: Witness, audit: AuditRecord) -> str:
    settings = audit.settings
    parts = settings.guarantee.parts
    sentences = [
        "The claimed trade-off curve against the measured region"
        + (", whole and in close-up." if len(picture.charts) > 1 else "."),
        "The claim says that the event's two true chances lie on or below the curve, and the counts place them in the "
        "shaded region. The axes stretch chances near 0 and 1.",
    ]
    by_the_event = reading_of(parts, witness.counts).convicts
    if by_the_event:
        sentences.append("All of the region lies above the curve, which refutes the claim.")
    elif picture.is_clear:
        sentences.append(
            "The region lies above the curve, but a verdict needs this event itself to break one of the claim's "
            "inequalities throughout the region, and it does not. A new audit with more calls may settle it."
        )
    else:
        sentences.append("The region reaches the curve, so this event does not refute the claim.")
    if doubt := audit.gaussian_doubt:
        sentences.append(f"Gaussian noise that met the claim would stay below the dashed line, μ = {doubt.mu_allowed}.")
    if settings.rho is not None or settings.renyi:
        sentences.append(
            "The curve is only what this claim implies for one event. A partition of the outputs into cells sees more, "
            "and can refute the claim where one event cannot."
        )
        if not by_the_event and reading_of(parts, witness.partition).convicts:
            sentences.append("Here it does.")
    return " ".join(sentences)
