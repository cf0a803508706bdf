"""Looks for a pair and an event on which a trace can give a verdict, and hands them to the certification."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpwitness.audits._evidence.witness import Witness
from dpwitness.audits._following.guards import law_of
from dpwitness.audits._following.law import Law, Refusal
from dpwitness.audits._model.domain import Pair, fingerprint
from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.audits._session.certification import CALLS_OF_THE_GUARDS, Certification
from dpwitness.audits._session.follower import Follower
from dpwitness.audits._session.session import Session

from . import tuning
from .closed_forms import ClosedForms, preference
from .quiet import QuietPairs
from .tilting import CALLS_OF_AN_AIM, Aim, Forecast, aim_at, usual_boundary

# The search for a row ends once so many in a row have not added this share to the shift.
_PATIENCE = 60
_WORTHWHILE_GAIN = 1e-3


@dataclass(frozen=True)
class _Aimed:
    """The pair's second dataset is the straight one."""

    pair: Pair
    aim: Aim


class Accusation:
    """`refusal` is the first guard that stood in the way. `closed_forms` has each pair whose two laws are known."""

    def __init__(self, session: Session, follower: Follower, parts: Sequence[SimpleGuarantee]) -> None:
        self.refusal: Refusal | None = None
        self.closed_forms: list[ClosedForms] = []
        self._session = session
        self._follower = follower
        self._parts = parts
        self._boundary = usual_boundary(session.assignment.settings.guarantee)
        self._laws: dict[bytes, Law | None] = {}

    def witness(self, suspects: Sequence[Pair]) -> Witness | None:
        try:
            return self._by_closed_forms(suspects) or self._by_tilting(suspects)
        except Refusal as refusal:
            self.refusal = refusal
            return None

    def _law(self, dataset: np.ndarray) -> Law | None:
        if (key := fingerprint(dataset)) not in self._laws:
            try:
                self._laws[key] = self._follower.ask(partial(law_of, dataset, self._follower.new_seed()), 1)
            except Refusal as refusal:
                self.refusal = self.refusal or refusal
                self._laws[key] = None
        return self._laws[key]

    def _by_closed_forms(self, suspects: Sequence[Pair]) -> Witness | None:
        for pair in suspects:
            first, second = self._law(pair.first), self._law(pair.second)
            if first and second:
                self.closed_forms.append(ClosedForms(pair, first, second, self._parts))
                self.closed_forms.append(ClosedForms(pair.swapped(), second, first, self._parts))
        proposals = [proposal for each in self.closed_forms if (proposal := each.strongest())]
        if (best := max(proposals, key=preference, default=None)) and best.reading.convicts:
            return Certification(self._session, self._follower, best.pair, best.event).by_closed_forms()
        self.refusal = self.refusal or next((each.refusal for each in self.closed_forms if each.refusal), None)
        return None

    def _by_tilting(self, suspects: Sequence[Pair]) -> Witness | None:
        sides = (side for pair in suspects for side in (pair, pair.swapped()))
        found = [self._aimed(pair) for pair in sides if self._law(pair.first) is None]
        assignment = self._session.assignment
        if found and assignment.settings.search and not assignment.domain.moves_answers:
            found.append(self._beside_a_quiet_dataset(suspects))
        best = max(filter(None, found), key=lambda each: each.aim.shift, default=None)
        return self._tilted(best) if best else None

    def _aimed(self, pair: Pair) -> _Aimed | None:
        if self._session.assignment.domain.problem(pair):
            return None
        if (law := self._law(pair.second)) is None or not law.is_gaussian.any():
            return None
        work = partial(aim_at, pair.first, self._follower.new_seed(), law, self._boundary)
        aim = self._follower.ask(work, CALLS_OF_AN_AIM)
        return _Aimed(pair, aim) if aim else None

    def _beside_a_quiet_dataset(self, suspects: Sequence[Pair]) -> _Aimed | None:
        """Climbs on the one row in which the other dataset differs."""
        assignment = self._session.assignment
        pairs = QuietPairs(assignment.domain)
        if not assignment.domain.holds(pairs.quiet) or not (law := self._law(pairs.quiet)) or not law.is_gaussian.any():
            return None
        rng = np.random.default_rng(assignment.settings.seed)
        calls = min(self._session.affordable(tuning.QUIET_SHARE), tuning.MOST_QUIET_CALLS)
        rows = list(pairs.first_rows(suspects))
        best, best_row, idle = None, rows[0], 0
        for turn in range(calls // CALLS_OF_AN_AIM):
            row = rows[turn] if turn < len(rows) else pairs.mutated(best_row, rng)
            aimed = self._aimed(pairs.with_row(row))
            gain = (aimed.aim.shift - (best.aim.shift if best else -math.inf)) if aimed else 0.0
            if aimed and gain > 0:
                best, best_row = aimed, row
            idle = 0 if best and gain > _WORTHWHILE_GAIN * abs(best.aim.shift) else idle + 1
            if idle > _PATIENCE:
                break
        return best

    def _tilted(self, aimed: _Aimed) -> Witness | None:
        """A first pilot finds how far out to look, and a second one there settles the event."""
        alpha = self._session.confirmation.alpha.part(tuning.TILTED_ALPHA_PARTS)
        most_runs = self._session.affordable(tuning.TILTED_SHARE) - CALLS_OF_THE_GUARDS - 2 * tuning.PILOT_RUNS
        plan = Forecast(aimed.aim, np.array([aimed.aim.shift]), self._parts, alpha).plan(most_runs)
        for is_last in (False, True):
            if plan is None:
                return None
            seeds = [self._follower.new_seed() for _ in range(tuning.PILOT_RUNS)]
            pilot = partial(aimed.aim.shifts, aimed.pair.first, seeds, plan.tilt.boundary)
            forecast = Forecast(aimed.aim, self._follower.ask(pilot, len(seeds)), self._parts, alpha)
            plan = forecast.plan(most_runs, [np.array([plan.tilt.boundary])]) if is_last else forecast.plan(most_runs)
        if plan is None:
            return None
        certification = Certification(self._session, self._follower, aimed.pair, plan.event)
        return certification.by_tilting(plan.tilt, plan.runs, alpha)
