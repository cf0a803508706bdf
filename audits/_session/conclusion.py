"""From the measurements, and from what went wrong on the way, to an audit's record."""

from collections.abc import Iterator
from dataclasses import dataclass

from msgspec import structs

from dpwitness.audits._evidence.checkpoint import Checkpoint
from dpwitness.audits._evidence.judgement import judged
from dpwitness.audits._evidence.measurement import Role, best_witness
from dpwitness.audits._evidence.power import Power
from dpwitness.audits._evidence.power_forecast import power_of
from dpwitness.audits._evidence.record import USER_ROWS_NOTE, Basis, MechanismRecord
from dpwitness.audits._evidence.trace import Trace
from dpwitness.audits._evidence.verdict import Verdict, convicts, reading_of
from dpwitness.audits._evidence.witness import Witness, weigh_low_bits
from dpwitness.audits._model.settings import LowBits, Tracing
from dpwitness.audits._model.stored_target import StoredTarget
from dpwitness.audits._model.wide import READ_IN_SUMMARY
from dpwitness.audits._sampling.sampler import Sampler

from . import obstacles
from .assignment import Assignment
from .confirmation import Confirmation

_LIKE_A_CACHE = (
    "The event held in every run on one dataset and in none on the other. A mechanism that caches its answers would "
    "look the same: if this one does, audit it with the cache turned off."
)


@dataclass(frozen=True)
class Ending:
    """How an audit stands. One that has a checkpoint has not ended."""

    target: StoredTarget
    seconds: float
    checkpoint: Checkpoint | None
    failure: str | None
    interruption: str | None
    out_of_time: bool
    lost_workers: int


@dataclass(frozen=True)
class Conclusion:
    assignment: Assignment
    sampler: Sampler
    confirmation: Confirmation
    trace: Trace | None
    ending: Ending

    def record(self) -> MechanismRecord:
        settings = self.assignment.settings
        witness, low_bits = weigh_low_bits(settings, self._witness(low_bits=False), self._witness(low_bits=True))
        trace = self._trace()
        by_trace = trace.witness if trace and settings.trace is Tracing.FAIL else None
        # Counts assume less, so a trace decides only where they do not convict.
        if by_trace and not convicts(settings.guarantee, witness):
            witness = by_trace
        basis = Basis.TRACE if witness and witness.traced else Basis.COUNTS
        ordinary = [each for each in self.confirmation.measurements if each.role is not Role.LOW_BITS]
        looks = [sighting.look for each in ordinary for sighting in each.sightings()]
        judgement = judged(settings.guarantee, witness, looks, list(self._obstacles()))
        verdict = judgement.verdict
        reason = judgement.reason
        notes = [*self._notes(witness, low_bits), *(judgement.notes if basis is Basis.COUNTS else ())]
        failure = self.ending.failure
        if failure and verdict is Verdict.VIOLATION:
            notes.append(f"After that was confirmed, {failure}.")
        elif failure:
            verdict = Verdict.ERROR
            reason = f"The audit could not go on: {failure}."
        elif low_bits and witness is low_bits:
            reason += " The evidence is in the low bits of a float."
        outputs, unlisted_outputs = self.sampler.inventory.listed()
        return MechanismRecord(
            name=self.assignment.name,
            verdict=verdict,
            reason=reason,
            epsilon_lower=witness.epsilon_lower if witness else 0.0,
            calls=self.sampler.budget.calls,
            witness=witness,
            floating_point=low_bits,
            settings=settings,
            target=self.ending.target,
            unit=self.assignment.domain.unit,
            notes=notes,
            seconds=round(self.ending.seconds, 3),
            checkpoint=self.ending.checkpoint,
            advised=self.assignment.advised,
            holds_user_rows=self.assignment.holds_user_rows,
            power=self._power() if verdict is Verdict.NOT_FOUND else None,
            outputs=outputs,
            unlisted_outputs=unlisted_outputs,
            basis=basis,
            trace=trace,
            **judgement.fields(),
        )

    def _trace(self) -> Trace | None:
        if self.trace and self.trace.witness and (self._drifted or self.sampler.independence.obstacle):
            return structs.replace(self.trace, witness=None, guard="The mechanism's calls are not independent.")
        return self.trace

    def _power(self) -> Power | None:
        if (final := self.confirmation.final) is None:
            return None
        main = [each for each in final.sightings() if each.place == 0][-1]
        look = main.look
        alpha = max(look.alpha, main.partition.alpha if main.partition else 0.0)
        returned = look.runs - final.schedule.raised * look.runs // final.counts.runs
        fixed_rate = look.rates()[1] if self.assignment.is_a_replay else None
        return power_of(self.assignment.settings.guarantee, alpha, returned, self.sampler.budget.calls, fixed_rate)

    @property
    def _drifted(self) -> bool:
        return any(each.drifted() for each in self.confirmation.measurements)

    def _witness(self, low_bits: bool) -> Witness | None:
        if self._drifted or self.sampler.independence.obstacle:
            return None
        measurements = [each for each in self.confirmation.measurements if (each.role is Role.LOW_BITS) == low_bits]
        return best_witness(measurements, self.assignment.domain, self.assignment.settings)

    def _obstacles(self) -> Iterator[str]:
        """Why finding nothing would mean nothing, the gravest first."""
        coverage = self.sampler.coverage
        calls = self.sampler.budget.calls
        final = self.confirmation.final
        if dependence := self.sampler.independence.obstacle:
            yield dependence
        if self._drifted:
            cause = ", or the outputs of a batch share their noise" if self.sampler.is_batched else ""
            yield f"The mechanism's behaviour drifted between calls on the same data{cause}, so no bound can be given."
        if self.ending.checkpoint:
            cause = f": {self.ending.interruption}" if self.ending.interruption else ""
            yield f"The audit was interrupted before its end{cause}. It can be resumed."
        yield from obstacles.exceptions(coverage, calls, self.assignment.domain.least_rows)
        yield from obstacles.unread_parts(coverage)
        if self.assignment.advice.is_lost:
            yield "The checkpoint does not hold the pairs or events that the audit was given. Run it again."
        if final is None or not final.sightings():
            yield "The budget ran out before any pair was measured. Allow more calls or seconds."
            return
        if self.assignment.is_a_replay:
            yield from obstacles.vanished_event(coverage, final)
        yield from obstacles.sameness(coverage, calls)
        if final.schedule.raised >= final.counts.runs:
            yield f"Every measured call raised, the first with {coverage.seen.first_error}."

    def _looks_like_a_cache(self, witness: Witness | None) -> bool:
        if witness is None or witness.traced or self.sampler.independence.saw_noise_in_an_event:
            return False
        return witness.counts.hits_first == witness.counts.runs_first and witness.counts.hits_second == 0

    def _notes(self, witness: Witness | None, low_bits: Witness | None) -> Iterator[str]:
        coverage = self.sampler.coverage
        calls = self.sampler.budget.calls
        settings = self.assignment.settings
        if self.assignment.holds_user_rows:
            yield USER_ROWS_NOTE
        yield from dict.fromkeys(self.sampler.notes)
        if coverage.widest:
            yield READ_IN_SUMMARY
        if self._looks_like_a_cache(witness):
            yield _LIKE_A_CACHE
        if 0 < coverage.raised < calls:
            example = f", the first with {coverage.seen.first_error}" if coverage.seen.first_error else ""
            yield f"{coverage.raised:,} of {calls:,} calls raised{example}. Each counted as an output."
        if low_bits and settings.floats is LowBits.REPORT:
            yield (
                f"The low bits of a float show {reading_of(settings.guarantee.parts, low_bits).words()}. "
                "That changes the verdict only where floats is set to fail."
            )
        if self.ending.interruption and self.confirmation.convicted:
            yield f"After that was confirmed, the audit was interrupted: {self.ending.interruption}."
        if self.ending.out_of_time and self.confirmation.measurements:
            yield "The time ran out. The bound uses the calls up to the last planned look at the counts."
        if lost := self.ending.lost_workers:
            yield f"{lost} worker{'s' * (lost > 1)} of the cluster went away, and the audit went on without bias."
