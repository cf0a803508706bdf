"""python-dp's native samplers, through which PipelineDP draws its noise and selects partitions."""

import math
from typing import Any

import numpy as np

from dpwitness.audits._following.call import Call
from dpwitness.audits._model.noise import Family

from .hooks import Function, Hook
from .reporting import billed, opaque, replayed

_THRESHOLDINGS = ("Laplace", "Gaussian")
_STRATEGIES = ("TruncatedGeometric", "PreThresholding", *_THRESHOLDINGS)


def _additive(call: Call, real: Function, mechanism: Any, result: Any) -> Any:
    """`result` is the library's name for the value before noise."""
    noisy = real(mechanism, result)
    if hasattr(mechanism, "diversity"):
        return billed(call, Family.LAPLACE, result, mechanism.diversity, noisy)
    return billed(call, Family.GAUSSIAN, result, getattr(mechanism, "std", None), noisy)


def _selection(call: Call, real: Function, strategy: Any, /, *arguments: Any, **keywords: Any) -> bool:
    """The bill is what the choice costs beyond the δ that the strategy was given.

    q ≤ exp(ε)·p + δ just when q + slack ≤ exp(ε)·(p + slack), for slack = δ / (exp(ε) − 1).
    """
    is_kept = real(strategy, *arguments, **keywords)
    try:
        chance = strategy.probability_of_keep(*arguments, *keywords.values())
        partitions = strategy.max_partitions_contributed
        delta = -math.expm1(math.log1p(-strategy.delta) / partitions)
        slack = delta / math.expm1(strategy.epsilon / partitions)
    except (AttributeError, ArithmeticError, ValueError):
        return replayed(call, is_kept)
    weights = np.array([1 - chance, chance]) + slack
    return bool(call.picked(weights / weights.sum(), int(is_kept)))


def _of_the_native_module(part: str, name: str, follow: Function) -> Hook:
    return Hook(f"pydp._pydp.{part}", name, follow)


def _of_a_strategy(strategy: str, method: str, follow: Function) -> Hook:
    return _of_the_native_module("_partition_selection", f"{strategy}PartitionSelectionStrategy.{method}", follow)


HOOKS = [
    _of_the_native_module("_mechanisms", "NumericalMechanism.add_noise", _additive),
    _of_the_native_module("_mechanisms", "NumericalMechanism.noised_value_above_threshold", opaque),
    *(_of_a_strategy(strategy, "should_keep", _selection) for strategy in _STRATEGIES),
    *(_of_a_strategy(strategy, "noised_value_if_should_keep", opaque) for strategy in _THRESHOLDINGS),
    _of_the_native_module("_algorithms", "QuantileTree.compute_quantiles", opaque),
    Hook("pydp.algorithms._algorithm", "MetaAlgorithm.quick_result", opaque),
    Hook("pydp.algorithms._algorithm", "MetaAlgorithm.result", opaque),
]
