"""Turns a frozen pair and event into a witness by trace, or raises a Refusal. Nothing that proposed them is used."""

from functools import partial

import numpy as np
from scipy.special import bdtr, bdtrc

from dpwitness.audits._evidence.bounds import Look
from dpwitness.audits._evidence.traced import Tilted, TracedBound
from dpwitness.audits._evidence.verdict import convicts
from dpwitness.audits._evidence.witness import Witness
from dpwitness.audits._following import guards
from dpwitness.audits._following.call import Depth
from dpwitness.audits._following.guards import Tilt
from dpwitness.audits._following.law import Law, Refusal, shifts_between
from dpwitness.audits._model.difference import difference
from dpwitness.audits._model.domain import Pair
from dpwitness.audits._model.events import Event

from .follower import Follower
from .session import Session

# Plain calls on each dataset, which must not contradict the law at this level.
_PLAIN_RUNS = 16
_CONTRADICTION = 1e-9
# Their counts bound nothing, but like all counts they are stored with an α.
_ALPHA_PARTS_OF_PLAIN_RUNS = 10**6
_CALLS_OF_A_GUARD = 9
# With the probe of independence, the guards take no more than this in a small audit.
CALLS_OF_THE_GUARDS = 2 * (_CALLS_OF_A_GUARD + _PLAIN_RUNS) + 96
# Tilted runs are made in slices, so that an interrupt is heard.
_TILTED_RUNS_A_TASK = 50


class Certification:
    """The event is likelier on the pair's first dataset."""

    def __init__(self, session: Session, follower: Follower, pair: Pair, event: Event) -> None:
        self._session = session
        self._follower = follower
        self._pair = pair
        self._event = event
        if problem := session.assignment.domain.received_problem(pair):
            raise Refusal(problem)

    def by_closed_forms(self) -> Witness:
        first = self._law(self._pair.first)
        second = self._law(self._pair.second)
        least, _ = first.probabilities(self._event)
        _, most = second.probabilities(self._event)
        return self._witness(TracedBound(least, most, shifts_between(first, second, self._event)))

    def by_tilting(self, tilt: Tilt, runs: int, alpha: float) -> Witness:
        """Only the second dataset's calls must be a straight line."""
        follower = self._follower
        first = self._pair.first
        _, most = self._law(self._pair.second).probabilities(self._event)
        follower.ask(partial(guards.require_agreement, first, follower.new_seed(), Depth.PLAIN), _CALLS_OF_A_GUARD)
        self._session.confirmation.alpha.spend(alpha)
        hits = 0
        for start in range(0, runs, _TILTED_RUNS_A_TASK):
            seeds = [follower.new_seed() for _ in range(min(_TILTED_RUNS_A_TASK, runs - start))]
            hits += follower.ask(partial(guards.tilted_hits, first, seeds, tilt, self._event), len(seeds))
        return self._witness(TracedBound(Tilted(tilt.mass, hits, runs, alpha), most))

    def _law(self, dataset: np.ndarray) -> Law:
        follower = self._follower
        law = follower.ask(partial(guards.guarded_law_of, dataset, follower.new_seed()), _CALLS_OF_A_GUARD)
        follower.ask(partial(guards.require_law_at_the_edge, dataset, follower.new_seed(), law, self._event), 1)
        return law

    def _witness(self, traced: TracedBound) -> Witness:
        assignment = self._session.assignment
        domain = assignment.domain
        pair = self._pair
        if not convicts(assignment.settings.guarantee, traced):
            raise Refusal("the bound that it gave is within the claim")
        look = self._plain_runs(traced)
        datasets = domain.plain(pair.first), domain.plain(pair.second)
        words = difference(pair, domain)
        return Witness.of(look, assignment.settings.delta, self._event, words, None, datasets, traced=traced)

    def _plain_runs(self, traced: TracedBound) -> Look:
        """They run where counted calls do, and after the same tests of independence."""
        sampler = self._session.sampler
        if sampler.budget.calls_left < 2 * _PLAIN_RUNS:
            raise Refusal("too few calls are left for its guards")
        if not sampler.may_measure(self._pair, self._event):
            raise Refusal("the mechanism's calls are not independent")
        budget = self._session.confirmation.alpha
        alpha = budget.spend(budget.part(_ALPHA_PARTS_OF_PLAIN_RUNS))
        (counts,), _ = sampler.count(self._pair, [self._event], _PLAIN_RUNS, _PLAIN_RUNS)
        least, most = traced.probabilities
        so_few = bdtr(counts.hits_first, _PLAIN_RUNS, least)
        so_many = bdtrc(counts.hits_second - 1, _PLAIN_RUNS, most)
        if min(so_few, so_many) < _CONTRADICTION:
            raise Refusal("plain calls contradict the law that the trace gave")
        return Look.at(counts, alpha)
