"""Affine arithmetic on proxies. The real operation always gives the value, and the tape only describes it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dpwitness.audits._model.noise import Family

from .containers import filled, floats, is_container, is_double, is_numeric, is_pandas, labelled_like, lines_up
from .ledger import Addend, Ledger
from .noisy import Noisy, NoisyContainer, holds_noise, plain
from .places import Place
from .tape import CONSTANT, NO_VARIABLE, Tape

# An operation with more coefficients than this is an escape.
MOST_COEFFICIENTS = 2_000_000
# So many numbers take about as long as the overhead of one operation.
NUMBERS_A_STEP = 200


class Step(NamedTuple):
    """One operation, with a number that stands for its noisy operands, and one for its result."""

    place: Place
    operands: float
    result: float


class Algebra:
    """Unless it is `deep`, a value is followed only until its noise has met the data."""

    def __init__(self, ledger: Ledger, deep: bool, here: Callable[[], Place], escape: Callable[[str], None]) -> None:
        self.tape = Tape(keeps_edges=deep)
        self.ledger = ledger
        self.deep = deep
        self.escape = escape
        self.work = 0
        self.steps: list[Step] = []
        self._here = here

    def read(self, value: Any, reader: str) -> Any:
        """The plain value. If it holds noise, that is an escape."""
        if not holds_noise(value):
            return value
        self.work += 1
        self.escape(f"a noisy value is read by {reader}")
        return plain(value)

    def nodes_of(self, value: Any) -> Any:
        """In the form of the value, so that whatever moves its numbers moves their nodes alike."""
        if isinstance(value, Noisy):
            if value._operations is self:
                return labelled_like(value._value, value._nodes)
            self.escape("a noisy value is kept from an earlier call")
            value = value._value
        if type(value) is dict:
            return {key: scalar_or_itself(self.nodes_of(item)) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(scalar_or_itself(self.nodes_of(item)) for item in value)
        return labelled_like(value, np.zeros(np.shape(value), dtype=np.int64))

    def proxy(self, value: Any, nodes: np.ndarray, is_a_view: bool = False) -> Any:
        """A view stays a proxy even without noise, since noise may yet be written into it."""
        self.work += 1 + nodes.size // NUMBERS_A_STEP
        if not (nodes.any() or (is_a_view and nodes.size)):
            return value
        if nodes.shape != np.shape(value):
            self.escape("an operation gives a result that cannot be followed")
            return value
        if not is_double(value, nodes != CONSTANT):
            self.escape("a noisy value is rounded to another type than float64")
        kind = NoisyContainer if is_container(value) else Noisy
        return kind(value, nodes, self)  # type: ignore[arg-type]

    def lost(self, result: Any, reason: str) -> Any:
        self.escape(reason)
        return result

    def _can_follow(self, result: Any, operands: Sequence[Any]) -> bool:
        return is_numeric(result) and all(lines_up(plain(operand), result) for operand in operands)

    def _flat(self, operand: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and the values of an operand, as they meet the result's entries."""
        return _spread(np.asarray(self.nodes_of(operand)), shape), _spread(floats(plain(operand)), shape)

    def added(self, result: Any, left: Any, right: Any, sign: float) -> Any:
        if not self._can_follow(result, (left, right)):
            return self.lost(result, "noise is added to a value that cannot be followed")
        shape = np.shape(result)
        nodes, values = (np.array(each) for each in zip(self._flat(left, shape), self._flat(right, shape), strict=True))
        weights = np.empty(nodes.shape)
        weights[0], weights[1] = 1.0, sign
        return self.sum_of_two(result, nodes, weights, values, Addend.ANY)

    def drawn(self, result: Any, loc: Any, family: Family, scales: np.ndarray, noise: Any, addend: Addend) -> Any:
        """The result of a draw: its location, plus a new variable for each of the flat `scales`."""
        loc_nodes, locs = self._flat(loc, np.shape(result))
        standard = np.divide(floats(noise).ravel(), scales, out=np.zeros(len(scales)), where=scales != 0)
        nodes = np.array([loc_nodes, self.tape.variables(family, len(scales))])
        weights = np.array([np.ones(len(scales)), scales])
        return self.sum_of_two(result, nodes, weights, np.array([locs, standard]), addend)

    def sum_of_two(
        self, result: Any, nodes: np.ndarray, weights: np.ndarray, values: np.ndarray, addend: Addend
    ) -> Any:
        """Where pure noise meets anything else, the ledger is told, and may put the earlier call's sum in its place."""
        tape = self.tape
        roots = tape.roots[nodes]
        is_noise = roots != NO_VARIABLE
        is_pure = bool(is_noise.all())
        if (meeting := np.flatnonzero(is_noise[0] != is_noise[1])).size:
            noise = is_noise[1, meeting].astype(np.int64), meeting
            other = 1 - noise[0], meeting
            sums = floats(result).ravel()
            gains = tape.gains[nodes[noise]] * weights[noise]
            addends = values[other] * weights[other]
            replayed, is_pure = self.ledger.added(roots[noise], gains, addends, sums[meeting], addend)
            is_pure &= not nodes[other].any()
            if not np.array_equal(replayed, sums[meeting], equal_nan=True):
                sums = sums.copy()
                sums[meeting] = replayed
                result = filled(result, sums)
        return self.combined(result, nodes, weights, values, is_pure)

    def scaled(self, result: Any, noisy: Any, factor: Any, divides: bool = False) -> Any:
        if not self._can_follow(result, (noisy, factor)):
            return self.lost(result, "noise is multiplied by a value that cannot be followed")
        shape = np.shape(result)
        nodes, values = self._flat(noisy, shape)
        weights = _spread(1 / floats(factor) if divides else floats(factor), shape)
        return self.combined(result, nodes[None], weights[None], values[None], pure=True)

    def combined(self, result: Any, nodes: np.ndarray, weights: np.ndarray, values: np.ndarray, pure: bool) -> Any:
        """Each entry of the result is the weighted sum of one column of the three matrices."""
        self.work += 1 + nodes.size // NUMBERS_A_STEP
        if not (self.deep or pure):
            return self.lost(result, "the noise is followed only as far as the data")
        entries = floats(result).ravel()
        if not np.isfinite(entries[nodes.any(axis=0)]).all():
            return self.lost(result, "a noisy value is not finite")
        sums = self.tape.sums(nodes, weights, values, pure)
        if self.deep:
            self.steps.append(Step(self._here(), _summary(values[nodes != CONSTANT]), _summary(entries)))
        return self.proxy(result, _laid_out_like(result, sums))

    def reduced(self, result: Any, noisy: Noisy, axis: Any, is_a_mean: bool) -> Any:
        values = floats(noisy._value)
        axes = np.lib.array_utils.normalize_axis_tuple(range(values.ndim) if axis is None else axis, values.ndim)
        nodes, values = (
            np.moveaxis(each, axes, range(len(axes))).reshape(-1, np.size(result))
            for each in (np.asarray(self.nodes_of(noisy)), values)
        )
        weights = np.full(nodes.shape, 1 / len(nodes) if is_a_mean else 1.0)
        return self.combined(result, nodes, weights, values, pure=bool((self.tape.roots[nodes] != NO_VARIABLE).all()))

    def product(self, result: Any, left: Any, right: Any) -> Any:
        """Of vectors and matrices, of which one is plain."""
        operands = plain(left), plain(right)
        dimensions = {np.ndim(each) for each in operands}
        if not (dimensions <= {1, 2} and is_numeric(result)) or any(map(is_pandas, operands)):
            return self.lost(result, "a product of noisy arrays cannot be followed")
        inner = np.shape(operands[1])[0]
        if inner * np.size(result) > MOST_COEFFICIENTS:
            return self.lost(result, "a product of noisy arrays is too large to follow")

        def terms(of_left: Any, of_right: Any) -> list[np.ndarray]:
            rows = np.reshape(of_left, (-1, inner)).T[:, :, None]
            columns = np.reshape(of_right, (inner, -1))[:, None, :]
            return [each.reshape(inner, -1) for each in np.broadcast_arrays(rows, columns)]

        noisy_side = 0 if holds_noise(left) else 1
        values = terms(*map(floats, operands))
        nodes = terms(self.nodes_of(left), self.nodes_of(right))[noisy_side]
        return self.combined(result, nodes, values[1 - noisy_side], values[noisy_side], pure=False)

    def mapped(self, result: Any, noisy: Noisy, linear_map: Callable[[np.ndarray], Any]) -> Any:
        """The map's coefficients are read off its images of the unit vectors."""
        values = floats(noisy._value)
        is_small = values.size * max(values.size, np.size(result)) <= MOST_COEFFICIENTS
        if not (self.deep and is_small and is_numeric(result)):
            return self.lost(result, "a linear function of noisy values is too large to follow")
        weights = np.array([floats(linear_map(unit.reshape(values.shape))).ravel() for unit in np.eye(values.size)])
        columns = (np.reshape(each, (-1, 1)) for each in (self.nodes_of(noisy), values))
        nodes, values = (np.broadcast_to(column, weights.shape) for column in columns)
        return self.combined(result, nodes, weights, values, pure=False)


def scalar_or_itself(nodes: Any) -> Any:
    return np.int64(nodes) if type(nodes) is np.ndarray and not nodes.ndim else nodes


def _spread(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return (array if array.shape == shape else np.broadcast_to(array, shape)).ravel()


def _laid_out_like(result: Any, nodes: np.ndarray) -> np.ndarray:
    """With the same order in memory, an operation gives a view of the nodes just where it gives one of the values."""
    nodes = nodes.reshape(np.shape(result))
    if type(result) is not np.ndarray or result.flags.c_contiguous:
        return nodes
    alike = np.empty_like(result, dtype=np.int64)
    alike[...] = nodes
    return alike


def _summary(numbers: np.ndarray) -> float:
    return float(np.sqrt(np.arange(1, len(numbers) + 1)) @ numbers)
