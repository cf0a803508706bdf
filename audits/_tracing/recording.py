"""From a survey to the record of a trace: its bill, its leads, and the source around them."""

import linecache
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from dpwitness.audits._evidence.trace import BillLine, Excerpt, LeadKind, SourceLine, Trace, TraceLead
from dpwitness.audits._following.places import Line, Place, installed_path
from dpwitness.audits._following.tracer import Tracer
from dpwitness.audits._model.difference import difference
from dpwitness.audits._session.assignment import Assignment
from dpwitness.estimators._internal import LARGEST_FLOAT

from . import tuning
from .alignment import Alignment
from .leads import Parting
from .survey import Survey

_CAUSES_OF_A_HIGH_COST = (LeadKind.NO_NOISE, LeadKind.NOT_FINITE)
_UNPRICED = " The call also has randomness that the bill does not price, which may pay for that."


def _shown(file: str, directory: str) -> str:
    if parts := installed_path(file):
        return "/".join(parts)
    path = PurePath(os.path.normpath(file))
    return (path.relative_to(directory) if path.is_relative_to(directory) else path).as_posix()


def _finite(number: float) -> float:
    return abs(number) if math.isfinite(number) else LARGEST_FLOAT


def _overspent(alignment: Alignment) -> Iterator[Parting]:
    bill = alignment.bill
    symbol = bill.part.symbol

    def amount(cost: float) -> str:
        return f"{symbol} = {cost:.4g}" if math.isfinite(cost) else f"an unbounded {symbol}"

    for charge, cost in bill.lines[: tuning.MOST_OVERSPENT_LINES] if bill.is_overspent else ():
        if cost >= tuning.SHARE_OF_AN_OVERSPENT_LINE * bill.cost:
            whole = "" if cost == bill.cost else f" of a bill of {bill.cost:.4g}"
            what = f"The noise here pays {amount(cost)}{whole}, and the claim is {bill.part.claimed:g}."
            yield Parting(LeadKind.OVERSPENT, charge.place, what + _UNPRICED * alignment.is_incomplete)


def _partings(survey: Survey) -> list[Parting]:
    partings = [parting for parting, _ in survey.partings()]
    explained = {parting.place for parting in partings if parting.kind in _CAUSES_OF_A_HIGH_COST}
    overspent = [each for each in _overspent(survey.costliest[1]) if each.place not in explained]
    return [*partings, *overspent][: tuning.MOST_LEADS]


def marked_lines(survey: Survey) -> list[Line]:
    places = [parting.place for parting in _partings(survey)]
    places += [charge.place for charge, _ in survey.costliest[1].bill.lines[: tuning.MOST_BILL_LINES]]
    return list(dict.fromkeys(line for place in places for line in place if line))


def excerpts(marked: Sequence[Line], directory: str, tracer: Tracer) -> list[Excerpt]:
    """They are read in the worker, which may be another machine."""
    found: list[Excerpt] = []
    for file in dict.fromkeys(line.file for line in marked):
        linecache.checkcache(file)
        source = linecache.getlines(file)
        reach = tuning.LINES_AROUND_A_MARK
        around = (range(line.number - reach, line.number + reach + 1) for line in marked if line.file == file)
        numbers = {number for each in around for number in each if 1 <= number <= len(source)}
        for number in sorted(numbers):
            if number - 1 not in numbers:
                found.append(Excerpt(_shown(file, directory), number, []))
            found[-1].lines.append(source[number - 1].rstrip()[: tuning.LONGEST_SOURCE_LINE])
    return found


def trace_of(survey: Survey, assignment: Assignment, calls: int) -> Trace:
    directory = assignment.target.directory

    def at(place: Place) -> tuple[str, int]:
        return _shown(place.line.file, directory), place.line.number

    def caller(place: Place) -> SourceLine | None:
        return SourceLine(*at(Place(place.called_from))) if place.called_from else None

    pair, alignment = survey.costliest
    bill = alignment.bill
    lines = [
        BillLine(
            *at(charge.place),
            cost=_finite(cost),
            share=_finite(bill.share_of(cost)),
            distribution=charge.family,
            scale=None if charge.scale is None else _finite(charge.scale),
            shift=_finite(charge.shift),
            draws=charge.draws,
            called_from=caller(charge.place),
        )
        for charge, cost in bill.lines[: tuning.MOST_BILL_LINES]
    ]
    return Trace(
        lines=lines,
        leads=[TraceLead(*at(each.place), each.what, each.kind, caller(each.place)) for each in _partings(survey)],
        cost=_finite(bill.cost),
        symbol=bill.part.symbol + bill.part.place,
        claimed=bill.part.claimed,
        difference=difference(pair, assignment.domain),
        pairs=len(survey.traced),
        calls=calls,
    )
