"""Chooses an event where the calls on both datasets are straight lines, so that its probabilities are known."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpwitness.audits._evidence.traced import LEAST_PROBABILITY, MARGIN_OF_A_PROBABILITY, TracedBound
from dpwitness.audits._evidence.verdict import Reading, reading_of
from dpwitness.audits._following.law import Law, Refusal, Statistic, shifts_between
from dpwitness.audits._following.readout import differing
from dpwitness.audits._model.domain import Pair
from dpwitness.audits._model.events import Event, Feature
from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.audits._model.noise import Family

from . import tuning
from .decoding import Direction, decoded, moves_from

# Thresholds lie so many scales beyond the first dataset's centre. The likelier come first, and win a tie.
_GAUSSIAN_STEPS = np.concatenate([np.arange(-8, 8, 0.05), np.arange(8, 37, 0.5)])
_LAPLACE_STEPS = np.concatenate([np.arange(-8, 0, 0.25), np.arange(0, 27, 0.25), np.geomspace(27, 650, 40)])
_TIE = 1e-7
# A count is taken to miss its expectation by so many standard errors, and by so many hits.
_CAUTION = 5.0
_SPARE_HITS = 15.0


@dataclass(frozen=True)
class Proposal:
    """The event has about the probabilities p and q on the pair's two datasets."""

    pair: Pair
    event: Event
    p: float
    q: float
    reading: Reading


@dataclass(frozen=True)
class _Sweep:
    """Events that differ only in their thresholds, with a row of those for each direction."""

    directions: Sequence[Direction]
    thresholds: np.ndarray
    p: np.ndarray
    q: np.ndarray

    def event(self, place: int) -> Event:
        return Event(tuple(map(Direction.beyond, self.directions, self.thresholds[:, place].tolist())))


def pressures(parts: Sequence[SimpleGuarantee], p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Above 1 where these probabilities break the claim."""
    with np.errstate(all="ignore"):
        q = np.maximum(q, LEAST_PROBABILITY)
        p = p * (1 - MARGIN_OF_A_PROBABILITY)
        shares = np.array([part.parameters(p, q) / max(part.claimed, _TIE) for part in parts])
    return np.where(p > q, np.nan_to_num(shares, nan=0.0, neginf=0.0).max(axis=0), 0.0)


def _first_best(values: np.ndarray) -> int:
    return int((values >= values.max() - _TIE * abs(values.max())).argmax())


class ClosedForms:
    """Looks for an event that is likelier on the pair's first dataset. `refusal` says why some were passed over."""

    def __init__(self, pair: Pair, first: Law, second: Law, parts: Sequence[SimpleGuarantee]) -> None:
        self.refusal: Refusal | None = None
        self._pair = pair
        self._first = first
        self._second = second
        self._parts = parts
        self._sweeps: list[_Sweep] = []
        for directions in self._tests():
            try:
                self._sweeps.append(self._sweep(directions))
            except Refusal as refusal:
                self.refusal = refusal

    def strongest(self) -> Proposal | None:
        proposals = []
        for sweep in self._sweeps:
            values = pressures(self._parts, sweep.p, sweep.q)
            preferred = np.where(sweep.p >= tuning.LEAST_PREFERRED_PROBABILITY, values, 0.0)
            with contextlib.suppress(Refusal):
                proposal = self._proposal(sweep, _first_best(preferred))
                proposals.append(proposal if proposal.reading.convicts else self._proposal(sweep, _first_best(values)))
        return max(proposals, key=preference, default=None)

    def countable(self, runs: int) -> Proposal | None:
        """An event that so many runs on each dataset would all but surely confirm."""
        best, most = None, 1.0
        for sweep in self._sweeps:
            low = sweep.p - _CAUTION * np.sqrt(sweep.p * (1 - sweep.p) / runs) - _SPARE_HITS / runs
            high = sweep.q + _CAUTION * np.sqrt(sweep.q * (1 - sweep.q) / runs) + _SPARE_HITS / runs
            if (values := pressures(self._parts, low, high)).max() > most:
                with contextlib.suppress(Refusal):
                    best, most = self._proposal(sweep, _first_best(values)), values.max()
        return best

    def _proposal(self, sweep: _Sweep, place: int) -> Proposal:
        event = sweep.event(place)
        (p, _), (_, q) = self._first.probabilities(event), self._second.probabilities(event)
        bound = TracedBound(p, q, shifts_between(self._first, self._second, event))
        return Proposal(self._pair, event, p, q, reading_of(self._parts, bound))

    def _tests(self) -> Iterator[list[Direction]]:
        first, second = self._first, self._second
        centres = dict(zip(first.rows, first.centres.tolist(), strict=True))
        moves = moves_from(second, centres)
        found = decoded(second, moves)
        gaussian = [found.gaussian] if found.gaussian else []
        counts = {len(found.laplace), *(min(2**power, len(found.laplace)) for power in range(10))}
        yield from ([*gaussian, *found.laplace[:count]] for count in sorted(counts) if gaussian or count)
        yield from [gaussian] if gaussian and found.laplace else []
        yield from ([each] for each in found.noise_free)
        for name in self._telling_columns(centres):
            yield from ([Direction(Feature("value", (name,)), sign)] for sign in (1.0, -1.0))

    def _telling_columns(self, centres: dict[str, float]) -> list[str]:
        """Those whose centre or scale differs most, or that the second dataset's output lacks."""
        first, second = self._first, self._second
        others = dict(zip(second.rows, second.centres.tolist(), strict=True))
        scales, other_scales = (
            dict(zip(law.rows, np.sqrt(law.noise.multiply(law.noise).sum(axis=1)).tolist(), strict=True))
            for law in (first, second)
        )

        def contrast(name: str) -> float:
            if not other_scales.get(name):
                return math.inf
            return (abs(centres[name] - others[name]) + abs(scales[name] - other_scales[name])) / other_scales[name]

        names = dict.fromkeys([*differing(centres, others), *differing(scales, other_scales)])
        return sorted((name for name in names if name in centres), key=contrast)[-tuning.MOST_SINGLE_COLUMNS :]

    def _sweep(self, directions: Sequence[Direction]) -> _Sweep:
        """The first direction's threshold varies. The others, all of Laplace noise, are at the first centre."""
        thresholds = []
        p, q = np.ones(1), np.ones(1)
        for place, direction in enumerate(directions):
            first, second = (law.statistic(direction.feature) for law in (self._first, self._second))
            sign = direction.sign
            own = _thresholds(first, second, sign) if place == 0 else np.array([sign * first.centre])
            p = p * first.beyond(own - sign * first.centre + first.error)
            q = q * np.nan_to_num(second.beyond(own - sign * second.centre - second.error))
            thresholds.append(own)
        return _Sweep(directions, np.array(np.broadcast_arrays(*thresholds)), np.nan_to_num(p), q)


def preference(proposal: Proposal) -> tuple[bool, bool, float]:
    """Of events that are about as strong, the earlier is kept."""
    reading = proposal.reading
    is_likely = reading.convicts and proposal.p >= tuning.LEAST_PREFERRED_PROBABILITY
    return reading.convicts, is_likely, float(f"{reading.rank[1]:.5g}")


def _thresholds(first: Statistic, second: Statistic, sign: float) -> np.ndarray:
    centre = sign * first.centre
    if first.family:
        return centre + first.scale * (_GAUSSIAN_STEPS if first.family is Family.GAUSSIAN else _LAPLACE_STEPS)
    thresholds = np.array([(centre + sign * second.centre) / 2, centre - 2 * first.error, np.finfo(float).max])
    return thresholds[np.isfinite(thresholds)]
