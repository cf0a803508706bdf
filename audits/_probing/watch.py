"""Tosses the probe's coins and notes each step, in the worker. Nothing that it hands to the training shows a coin
but that row's own gradient."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from dpwitness.audits._execution.tasks import Tick

from .plan import Plan

NO_DIRECTION = -1
# A run is stopped once it has taken so many times its declared steps, or seen its rows so often in one step.
_MOST_STEPS_OVER_DECLARED = 3
_SPARE_STEPS = 10
_MOST_PASSES_IN_A_STEP = 20


class RanOn(BaseException):
    """It is no Exception, so that the training does not catch it."""


@dataclass
class Step:
    """For each slot that was used: its coin, and whether its row came again in a later forward pass."""

    batch: int
    coins: np.ndarray
    is_repeated: np.ndarray


@dataclass
class Watched:
    """`weights` has those before each step, and then the last. `visits` counts the steps that each row was in."""

    final_coins: np.ndarray
    visits: np.ndarray
    weights: list[np.ndarray] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    unreadable_rows: int = 0
    saw_rows: bool = False
    was_stopped: bool = False
    has_several_runs: bool = False


class Watch:
    def __init__(self, plan: Plan, rng: np.random.Generator, tick: Tick) -> None:
        self.watched = Watched(_coins(rng, plan.final_canaries), np.zeros(plan.rows, dtype=np.int32))
        self._plan = plan
        self._rng = rng
        self._tick = tick
        # For each row, the last step that it was in, and its direction there.
        self._last_step = np.full(plan.rows, -1)
        self._direction_of = np.arange(plan.rows)
        # The weights that each copy of the model first showed, and the copies that have shown others since.
        self._first_weights: WeakKeyDictionary[object, bytes] = WeakKeyDictionary()
        self._trained: WeakSet[object] = WeakSet()
        self._trained_copies = 0
        self._begin_a_step()

    def _begin_a_step(self) -> None:
        self._coins = np.append(self.watched.final_coins, _coins(self._rng, self._plan.slots))
        self._is_repeated = np.zeros(len(self._coins), dtype=bool)
        self._next_direction = self._plan.final_canaries
        self._batch = 0
        self._passed = 0

    def note_a_forward_pass(self, weights: np.ndarray, model: object) -> None:
        """A baseline that is trained beside the model, or before it, may be thrown away. Its steps prove nothing."""
        spelt = weights.tobytes()
        if self._first_weights.setdefault(model, spelt) != spelt and model not in self._trained:
            self._trained.add(model)
            self._trained_copies += 1
        earlier = self.watched.weights
        is_back_at_the_start = bool(self.watched.steps) and spelt == earlier[0].tobytes()
        self.watched.has_several_runs |= is_back_at_the_start or self._trained_copies > 1
        self.note_weights(weights)

    def note_weights(self, weights: np.ndarray) -> None:
        """A change ends a step, unless it came before any row, as an initialisation does."""
        watched = self.watched
        if not watched.saw_rows:
            watched.weights.clear()
        if watched.weights and weights.tobytes() == watched.weights[-1].tobytes():
            return
        if watched.weights:
            used = slice(self._plan.final_canaries, self._next_direction)
            watched.steps.append(Step(self._batch, self._coins[used], self._is_repeated[used]))
            self._begin_a_step()
        watched.weights.append(weights.copy())

    def directions_of(self, rows: np.ndarray) -> np.ndarray:
        """For the rows of one forward pass, the direction in which each pushes. A coin that is false gives it none."""
        self._tick()
        plan = self._plan
        step = len(self.watched.steps)
        self._passed += len(rows)
        has_run_on = step > _MOST_STEPS_OVER_DECLARED * plan.steps + _SPARE_STEPS
        if has_run_on or self._passed > _MOST_PASSES_IN_A_STEP * plan.rows:
            raise RanOn
        is_readable = (rows >= 0) & (rows < plan.rows)
        self.watched.unreadable_rows += int(np.count_nonzero(~is_readable))
        self.watched.saw_rows |= bool(is_readable.any())
        distinct = np.unique(rows[is_readable])
        is_new = self._last_step[distinct] != step
        again = self._direction_of[distinct[~is_new]]
        self._is_repeated[again[again != NO_DIRECTION]] = True
        self._admit(distinct[is_new], step)
        places = np.where(is_readable, self._direction_of[np.where(is_readable, rows, 0)], NO_DIRECTION)
        return np.where(self._coins[places], places, NO_DIRECTION)

    def _admit(self, rows: np.ndarray, step: int) -> None:
        self._last_step[rows] = step
        self.watched.visits[rows] += 1
        self._batch += len(rows)
        rows = rows[rows >= self._plan.final_canaries]
        places = self._next_direction + np.arange(len(rows))
        self._direction_of[rows] = np.where(places < len(self._coins), places, NO_DIRECTION)
        self._next_direction = min(self._next_direction + len(rows), len(self._coins))


def _coins(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2, size=count, dtype=bool)
