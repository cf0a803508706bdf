"""Traces one pair, in the worker: a call on the first dataset, and its replay on the second."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpwitness.audits._following.call import Depth, EscapeKind
from dpwitness.audits._following.law import Refusal
from dpwitness.audits._following.ledger import Ledger
from dpwitness.audits._following.readout import columns_of
from dpwitness.audits._following.tracer import Seed, Tracer
from dpwitness.audits._model.domain import Pair
from dpwitness.audits._model.events import Event
from dpwitness.audits._model.guarantees import SimpleGuarantee

from .charges import charges_of, ratio_events
from .leads import Parting, ReadRun, partings_of, repeated_noise
from .pricing import Bill, bill_of

MOST_CALLS_OF_A_PAIR = 12


@dataclass(frozen=True)
class Alignment:
    bill: Bill
    partings: list[Parting]
    hints: tuple[Event, ...]
    # Whether the calls made draws that the bill does not price.
    is_incomplete: bool
    work: int

    @property
    def is_suspect(self) -> bool:
        return self.bill.is_overspent or bool(self.partings)

    @property
    def score(self) -> float:
        """What the search maximises. No noise moves it, unless the mechanism adapts to its noise."""
        return self.bill.share + bool(self.partings)


def align(pair: Pair, seed: Seed, parts: Sequence[SimpleGuarantee], depth: Depth, tracer: Tracer) -> Alignment:
    """Where noise was added to zeros, there are two ways to align it. The cheaper one counts."""
    alignment, is_ambiguous = _aligned(pair, seed, parts, depth, tracer, zeros_are_data=False)
    if not (is_ambiguous and alignment.is_suspect):
        return alignment
    other, _ = _aligned(pair, seed, parts, depth, tracer, zeros_are_data=True)
    cheaper = min(alignment, other, key=lambda each: (bool(each.partings), each.score))
    return replace(cheaper, work=alignment.work + other.work)


def _aligned(
    pair: Pair, seed: Seed, parts: Sequence[SimpleGuarantee], depth: Depth, tracer: Tracer, zeros_are_data: bool
) -> tuple[Alignment, bool]:
    runs: list[ReadRun] = []

    def traced(dataset: np.ndarray, seed: Seed, earlier: Ledger | None = None) -> ReadRun:
        call = tracer.new_call(seed, depth, Ledger(earlier, zeros_are_data))
        runs.append(tracer.run(dataset, call, columns_of))
        return runs[-1]

    def raises_untouched(dataset: np.ndarray) -> bool:
        return tracer.run(dataset, tracer.new_call(seed, Depth.UNTOUCHED), type).raised_at is not None

    first = traced(pair.first, seed)
    ledger = first.call.ledger
    replay = traced(pair.second, seed, ledger)
    for dataset, run in ((pair.first, first), (pair.second, replay)):
        # Without noise in it, a call has met no proxy.
        if run.raised_at and run.call.ledger.count and not raises_untouched(dataset):
            raise Refusal(f"it raises {run.value.kind} only when it is traced, at {run.raised_at}")
    partings = partings_of(first, replay)
    # Randomness that the trace cannot replay parts a dataset even from itself.
    is_unrepeatable = bool(partings and partings_of(first, traced(pair.first, seed, ledger)))
    if is_unrepeatable:
        partings = []
    if any(draw.seeded_at for draw in ledger.draws.values()):
        partings += repeated_noise(first, traced(pair.first, (*seed, 0)))
    bill = bill_of(charges_of(ledger, replay.call.ledger), parts)
    alignment = Alignment(
        bill=bill,
        partings=partings,
        hints=ratio_events(replay.call.ledger, replay.reading) if bill.is_overspent else (),
        is_incomplete=is_unrepeatable or any(EscapeKind.UNMODELLED in run.call.escapes for run in runs),
        work=sum(run.work for run in runs),
    )
    return alignment, any(run.call.ledger.has_met_zeros for run in runs)


def changes_its_state(pair: Pair, seed: Seed, tracer: Tracer) -> bool:
    """Such a mechanism could keep a proxy, and hand it to a counted call in the same process."""
    before = tracer.reach.again()
    if before.caches:
        return True
    for dataset in (pair.first, pair.second):
        tracer.run(dataset, tracer.new_call(seed, Depth.UNTOUCHED), type)
    return tracer.reach.again().state != before.state
