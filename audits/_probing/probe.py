"""The model and the rows that the training gets. Only a worker imports this, since it needs torch.

A row's features spell its number. The model's output is always 0, so no gradient depends on the weights: a row pushes
hard in one direction if its coin is true, and not at all otherwise. So the dataset's size never depends on a coin.
"""

import contextlib
import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from .layout import Layout
from .plan import Plan
from .watch import NO_DIRECTION, Watch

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
    """Gives each layer's inputs, and which rows push. It gets plain tensors, even inside torch.func's transforms."""

    @staticmethod
    def forward(features: torch.Tensor, weights: torch.Tensor, probe: "Probe") -> tuple[torch.Tensor, ...]:
        watch = _watches[-1]
        watch.note_a_forward_pass(_numbers(weights), probe)
        rows = _rows_of(features)
        directions = watch.directions_of(rows)
        is_pushing = directions != NO_DIRECTION
        # With this sign, the loss of either class falls along the row's direction.
        gains = is_pushing * _GAIN * (1 - 2 * (rows % _CLASSES))
        outputs = *probe.layout.inputs(directions, gains), is_pushing[:, None]
        batch = features.shape[:-1]
        return tuple(torch.from_numpy(each).reshape(*batch, each.shape[1]).to(weights) for each in outputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: tuple[torch.Tensor, ...]) -> None:
        ctx.mark_non_differentiable(*output)

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> tuple[None, None, None]:
        return None, None, None

    @staticmethod
    def vmap(info: Any, dimensions: Any, features: torch.Tensor, weights: torch.Tensor, probe: "Probe") -> Any:
        of_features, of_weights, _ = dimensions
        weights = weights if of_weights is None else weights.select(of_weights, 0)
        if of_features is None:
            return _Inputs.apply(features, weights, probe), None
        return _Inputs.apply(features.movedim(of_features, 0), weights, probe), 0


class Probe(torch.nn.Module):
    """It takes three features, and gives the logits of two classes."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.layout = Layout(plan.directions)
        self.first = torch.nn.Linear(self.layout.width, 1)
        self.second = torch.nn.Linear(self.layout.width, 1)
        for parameter in self.parameters():
            torch.nn.init.zeros_(parameter)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        if features.shape[-1:] != (len(_PLACE_VALUES),):
            raise ValueError(f"the probe takes the features of the dataset, and got the shape {tuple(features.shape)}")
        if not torch.is_grad_enabled():
            return features.new_zeros((*features.shape[:-1], _CLASSES))
        for_the_first, for_the_second, is_pushing = _Inputs.apply(features.detach(), self._vector(), self)
        push = self.first(for_the_first) + self.second(for_the_second)
        # Without the last factor, every row would have a gradient on the biases.
        push = (push - push.detach()) * is_pushing
        return torch.cat([push, -push], dim=-1)

    def _vector(self) -> torch.Tensor:
        parameters = self.first.weight, self.first.bias, self.second.weight, self.second.bias
        # Opacus may put ExpandedWeights in a parameter's place.
        return torch.cat([getattr(each, "orig_weight", each).detach().flatten() for each in parameters])

    def weights(self) -> np.ndarray:
        return _numbers(self._vector())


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
