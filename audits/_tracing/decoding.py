"""Linear statistics of the output that isolate the noise which a pair shifts."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import connected_components

from dpwitness.audits._following.law import Law
from dpwitness.audits._following.readout import Columns
from dpwitness.audits._model.events import Condition, Feature, Score
from dpwitness.audits._model.sums import LINEAR, Part, Sum

from . import tuning

# Below this share of the largest, a weight or a shift is taken for rounding.
_NEGLIGIBLE_WEIGHT = 1e-13
_NEGLIGIBLE_SHIFT = 1e-7

# A weight for each of some rows of the law.
_Weights = dict[int, float]


@dataclass(frozen=True)
class Direction:
    """A feature, which the pair moves up if `sign` is 1, and down if it is -1."""

    feature: Feature | Score
    sign: float = 1.0

    def beyond(self, threshold: float) -> Condition:
        """The threshold is on the feature times its sign."""
        return Condition(self.feature, low=threshold) if self.sign > 0 else Condition(self.feature, high=-threshold)


@dataclass
class Decoded:
    """`gaussian` is the best test on all Gaussian noise. `laplace` has one a draw, with the largest shift first."""

    gaussian: Direction | None = None
    laplace: list[Direction] = field(default_factory=list)
    noise_free: list[Direction] = field(default_factory=list)


def moves_from(law: Law, columns: Columns) -> np.ndarray:
    """How far each of the law's rows lies from these columns. It is 0 where that is not known."""
    with np.errstate(all="ignore"):
        moves = np.array([columns.get(name, np.nan) for name in law.rows]) - law.centres
    return np.where(np.isfinite(moves) & (np.abs(moves) > law.errors), moves, 0.0)


def decoded(law: Law, moves: np.ndarray) -> Decoded:
    gaussian: _Weights = {}
    laplace: list[tuple[float, _Weights]] = []
    noise_free: list[_Weights] = []
    for rows, variables, noise in _components(law, moves):
        inverse = np.linalg.pinv(noise)
        shifts = inverse @ moves[rows]
        unexplained = moves[rows] - noise @ shifts
        if np.abs(unexplained).max() > _NEGLIGIBLE_SHIFT * np.abs(moves[rows]).max():
            noise_free.append(_weights(rows, unexplained))
        is_gaussian = law.is_gaussian[variables]
        if not is_gaussian.all() and not np.allclose(inverse @ noise, np.eye(len(variables))):
            continue
        gaussian |= _weights(rows, shifts[is_gaussian] @ inverse[is_gaussian])
        is_shifted = np.abs(shifts) > _NEGLIGIBLE_SHIFT * np.abs(shifts).max()
        for place in np.flatnonzero(is_shifted & ~is_gaussian).tolist():
            laplace.append((abs(shifts[place]), _weights(rows, np.sign(shifts[place]) * inverse[place])))
    names = list(law.rows)
    largest = sorted(laplace, key=lambda each: -each[0])[: tuning.MOST_LAPLACE_CONDITIONS]
    return Decoded(
        gaussian=_direction(gaussian, names, law) if gaussian else None,
        laplace=[_direction(weights, names, law) for _, weights in largest if weights],
        noise_free=[_direction(weights, names, law) for weights in noise_free[:1] if weights],
    )


def _components(law: Law, moves: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each group of rows that share noise, if any of them moves: its rows, its variables and their matrix."""
    noise = law.noise
    count = noise.shape[0]
    if not noise.nnz:
        return
    _, labels = connected_components(block_array([[None, noise], [noise.T, None]]), directed=False)
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(labels.max() + 2))
    for label in np.unique(labels[:count][moves != 0]).tolist():
        members = order[starts[label] : starts[label + 1]]
        rows, variables = members[members < count], members[members >= count] - count
        if len(members) == 2:
            yield rows, variables, noise.data[noise.indptr[rows]][:, None]
        elif 0 < len(rows) * len(variables) <= tuning.MOST_CELLS_TO_DECODE:
            yield rows, variables, noise[rows][:, variables].toarray()


def _weights(rows: np.ndarray, weights: np.ndarray) -> _Weights:
    matters = np.isfinite(weights) & (np.abs(weights) > _NEGLIGIBLE_WEIGHT * np.abs(weights).max())
    return dict(zip(rows[matters].tolist(), weights[matters].tolist(), strict=True))


def _direction(weights: _Weights, names: list[str], law: Law) -> Direction:
    if len(weights) == 1:
        ((row, weight),) = weights.items()
        return Direction(Feature("value", (names[row],)), np.sign(weight))
    largest = max(map(abs, weights.values()))
    parts = tuple(Part(names[row], float(law.centres[row]), 1.0) for row in weights)
    return Direction(Score(sums=(Sum(LINEAR, parts, tuple(each / largest for each in weights.values())),)))
