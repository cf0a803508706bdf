"""Why a run of training that was not convicted may still not pass."""

from collections.abc import Iterator

import numpy as np

from dpwitness.audits._evidence.canaries import Canaries
from dpwitness.audits._guessing.judgement import out_of_reach
from dpwitness.audits._guessing.tally import is_backwards, lean
from dpwitness.audits._model.training import EachStep

from .layout import Layout
from .plan import Plan
from .watch import Watched

# In standard errors: where the declared noise would let the guesses beat chance by the first, they must by the second.
_PLAIN_SIGNAL, _LEAST_SIGNAL = 10.0, 3.0
# Guesses on Gaussian noise beat chance by about this multiple of a small μ.
_EDGE_OF_A_GUESS = 0.4
# Idle parameters that move by less than this share of the others' noise have none. It takes so many moves to tell.
_SHARE_OF_NO_NOISE = 0.01
_FEWEST_MOVES = 8


def why_nothing_was_seen(watched: Watched) -> str:
    if watched.has_several_runs:
        return (
            "Several copies of the model were trained, or it was trained again from the start, so the steps of the "
            "released one cannot be told apart. Train one model once, and leave out any baseline."
        )
    if watched.unreadable_rows and not watched.saw_rows:
        return "The model never got the dataset's features as they are. Leave out any scaling or augmentation of them."
    if not watched.saw_rows:
        return "The model was never called on the dataset's rows with gradients on, so nothing was tested."
    if not watched.steps:
        return "The model's weights never changed, so nothing was tested. Train the given model in place."
    return "No step could be told apart from the others, so nothing was tested. Check the declared number of steps."


def obstacles_in(watched: Watched, plan: Plan, steps: Canaries, claim: EachStep) -> Iterator[str]:
    if watched.was_stopped:
        yield "The training went on far beyond what was declared, and was stopped."
    if not np.isfinite(watched.weights[-1]).all():
        yield "The weights became NaN or infinite. Half of the probe's gradients are 0, so do not divide by their norm."
        return
    if silent := _without_noise(watched, Layout(plan.directions)):
        yield f"The probe's {silent} got no noise, or were not trained. Train all of its parameters, each with noise."
    expected_lean = min(_EDGE_OF_A_GUESS * claim.mu, 0.5) * float(np.sqrt(steps.sizes.sum()))
    if is_backwards(steps):
        yield "The weights moved against the rows' classes. Descend on a loss of both logits, such as cross-entropy."
    elif expected_lean > _PLAIN_SIGNAL and lean(steps) < _LEAST_SIGNAL:
        yield (
            "The probe's rows left no mark on the weights, though at the declared noise they would have. So the "
            "training adds far more noise than declared, or ignores its rows' classes, and nothing was tested."
        )
    # The final weights cannot stand in for the steps, since many of their canaries may never have been sampled.
    if not steps.could_refute(claim):
        yield f"{out_of_reach(claim, steps.ceiling(claim))} Give more `rows`, or audit more steps or more noise."


def _without_noise(watched: Watched, layout: Layout) -> str | None:
    idle = [layout.idle(each) for each in watched.weights]
    moves = {name: np.diff([each[name] for each in idle], axis=0) for name in idle[0]}
    sizes = {name: np.sqrt(np.mean(each**2)) for name, each in moves.items() if each.size >= _FEWEST_MOVES}
    return next((name for name, size in sizes.items() if size <= _SHARE_OF_NO_NOISE * max(sizes.values())), None)
