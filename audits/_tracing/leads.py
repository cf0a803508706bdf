"""The lines at which two calls part without noise. A lead shows that one alignment fails, and another may work."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dpwitness.audits._evidence.trace import LeadKind
from dpwitness.audits._following.call import EscapeKind
from dpwitness.audits._following.ledger import Draw
from dpwitness.audits._following.paths import Branch, Turn
from dpwitness.audits._following.places import Place
from dpwitness.audits._following.readout import Columns, differing
from dpwitness.audits._following.tracer import Run

from .charges import aligned, variables_of

_ROUNDING = 1e-9
_LONGEST_NAME = 80

ReadRun = Run[Columns]


class Parting(NamedTuple):
    kind: LeadKind
    place: Place
    what: str


def partings_of(first: ReadRun, replay: ReadRun) -> list[Parting]:
    """What comes after a failed alignment differs anyway, so it gets no lead."""
    if (first.raised_at is None) != (replay.raised_at is None):
        raising = first if first.raised_at else replay
        what = f"It raises {raising.value.kind} on one dataset, and not on its neighbour."
        return [Parting(LeadKind.RAISES, raising.raised_at or raising.call.path.returned_at, what)]
    names = differing(first.reading, replay.reading)
    partings = [*_of_the_values(first, replay, bool(names)), *_of_the_draws(first, replay)]
    is_unmodelled = any(EscapeKind.UNMODELLED in run.call.escapes for run in (first, replay))
    if names and not (partings or is_unmodelled):
        partings += _of_the_output(first, replay, names[0])
    return partings


def _of_the_values(first: ReadRun, replay: ReadRun, outputs_differ: bool) -> Iterator[Parting]:
    ledger = replay.call.ledger
    for draw in ledger.draws.values():
        if (twin := ledger.twin_of(draw)) is None:
            continue
        place = draw.key[0]
        variables = aligned(variables_of([draw]), ledger)
        shifts = ledger.shifts[variables]
        gains, earlier_gains = np.abs(ledger.gains[variables]), np.abs(ledger.earlier_gains[variables])
        if not np.isfinite(shifts).all():
            yield Parting(LeadKind.NOT_FINITE, place, "On one dataset, the noise is added to NaN or an infinity.")
        elif scales := _unlike(twin.scales, draw.scales) or _unlike(earlier_gains, gains):
            what = "The noise's scale depends on the data: {:.6g} on one dataset, and {:.6g} on its neighbour."
            yield Parting(LeadKind.SCALE, place, what.format(*scales))
        elif (moved := shifts[gains == 0]).any():
            what = f"The noise has scale 0, and the pair moves the value by {np.abs(moved).max():.6g}."
            yield Parting(LeadKind.NO_NOISE, place, what)
        elif outputs_differ and len(draw.scales) > len(variables) and not draw.scales.any():
            yield Parting(LeadKind.NO_NOISE, place, "The noise has scale 0, and the output differs.")


def _unlike(first: np.ndarray, second: np.ndarray) -> tuple[float, float] | None:
    if np.array_equal(first, second):
        return None
    places = np.flatnonzero(~np.isclose(first, second, rtol=_ROUNDING, atol=0.0, equal_nan=True))
    return (float(first[places[0]]), float(second[places[0]])) if len(places) else None


def _of_the_draws(first: ReadRun, replay: ReadRun) -> Iterator[Parting]:
    """The first draw that the other call does not match."""
    for run, other in ((first, replay), (replay, first)):
        clocks = 0, 0
        for key, draw in run.call.ledger.draws.items():
            twin = other.call.ledger.draws.get(key)
            if twin and twin.shape == draw.shape:
                clocks = draw.clock, twin.clock
                continue
            if twin:
                sizes = (int(np.prod(each.shape)) for each in (draw, twin))
                what = "The shape of the draw depends on the data: {:,} numbers on one dataset, and {:,} on the other."
                yield Parting(LeadKind.SHAPE, key[0], what.format(*sizes))
            else:
                yield _branch_before(draw, run, other, clocks)
            return


def _branch_before(draw: Draw, run: ReadRun, other: ReadRun, clocks: tuple[int, int]) -> Parting:
    """`clocks` are those of the last draw that both calls made."""
    taken = run.call.path.branches[clocks[0] : draw.clock]
    others = other.call.path.branches[clocks[1] :]
    what = f"A branch depends on the data, so only one of the two runs makes a draw at {draw.key[0]}."
    place = _opposed_branch(taken, others) or _surplus_branch(taken, others) or draw.key[0]
    return Parting(LeadKind.BRANCH, place, what)


def _opposed_branch(taken: Sequence[Branch], others: Sequence[Branch]) -> Place | None:
    """The last branch that the other call came to, and never took this way. Conditions come before loops."""
    seen = set(others)
    opposed = [each for each in taken if each not in seen and each._replace(jumped=not each.jumped) in seen]
    conditions = [each for each in opposed if each.site.turn is Turn.CONDITION]
    return Place((conditions or opposed)[-1].site.line) if opposed else None


def _surplus_branch(taken: Sequence[Branch], others: Sequence[Branch]) -> Place | None:
    surplus = Counter(taken) - Counter(others)
    choices = [each for each in taken if each in surplus and each.site.turn in (Turn.CONDITION, Turn.LOOP)]
    return Place(choices[-1].site.line) if choices else None


def _of_the_output(first: ReadRun, replay: ReadRun, name: str) -> Iterator[Parting]:
    name = f"{name:.{_LONGEST_NAME}}"
    paths = first.call.path.branches, replay.call.path.branches
    if branch := _opposed_branch(*paths) or _opposed_branch(*reversed(paths)):
        yield Parting(LeadKind.BRANCH, branch, "A branch depends on the data, and the output differs after it.")
    place = first.raised_at or _bare_step(first, replay) or first.call.path.returned_at
    if first.reading.keys() != replay.reading.keys():
        yield Parting(LeadKind.SHAPE, place, f"The form of the output depends on the data, in {name}.")
    else:
        what = f"The data reach the output without noise: {name} differs when every noisy value is held equal."
        yield Parting(LeadKind.BARE, place, what)


def _bare_step(first: ReadRun, replay: ReadRun) -> Place | None:
    """The last operation that turned equal noisy values into unequal ones."""
    found = None
    for step, twin in zip(first.call.operations.steps, replay.call.operations.steps, strict=False):
        if step.place != twin.place:
            break
        if step.operands == twin.operands and _unlike(np.array([step.result]), np.array([twin.result])):
            found = step.place
    return found


def repeated_noise(run: ReadRun, with_another_seed: ReadRun) -> Iterator[Parting]:
    for key, draw in run.call.ledger.draws.items():
        again = with_another_seed.call.ledger.draws.get(key)
        is_continuous = draw.noise is not None and not draw.noise.is_integer()
        if draw.seeded_at and is_continuous and again and again.noise == draw.noise:
            what = f"The seed is fixed, so the draw at {key[0]} is the same in every call."
            yield Parting(LeadKind.FIXED_SEED, draw.seeded_at, what)
            return
