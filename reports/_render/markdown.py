"""The summary for a pull request."""

import re
from typing import Any

from dpwitness.reports._document.document import Document
from dpwitness.reports._document.entry import Entry, Kind
from dpwitness.reports._document.outcome import is_settled, status, violations_first

from .text import Fact, printable
from .wording import about, audit_wording, facts, notes, tally


def literal(text: object) -> str:
    """A code span, inside which no renderer makes links, mentions, emoji or formulas."""
    line = printable(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {line} {fence}"


def draw(document: Document) -> str:
    lines = [f"## dpwitness: {tally(document.entries)}", ""]
    if (suite := document.header.suite) and (declared := about(suite)):
        lines += ["As declared: " + "; ".join(literal(f"{label}: {text}") for label, text in declared), ""]
    for entry in violations_first(document.entries):
        if is_settled(entry) and entry.kind is Kind.VERIFY and not entry.record.main:
            continue
        record = entry.record
        lines.append(f"- **{status(entry)}** {literal(record.name)}: {literal(record.reason or 'see below')}")
        lines += [f"  - {literal(f'{label}: {text}')}" for label, text in _shown(entry)]
    return "\n".join(lines) + "\n"


def _shown(entry: Entry[Any]) -> list[Fact]:
    if is_settled(entry) and entry.kind is Kind.AUDIT:
        return [*about(entry.remarks), *audit_wording().facts_of_a_pass(entry.record), *notes(entry)]
    if is_settled(entry) and entry.kind is Kind.VERIFY:
        return [fact for fact in facts(entry) if fact[1] != entry.record.statement]
    return facts(entry)
