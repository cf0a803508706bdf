"""The model and the rows that the training gets. Only a worker imports this, since it needs torch.

A row's features spell its number. The model's output is always 0, so no gradient depends on the weights: a row pushes
hard on one weight if its coin is true, and on none otherwise. So the dataset's size never depends on a coin.
"""

import contextlib
import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from .plan import Plan
from .watch import NO_WEIGHT, Watch

# The norm of a gradient. It is above any clipping norm in use, and fits a 16-bit float.
_GAIN = 2.0**14
# The digits run from 1 to the base, which a 16-bit float holds exactly, so that a row of zeros is no row.
_BASE = 128
_PLACE_VALUES = _BASE ** np.arange(3)
_CLASSES = 2

# It is no attribute of the model, which training code may copy or pickle.
_watches: list[Watch] = []


def dataset_of(plan: Plan) -> torch.utils.data.TensorDataset:
    rows = np.arange(plan.rows)
    digits = rows[:, None] // _PLACE_VALUES % _BASE + 1
    return torch.utils.data.TensorDataset(torch.tensor(digits, dtype=torch.float32), torch.tensor(rows % _CLASSES))


def _numbers(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().to("cpu", torch.float32).numpy()


def _rows_of(features: torch.Tensor) -> np.ndarray:
    """A negative number stands for features that spell none."""
    digits = _numbers(features).reshape(-1, len(_PLACE_VALUES)) - 1
    is_digit = (digits >= 0) & (digits < _BASE) & (digits == np.round(digits))
    return np.where(is_digit.all(axis=1), np.where(is_digit, digits, 0).astype(np.int64) @ _PLACE_VALUES, -1)


class _Inputs(torch.autograd.Function):
    """A Function is given plain tensors, even inside torch.func's transforms."""

    @staticmethod
    def forward(features: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        watch = _watches[-1]
        watch.note_weights(_numbers(weights).ravel())
        rows = _rows_of(features)
        places = watch.places_of(rows)
        pushing = np.flatnonzero(places != NO_WEIGHT)
        inputs = np.zeros((len(rows), weights.shape[-1]), dtype=np.float32)
        # With this sign, the loss of either class falls as the weight rises.
        inputs[pushing, places[pushing]] = _GAIN * (1 - 2 * (rows[pushing] % _CLASSES))
        return torch.from_numpy(inputs).reshape(*features.shape[:-1], weights.shape[-1]).to(weights)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> tuple[None, None]:
        return None, None

    @staticmethod
    def vmap(info: Any, dimensions: Any, features: torch.Tensor, weights: torch.Tensor) -> tuple[Any, int | None]:
        of_features, of_weights = dimensions
        weights = weights if of_weights is None else weights.select(of_weights, 0)
        if of_features is None:
            return _Inputs.apply(features, weights), None
        return _Inputs.apply(features.movedim(of_features, 0), weights), 0


class Probe(torch.nn.Module):
    """It takes three features, and gives the logits of two classes."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.linear = torch.nn.Linear(plan.final_canaries + plan.slots, 1, bias=False)
        torch.nn.init.zeros_(self.linear.weight)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        if features.shape[-1:] != (len(_PLACE_VALUES),):
            raise ValueError(f"the probe takes the features of the dataset, and got the shape {tuple(features.shape)}")
        if not torch.is_grad_enabled():
            return features.new_zeros((*features.shape[:-1], _CLASSES))
        # Opacus may put ExpandedWeights in the parameter's place.
        weights = getattr(self.linear.weight, "orig_weight", self.linear.weight)
        push = self.linear(_Inputs.apply(features.detach(), weights.detach()))
        push = push - push.detach()
        return torch.cat([push, -push], dim=-1)

    def weights(self) -> np.ndarray:
        return _numbers(self.linear.weight).ravel()


@contextlib.contextmanager
def watched_by(watch: Watch, seed: int) -> Iterator[None]:
    """With the global generators seeded and one thread, a seed gives one result. All is restored afterwards."""
    threads = torch.get_num_threads()
    of_python, of_numpy = random.getstate(), np.random.get_state()
    _watches.append(watch)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.set_num_threads(1)
            for seeded in (torch.manual_seed, random.seed, np.random.seed):
                seeded(seed)
            yield
    finally:
        _watches.pop()
        torch.set_num_threads(threads)
        random.setstate(of_python)
        np.random.set_state(of_numpy)
