"""The kinds of value that can be noisy: numbers, plain arrays, and pandas's Series and DataFrame."""

import sys
from typing import Any

import numpy as np

_NUMBERS = (int, float, np.integer, np.floating, np.bool_)
_NUMERIC_KINDS = "biuf"


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and type(value) in (pandas.Series, pandas.DataFrame)


def is_container(value: Any) -> bool:
    return type(value) is np.ndarray or is_pandas(value)


def is_numeric(value: Any) -> bool:
    if is_container(value):
        return all(isinstance(dtype, np.dtype) and dtype.kind in _NUMERIC_KINDS for dtype in _dtypes(value))
    return isinstance(value, _NUMBERS)


def is_double(value: Any, noisy: np.ndarray) -> bool:
    """Whether the `noisy` entries are float64, so that no more than its rounding touches them."""
    if not is_container(value):
        return type(value) in (float, np.float64)
    dtypes = value.dtypes[noisy.any(axis=0)] if is_pandas(value) and value.ndim == 2 else [value.dtype]
    return all(dtype == np.float64 for dtype in dtypes)


def _dtypes(container: Any) -> list[Any]:
    return list(container.dtypes) if is_pandas(container) and container.ndim == 2 else [container.dtype]


def floats(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=np.float64)


def labelled_like(model: Any, entries: np.ndarray) -> Any:
    """The entries, with the model's labels if it has any."""
    if not is_pandas(model):
        return entries
    if model.ndim == 1:
        return type(model)(entries, index=model.index, name=model.name)
    return type(model)(entries, index=model.index, columns=model.columns)


def filled(model: Any, entries: np.ndarray) -> Any:
    """A numeric value of the model's type and shape."""
    entries = entries.reshape(np.shape(model))
    if not is_container(model):
        return type(model)(entries)
    return labelled_like(model, entries).astype(model.dtypes if is_pandas(model) else model.dtype)


def lines_up(operand: Any, result: Any) -> bool:
    """Whether pandas paired the entries by position, as numpy would."""
    if not is_pandas(operand):
        return True
    axes = zip(reversed(operand.axes), reversed(result.axes), strict=False) if is_pandas(result) else ()
    return is_pandas(result) and all(own.equals(other) for own, other in axes)
