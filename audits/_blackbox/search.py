"""The search for a pair and an event. It only proposes: no bound is ever taken from its samples."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpwitness.audits._evidence.checkpoint import Place
from dpwitness.audits._evidence.measurement import Lead
from dpwitness.audits._learning.behaviour import KindsSeen
from dpwitness.audits._learning.forecast import Goal
from dpwitness.audits._model.domain import Domain, Pair
from dpwitness.audits._model.settings import Settings
from dpwitness.audits._pairs.answer_space import AnswerSpace
from dpwitness.audits._pairs.ladders import ladders_of
from dpwitness.audits._pairs.row_space import RowSpace
from dpwitness.audits._pairs.space import Space
from dpwitness.audits._pairs.structures import structures_of
from dpwitness.audits._sampling.sampler import SLOW_FACTOR, Sampler
from dpwitness.audits._session.assignment import Advice

from . import tuning
from .admission import Admission
from .cliffs import Cliffs, Guard, SlopeStep
from .jumps import jumps_on
from .local_search import LocalSearch
from .playoff import lead_of, playoff, rare_lead
from .race import Candidate, Race, best_first
from .saved_search import Milestone
from .screen import Screen
from .steps import steps_on
from .sweep import Sweep

SURVEY = "corners and recipes"


def space_of(domain: Domain) -> Space:
    return AnswerSpace(domain) if domain.moves_answers else RowSpace(domain)


def drawn_pairs(strategies: Sequence[Any], domain: Domain, settings: Settings) -> list[Pair]:
    """From each of the user's strategies, half as many as the survey has room for."""
    if not strategies:
        return []
    from dpwitness.audits._pairs.recipes import examples

    count = _pool_size(int(tuning.SURVEY_SHARE * settings.most_calls), domain) // 2
    seed = settings.seed % 2**32
    return [domain.read_pair(pair) for strategy in strategies for pair in examples(strategy, count, seed)]


def _pool_size(survey_calls: int, domain: Domain) -> int:
    wanted = survey_calls**0.5 / tuning.POOL_DIVISOR
    by_calls = int(np.clip(wanted, tuning.FEWEST_CANDIDATES, tuning.MOST_CANDIDATES))
    cells = domain.most_rows * len(domain.columns)
    by_memory = max(tuning.FEWEST_LARGE_CANDIDATES, tuning.MOST_CANDIDATE_CELLS // cells)
    return min(by_calls, by_memory)


class Search:
    """Run `stages` to the end, then `shrink`, then ask for a lead. `leaders` has the best pairs so far.

    It goes on from `milestone`, which it keeps up to date.
    """

    def __init__(self, sampler: Sampler, domain: Domain, goal: Goal, advice: Advice, milestone: Milestone) -> None:
        self.sampler = sampler
        self.domain = domain
        self.space = space_of(domain)
        self.advice = advice
        self.goal = goal
        self.milestone = milestone
        self.race = Race(sampler, goal, self.space.stretched)
        self.rng = self._rng_of(0)
        kept = {place: [replace(each) for each in milestone.candidates.get(place, ())] for place in Place}
        self.leaders = kept[Place.LEADER]
        self._stretched_leaders = kept[Place.STRETCHED]
        self._admission = Admission(sampler, domain, tuple(advice.events), kept[Place.SLOW])
        self.race.rare_leader = next(iter(kept[Place.RARE]), None)
        self.race.low_bit_leader = next(iter(kept[Place.LOW_BITS]), None)
        self._pool: list[Candidate] | None = None
        self._simplest: Pair | None = None
        all_calls = max(min(sampler.budget.most_calls, sampler.budget.seconds * sampler.budget.pace()), 1)
        self._share_scale = min(1.0, (all_calls / tuning.LARGE_BUDGET) ** -tuning.SHARE_DECAY)

    def stages(self) -> Iterator[str]:
        """Runs the search, and names each stage before it starts."""
        stages: dict[str, Callable[[], None]] = {"given pairs": self._race_given}
        if self.sampler.settings.search:
            stages |= {
                SURVEY: self._survey,
                "cliffs": lambda: self._sweep(self._follow_cliffs()),
                "small leaks": self._survey_for_small_leaks,
                "structure across rows": self._screen_structures,
                "jumps": self._screen_jumps,
                "steps": self._screen_steps,
                "local search": self._climb_from_the_best,
                "slow datasets": self._try_slow_pairs,
            }
        # Query answers move by at most 1, so no edit of them can be extreme.
        if not self.domain.moves_answers and "cliffs" not in self.milestone.stages:
            self.race.kinds_seen = self._kinds_of(self.milestone.examples)
        for position, (name, run) in enumerate(stages.items()):
            if name not in self.milestone.stages:
                yield name
                self.rng = self._rng_of(position)
                run()
                self.milestone = self._milestone_after(name)

    def _rng_of(self, stage: int) -> np.random.Generator:
        """A stage proposes the same pairs whether or not the audit was interrupted before it."""
        return np.random.default_rng(np.random.SeedSequence(self.sampler.settings.seed, spawn_key=(stage,)))

    def _kinds_of(self, datasets: Sequence[np.ndarray]) -> KindsSeen:
        kinds = KindsSeen()
        kinds.note(datasets, self.sampler.outputs(datasets, tuning.RUNS_TO_RECALL_A_KIND))
        return kinds

    def _milestone_after(self, stage: str) -> Milestone:
        race = self.race
        places: dict[Place, Sequence[Candidate | None]] = {
            Place.LEADER: self.leaders,
            Place.STRETCHED: self._stretched_leaders,
            Place.SLOW: self._admission.slow[: tuning.MOST_SLOW_PAIRS],
            Place.RARE: [race.rare_leader],
            Place.LOW_BITS: [race.low_bit_leader],
        }
        copies = {place: [replace(each) for each in group if each] for place, group in places.items()}
        examples = list(race.kinds_seen.examples.values()) if race.kinds_seen else []
        return Milestone([*self.milestone.stages, stage], copies, examples)

    def shrink(self) -> None:
        """Puts a simpler form of the leading pair beside it, if that pair seems to break the claim."""
        leader = self.leaders[0]
        if leader.given or leader.score <= self._claimed:
            return
        if simplest := self._local_search(tuning.SHRINK_SHARE).shrink(leader):
            self._simplest = simplest.pair
            self.leaders.insert(0, simplest)

    def final_lead(self) -> Lead:
        """The pair and event for the final measurement."""
        nominated = self._finalists()
        finalists = self.race.unlike_each_other(nominated)
        preferred = self._simplest or _much_smaller_pair(finalists)
        places = tuning.FINALISTS if all(each.is_a_shift for each in nominated) else len(finalists)
        fitting_calls = self._calls(tuning.FIT_SHARE) * min(len(finalists), places) // places
        counting_calls = self._calls(tuning.PLAYOFF_SHARE)
        return playoff(self.race, finalists, fitting_calls, counting_calls, preferred)

    def urgent_lead(self) -> Lead | None:
        """A rare leak on a given pair, if the calls that a search would leave might be too few to confirm it."""
        candidate = max((each for each in self.leaders if each.given), key=lambda each: each.one_sided, default=None)
        if candidate is None or not candidate.rare_events or candidate.score > self._claimed:
            return None
        if not 0 < candidate.one_sided <= tuning.MOST_HITS_OF_AN_URGENT_LEAD * candidate.runs / self.goal.runs:
            return None
        return rare_lead(self.race, candidate, self._calls(tuning.GIVEN_SHARE))

    def low_bit_lead(self) -> Lead | None:
        """The best event on the low bits of a float, if it seems to break the claim."""
        leader = self.race.low_bit_leader
        if leader is None or leader.score <= 0:
            return None
        runs = min(self._calls(tuning.LOW_BITS_SEARCH_SHARE) // 2, self.sampler.most_kept // tuning.MEMORY_PARTS)
        if runs > leader.runs:
            finding = self.race.compare(leader.pair, runs).low_bit_finding()
            if finding:
                leader = Candidate(leader.pair, finding=finding, score=finding.score)
        self.sampler.forget()
        return lead_of(leader) if leader.score > self._claimed else None

    # What the stages share.

    @property
    def _claimed(self) -> float:
        return self.goal.guarantee.allowed_strength

    def _calls(self, share: float) -> int:
        return self.sampler.budget.allowance(share * self._share_scale)

    def _deadline(self, share: float) -> float:
        """The part of the budget by which a stage that starts now must end."""
        return self.sampler.budget.spent + tuning.TIME_ALLOWANCE * share

    def _local_search(self, share: float) -> LocalSearch:
        return LocalSearch(self.race, self.space, self._admission, self._calls(share), self._deadline(share))

    def _enter(self, candidates: list[Candidate], calls: int, share: float, keep: int = tuning.LEADERS) -> None:
        """Races the candidates within the time of `share`, and adds the winners to the leaders."""
        self._admit(self.race.run(candidates, calls, keep, self._deadline(share)))

    def _admit(self, winners: list[Candidate]) -> None:
        self.leaders = best_first(dict.fromkeys(self.leaders + winners))

    # Given pairs, corners and recipes.

    def _race_given(self) -> None:
        given = self.advice.pairs
        pairs = self._admission.unseen_legal_pairs(given, len(given))
        hints = {pair.key: events for pair, events in self.advice.suspects}
        events = self._admission.events
        candidates = [Candidate(pair, events + hints.get(pair.key, ()), given=True) for pair in pairs]
        for pair, _ in self.advice.suspects:
            candidates += self._admission.candidates([pair], 1, events + hints[pair.key])
        self._enter(candidates, self._calls(tuning.GIVEN_SHARE), tuning.GIVEN_SHARE)
        # A suspect that lost here may still be one of the survey's corners.
        self._admission.seen -= hints.keys() - {pair.key for pair in (*given, *(each.pair for each in self.leaders))}

    def _survey(self) -> None:
        self._pool = self._new_pool()
        self._enter(self._pool, self._first_survey_calls(), tuning.SURVEY_SHARE)

    def _new_pool(self) -> list[Candidate]:
        """Pairs from the user's strategies, from the domain's corners and from random recipes."""
        from dpwitness.audits._pairs.recipes import examples

        size = _pool_size(self._calls(tuning.SURVEY_SHARE), self.domain)
        seed = self.sampler.settings.seed % 2**32
        pool = self._admission.candidates(self.advice.drawn, len(self.advice.drawn))
        pool += self._admission.candidates(self.space.corners(), size * tuning.CORNER_PARTS // tuning.POOL_PARTS)
        recipe_count = min(size // tuning.POOL_PARTS, tuning.BASE_RECIPES + len(pool) // 2)
        recipes = examples(self.space.strategy(), recipe_count + tuning.SPARE_RECIPES, seed)
        return pool + self._admission.candidates(recipes, recipe_count)

    def _first_survey_calls(self) -> int:
        """Enough for a large leak. The rest of the survey's share is kept for a closer look at small ones."""
        calls = self._calls(tuning.SURVEY_SHARE)
        return min(calls, max(calls // tuning.FIRST_SURVEY_PARTS, tuning.FIRST_SURVEY_CALLS))

    # Cliffs and extreme rows.

    def _follow_cliffs(self) -> list[Guard]:
        cliffs = Cliffs(self.sampler, self._calls(tuning.CLIFFS_SHARE))
        steps = list(cliffs.steps(self.space.paths(self.rng)))
        if self.domain.most_rows <= tuning.FEW_ROWS and not self.domain.moves_answers:
            steps = [step for step in steps if step.probability > tuning.DEEP_PROBABILITY] or steps
        # A pair that the survey dropped gets another chance, now with its event.
        self._admission.seen -= {step.pair.key for step in steps}
        # A rare event needs many calls to show at all, so the deepest steps race among themselves.
        deep = [step for step in reversed(steps) if step.probability < tuning.DEEP_PROBABILITY]
        shallow = [step for step in reversed(steps) if step.probability >= tuning.DEEP_PROBABILITY]
        self._race_steps(deep, tuning.DEEP_PARTS)
        self._race_steps(shallow, tuning.SHALLOW_PARTS)
        return cliffs.guards()

    def _race_steps(self, steps: list[SlopeStep], parts: int) -> None:
        if not steps:
            return
        candidates: list[Candidate] = []
        for step in steps:
            candidates += self._admission.candidates([step.pair], 1, hints=(step.event,))
        calls = self._calls(tuning.SLOPES_SHARE) * parts // (tuning.DEEP_PARTS + tuning.SHALLOW_PARTS)
        self._enter(candidates, calls, tuning.SLOPES_SHARE, keep=tuning.SLOPE_WINNERS)

    def _sweep(self, guards: Sequence[Guard]) -> None:
        kinds_seen = self.race.kinds_seen
        if kinds_seen is None:
            return
        self.race.kinds_seen = None
        sweep = Sweep(self.sampler, self.domain, self.rng.spawn(1)[0])
        sweep_calls = int(sweep.scale * self._calls(tuning.SWEEP_SHARE))
        changed = sweep.changes(guards, kinds_seen, sweep_calls, self._deadline(tuning.SWEEP_SHARE))
        pairs = [*changed, *sweep.slow]
        candidates = self._admission.candidates(pairs, len(pairs))
        race_calls = int(sweep.scale * self._calls(tuning.EXTREME_ROWS_SHARE))
        winners = self.race.run(candidates, race_calls, tuning.SWEEP_WINNERS, self._deadline(tuning.EXTREME_ROWS_SHARE))
        # An extreme row that is clipped loses no more than a corner does, and could displace one only by chance.
        self._admit([winner for winner in winners if self._may_break_the_claim(winner)])

    def _may_break_the_claim(self, candidate: Candidate) -> bool:
        """With no hit on one side, only the number of runs limits the loss that was seen."""
        unbounded = candidate.finding is not None and candidate.finding.counts.hits_second == 0
        return unbounded or candidate.score > self._claimed

    # Structure across rows, jumps and steps.

    def _screen_structures(self) -> None:
        if leaders := [leader.pair for leader in self.leaders[: tuning.LEADERS]]:
            screen = self._screen(tuning.STRUCTURES_SHARE)
            self._race_screened(screen.beyond(leaders, structures_of(self.domain, self.rng)))

    def _screen_jumps(self) -> None:
        self._race_screened(jumps_on(ladders_of(self.domain), self._screen(tuning.JUMPS_SHARE)))

    def _screen_steps(self) -> None:
        if ladders := ladders_of(self.domain):
            self._race_screened(steps_on(ladders, self._screen(tuning.STEPS_SHARE)))

    def _screen(self, share: float) -> Screen:
        return Screen(self.sampler, self.domain, self._calls(share), self._deadline(share))

    def _race_screened(self, pairs: list[Pair]) -> None:
        """A pair that an earlier race dropped gets another chance."""
        self._admission.seen -= {pair.key for pair in pairs} - {leader.pair.key for leader in self.leaders}
        candidates = self._admission.candidates(pairs, len(pairs))
        self._enter(candidates, self._calls(tuning.SCREENED_SHARE), tuning.SCREENED_SHARE, tuning.SCREENED_WINNERS)

    # Local search.

    def _survey_for_small_leaks(self) -> None:
        """Races the pool again: stretched if that helps, or else with more calls if there are more."""
        stretch = self._stretch()
        surveyed_calls = self._first_survey_calls()
        pool = self._new_pool() if self._pool is None else self._pool
        spare_calls = self._calls(tuning.SURVEY_SHARE) - surveyed_calls
        if stretch > 1:
            stretched = [Candidate(candidate.pair, stretch=stretch) for candidate in pool]
            stretchable = [each for each in stretched if self.race.drawn_from(each) is not each.pair]
            calls = self._calls(tuning.STRETCHED_SHARE) + spare_calls
            deadline = self._deadline(tuning.SURVEY_SHARE)
            self._stretched_leaders = self.race.run(stretchable, calls, tuning.LEADERS, deadline)
        elif spare_calls > surveyed_calls:
            self._enter(pool, spare_calls, tuning.SURVEY_SHARE)

    def _stretch(self) -> int:
        """How many times to repeat an edit, so that the best loss seen would be easy to measure."""
        if not self.leaders or self.goal.guarantee.exempt_probability > tuning.MOST_EXEMPT_TO_STRETCH:
            return 1
        leader = self.leaders[0]
        loss = max(leader.score, self._claimed * tuning.LEAST_SHARE_OF_CLAIM, tuning.LEAST_LOSS)
        wanted = int(np.clip(tuning.STRETCHED_LOSS / loss, 1, tuning.MOST_STRETCH))
        for factor in range(wanted, 1, -1):
            if self.space.stretched(leader.pair, factor):
                return factor
        return 1

    def _stretched_pair_leads(self) -> bool:
        """Whether a stretched pair loses about as much for each edit as any pair was seen to lose directly."""
        if not self._stretched_leaders:
            return False
        best = self._stretched_leaders[0]
        return best.score / best.stretch > tuning.STRETCHED_LEAD_SHARE * self.leaders[0].score

    def _climb_from_the_best(self) -> None:
        if self._stretched_pair_leads():
            self._stretched_leaders = self._climb(self._stretched_leaders)
        elif self.leaders:
            climbed = self._climb(self.leaders[: tuning.LEADERS])
            given = [leader for leader in self.leaders if leader.given and leader not in climbed]
            self.leaders = climbed + given

    def _climb(self, parents: list[Candidate]) -> list[Candidate]:
        return self._local_search(tuning.CLIMB_SHARE).climb(parents, self.rng)

    # Slow datasets.

    def _try_slow_pairs(self) -> None:
        """They could take hours of a budget that is counted in calls, so they lead only where no other pair leaks."""
        if not self._admission.slow:
            return
        self.sampler.notes.append(
            f"On some datasets a call took over {SLOW_FACTOR} times as long as on others, so those got few calls "
            "or none. Running time that depends on the data is a leak of its own."
        )
        if self.leaders and self.leaders[0].score > self._claimed:
            return
        calls = min(self._calls(tuning.SURVEY_SHARE), tuning.MOST_SLOW_CALLS)
        slow = self._admission.slow[: tuning.MOST_SLOW_PAIRS]
        winners = self.race.run(slow, calls, 1, self._deadline(tuning.SURVEY_SHARE))
        if not self.leaders or winners[0].score > self._claimed:
            self.leaders = winners + self.leaders

    # The playoff.

    def _finalists(self) -> list[Candidate]:
        best, *runners_up = self.leaders[: tuning.FINALISTS]
        close = [leader for leader in runners_up if leader.score > tuning.FINALIST_SHARE_OF_BEST * best.score]
        given = [leader for leader in self.leaders if leader.given][:1]
        stretched_places = tuning.LEADING_STRETCHED_FINALISTS if self._stretched_pair_leads() else 1
        stretched = self._stretched_leaders[:stretched_places]
        direct = [best, *close][: tuning.FINALISTS - len(stretched)]
        finalists = list(dict.fromkeys(stretched + direct + given))
        rare = self.race.rare_leader
        if rare and best.score <= self._claimed and all(rare.pair is not finalist.pair for finalist in finalists):
            finalists.append(rare)
        return finalists


def _much_smaller_pair(finalists: Sequence[Candidate]) -> Pair | None:
    """The smallest pair, if it is much smaller than the largest."""
    pairs = [finalist.pair for finalist in finalists]
    smallest = min(pairs, key=lambda pair: len(pair.first))
    most_rows = max(len(pair.first) for pair in pairs)
    return smallest if tuning.MUCH_SMALLER * len(smallest.first) < most_rows else None
