"""What a trace says. Only its witness accuses: a bill and leads show where to look."""

from collections.abc import Sequence

from dpwitness.audits._internal import ASSUMPTIONS, AuditRecord, BillLine, Trace, Verdict, Witness, reading_of

from . import bill
from .text import Facts, confidence_percent

WHAT_A_TRACE_IS = (
    "A trace records the noise that the mechanism draws on one dataset, and replays it on a neighbour. The shift is "
    "how far a line's noise must move to hide the difference, and the cost is the privacy that this spends."
)
WHAT_A_LEAD_IS = "A lead is a line worth reading. Sound mechanisms have leads too."
_BY_TRACE = "This verdict is by trace, not by counts."
# Of each, a terminal shows so many. The page has more.
_MOST_BILL_LINES = 3
_MOST_LEADS = 5


def is_by_trace(audit: AuditRecord) -> bool:
    witness = audit.convicting_witness
    return bool(witness and witness.traced)


def withheld_witness(audit: AuditRecord) -> Witness | None:
    """One by trace that breaks the claim, in an audit that was not allowed to fail for it."""
    return None if audit.verdict is Verdict.VIOLATION else _witness_by_trace(audit)


def _witness_by_trace(audit: AuditRecord) -> Witness | None:
    witness = audit.trace.witness if audit.trace else None
    return witness if witness and witness.traced else None


def certainty(witness: Witness, audit: AuditRecord) -> str:
    if witness.traced and witness.traced.alpha:
        return f"with {confidence_percent(audit.settings.confidence)} confidence"
    return "with no sampling error"


def verdict_sentence(witness: Witness, audit: AuditRecord) -> str:
    return (
        "The audit followed the mechanism's noise on two datasets, one person apart, whose results differ more than "
        f"the claim allows. {_BY_TRACE} If its assumptions hold, the claim is false, {certainty(witness, audit)}."
    )


def withheld_sentence(witness: Witness, audit: AuditRecord) -> str:
    return (
        f"A trace shows {_bound(witness, audit)}, which was kept from setting the verdict. "
        f"If its assumptions hold, the claim is false, {certainty(witness, audit)}."
    )


def _bound(witness: Witness, audit: AuditRecord) -> str:
    return reading_of(audit.settings.guarantee.parts, witness.traced).words()


def headline(audit: AuditRecord) -> Facts:
    """What a reader must know before any other fact."""
    if is_by_trace(audit):
        yield "Basis", f"{_BY_TRACE} It rests on the assumptions below."
    if witness := withheld_witness(audit):
        yield "Trace", withheld_sentence(witness, audit)
        yield "Trace assumes", " ".join(ASSUMPTIONS)


def beside_counts(audit: AuditRecord) -> Facts:
    """How the trace stands to a verdict that it did not set."""
    if audit.trace is None or is_by_trace(audit):
        return
    if audit.verdict is Verdict.VIOLATION and (witness := _witness_by_trace(audit)):
        yield "Trace", f"Under its assumptions, a trace also shows {_bound(witness, audit)}."
    if guard := audit.trace.guard:
        yield "Guard", f"{bill.sentence(guard).rstrip('. ')}. The verdict rests on counts."


def total(trace: Trace) -> str:
    pairs = _counted(trace.pairs, "traced pair")
    if not trace.lines:
        return f"The trace priced no noise, in {pairs}."
    subject = "The one traced pair" if trace.pairs == 1 else f"The costliest of {pairs}"
    cost = bill.amount(trace.cost)
    relation = "" if cost == bill.WITHOUT_BOUND else " ="
    unpriced = "" if all(map(bill.is_priced, trace.lines)) else " Noise whose law is not known is left out."
    claim = bill.amount(trace.claimed)
    return f"{subject} costs {bill.symbol(trace)}{relation} {cost}, against a claim of {claim}.{unpriced}"


def caution(trace: Trace, audit: AuditRecord) -> str:
    if not trace.lines:
        return "That proves nothing."
    if not bill.exceeds_the_claim(trace):
        return "A low bill proves nothing."
    if audit.verdict is Verdict.VIOLATION or withheld_witness(audit):
        return "The bill shows where to look; only the witness accuses."
    return "A high bill accuses nobody: a sound mechanism can cost several times its claim."


def facts(audit: AuditRecord) -> Facts:
    """The bill and the leads in brief."""
    if (trace := audit.trace) is None:
        return
    is_accused = audit.verdict is Verdict.VIOLATION or withheld_witness(audit)
    is_of_interest = is_accused or trace.leads or bill.exceeds_the_claim(trace)
    yield "Bill", f"{total(trace)} {caution(trace, audit)}"
    lines = trace.lines[: _MOST_BILL_LINES if is_of_interest else 1]
    described = [_line_words(line) for line in lines]
    if rest := trace.lines[len(lines) :]:
        described[-1] += f"; and {more_lines(rest)}"
    yield from (("Noise", words) for words in described)
    leads = trace.leads[:_MOST_LEADS]
    if leads:
        first = f", of which these are the first {len(leads)}" * (len(leads) < len(trace.leads))
        yield "Leads", f"{_counted(len(trace.leads), 'place')} to read{first}. A lead accuses nobody."
    yield from (("Lead", f"{bill.full_place(lead)}: {bill.sentence(lead.what)}") for lead in leads)
    yield from beside_counts(audit)


def more_lines(rest: Sequence[BillLine]) -> str:
    return f"{_counted(len(rest), 'more line')}, cost {bill.amount(sum(line.cost for line in rest))}"


def _line_words(line: BillLine) -> str:
    row = bill.row(line)
    share = f" ({row.share} of the claim)" * row.share.endswith("%")
    scale = f", scale {row.scale}" * bool(row.scale)
    noise = f"{row.distribution}{scale}, shift {row.shift}, {_counted(line.draws, 'draw')}"
    return f"{bill.full_place(line)}: {noise}, cost {row.cost}{share}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
