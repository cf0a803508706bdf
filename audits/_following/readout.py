"""The output of a traced call as named numbers, with the names that events read."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dpwitness.audits._model.errors import MechanismError
from dpwitness.audits._model.outputs import Outputs
from dpwitness.audits._model.snapshot import Raised, Snapshot
from dpwitness.audits._model.wide import Reading, Reducer

from .algebra import Algebra
from .containers import is_container, is_pandas
from .noisy import Noisy
from .tape import CONSTANT

# A larger output is read in summary, and has no law.
MOST_NUMBERS_APART = 50_000
_RELATIVE_TOLERANCE = 1e-9

Columns = dict[str, float]


class _Substituting(Snapshot):
    most_apart = MOST_NUMBERS_APART

    def __init__(self, substitute: Callable[[Noisy], Any]) -> None:
        super().__init__()
        self._substitute = substitute

    def _copy(self, value: Any, depth: int) -> Any:
        return super()._copy(self._substitute(value) if isinstance(value, Noisy) else value, depth)


def _columns(value: Any, substitute: Callable[[Noisy], Any]) -> tuple[Columns, bool]:
    """With whether every number has a column."""
    try:
        copy = _Substituting(substitute).of(value)
    except MechanismError:
        raise
    except Exception as error:
        copy = Raised.of(error)
    outputs = Outputs.of([copy])
    Reducer(Reading())(outputs)
    columns = {name: float(np.ravel(pieces[0][1])[0]) for name, pieces in outputs.pieces.items()}
    return columns, not (outputs.widest or outputs.unreadable)


def columns_of(value: Any) -> Columns:
    return _columns(value, lambda noisy: noisy._value)[0]


def nodes_of_columns(value: Any, algebra: Algebra) -> dict[str, int] | None:
    """The node behind each column, or None if the output cannot be read number by number.

    The output is read twice, with each noisy number replaced by two codes of its node. A column that differs is noisy.
    """

    def coded(offset: float) -> tuple[Columns, bool]:
        return _columns(value, lambda noisy: _with_codes(noisy._value, np.asarray(algebra.nodes_of(noisy)), offset))

    (codes, is_whole), (other_codes, _) = coded(0.0), coded(0.5)
    if not is_whole or codes.keys() != other_codes.keys():
        return None
    return {name: CONSTANT if code == other_codes[name] else int(code) for name, code in codes.items()}


def _with_codes(value: Any, nodes: np.ndarray, offset: float) -> Any:
    is_noisy = nodes != CONSTANT
    if not is_container(value):
        return type(value)(nodes + offset) if is_noisy else value
    coded = value.copy()
    if not is_pandas(value):
        coded[is_noisy] = nodes[is_noisy] + offset
    elif value.ndim == 1:
        coded.iloc[is_noisy] = nodes[is_noisy] + offset
    else:
        for place in np.flatnonzero(is_noisy.any(axis=0)).tolist():
            coded.isetitem(place, _with_codes(value.iloc[:, place], nodes[:, place], offset))
    return coded


def differing(first: Columns, second: Columns) -> list[str]:
    """The columns that differ by more than rounding."""

    def is_alike(name: str) -> bool:
        if name not in first or name not in second:
            return name.endswith(" is -0.0]")
        one, other = first[name], second[name]
        return one == other or abs(one - other) <= _RELATIVE_TOLERANCE * min(abs(one), abs(other))

    return [name for name in first | second if not is_alike(name)]
