"""Turns what a caller passes into a numeric matrix. Errors depend on its shape and types, never on its values."""

from typing import Any

import numpy as np

from ._errors import InputError


def as_matrix(x: Any) -> np.ndarray:
    """An (n, d) view where one is possible; a vector becomes one column."""
    if hasattr(x, "to_frame"):
        x = x.to_frame()
    if hasattr(x, "iloc"):
        if other := [repr(name) for name, dtype in x.dtypes.items() if dtype.kind not in "biuf"]:
            raise InputError(f"every column must be numeric, and these are not: {', '.join(other)}")
        x = x.to_numpy(dtype=np.float64, na_value=np.nan)
    if isinstance(x, np.ma.MaskedArray):
        x = np.ma.filled(x.astype(np.float64), np.nan)
    try:
        matrix = np.asarray(x)
    except ValueError:
        raise InputError("the data must be a table whose rows all have the same length") from None
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"the data must be real numbers, not of type {matrix.dtype}")
    if matrix.ndim not in (1, 2) or 0 in matrix.shape[1:]:
        raise InputError(f"the data must have shape (rows,) or (rows, columns), not {matrix.shape}")
    return matrix[:, None] if matrix.ndim == 1 else matrix
