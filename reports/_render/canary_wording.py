"""What an audit by canaries says. It has no calls, no pair and no witness."""

import itertools
import math
from collections.abc import Iterator, Sequence

from dpwitness.audits._internal import AuditRecord, Canaries, Ends, TrainingRecord, Verdict

from . import training_wording
from .canary_bounds import CanaryBound, Guessing, bounds, guessings
from .text import Facts, confidence_percent, error_percent

WHAT_A_CANARY_IS = (
    "A canary is a planted record that a fair coin includes or leaves out. The audit guesses each coin from a score "
    "of what was released, and a private release keeps many of those guesses wrong."
)
NOT_ASSESSED = "Records unlike the canaries, and whatever a better score would reveal."
_CEILING = "a ceiling is the bound that perfect scores would give"
# With fewer expected cases than this, an event may well not show.
_CASES_TO_SEE = 10
# A share this near to a whole percent is that percent, and is not rounded up to the next.
_DECIMALS_OF_A_PERCENT = 6


def facts(audit: AuditRecord) -> Facts:
    found = bounds(audit)
    if not (found and isinstance(audit, TrainingRecord)):
        yield "Claim", audit.settings.guarantee.words()
    yield from _bound_facts(audit, found)
    if found:
        yield "Confidence", f"{confidence_percent(audit.settings.confidence)}; {_CEILING}"
        yield "Guessed", "; ".join(_counted(each, audit) for each in guessings(audit))
    if audit.verdict is Verdict.NOT_FOUND:
        yield "Why so low", _why_in_short(audit, found)
    yield from power(audit, found)
    if isinstance(audit, TrainingRecord):
        yield from training_wording.comparison_facts(audit)
        yield from training_wording.scope(audit)


def declared(audit: AuditRecord) -> Facts:
    yield "Claim", audit.settings.guarantee.words()
    if isinstance(audit, TrainingRecord):
        yield training_wording.declared(audit)
    yield "Unit of privacy", audit.unit


def verdict_sentence(audit: AuditRecord) -> str:
    """Of a violation or of a pass."""
    source = "the weights that this code trained" if isinstance(audit, TrainingRecord) else "the scores"
    if audit.verdict is Verdict.VIOLATION:
        return (
            f"From {source}, the audit guessed which canaries were included better than the claim allows, so the "
            f"claim is false, with {confidence_percent(audit.settings.confidence)} confidence."
        )
    return (
        f"From {source}, the audit could not show that canaries are easier to detect than the claim allows. "
        "That is evidence for the claim, but no proof."
    )


def _bound_facts(audit: AuditRecord, found: Sequence[CanaryBound]) -> Facts:
    for bound in found:
        claim = f"{bound.whose} {bound.claim_words}{bound.place}"
        finding, _ = bound.finding(audit.verdict)
        yield bound.title, f"{claim}, measured {bound.lower_words}, ceiling {bound.figure(bound.ceiling)}: {finding}"
    if isinstance(audit, TrainingRecord) and (warning := training_wording.void_accounting(audit)):
        yield "Warning", warning


def how_to_read(audit: AuditRecord, found: Sequence[CanaryBound]) -> str:
    confidence = confidence_percent(audit.settings.confidence)
    holds = "The bounds hold together" if len(found) > 1 else "The bound holds"
    sentences = [f"{holds} with {confidence} confidence, and {_CEILING}. Both are rounded down."]
    if isinstance(audit, TrainingRecord):
        return " ".join([*sentences, training_wording.MU_IS_NO_EPSILON])
    if audit.canaries and len(audit.canaries.rounds) > 1:
        sentences.append("The claim and the bound are for one round.")
    if len(audit.settings.guarantee.parts) > 1:
        sentences.append("The claim has several parts, and the one that is pressed hardest decides the verdict.")
    if audit.settings.mu is not None:
        sentences.append("A bound on μ is no bound on ε.")
    return " ".join(sentences)


def size(guessing: Guessing) -> str:
    rounds = len(guessing.canaries.rounds)
    return f"{guessing.count:,} canaries in {rounds:,} {guessing.round_name}{'s' * (rounds > 1)}"


def _counted(guessing: Guessing, audit: AuditRecord) -> str:
    counts = _counts(guessing.canaries, Ends.BOTH)
    words = size(guessing)
    if counts:
        words += ", with {:,} of {:,} guesses wrong".format(*counts[0])
    if len(counts) > 1 and not isinstance(audit, TrainingRecord):
        words += ", and {:,} of the surest {:,}".format(*counts[-1])
    return words


def _counts(canaries: Canaries, ends: Ends) -> list[tuple[int, int]]:
    """The wrong guesses and all guesses, for each way that guesses at these ends."""
    totals = zip(canaries.ways, canaries.wrong.sum(axis=1).tolist(), canaries.guessed.sum(axis=1).tolist(), strict=True)
    return [(wrong, guessed) for way, wrong, guessed in totals if way.ends is ends and guessed]


def guess_rows(canaries: Canaries) -> Iterator[list[str]]:
    """A column for each of `Ends`. Each row guesses fewer canaries than the one before."""
    for row in itertools.zip_longest(*(_counts(canaries, ends) for ends in Ends)):
        yield ["{:,} of {:,}".format(*counts) if counts else "" for counts in row]


def power(audit: AuditRecord, found: Sequence[CanaryBound]) -> Facts:
    if audit.verdict is not Verdict.NOT_FOUND:
        return
    if caught := _caught(audit, found):
        yield "Would catch", f"{caught}, half the time and with the best scores"
    smaller = "a smaller shortfall" if caught else "an excess over the claim that is small or rare"
    yield "Could miss", f"{smaller}, a leak that touches few canaries, or one that the scores do not reflect"


def _caught(audit: AuditRecord, found: Sequence[CanaryBound]) -> str:
    """The least shortfall that any of the tests catches."""
    shortfalls = [(each.outlook.shortfall, each.title) for each in found if each.outlook and each.outlook.shortfall]
    if not shortfalls:
        return ""
    shortfall, title = min(shortfalls)
    where = f" in the test of {title.lower()}" if isinstance(audit, TrainingRecord) else ""
    return f"Gaussian noise {_too_small(shortfall)}{where}"


def _too_small(shortfall: float) -> str:
    """Rounded up, so that the audit never reads as keener than it is."""
    return f"{math.ceil(round(100 * shortfall, _DECIMALS_OF_A_PERCENT))}% too small"


def summary(audit: AuditRecord) -> Facts:
    """For the page's summary of several results."""
    found = bounds(audit)
    yield from _bound_facts(audit, found)
    yield from power(audit, found)
    if isinstance(audit, TrainingRecord):
        yield from training_wording.scope(audit)


def _why_in_short(audit: AuditRecord, found: Sequence[CanaryBound]) -> str:
    causes = "a run may be lucky, and scores may be weak"
    if rare := _rare_events(audit):
        causes = f"{rare}; {causes}"
    typical = [_typical(each) for each in found if each.outlook]
    outlook = f" Gaussian noise that just met the claim would typically show {' and '.join(typical)}." * bool(typical)
    return f"a lower bound is no estimate: {causes}.{outlook}"


def _typical(bound: CanaryBound) -> str:
    return f"{bound.part.symbol} ≥ {bound.figure(bound.outlook.tight_bound)}" if bound.outlook else ""


def _rare_events(audit: AuditRecord) -> str | None:
    """None for μ, which common events show as well as rare ones, and for a δ that these canaries can reach."""
    settings = audit.settings
    count = int(audit.canaries.sizes.sum()) if audit.canaries else 0
    if settings.mu is not None or settings.delta * count >= _CASES_TO_SEE:
        return None
    if settings.delta:
        return f"ε speaks of events as rare as δ = {settings.delta:g}, which {count:,} canaries cannot show"
    return f"the claim also covers events too rare for {count:,} canaries to show"


def reasons_for_the_gap(audit: AuditRecord) -> Facts:
    if rare := _rare_events(audit):
        yield "Rare events", f"With noise such as Gaussian, the largest losses are the rarest, and {rare}."
    luck = (
        "A run that meets its claim may reveal much by chance. The bound allows for that, so that it accuses a sound "
        f"one at most {error_percent(audit.settings.confidence)} of the time."
    )
    yield "Luck", luck
    if isinstance(audit, TrainingRecord):
        weak = "The accountant allows for someone who sees every step. The final weights show only the steps' sum."
    else:
        weak = "The claim allows for the worst record and the best attack. These canaries and scores may be far weaker."
    yield "Weak scores", weak
    yield "No estimate", "A lower bound is no estimate. The true loss may lie anywhere above it, even above the claim."


def outlook_rows(found: Sequence[CanaryBound]) -> Iterator[tuple[str, str, str, str]]:
    """For each bound with an outlook: its title, its claim, the typical bound, and the shortfall that is caught."""
    for bound in found:
        if outlook := bound.outlook:
            caught = _too_small(outlook.shortfall) if outlook.shortfall else "none"
            yield bound.title, bound.claim_words, _typical(bound), caught


def scores_caption(guessing: Guessing, audit: AuditRecord) -> str:
    sentences = ["The two distributions of scores. The more they overlap, the less the scores reveal."]
    if isinstance(audit, TrainingRecord):
        sentences.append("Scores are in standard deviations.")
    if len(guessing.canaries.rounds) > 1:
        sentences.append(f"All {guessing.round_name}s are pooled.")
    return " ".join([*sentences, "The outer bars hold the tails."])


def curve_caption(audit: AuditRecord) -> str:
    sentences = [
        "The trade-off curve. Each point is a threshold on the scores. The points bound nothing: by chance, a sound "
        "run's may lie above the claim's curve, most of all at the ends. The axes stretch shares near 0 and 1."
    ]
    if audit.settings.rho is not None or audit.settings.renyi:
        sentences.append("The curve is only what this claim implies for one threshold.")
    return " ".join(sentences)
