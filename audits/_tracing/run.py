"""The trace of one audit, from start to end: price some pairs, and try for a verdict on the suspects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec import structs

from dpwitness.audits._execution.command import PREFIX
from dpwitness.audits._following.law import Refusal
from dpwitness.audits._model.domain import Pair
from dpwitness.audits._model.events import Event
from dpwitness.audits._model.settings import Tracing
from dpwitness.audits._pairs.space import Space
from dpwitness.audits._session.follower import Follower, Unfollowable, follower_for
from dpwitness.audits._session.session import Session

from . import tuning
from .accusation import Accusation
from .alignment import changes_its_state
from .closed_forms import Proposal
from .recording import excerpts, marked_lines, trace_of
from .survey import Survey, survey_calls

_KEEPS_STATE = "it keeps state or a cache between calls, and with isolate=False a trace could change what they see"


@dataclass(frozen=True)
class Suspicion:
    """What a trace gives the counts: pairs with events, and one that `runs` on each dataset should confirm."""

    suspects: Sequence[tuple[Pair, tuple[Event, ...]]] = ()
    countable: Proposal | None = None


def run_trace(session: Session, space: Space, first_pairs: Sequence[Pair], runs: int) -> Suspicion:
    """It leaves its record in the session."""
    assignment = session.assignment
    is_off = assignment.settings.trace is Tracing.OFF or assignment.target.name.startswith(PREFIX)
    if is_off or survey_calls(session) < tuning.FEWEST_SURVEY_CALLS:
        return Suspicion()
    try:
        with np.errstate(all="ignore"), follower_for(session) as follower:
            for pair in first_pairs[:1]:
                # It is asked of a worker too, so that the calls that are left do not depend on where they run.
                keeps_state = follower.ask(partial(changes_its_state, pair, follower.new_seed()), 2)
                if keeps_state and not assignment.placement.isolate:
                    raise Unfollowable(_KEEPS_STATE)
            return _traced(session, follower, space, runs)
    except (Unfollowable, Refusal) as failure:
        how_far = "further" if session.trace else "at all"
        session.sampler.notes.append(f"The mechanism's noise was not traced {how_far}: {failure}.")
        return Suspicion()


def _traced(session: Session, follower: Follower, space: Space, runs: int) -> Suspicion:
    assignment = session.assignment
    survey = Survey(session, follower)
    try:
        _survey(survey, session, space)
    finally:
        if not survey.is_barren:
            session.trace = trace_of(survey, assignment, follower.calls)
    if session.trace is None:
        return Suspicion()
    sources = follower.ask(partial(excerpts, marked_lines(survey), assignment.target.directory), 0)
    session.trace = structs.replace(session.trace, sources=sources)
    suspects = survey.suspects()
    given = assignment.advice.pairs[: tuning.MOST_SUSPECTS]
    accusation = Accusation(session, follower, survey.parts)
    witness = accusation.witness(list({pair.key: pair for pair in [*(pair for pair, _ in suspects), *given]}.values()))
    guard = None
    if accusation.refusal and suspects and not witness:
        guard = f"{str(accusation.refusal)[0].upper()}{str(accusation.refusal)[1:]}."
    session.trace = structs.replace(session.trace, calls=follower.calls, witness=witness, guard=guard)
    countable = [proposal for each in accusation.closed_forms if runs and (proposal := each.countable(runs))]
    hints = {pair.key: (pair, alignment.hints) for pair, alignment in suspects}
    for proposal in countable[:1]:
        hints[proposal.pair.key] = proposal.pair, (proposal.event, *hints.get(proposal.pair.key, (None, ()))[1])
    return Suspicion(list(hints.values()), next(iter(countable), None))


def _survey(survey: Survey, session: Session, space: Space) -> None:
    advice = session.assignment.advice
    is_searching = session.assignment.settings.search
    survey.try_each(advice.pairs, tuning.CORNERS_UNTIL if is_searching else 1.0)
    if is_searching:
        survey.try_each(advice.drawn, tuning.CORNERS_UNTIL / 2)
        survey.search(space)
    if not survey.is_barren:
        survey.locate_bare_values()
