"""The draws of one call, and what each was added to. Given an earlier call's ledger, it replays the noisy values.

Only bills and leads come from a replay, and never a bound.
"""

from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from dpwitness.audits._model.noise import Family

from .places import Place
from .tape import NO_VARIABLE, with_room

# Noise may be added to zeros several times before it meets the data.
_MOST_ADDITIONS = 4

# The place and the family of a draw, and how many such draws came before it.
DrawKey = tuple[Place, Family, int]


@dataclass
class Draw:
    """`clock` counts the branches that were taken before it. A choice or an opaque draw has a `result`.

    `noise` is its first number, and `seeded_at` the line at which the call seeded its generator.
    """

    key: DrawKey
    shape: tuple[int, ...]
    clock: int
    variables: slice
    scales: np.ndarray
    probabilities: np.ndarray | None = None
    result: Any = None
    noise: float | None = None
    seeded_at: Place | None = None


class Addend(Enum):
    """What it means if noise is added to nothing but zeros, in both calls."""

    # A Python number as the location of a draw. The data are yet to come.
    LOCATION = auto()
    # It may be an empty accumulator, or else a total of the data that happens to be 0.
    ANY = auto()
    DATA = auto()


class Ledger:
    """In a replay, a variable that was aligned has its `shifts`, and its `gains` here and in the earlier call.

    Unless `zeros_are_data`, noise that met zeros pays at a later addition. `has_met_zeros` says whether any did.
    """

    def __init__(self, earlier: "Ledger | None" = None, zeros_are_data: bool = False) -> None:
        self.draws: dict[DrawKey, Draw] = {}
        self.count = 0
        self.has_met_zeros = False
        self._zeros_are_data = zeros_are_data
        self._earlier = earlier
        self._occurrences: Counter[tuple[Place, Family]] = Counter()
        self._twins = np.zeros(0, dtype=np.int64)
        self._additions = np.zeros(0, dtype=np.int64)
        # For each addition of each variable: what it was added to, the sum, and the factor on the variable.
        self._history = np.zeros((3, _MOST_ADDITIONS, 0))
        # How far the replay has moved each variable, in its standard units.
        self._moves = np.zeros(0)
        self._alignment = np.zeros((5, 0))

    @property
    def shifts(self) -> np.ndarray:
        return self._alignment[0, : self.count]

    @property
    def gains(self) -> np.ndarray:
        return self._alignment[1, : self.count]

    @property
    def earlier_gains(self) -> np.ndarray:
        return self._alignment[2, : self.count]

    @property
    def sums(self) -> np.ndarray:
        return self._alignment[3, : self.count]

    @property
    def earlier_values(self) -> np.ndarray:
        return self._alignment[4, : self.count]

    def twin_of(self, draw: Draw) -> Draw | None:
        twin = self._earlier.draws.get(draw.key) if self._earlier else None
        return twin if twin and twin.shape == draw.shape else None

    def drawn(self, place: Place, family: Family, shape: tuple[int, ...], scales: np.ndarray, clock: int) -> Draw:
        """There is a variable for each of the flat `scales`."""
        key = place, family, self._occurrences[place, family]
        self._occurrences[place, family] += 1
        draw = self.draws[key] = Draw(key, shape, clock, slice(self.count, self.count + len(scales)), scales)
        self.count += len(scales)
        self._twins = with_room(self._twins, self.count, NO_VARIABLE)
        self._additions = with_room(self._additions, self.count, 0)
        self._history = with_room(self._history, self.count, np.nan)
        self._moves = with_room(self._moves, self.count, 0.0)
        self._alignment = with_room(self._alignment, self.count, np.nan)
        if twin := self.twin_of(draw):
            self._twins[draw.variables] = np.arange(twin.variables.start, twin.variables.stop)
        return draw

    def added(
        self, variables: np.ndarray, gains: np.ndarray, values: np.ndarray, sums: np.ndarray, addend: Addend
    ) -> tuple[np.ndarray, bool]:
        """Noise was added to `values`. Gives the sums to go on with, and whether they are still pure noise.

        Noise pays once. Where it is used again it stays where the replay put it, so that the sums may differ.
        """
        firsts = np.unique(variables, return_index=True)[1] if len(variables) > 1 else np.zeros(1, dtype=np.int64)
        firsts = firsts[self._additions[variables[firsts]] < _MOST_ADDITIONS]
        paying = variables[firsts]
        turns = self._additions[paying]
        self._history[:, turns, paying] = values[firsts], sums[firsts], gains[firsts]
        before = self._before(paying, turns)
        was_zero = (before[0] == 0) | np.isnan(before[2])
        is_data = addend is Addend.DATA or (addend is Addend.ANY and self._zeros_are_data)
        is_pure = not (is_data or values.any()) and bool(was_zero.all())
        self.has_met_zeros |= is_pure and addend is Addend.ANY
        self._additions[paying] = turns + 1 if is_pure else _MOST_ADDITIONS
        if self._earlier is None or is_pure:
            return sums, is_pure
        earlier_values, earlier_sums, earlier_gains = before
        shifts = np.where(_are_alike(values[firsts], earlier_values), 0.0, values[firsts] - earlier_values)
        self._alignment[:, paying] = shifts, gains[firsts], earlier_gains, earlier_sums, earlier_values
        can_move = np.isfinite(earlier_sums - sums[firsts]) & (gains[firsts] != 0) & (earlier_gains != 0)
        moved = firsts[can_move]
        self._moves[variables[moved]] = (earlier_sums[can_move] - sums[moved]) / gains[moved]
        sums = sums + gains * self._moves[variables]
        sums[moved] = earlier_sums[can_move]
        return sums, False

    def _before(self, variables: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """The earlier call's history of these additions, with NaN where it has none."""
        twins = self._twins[variables]
        if self._earlier is None or not self._earlier.count:
            return np.full((3, len(variables)), np.nan)
        return np.where(twins == NO_VARIABLE, np.nan, self._earlier._history[:, turns, twins])


def _are_alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first == second) | (np.isnan(first) & np.isnan(second))
