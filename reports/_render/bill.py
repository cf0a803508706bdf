"""A trace's bill, leads and source as short texts. A stored trace may be of any size, so each has a limit here."""

from collections.abc import Iterator
from dataclasses import dataclass

from dpwitness.audits._internal import BillLine, SourceLine, Trace, TraceLead, rounded, written
from dpwitness.estimators._internal import LARGEST_FLOAT

from .text import shortened

WITHOUT_BOUND = "without bound"
# A library's sampler whose law the trace does not know, so that its cost of 0 says nothing.
_OPAQUE = "opaque"
_NOT_KNOWN = "not known"
# Enough to show noise that is a thousandth short, and to hide the rounding error of an exact claim.
_DIGITS = 4
_DIGITS_OF_A_SHARE = 3
# Characters. Each limit is well above what honest code has.
_LONGEST_FILE = 120
_LONGEST_SENTENCE = 500
_LONGEST_SOURCE_LINE = 240
_LONGEST_SYMBOL = 20
# The page lists so many, which fill about two sheets of paper.
_MOST_BILL_LINES = 40
_MOST_LEADS = 20
# Lines of source on each side of a marked one.
_MOST_CONTEXT = 5
_TAB_WIDTH = 4


@dataclass(frozen=True)
class Row:
    """A line of the bill."""

    place: str
    called_from: str | None
    distribution: str
    scale: str | None
    shift: str
    draws: str
    cost: str
    share: str


@dataclass(frozen=True)
class ListedLine:
    """`marks` say why it is pointed at, and are empty for the lines around it."""

    number: int
    text: str
    marks: list[str]


@dataclass(frozen=True)
class Listing:
    """The stretches of consecutive lines that are shown of one file."""

    file: str
    stretches: list[list[ListedLine]]


def amount(value: float, digits: int = _DIGITS) -> str:
    return WITHOUT_BOUND if value >= LARGEST_FLOAT else written(rounded(value, digits))


def symbol(trace: Trace) -> str:
    return shortened(trace.symbol, _LONGEST_SYMBOL)


def sentence(text: str) -> str:
    return shortened(text, _LONGEST_SENTENCE)


def exceeds_the_claim(trace: Trace) -> bool:
    """In the digits that are shown."""
    return rounded(trace.cost, _DIGITS) > rounded(trace.claimed, _DIGITS)


def is_priced(line: BillLine) -> bool:
    return line.distribution != _OPAQUE


def _file_name(file: str) -> str:
    """The end of a path says most."""
    return file if len(file) <= _LONGEST_FILE else "…" + file[1 - _LONGEST_FILE :]


def place(source: SourceLine) -> str:
    """Line 0 is one that is not known."""
    return _file_name(source.file) + f":{source.line}" * bool(source.line)


def full_place(source: BillLine | TraceLead) -> str:
    return place(source) + (f" (called from {place(source.called_from)})" if source.called_from else "")


def row(line: BillLine) -> Row:
    share = amount(100 * line.share, _DIGITS_OF_A_SHARE)
    return Row(
        place=place(line),
        called_from=place(line.called_from) if line.called_from else None,
        distribution=line.distribution.words,
        scale=None if line.scale is None else amount(line.scale),
        shift=amount(line.shift),
        draws=f"{line.draws:,}",
        cost=amount(line.cost) if is_priced(line) else _NOT_KNOWN,
        share=share + "%" * (share != WITHOUT_BOUND) if is_priced(line) else _NOT_KNOWN,
    )


def listed_lines(trace: Trace) -> list[BillLine]:
    return trace.lines[:_MOST_BILL_LINES]


def listed_leads(trace: Trace) -> list[TraceLead]:
    return trace.leads[:_MOST_LEADS]


def listings(trace: Trace) -> list[Listing]:
    """The source around the listed lines and leads. The costliest line's file comes first."""
    marks: dict[tuple[str, int], list[str]] = {}
    for source, mark in _marks(trace):
        marks.setdefault((source.file, source.line), []).append(mark)
    context = range(-_MOST_CONTEXT, _MOST_CONTEXT + 1)
    wanted = {(file, number + step) for file, number in marks for step in context}
    texts: dict[str, dict[int, str]] = {file: {} for file, _ in marks}
    for excerpt in trace.sources:
        for number, text in enumerate(excerpt.lines, excerpt.start):
            if number and (excerpt.file, number) in wanted:
                texts[excerpt.file][number] = text

    def listing(file: str) -> Listing:
        stretches: list[list[ListedLine]] = []
        for number, text in sorted(texts[file].items()):
            if number - 1 not in texts[file]:
                stretches.append([])
            shown = shortened(text.rstrip(), _LONGEST_SOURCE_LINE).expandtabs(_TAB_WIDTH)
            stretches[-1].append(ListedLine(number, shown, list(dict.fromkeys(marks.get((file, number), [])))))
        return Listing(_file_name(file), stretches)

    return [listing(file) for file in texts if texts[file]]


def _marks(trace: Trace) -> Iterator[tuple[SourceLine, str]]:
    for line in listed_lines(trace):
        yield line, f"cost {row(line).cost}"
        if line.called_from:
            yield line.called_from, "calls noise"
    for number, lead in enumerate(listed_leads(trace), 1):
        yield lead, f"lead {number}"
        if lead.called_from:
            yield lead.called_from, f"calls lead {number}"
