"""What an audit's result says. `audits` is slow to import, so only a report that holds an audit loads this module."""

from collections.abc import Iterator

from dpwitness.audits._internal import (
    AuditRecord,
    ColumnKind,
    Declaration,
    MechanismRecord,
    PartitionLook,
    Reading,
    Settings,
    Verdict,
    Witness,
    lower_bound,
    range_words,
    reading_of,
)
from dpwitness.reports._document.outcome import verdict_words

from . import canary_wording, trace_wording
from .canary_bounds import is_by_canaries
from .pairs import PairTable
from .text import Fact, Facts, confidence_percent

NEVER_ASSESSED = (
    "The trust model, side channels such as running time, and the budget spent across releases. "
    "An audit can refute a claim. It cannot prove one."
)
NOT_ASSESSED = (
    f"Datasets outside the declared domain, and pairs or events that the search did not reach. {NEVER_ASSESSED}"
)
GAUSSIAN_DOUBT = "But if the mechanism only adds Gaussian noise, the counts show that it adds too little."
_NO_POWER = "not recorded, so this result does not say how small a fault it would have caught"
# Names of outputs that fit on a line or two of a terminal. The page lists all that the record has.
_MOST_OUTPUTS_IN_A_LINE = 8


def facts(audit: AuditRecord) -> Facts:
    return canary_wording.facts(audit) if is_by_canaries(audit) else _facts_of_calls(audit)


def _facts_of_calls(audit: AuditRecord) -> Facts:
    yield from trace_wording.headline(audit)
    yield from declared(audit)
    yield from measured(audit)
    yield from power(audit)
    yield from outputs(audit)
    for evidence in audit.evidence:
        yield from witness_facts(evidence, audit) if isinstance(evidence, Witness) else evidence.facts()
    yield from trace_wording.facts(audit)


def facts_of_a_pass(audit: AuditRecord) -> Facts:
    """An audit that passed needs no evidence, but it says what the pass is worth."""
    if is_by_canaries(audit):
        yield from canary_wording.facts(audit)
        return
    yield from trace_wording.headline(audit)
    yield claim(audit)
    yield from power(audit)
    yield from outputs(audit)
    yield from trace_wording.facts(audit)


def claim(audit: AuditRecord) -> Fact:
    return "Claim", audit.settings.guarantee.words()


def declared(audit: AuditRecord) -> Facts:
    yield claim(audit)
    yield "Unit of privacy", audit.unit
    if isinstance(audit, MechanismRecord):
        yield "Domain", _domain(audit.settings)


def measured(audit: AuditRecord) -> Facts:
    confidence = confidence_percent(audit.settings.confidence)
    part = audit.bounded_part
    bound = audit.reading.words() + "," * bool(part.place)
    if audit.witness and audit.witness.traced:
        certainty = trace_wording.certainty(audit.witness, audit)
        yield "Bound", f"{bound} by trace, {certainty}, in an audit of {audit.calls:,} calls"
    else:
        yield "Bound", f"{bound} at {confidence} confidence, from {audit.calls:,} calls"
    if audit.verdict is Verdict.INCONCLUSIVE and audit.calls:
        most = f"{part.symbol} = {lower_bound(audit.ceiling, part.claimed)}{part.place}"
        yield "Ceiling", f"even a release with no noise could have shown at most {most}"
    if low_bits := audit.floating_point:
        reading = reading_of(audit.settings.guarantee.parts, low_bits)
        yield "Low bits", f"{reading.words()}, where {low_bits.event_words()}"
    if before := audit.replayed:
        stored = before.words or Reading(part, before.epsilon_lower).words()
        yield "Stored", f"{verdict_words(before.verdict)}, {stored}, which follows from its witness"


def power(audit: AuditRecord) -> Facts:
    if audit.power:
        yield from audit.power.facts()
    elif audit.verdict is Verdict.NOT_FOUND:
        yield "Power", _NO_POWER


def power_summary(audit: AuditRecord) -> str | None:
    if audit.power:
        return audit.power.summary()
    return f"Its power was {_NO_POWER}." if audit.verdict is Verdict.NOT_FOUND else None


def verdict_sentence(audit: AuditRecord) -> str:
    if is_by_canaries(audit) and audit.verdict in (Verdict.VIOLATION, Verdict.NOT_FOUND):
        return canary_wording.verdict_sentence(audit)
    if audit.witness and trace_wording.is_by_trace(audit):
        return trace_wording.verdict_sentence(audit.witness, audit)
    if audit.verdict is Verdict.VIOLATION:
        return (
            "The audit found two datasets, one person apart, whose results differ more than the claim allows, so the "
            f"claim is false, with {confidence_percent(audit.settings.confidence)} confidence."
        )
    if audit.verdict is Verdict.NOT_FOUND and trace_wording.withheld_witness(audit):
        return "Counting the outputs did not break the claim, and only counts were allowed to set the verdict."
    if audit.verdict is Verdict.NOT_FOUND:
        return "The audit tried to break the claim and could not, which is evidence for it, but no proof."
    if audit.verdict is Verdict.INCONCLUSIVE:
        return "The audit could not put the claim to a real test, so this is neither a pass nor a violation."
    return "The audit failed before it had a result, so the claim is untested."


def pair_table(witness: Witness, audit: AuditRecord) -> PairTable | None:
    if witness.first is None or witness.second is None:
        return None
    user = audit.settings.user if isinstance(audit, MechanismRecord) else None
    return PairTable(witness.first, witness.second, user)


def witness_facts(witness: Witness, audit: AuditRecord) -> Facts:
    """The stored words of the pair have every digit, so they are drawn again from the datasets."""
    table = pair_table(witness, audit)
    difference = table.difference() if table else None
    for label, text in witness.facts():
        yield label, difference if difference and text == witness.difference else text


def partition_rows(look: PartitionLook) -> Iterator[tuple[str, ...]]:
    """For each cell that an output fell in: its range of x, both counts, and the ratio of their shares."""
    cells = [range_words("x", each.low, each.high) for each in look.partition.cells.intervals()]
    runs_first, runs_second = look.runs
    for cell, first, second in zip([*cells, "there is no x"], look.first, look.second, strict=True):
        if first or second:
            ratio = f"{first * runs_second / (second * runs_first):.3g}" if second and runs_first else "∞" * bool(first)
            yield cell, f"{first:,}", f"{second:,}", ratio or "0"


def short_datasets(audit: AuditRecord) -> Facts:
    if (witness := audit.convicting_witness) and (table := pair_table(witness, audit)):
        yield from table.short_datasets()


def outputs(audit: AuditRecord) -> Facts:
    names = [part.name + " (never varied)" * (not part.varied) for part in audit.outputs[:_MOST_OUTPUTS_IN_A_LINE]]
    if rest := len(audit.outputs) - len(names) + audit.unlisted_outputs:
        names.append(f"and at least {rest:,} more")
    if names:
        yield "Outputs", ", ".join(names)


def _domain(settings: Settings) -> str:
    least, most = settings.rows
    rows = f"{most:,} row{'s' * (most != 1)}" if least == most else f"{least:,} to {most:,} rows"
    if settings.table:
        return f"{rows} with " + "; ".join(f"{name} ({column.words()})" for name, column in settings.table.items())
    if settings.bounds is None:
        cells = f"{'whole ' * settings.integers}numbers of any finite size"
    else:
        cells = Declaration(ColumnKind.INT if settings.integers else ColumnKind.FLOAT, settings.bounds).words()
    width = f" and {settings.columns:,} column{'s' * (settings.columns > 1)}" if settings.columns else ""
    return f"{rows}{width} of {cells}" + (", or NaN or infinite" if settings.special_values else "")
