"""From canaries to a verdict on a claim."""

from collections.abc import Callable, Sequence

from dpwitness.audits._evidence.canaries import Canaries
from dpwitness.audits._evidence.judgement import Judgement
from dpwitness.audits._evidence.verdict import Reading, verdict_of
from dpwitness.audits._model.guarantees import ApproxDP, SimpleGuarantee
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
        obstacles = [*obstacles, f"{out_of_reach(part, ceiling)} {_remedy(part, canaries_for(part))}"]
    verdict, reason = verdict_of(part, canaries_for(part), ceiling, obstacles)
    return Judgement(verdict, reason, reading, ceiling, None, [])


def out_of_reach(part: SimpleGuarantee, ceiling: float) -> str:
    return (
        f"Even with perfect scores, these canaries could show at most {part.symbol} = {lower_bound(ceiling)}"
        f"{part.place}, so they cannot test a claim of {part.claimed:g}."
    )


def _remedy(part: SimpleGuarantee, canaries: Canaries) -> str:
    if isinstance(part, ApproxDP) and part.delta >= canaries.alpha * canaries.ways[0].share:
        return "δ lets a run show every coin, and is too near 1 − confidence. Lower the confidence, or use more rounds."
    return "Use more canaries, or more rounds."
