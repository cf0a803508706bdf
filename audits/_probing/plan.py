"""The size of the probe. Its cost grows with the square of the batch, since each row of one has its own direction."""

import math
from dataclasses import dataclass

from dpwitness.estimators import InputError

# A run of up to so many steps gets the full batch. A longer one gets a smaller batch, at about the same cost.
_FULL_BATCH = 2500
_STEPS_AT_THE_FULL_BATCH = 30
_LEAST_USUAL_BATCH = 200
# Round, so that the user's `int(len(dataset) * rate)` gives it.
_GRAIN_OF_A_BATCH = 100
# At a low rate the batch shrinks, so that there are no more rows than this, unless it would get too small.
_MOST_USUAL_ROWS = 200_000
_LEAST_BATCH = 20
_LARGEST_BATCH = 10_000
_MOST_FINAL_CANARIES = 1000
_ROWS_FOR_A_FINAL_CANARY = 4
# A batch may be so many standard deviations larger than expected, and still have a direction for each row.
_SPARE_DEVIATIONS = 6


def rows_for(sampling_rate: float, steps: int) -> int:
    batch = _FULL_BATCH * min(1.0, math.sqrt(_STEPS_AT_THE_FULL_BATCH / steps))
    batch = min(max(batch, _LEAST_USUAL_BATCH), sampling_rate * _MOST_USUAL_ROWS)
    grain = _GRAIN_OF_A_BATCH if batch >= _GRAIN_OF_A_BATCH else _LEAST_BATCH
    return round(max(batch // grain, 1) * grain / sampling_rate)


@dataclass(frozen=True)
class Plan:
    """The first rows are canaries for the final weights. Each other row is a fresh canary in every step."""

    rows: int
    sampling_rate: float
    steps: int

    def __post_init__(self) -> None:
        if not 1 <= self.rows * self.sampling_rate <= _LARGEST_BATCH:
            raise InputError(f"rows times sampling_rate, which is the batch, must be from 1 to {_LARGEST_BATCH:,}")

    @property
    def final_canaries(self) -> int:
        return min(_MOST_FINAL_CANARIES, self.rows // _ROWS_FOR_A_FINAL_CANARY)

    @property
    def canaries_of_a_step(self) -> int:
        """As expected."""
        return round((self.rows - self.final_canaries) * self.sampling_rate)

    @property
    def slots(self) -> int:
        """The directions that a step's canaries take, in the order in which they arrive."""
        return self.canaries_of_a_step + math.ceil(_SPARE_DEVIATIONS * math.sqrt(self.canaries_of_a_step + 1))

    @property
    def directions(self) -> int:
        return self.final_canaries + self.slots
