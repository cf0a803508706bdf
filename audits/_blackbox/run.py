"""One audit from start to end: trace, search, freeze a pair and an event, measure them on fresh calls."""

import itertools
from dataclasses import replace
from functools import partial

from dpwitness.audits._evidence.bounds import Look
from dpwitness.audits._evidence.checkpoint import Checkpoint
from dpwitness.audits._evidence.counts import Counts
from dpwitness.audits._evidence.measurement import Lead, Role
from dpwitness.audits._evidence.record import MechanismRecord
from dpwitness.audits._evidence.verdict import convicts
from dpwitness.audits._evidence.witness import LOW_BITS_SHARE
from dpwitness.audits._learning.forecast import Goal
from dpwitness.audits._model.domain import Pair
from dpwitness.audits._model.guarantees import Guarantee
from dpwitness.audits._model.settings import LowBits, Tracing
from dpwitness.audits._sampling.budget import OutOfBudget
from dpwitness.audits._session.again import finish_measuring
from dpwitness.audits._session.assignment import Assignment
from dpwitness.audits._session.session import Observer, Session, session_for
from dpwitness.audits._tracing.closed_forms import Proposal
from dpwitness.audits._tracing.run import run_trace

from .limits import Limits
from .playoff import lead_of
from .saved_search import Milestone
from .search import SURVEY, Search, drawn_pairs, space_of

# The search aims at a final measurement with about these shares: of the budget for each dataset, and of α.
_FINAL_SHARE_A_SIDE = 0.28
_FINAL_SHARE_OF_ALPHA = 0.8
_STARTING_PAIRS = 2
# An early test gets one of so many parts of α, and at most this share of the calls: more where it may end the audit.
_EARLY_ALPHA_PARTS = {True: 5, False: 100}
_EARLY_SHARE = {True: 0.2, False: 0.02}
# It tries sizes from here up, for one that would convict even with one of so many parts of its α.
_FEWEST_EARLY_CALLS = 2000
_EARLY_CAUTION = 300
# A leak in the low bits is gross, so it needs few calls. It gets more where it decides the verdict.
_LOW_BITS_SHARE_OF_CALLS = {LowBits.FAIL: 0.3, LowBits.REPORT: 0.03}
_MOST_LOW_BITS_CALLS = 200_000
# A lead that is so many standard errors above the claim will convict wherever the domain ends.
_CLEARLY_ABOVE = 3
_SEARCH_SKIPPED = (
    "A rare output showed on only one dataset of a given pair, and all the calls went to testing it. "
    "No other pair was tried: allow more calls, or leave the pair out, to search."
)


def run_audit(assignment: Assignment, observer: Observer = None) -> MechanismRecord:
    # A checkpoint cannot hold a strategy, so its pairs are drawn before the first call.
    drawn = drawn_pairs(assignment.advice.strategies, assignment.domain, assignment.settings)
    assignment = replace(assignment, advice=replace(assignment.advice, drawn=drawn))
    with session_for(assignment, observer) as session:
        return session.outcome_of(partial(_search_and_measure, Milestone()))


def resume_audit(
    assignment: Assignment, checkpoint: Checkpoint, stored: MechanismRecord, observer: Observer = None
) -> MechanismRecord:
    milestone = Milestone.restored(checkpoint.search, assignment.domain) if checkpoint.search else Milestone()
    with session_for(assignment, observer) as session:
        session.restore(checkpoint, stored.outputs, stored.trace)
        if final := session.confirmation.final:
            return session.outcome_of(partial(finish_measuring, final))
        return session.outcome_of(partial(_search_and_measure, milestone))


def _search_and_measure(milestone: Milestone, session: Session) -> None:
    assignment = session.assignment
    pairs = _starting_pairs(assignment)
    if not session.start_on(*pairs):
        return
    advice = assignment.advice
    if not milestone.stages:
        session.stage = "tracing"
        runs = session.affordable(_EARLY_SHARE[True]) // 2
        suspicion = run_trace(session, space_of(assignment.domain), pairs, runs)
        if _ends_with_the_trace(session, suspicion.countable, runs):
            return
        advice = replace(advice, suspects=suspicion.suspects)
    search = Search(session.sampler, assignment.domain, _goal(session), advice, milestone)
    session.search_state = lambda: search.milestone.stored(assignment.domain)
    for stage in search.stages():
        session.stage = stage
        if _confirm_early(session, search) or (stage == SURVEY and _measure_urgently(session, search)):
            return
    if not search.leaders:
        raise OutOfBudget
    if not assignment.settings.search and _measure_urgently(session, search):
        return
    session.stage = "shrinking"
    search.shrink()
    if _confirm_early(session, search) or _measure_low_bits(session, search):
        return
    session.stage = "choosing the event"
    lead = search.final_lead()
    _look_at_the_limits(session, search, lead)
    session.measure_finally(lead)


def _ends_with_the_trace(session: Session, countable: Proposal | None, runs: int) -> bool:
    """Counts assume less than a trace. So before an early end they get the event, if they can confirm it cheaply."""
    settings = session.assignment.settings
    if settings.stop_early and countable:
        expected = Counts(int(countable.p * runs), runs, int(countable.q * runs), runs)
        alpha = session.confirmation.alpha.part(_EARLY_ALPHA_PARTS[True])
        calls = _calls_to_convict(expected, settings.guarantee, alpha, 2 * runs) or 2 * runs
        session.measure(Lead(countable.pair, countable.event, expected), calls, alpha, Role.EARLY)
    convicts_by_trace = settings.trace is Tracing.FAIL and session.trace and session.trace.witness
    return session.confirmation.may_stop or bool(settings.stop_early and convicts_by_trace)


def _measure_urgently(session: Session, search: Search) -> bool:
    """True ends the audit."""
    if lead := search.urgent_lead():
        session.measure_finally(lead, [_SEARCH_SKIPPED] if session.assignment.settings.search else [])
    return lead is not None


def _look_at_the_limits(session: Session, search: Search, lead: Lead) -> None:
    settings = session.assignment.settings
    guarantee = settings.guarantee
    excess = lead.counts.estimate(guarantee) - guarantee.allowed_strength
    will_convict = session.confirmation.convicted or excess > _CLEARLY_ABOVE * lead.counts.error(guarantee)
    if settings.search and not will_convict:
        session.sampler.notes += list(Limits(session.sampler, search.domain, search.goal).notes(lead.pair))


def _starting_pairs(assignment: Assignment) -> list[Pair]:
    if assignment.advice.pairs:
        return [assignment.advice.pairs[0]]
    domain = assignment.domain
    corners = (pair for pair in space_of(domain).corners() if not domain.problem(pair))
    return list(itertools.islice(corners, _STARTING_PAIRS))


def _goal(session: Session) -> Goal:
    runs = max(session.sampler.budget.allowance(_FINAL_SHARE_A_SIDE), 1)
    return Goal.at(session.assignment.settings.guarantee, runs, session.confirmation.alpha.share(_FINAL_SHARE_OF_ALPHA))


def _confirm_early(session: Session, search: Search) -> bool:
    """Tests a strong lead with few calls, so that even an interrupted audit has it. True ends the audit."""
    settings = session.assignment.settings
    confirmation = session.confirmation
    if not search.leaders or search.leaders[0].score <= settings.guarantee.allowed_strength or confirmation.convicted:
        return False
    if settings.stop_early:
        search.shrink()
    alpha = confirmation.alpha.part(_EARLY_ALPHA_PARTS[settings.stop_early])
    most_calls = session.affordable(_EARLY_SHARE[settings.stop_early])
    lead = lead_of(search.leaders[0])
    if lead and (calls := _calls_to_convict(lead.counts, settings.guarantee, alpha, most_calls)):
        session.measure(lead, calls, alpha, Role.EARLY)
    return confirmation.may_stop


def _calls_to_convict(seen: Counts, guarantee: Guarantee, alpha: float, most_calls: int) -> int:
    """About the fewest calls that should confirm a violation with room to spare, or 0 if `most_calls` would not."""
    p = (seen.hits_first - seen.hits_first**0.5) / seen.runs_first
    q = (seen.hits_second + 1) / seen.runs_second
    calls = min(_FEWEST_EARLY_CALLS, most_calls)
    while 2 <= calls <= most_calls:
        runs = calls // 2
        expected = Counts(int(p * runs), runs, min(int(q * runs), runs), runs)
        if convicts(guarantee, Look.at(expected, alpha / _EARLY_CAUTION)):
            return calls
        calls *= 2
    return 0


def _measure_low_bits(session: Session, search: Search) -> bool:
    """True ends the audit."""
    session.stage = "low bits"
    floats = session.assignment.settings.floats
    if floats is not LowBits.OFF and (lead := search.low_bit_lead()):
        calls = min(session.affordable(_LOW_BITS_SHARE_OF_CALLS[floats]), _MOST_LOW_BITS_CALLS)
        session.measure(lead, calls, session.confirmation.alpha.share(LOW_BITS_SHARE[floats]), Role.LOW_BITS)
    return session.confirmation.may_stop
