"""What was seen of a training run, beside the canaries in its final weights."""

from typing import Annotated

from msgspec import Meta, Struct

from dpwitness.estimators._internal import Count

from .canaries import Canaries
from .witness import Bound


class SeenRun(Struct, frozen=True, kw_only=True):
    """A step is a change of the weights. Its batch has the rows that were passed forward with gradients on."""

    steps: Count
    sampling_rate: Bound
    least_batch: Count
    most_batch: Count
    mismatches: Annotated[list[str], Meta(description="Each way in which the accountant does not describe it.")] = []


class Measured(Struct, frozen=True):
    """A bound, and the most that the canaries could have shown."""

    lower: Bound
    ceiling: Bound


class Training(Struct, frozen=True, kw_only=True):
    """All is null if the code could not be run."""

    seen: SeenRun | None = None
    final_epsilon: Annotated[Measured | None, Meta(description="From the final weights, at the claim's δ.")] = None
    step_mu: Annotated[Measured | None, Meta(description="Of one step, which claims 1 / noise_multiplier.")] = None
    steps: Annotated[Canaries | None, Meta(description="A round for each step.")] = None
