"""The exact law of a straight line's output, and the probability of an event under it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from dpwitness.audits._evidence.traced import Shift
from dpwitness.audits._model.events import Condition, Event, Feature, Score
from dpwitness.audits._model.noise import Family
from dpwitness.audits._model.sums import LINEAR, Part

from .readout import Columns
from .tape import REACH_OF_NOISE, UNIT_ROUNDOFF, Graph

_MOST_COEFFICIENTS = 5_000_000
_DEEPEST = 20_000
# A coefficient below this share of the largest counts as an error, and not as noise.
_NEGLIGIBLE = 1e-10
# A number without noise may still be rounded otherwise in another run, as by threads.
_ROUNDING_OF_A_CONSTANT = 1e-9
# Two statistics are a shift of each other if their scales agree this well, and their errors are so small a share.
_ROUNDING_OF_A_SCALE = 1e-10
_ERROR_OF_A_SHIFT = 1e-6
_FARTHEST_SHIFT = 1e6


class Refusal(Exception):
    """Why there can be no verdict by trace."""


@dataclass(frozen=True)
class Statistic:
    """Within `error` of `centre` plus standard noise times `coefficients`. An absent one has NaN as its centre."""

    centre: float
    error: float
    family: Family | None
    variables: np.ndarray
    coefficients: np.ndarray

    @property
    def scale(self) -> float:
        return math.hypot(*self.coefficients.tolist())

    def beyond(self, distance: np.ndarray | float) -> np.ndarray:
        """The probability that its noise is at least this much."""
        if self.family is None:
            return np.where(distance <= 0, 1.0, 0.0)
        with np.errstate(all="ignore"):
            standard = np.divide(distance, self.scale)
            if self.family is Family.GAUSSIAN:
                return ndtr(-standard)
            tail = np.exp(-np.abs(standard)) / 2
            return np.where(standard > 0, tail, 1 - tail)

    def probabilities(self, condition: Condition) -> tuple[float, float]:
        """The least and the most, whatever the error."""
        if condition.negated or (condition.low > -math.inf and condition.high < math.inf):
            raise Refusal("the event has no closed form")
        if math.isnan(self.centre):
            return 0.0, 0.0
        distance = self.centre - condition.high if condition.low == -math.inf else condition.low - self.centre
        if math.isnan(distance):
            return 1.0, 1.0
        return float(self.beyond(distance + self.error)), float(self.beyond(distance - self.error))


@dataclass(frozen=True)
class Law:
    """Each column is its centre plus its row of `noise` times independent standard draws, up to its error."""

    rows: dict[str, int]
    centres: np.ndarray
    errors: np.ndarray
    noise: csr_array
    is_gaussian: np.ndarray

    @staticmethod
    def of(graph: Graph, nodes: dict[str, int], without_noise: Columns) -> "Law":
        outputs = np.array(list(nodes.values()), dtype=np.int64)
        centres = np.array([without_noise.get(name, math.nan) for name in nodes])
        # Rounding touches both the centres, which were computed in floats, and any other run.
        errors = 2 * graph.errors[outputs]
        noise = _coefficients(graph, outputs)
        if np.isnan(centres).any() or not (np.isfinite(errors).all() and np.isfinite(noise.data).all()):
            raise Refusal("a noisy value is not finite")
        is_gaussian = np.array([family is Family.GAUSSIAN for family in graph.families], dtype=bool)
        return Law({name: row for row, name in enumerate(nodes)}, centres, errors, noise, is_gaussian)

    def statistic(self, feature: Feature | Score) -> Statistic:
        parts, given_weights = _linear_form(feature)
        present = [place for place, part in enumerate(parts) if part.name in self.rows]
        if not present and isinstance(feature, Feature):
            return Statistic(math.nan, 0.0, None, np.zeros(0, dtype=np.int64), np.zeros(0))
        rows = np.array([self.rows[parts[place].name] for place in present], dtype=np.int64)
        origins = np.array([parts[place].centre for place in present])
        weights = np.array([given_weights[place] / parts[place].scale for place in present])
        noise = self.noise[rows]
        coefficients = weights @ noise
        centre = float(weights @ (self.centres[rows] - origins))
        magnitudes = np.where(np.isinf(self.centres[rows]), 0.0, np.abs(self.centres[rows]))
        sizes = magnitudes + np.abs(origins) + REACH_OF_NOISE * abs(noise).sum(axis=1)
        rounding = np.where(np.diff(noise.indptr) == 0, _ROUNDING_OF_A_CONSTANT, 2 * (len(rows) + 3) * UNIT_ROUNDOFF)
        error = float(np.abs(weights) @ (self.errors[rows] + rounding * sizes))
        if not math.isfinite(error) or (isinstance(feature, Score) and not math.isfinite(centre)):
            raise Refusal("a noisy value is not finite")
        least = max(_NEGLIGIBLE * np.abs(coefficients).max(initial=0.0), error / REACH_OF_NOISE)
        matters = np.abs(coefficients) > least
        error += REACH_OF_NOISE * float(np.abs(coefficients[~matters]).sum())
        variables = np.flatnonzero(matters)
        return Statistic(centre, error, self._family_of(variables), variables, coefficients[variables])

    def _family_of(self, variables: np.ndarray) -> Family | None:
        if not len(variables):
            return None
        if self.is_gaussian[variables].all():
            return Family.GAUSSIAN
        if len(variables) > 1:
            raise Refusal("Laplace noise is added to other noise, and that sum has no closed form here")
        return Family.LAPLACE

    def statistics(self, event: Event) -> list[Statistic]:
        """One for each condition. They are independent."""
        statistics = [self.statistic(condition.feature) for condition in event.conditions]
        variables = np.concatenate([each.variables for each in statistics])
        if len(np.unique(variables)) < len(variables):
            raise Refusal("the parts of the event share their noise")
        return statistics

    def probabilities(self, event: Event) -> tuple[float, float]:
        """The least and the most."""
        ranges = map(Statistic.probabilities, self.statistics(event), event.conditions)
        least, most = np.prod(list(ranges), axis=0)
        return float(least), float(most)

    def columns_at(self, draws: np.ndarray) -> Columns:
        return dict(zip(self.rows, (self.centres + self.noise @ draws).tolist(), strict=True))

    def by_family(self, draws: np.ndarray) -> dict[Family, np.ndarray]:
        return {Family.GAUSSIAN: draws[self.is_gaussian], Family.LAPLACE: draws[~self.is_gaussian]}


def shifts_between(first: Law, second: Law, event: Event) -> list[Shift]:
    """Of those of the event's statistics that have one law on both datasets, apart from their centre."""
    shifts = []
    for one, other in zip(first.statistics(event), second.statistics(event), strict=True):
        if one.family is None or one.family is not other.family:
            continue
        error = one.error + other.error
        scale = max(one.scale, other.scale)
        if abs(one.scale - other.scale) <= _ROUNDING_OF_A_SCALE * scale and error <= _ERROR_OF_A_SHIFT * scale:
            distance = max(abs(one.centre - other.centre) - error, 0.0) / scale
            shifts.append(Shift(one.family, min(distance, _FARTHEST_SHIFT)))
    return shifts


def _linear_form(feature: Feature | Score) -> tuple[tuple[Part, ...], tuple[float, ...]]:
    if isinstance(feature, Feature) and feature.kind == "value":
        return (Part(feature.of[0], 0.0, 1.0),), (1.0,)
    is_one_sum = isinstance(feature, Score) and len(feature.sums) == 1 and not (feature.terms or feature.array_sums)
    if isinstance(feature, Score) and is_one_sum and feature.sums[0].shape == LINEAR:
        return feature.sums[0].parts, feature.sums[0].weights
    raise Refusal("the event has no closed form")


def _coefficients(graph: Graph, outputs: np.ndarray) -> csr_array:
    """The sum over all paths from each output back to each variable, one length of path at a time."""
    steps = csr_array((graph.weights, (graph.children, graph.parents)), shape=(graph.size, graph.size))
    places = np.arange(len(outputs)), outputs
    frontier = csr_array((np.ones(len(outputs)), places), shape=(len(outputs), graph.size))
    places = graph.variables, np.arange(len(graph.variables))
    to_variables = csr_array((np.ones(len(graph.variables)), places), shape=(graph.size, len(graph.variables)))
    total = frontier @ to_variables
    for _ in range(_DEEPEST):
        frontier = frontier @ steps
        if not frontier.nnz:
            total.eliminate_zeros()
            return csr_array(total)
        total = total + frontier @ to_variables
        if frontier.nnz + total.nnz > _MOST_COEFFICIENTS:
            break
    raise Refusal("the output depends on the noise in too many ways to follow")
