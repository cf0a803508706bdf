"""Records how each noisy number depends on the draws. A number is a node, and node 0 stands for every constant."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpwitness.audits._model.noise import Family

CONSTANT = 0
NO_VARIABLE = -1
UNIT_ROUNDOFF = 2.0**-52
# Rounding is bounded for noise within so many scales. Laplace noise is beyond with probability e^-1000.
REACH_OF_NOISE = 1000.0
_FIRST_CAPACITY = 256


def with_room(array: np.ndarray, size: int, fill: Any) -> np.ndarray:
    """The array itself if its last axis has room for `size` entries, and otherwise a longer copy."""
    if size <= array.shape[-1]:
        return array
    longer = np.full((*array.shape[:-1], max(2 * size, _FIRST_CAPACITY)), fill, dtype=array.dtype)
    longer[..., : array.shape[-1]] = array
    return longer


class _Block(NamedTuple):
    """The nodes from `start` on, each a column's weighted sum plus a constant. `sizes` sums all terms' magnitudes."""

    start: int
    parents: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True)
class Graph:
    """Each of the `children` gains its weight times its parent. The `variables` are standard draws, in their order."""

    size: int
    children: np.ndarray
    parents: np.ndarray
    weights: np.ndarray
    variables: np.ndarray
    families: list[Family]
    # For each node, the most by which floats and real numbers can differ in it.
    errors: np.ndarray


class Tape:
    """A node is pure while no data has been added to it. Then `roots` has its variable, and `gains` the factor."""

    def __init__(self, keeps_edges: bool) -> None:
        self.size = 1
        self.roots = np.full(1, NO_VARIABLE)
        self.gains = np.zeros(1)
        self.families: list[Family] = []
        self._keeps_edges = keeps_edges
        self._blocks: list[_Block] = []
        self._variables: list[np.ndarray] = []

    def _new(self, count: int) -> np.ndarray:
        self.size += count
        self.roots = with_room(self.roots, self.size, NO_VARIABLE)
        self.gains = with_room(self.gains, self.size, 0.0)
        return np.arange(self.size - count, self.size)

    def variables(self, family: Family, count: int) -> np.ndarray:
        nodes = self._new(count)
        self.roots[nodes] = np.arange(len(self.families), len(self.families) + count)
        self.gains[nodes] = 1.0
        self.families += [family] * count
        self._variables.append(nodes)
        return nodes

    def sums(self, parents: np.ndarray, weights: np.ndarray, values: np.ndarray, pure: bool = False) -> np.ndarray:
        """A node for each column of three matrices of one shape. With `pure`, its first noisy term is its root."""
        parents = np.where(weights == 0, CONSTANT, parents)
        is_noisy = np.asarray(parents.any(axis=0))
        if not is_noisy.any():
            return np.zeros(len(is_noisy), dtype=np.int64)
        nodes = self._new(len(is_noisy))
        if pure:
            first = (parents != CONSTANT).argmax(axis=0), np.arange(len(nodes))
            self.roots[nodes] = self.roots[parents[first]]
            self.gains[nodes] = self.gains[parents[first]] * weights[first]
        if self._keeps_edges:
            sizes = np.abs(weights * values).sum(axis=0)
            self._blocks.append(_Block(int(nodes[0]), parents, np.array(weights, dtype=np.float64), sizes))
        return np.where(is_noisy, nodes, CONSTANT)

    def graph(self) -> Graph:
        none = np.zeros(0, dtype=np.int64)
        children, parents, weights = [none], [none], [np.zeros(0)]
        for block in self._blocks:
            terms, columns = np.nonzero(block.parents)
            children.append(block.start + columns)
            parents.append(block.parents[terms, columns])
            weights.append(block.weights[terms, columns])
        variables = np.concatenate([none, *self._variables])
        return Graph(
            size=self.size,
            children=np.concatenate(children),
            parents=np.concatenate(parents),
            weights=np.concatenate(weights),
            variables=variables,
            families=self.families,
            errors=self._errors(variables),
        )

    def _errors(self, variables: np.ndarray) -> np.ndarray:
        """A sum of k products errs by less than k + 2 roundoffs of its terms' magnitudes, in whatever order."""
        reaches = np.zeros(self.size)
        reaches[variables] = REACH_OF_NOISE
        errors = np.zeros(self.size)
        for start, parents, weights, sizes in self._blocks:
            nodes = slice(start, start + len(sizes))
            factors = np.where(parents == CONSTANT, 0.0, np.abs(weights))
            reaches[nodes] = (factors * reaches[parents]).sum(axis=0)
            own = (len(parents) + 2) * UNIT_ROUNDOFF * (sizes + reaches[nodes])
            errors[nodes] = own + (factors * errors[parents]).sum(axis=0)
        return errors
