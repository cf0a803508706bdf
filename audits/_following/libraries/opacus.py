"""The Gaussian noise that Opacus's optimizers add to the summed gradient."""

import contextlib
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from dpwitness.audits._following.call import Call, current
from dpwitness.audits._model.noise import Family

from .hooks import Function, Hook
from .reporting import billed

_ADDITIONS = frozenset({"add", "add_", "__add__", "__radd__", "__iadd__"})
# Each of these has its own name for the sampler.
_OPTIMIZERS = (
    "optimizer",
    "optimizer_fast_gradient_clipping",
    "fsdpoptimizer_fast_gradient_clipping",
    "ddp_perlayeroptimizer",
    "adaclipoptimizer",
)


@contextlib.contextmanager
def torch_seeded(seed: int) -> Iterator[None]:
    """The two runs of a pair must start from the same weights, and sample the same batches."""
    generator = getattr(sys.modules.get("torch"), "default_generator", None)
    if generator is None or "opacus" not in sys.modules:
        yield
        return
    state = generator.get_state()
    generator.manual_seed(seed)
    try:
        yield
    finally:
        generator.set_state(state)


def _numbers(value: Any) -> np.ndarray:
    """A copy, since the tensor may be written to."""
    return np.array(value.detach().cpu().double().numpy() if hasattr(value, "detach") else value, dtype=float)


@cache
def _noise_class(torch: Any) -> type:
    class Noise(torch.Tensor):
        """It is billed where it is added. The replay sets the sum, which other noise could miss by a rounding."""

        drawn: Any
        scale: float

        @classmethod
        def __torch_function__(cls, function: Function, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
            noises = [each for each in arguments if isinstance(each, cls)]
            is_added = getattr(function, "__name__", "") in _ADDITIONS and len(arguments) == 2 and not keywords
            if (call := current()) is None or not is_added or len(noises) != 1:
                with torch._C.DisableTorchFunctionSubclass():
                    return function(*arguments, **(keywords or {}))
            (noise,) = noises
            value = _numbers(arguments[1] if arguments[0] is noise else arguments[0])
            total = function(*(noise.drawn if each is noise else each for each in arguments))
            sums = billed(call, Family.GAUSSIAN, value, noise.scale, _numbers(total))
            total.detach().copy_(torch.from_numpy(sums))
            return total

    return Noise


def _generated(call: Call, real: Function, std: Any, *arguments: Any, **keywords: Any) -> Any:
    torch = sys.modules["torch"]
    drawn = real(std, *arguments, **keywords)
    if type(drawn) is not torch.Tensor or not hasattr(torch._C, "DisableTorchFunctionSubclass"):
        return drawn
    noise = drawn.as_subclass(_noise_class(torch))
    noise.drawn = drawn
    noise.scale = float(std)
    return noise


HOOKS = [Hook(f"opacus.optimizers.{module}", "_generate_noise", _generated) for module in _OPTIMIZERS]
