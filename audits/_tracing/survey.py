"""The search for the costliest pair. Two calls price a pair, so it can try many more than counting can."""

import itertools
import time
from collections.abc import Iterable
from functools import partial

import numpy as np

from dpwitness.audits._evidence.trace import LeadKind
from dpwitness.audits._following.call import Depth
from dpwitness.audits._following.places import Place
from dpwitness.audits._model.domain import Pair
from dpwitness.audits._pairs.space import Space
from dpwitness.audits._session.follower import Follower
from dpwitness.audits._session.session import Session

from . import tuning
from .alignment import MOST_CALLS_OF_A_PAIR, Alignment, align
from .leads import Parting
from .pricing import priced_parts

Traced = tuple[Pair, Alignment]
# Scores that agree to so many digits are equal, and the earlier pair is kept.
_DIGITS_OF_A_SCORE = 6
# Proposals may be illegal or repeat, so each call may be offered this many.
_PROPOSALS_A_CALL = 3


def survey_calls(session: Session) -> int:
    return min(int(tuning.SURVEY_SHARE * session.sampler.budget.most_calls), tuning.MOST_SURVEY_CALLS)


class Survey:
    def __init__(self, session: Session, follower: Follower) -> None:
        self.traced: dict[frozenset[bytes], Traced] = {}
        self.parts = priced_parts(session.assignment.settings.guarantee)
        self._domain = session.assignment.domain
        self._seed = session.assignment.settings.seed % 2**32
        self._follower = follower
        self._most_calls = survey_calls(session)
        self._most_seconds = tuning.SURVEY_SHARE_OF_SECONDS * session.sampler.budget.seconds
        self._began = time.monotonic()
        self._work = 0
        self._highest: Traced | None = None
        self._simplified: Traced | None = None
        self._located: dict[Place, Parting] = {}

    @property
    def _spent(self) -> float:
        by_time = (time.monotonic() - self._began) / self._most_seconds
        return max(self._follower.calls / self._most_calls, self._work / tuning.MOST_SURVEY_WORK, by_time)

    @property
    def is_barren(self) -> bool:
        return not any(alignment.bill.lines or alignment.partings for _, alignment in self.traced.values())

    @property
    def best(self) -> Traced:
        best = self._highest
        assert best, "no pair has been traced"
        return self._simplified if self._simplified and self._simplified[1].score >= _bar(best[1]) else best

    @property
    def costliest(self) -> Traced:
        """The pair whose bill is shown."""
        pairs = [self.best, *self.traced.values()]
        costliest = max(pairs, key=lambda each: (_rounded(each[1].bill.share), bool(each[1].bill.lines)))
        is_about_as_costly = self.best[1].bill.share >= tuning.SHARE_KEPT_BY_SHRINKING * costliest[1].bill.share
        return self.best if is_about_as_costly and self.best[1].bill.is_overspent else costliest

    def partings(self) -> list[tuple[Parting, Traced]]:
        """Each kind of lead at each line once, with a pair that shows it."""
        found: dict[tuple[object, ...], tuple[Parting, Traced]] = {}
        for traced in (self.costliest, *self.traced.values()):
            for parting in traced[1].partings:
                if parting.kind is LeadKind.BARE:
                    parting = self._located.get(parting.place, parting)
                found.setdefault((parting.kind, parting.place), (parting, traced))
        return list(found.values())

    def suspects(self) -> list[Traced]:
        found = [self.costliest, self.best, *(traced for _, traced in self.partings())]
        distinct = {pair.key: (pair, alignment) for pair, alignment in found if alignment.is_suspect}
        return list(distinct.values())[: tuning.MOST_SUSPECTS]

    def score(self, pair: Pair, until: float) -> float | None:
        """None once this share of the survey is spent, unless the pair is known."""
        if pair.key not in self.traced:
            if self._domain.problem(pair):
                return 0.0
            if (self.traced and self._spent >= until) or (len(self.traced) >= tuning.BARREN_PAIRS and self.is_barren):
                return None
            alignment = self._aligned(pair, Depth.SHALLOW)
            self.traced[pair.key] = pair, alignment
            if not self._highest or _rounded(alignment.score) > _rounded(self._highest[1].score):
                self._highest = self.traced[pair.key]
        return self.traced[pair.key][1].score

    def _aligned(self, pair: Pair, depth: Depth) -> Alignment:
        work = partial(align, pair, self._follower.new_seed(), self.parts, depth)
        alignment = self._follower.ask(work, MOST_CALLS_OF_A_PAIR)
        self._work += alignment.work
        return alignment

    def locate_bare_values(self) -> None:
        """Only a deep trace shows at which line the data join a noisy value. A shallow one names the return."""
        for parting, (pair, _) in self.partings():
            if parting.kind is LeadKind.BARE:
                deeper = [each for each in self._aligned(pair, Depth.DEEP).partings if each.kind is LeadKind.BARE]
                self._located[parting.place] = next(iter(deeper), parting)

    def try_each(self, pairs: Iterable[Pair], until: float) -> None:
        for pair in itertools.islice(pairs, _PROPOSALS_A_CALL * self._most_calls):
            if self.score(pair, until) is None:
                return

    def search(self, space: Space) -> None:
        self.try_each(space.corners(), tuning.CORNERS_UNTIL)
        if self.is_barren:
            return
        self._target(space)
        rng = np.random.default_rng(self._seed)
        self.try_each((space.mutated(self.best[0], rng) for _ in itertools.count()), tuning.CLIMBING_UNTIL)
        while self.best[1].is_suspect and self._simplify(space):
            pass

    def _target(self, space: Space) -> None:
        if self._spent >= tuning.TARGETING_UNTIL:
            return
        from . import targeting

        before = self.best
        examples = max(int((tuning.TARGETING_UNTIL - self._spent) * self._most_calls / 2), 1)
        strategy = space.strategy()
        targeting.climb(strategy, partial(self.score, until=tuning.TARGETING_UNTIL), examples, self._seed)
        if self.best is not before and self.best[1].is_suspect:
            objective = partial(self.score, until=tuning.SHRINKING_UNTIL)
            if pair := targeting.shrunk(strategy, objective, examples, self._seed, _bar(self.best[1])):
                self._simplified = self.traced[pair.key]

    def _simplify(self, space: Space) -> bool:
        """Whether it found a simpler pair."""
        bar = _bar(max((alignment for _, alignment in self.traced.values()), key=lambda each: each.score))
        current, _ = self.best
        for pair in space.simpler(current):
            is_new = pair.key not in self.traced or len(pair.first) < len(current.first)
            if (score := self.score(pair, 1.0)) is None:
                return False
            if is_new and score >= bar and pair.key != current.key:
                self._simplified = self.traced[pair.key]
                return self.best is self._simplified
        return False


def _rounded(score: float) -> float:
    return float(f"{score:.{_DIGITS_OF_A_SCORE}g}")


def _bar(best: Alignment) -> float:
    """The score that a simpler pair must reach."""
    return min(best.score, 1 + tuning.SHARE_KEPT_BY_SHRINKING * (best.score - 1))
