"""From a watched run to the fields of its record."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dpwitness.audits._evidence.canaries import Canaries
from dpwitness.audits._evidence.training import Measured, SeenRun, Training
from dpwitness.audits._evidence.verdict import Verdict
from dpwitness.audits._guessing.judgement import judged
from dpwitness.audits._guessing.outlook import with_outlook
from dpwitness.audits._guessing.tally import tallied, ways_for
from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.audits._model.training import EachStep, TrainingSettings

from . import scores
from .comparison import seen_in
from .obstacles import obstacles_in, why_nothing_was_seen
from .plan import Plan
from .watch import Watched

# The steps have far more power, so they get most of α.
_SHARE_OF_THE_STEPS = 0.8
_OF_TIES = 0x71E6


def conclusion_of(watched: Watched, plan: Plan, settings: TrainingSettings) -> dict[str, Any]:
    seen = seen_in(watched, plan)
    rounds = list(scores.of_each_step(watched, plan)) if watched.steps and not watched.has_several_runs else []
    if not rounds:
        reason = why_nothing_was_seen(watched)
        return {"verdict": Verdict.INCONCLUSIVE, "reason": reason, "training": Training(seen=seen)}
    ties = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(_OF_TIES,)))
    alpha = 1 - settings.confidence
    steps = tallied(rounds, ways_for(plan.canaries_of_a_step), _SHARE_OF_THE_STEPS * alpha, ties)
    final_round = scores.of_the_final_weights(watched, plan)
    final_alpha = alpha - steps.alpha
    final = tallied([final_round], ways_for(plan.final_canaries, settings.delta / final_alpha), final_alpha, ties)

    def canaries_for(part: SimpleGuarantee) -> Canaries:
        return steps if isinstance(part, EachStep) else final

    claim = settings.guarantee
    obstacles = [*seen.mismatches, *obstacles_in(watched, plan, steps, claim.each_step)]
    # The two stated claims are easier to read, so another point of the curve speaks only if it alone convicts.
    judgement = judged([claim.each_step, claim.final], canaries_for, obstacles)
    if judgement.verdict is not Verdict.VIOLATION:
        of_the_curve = judged(claim.curve.parts, canaries_for, obstacles)
        judgement = of_the_curve if of_the_curve.verdict is Verdict.VIOLATION else judgement
    final_epsilon = Measured(final.bound(claim.final), final.ceiling(claim.final))
    step_mu = Measured(steps.bound(claim.each_step), steps.ceiling(claim.each_step))
    judgement = replace(judgement, notes=[each for each in obstacles if each != judgement.reason])
    explained_steps = with_outlook(steps, claim.each_step)
    training = Training(seen=seen, final_epsilon=final_epsilon, step_mu=step_mu, steps=explained_steps)
    return judgement.fields() | {
        "verdict": judgement.verdict,
        "reason": judgement.reason,
        "epsilon_lower": final_epsilon.lower,
        "notes": [*judgement.notes, *_notes(watched, seen, plan)],
        "canaries": with_outlook(final, claim.final),
        "training": training,
    }


def _notes(watched: Watched, seen: SeenRun, plan: Plan) -> Iterator[str]:
    if seen.steps < plan.steps:
        yield f"The weights changed {seen.steps:,} times, and {plan.steps:,} steps were declared. Fewer spend less."
    if watched.unreadable_rows:
        yield f"{watched.unreadable_rows:,} inputs of the model were no rows of the dataset, and had no gradient."
