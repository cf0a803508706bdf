"""From canaries to a verdict on a claim."""

from collections.abc import Callable, Sequence

from dpwitness.audits._evidence.canaries import Canaries
from dpwitness.audits._evidence.judgement import Judgement
from dpwitness.audits._evidence.verdict import Reading, verdict_of
from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.audits._model.rounding import lower_bound


def judged(
    parts: Sequence[SimpleGuarantee], canaries_for: Callable[[SimpleGuarantee], Canaries], obstacles: Sequence[str]
) -> Judgement:
    """All parts that one set of canaries tests bound the same probabilities, so the choice of one costs nothing.

    A green speaks of a part that the canaries could have refuted.
    """
    testable = [part for part in parts if canaries_for(part).could_refute(part)]
    readings = [Reading(part, canaries_for(part).bound(part)) for part in testable or parts[:1]]
    reading = max(readings, key=lambda each: each.rank)
    part = reading.part
    ceiling = canaries_for(part).ceiling(part)
    if ceiling <= part.claimed:
        too_few = (
            f"Even with no wrong guess, these canaries could show at most {part.symbol} = {lower_bound(ceiling)}"
            f"{part.place}, so they cannot test a claim of {part.claimed:g}. Use more canaries, or more rounds."
        )
        obstacles = [*obstacles, too_few]
    verdict, reason = verdict_of(part, canaries_for(part), ceiling, obstacles)
    return Judgement(verdict, reason, reading, ceiling, None, [])
