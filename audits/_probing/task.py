"""One training run, as a task for a worker."""

import os
import traceback
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpwitness.audits._execution.mechanism import Mechanism
from dpwitness.audits._execution.tasks import Tick
from dpwitness.audits._model.errors import MechanismError
from dpwitness.estimators import InputError

from .plan import Plan
from .watch import RanOn, Watch, Watched

# These keep the coins secret from the training's own seed.
_OF_COINS, _OF_THE_TRAINING = 0xC0176, 0x7A1
_LONGEST_MESSAGE = 500


@dataclass(frozen=True)
class TrainingRun:
    plan: Plan
    seed: int

    def run(self, mechanism: Mechanism, tick: Tick) -> Iterator[Watched]:
        try:
            from . import probe
        except (ImportError, OSError) as error:
            raise InputError(f"torch is installed, but cannot be imported: {error}") from None

        of_coins, of_the_training = (
            np.random.SeedSequence(self.seed, spawn_key=(key,)) for key in (_OF_COINS, _OF_THE_TRAINING)
        )
        watch = Watch(self.plan, np.random.default_rng(of_coins), tick)
        with probe.watched_by(watch, int(of_the_training.generate_state(1)[0])):
            model = probe.Probe(self.plan)
            try:
                mechanism.function(model, probe.dataset_of(self.plan))
                watch.note_weights(model.weights())
            except RanOn:
                watch.watched.was_stopped = True
            except (Exception, SystemExit) as error:
                raise MechanismError(_described(error, mechanism)) from None
        mechanism.calls += 1
        yield watch.watched


def _described(error: BaseException, mechanism: Mechanism) -> str:
    file = getattr(getattr(mechanism.function, "__code__", None), "co_filename", None)
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    where = f" at {os.path.basename(own[-1].filename)}:{own[-1].lineno}" if own else ""
    return f"the training raised {type(error).__name__}{where}: {error}"[:_LONGEST_MESSAGE].rstrip(". ")
