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
from dpwitness.audits._guessing.tally import lean, tallied, ways_for
from dpwitness.audits._model.guarantees import SimpleGuarantee
from dpwitness.audits._model.training import EachStep, TrainingSettings

from . import scores
from .comparison import seen_in
from .plan import Plan
from .watch import Watched

# The steps have far more power, so they get most of α.
_SHARE_OF_THE_STEPS = 0.8
_OF_TIES = 0x71E6
# In standard errors: where the declared noise would let the guesses beat chance by the first, they must by the second.
_PLAIN_SIGNAL, _LEAST_SIGNAL = 10.0, 3.0
_UNHEARD = (
    "The probe's rows left no mark on the weights, though at the declared noise they would have. So the training adds "
    "far more noise than declared, or does not descend on the loss of its rows' classes, and nothing was tested."
)


def conclusion_of(watched: Watched, plan: Plan, settings: TrainingSettings) -> dict[str, Any]:
    seen = seen_in(watched, plan)
    rounds = list(scores.of_each_step(watched, plan))
    if not rounds:
        reason = _why_nothing_was_seen(watched)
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
    obstacles = list(_obstacles(watched, seen, steps, claim.each_step))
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


def _why_nothing_was_seen(watched: Watched) -> str:
    if watched.unreadable_rows and not watched.saw_rows:
        return "The model never got the dataset's features as they are. Leave out any scaling or augmentation of them."
    if not watched.saw_rows:
        return "The model was never called on the dataset's rows with gradients on, so nothing was tested."
    if not watched.steps:
        return "The model's weights never changed, so nothing was tested. Train the given model in place."
    return "No step could be told apart from the others, so nothing was tested. Check the declared number of steps."


def _obstacles(watched: Watched, seen: SeenRun, steps: Canaries, claim: EachStep) -> Iterator[str]:
    yield from seen.mismatches
    if watched.was_stopped:
        yield "The training went on far beyond what was declared, and was stopped."
    if not np.isfinite(watched.weights[-1]).all():
        yield "The weights became NaN or infinite, so they could not be read."
    # Guesses on Gaussian noise are right more often than not by about 0.4·μ, for a small μ.
    expected = min(0.4 * claim.mu, 0.5) * float(np.sqrt(steps.sizes.sum()))
    if expected > _PLAIN_SIGNAL and lean(steps) < _LEAST_SIGNAL:
        yield _UNHEARD


def _notes(watched: Watched, seen: SeenRun, plan: Plan) -> Iterator[str]:
    if seen.steps < plan.steps:
        yield f"The weights changed {seen.steps:,} times, and {plan.steps:,} steps were declared. Fewer spend less."
    if watched.unreadable_rows:
        yield f"{watched.unreadable_rows:,} inputs of the model were no rows of the dataset, and had no gradient."
