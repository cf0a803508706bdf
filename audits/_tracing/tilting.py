"""Plans tilted runs, where only the calls on one dataset are a straight line. Its law then gives the event."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import betaincinv, log_ndtr, ndtr, ndtri

from dpwitness.audits._following.call import Depth, Injection
from dpwitness.audits._following.guards import Tilt, tilted_readers
from dpwitness.audits._following.law import Law, Refusal, Statistic
from dpwitness.audits._following.readout import columns_of
from dpwitness.audits._following.tracer import Seed, Tracer
from dpwitness.audits._model.events import Event
from dpwitness.audits._model.guarantees import Guarantee, SimpleGuarantee
from dpwitness.audits._model.noise import Family

from . import tuning
from .closed_forms import pressures
from .decoding import Direction, decoded, moves_from

CALLS_OF_AN_AIM = 2
# Where the region may begin, in standard deviations: at the preferred probabilities, or failing that beyond them.
_BOUNDARIES = (np.arange(-1, 7.01, 0.1), np.arange(8, 31.0, 2))
# Where a claim has no δ to say how far out its events lie, a dataset is first tried here.
_USUAL_BOUNDARY = 2.0
_RANGE_OF_BOUNDARIES = (1.0, 6.0)
# Thresholds are tried at these quantiles of the pilot's shifts.
_QUANTILES = np.linspace(0, 1, 9)
_LEAST_SPREAD = 1e-6
# On noise of just 0, an iteration from a random start may never end.
_FAINT_NOISE = 1e-6


@dataclass(frozen=True)
class Aim:
    """A test, its law on the straight dataset, and how many deviations the other dataset was seen to move it."""

    direction: Direction
    statistic: Statistic
    unit: np.ndarray
    shift: float = 0.0

    def shifts(self, dataset: np.ndarray, seeds: Sequence[Seed], along: float, tracer: Tracer) -> np.ndarray:
        """In runs whose noise lies so far out. A run that shows nothing has no shift."""
        event = Event((self.direction.beyond(0.0),))
        readers = tilted_readers(dataset, seeds, Tilt(self.unit, along), event, tracer, along)
        values = np.array([each.feature(self.direction.feature)[0] if each else np.nan for each in readers])
        shifts = self.direction.sign * (values - self.statistic.centre) / self.statistic.scale - along
        return np.where(np.isfinite(shifts), shifts, 0.0)


@dataclass(frozen=True)
class Plan:
    event: Event
    tilt: Tilt
    runs: int


def usual_boundary(guarantee: Guarantee) -> float:
    delta = guarantee.exempt_probability
    return float(np.clip(-ndtri(delta), *_RANGE_OF_BOUNDARIES)) if delta else _USUAL_BOUNDARY


def aim_at(dataset: np.ndarray, seed: Seed, law: Law, along: float, tracer: Tracer) -> Aim | None:
    """Along the line from the law's centre to where this dataset's output lies with hardly any noise."""
    rng = np.random.default_rng([*seed])
    draws = _FAINT_NOISE * rng.standard_normal(len(law.is_gaussian))
    call = tracer.new_call(seed, Depth.PLAIN, injection=Injection(law.by_family(draws), rng))
    call.path.most_instructions = 0
    on_that_noise = replace(law, centres=law.centres + law.noise @ draws)
    direction = decoded(law, moves_from(on_that_noise, tracer.run(dataset, call, columns_of).reading)).gaussian
    try:
        statistic = law.statistic(direction.feature) if direction else None
    except Refusal:
        return None
    if direction is None or statistic is None or statistic.family is not Family.GAUSSIAN:
        return None
    unit = np.zeros(len(law.is_gaussian))
    unit[statistic.variables] = direction.sign * statistic.coefficients / statistic.scale
    aim = Aim(direction, statistic, unit[law.is_gaussian])
    return Aim(direction, statistic, aim.unit, float(aim.shifts(dataset, [seed], along, tracer)[0]))


@dataclass(frozen=True)
class Forecast:
    """From the shifts that a pilot saw."""

    aim: Aim
    shifts: np.ndarray
    parts: Sequence[SimpleGuarantee]
    alpha: float

    def plan(self, most_runs: int, boundaries: Sequence[np.ndarray] = _BOUNDARIES) -> Plan | None:
        """None unless it promises to break the claim."""
        sizes = [runs for runs in tuning.TILTED_RUNS if runs <= most_runs]
        for each in boundaries if sizes else ():
            options = list(map(partial(self._best, each), sizes))
            if (excess := max(pressure for pressure, _ in options) - 1) > tuning.OVERSPENT_ABOVE - 1:
                enough = 1 + tuning.SHARE_OF_THE_BEST_EXCESS * excess
                return next(plan for pressure, plan in options if pressure >= enough)
        return None

    def _best(self, boundaries: np.ndarray, runs: int) -> tuple[float, Plan]:
        statistic = self.aim.statistic
        # The pilot is small, so it is taken to have missed a worse run.
        worse = self.shifts.min() - max(self.shifts.std(), _LEAST_SPREAD)
        shifts = np.append(self.shifts, worse)
        offsets = np.unique(np.quantile(shifts, _QUANTILES))
        boundary, offset = (grid.ravel() for grid in np.meshgrid(boundaries, offsets))
        threshold = boundary + offset
        log_chances = log_ndtr(shifts[:, None] - threshold) - log_ndtr(-boundary)
        hits = runs * np.exp(np.minimum(log_chances, 0.0)).mean(axis=0)
        p = ndtr(-boundary) * betaincinv(hits, runs - hits + 1, self.alpha)
        values = pressures(self.parts, np.nan_to_num(p), ndtr(statistic.error / statistic.scale - threshold))
        best = int(values.argmax())
        edge = self.aim.direction.sign * statistic.centre + threshold[best] * statistic.scale
        event = Event((self.aim.direction.beyond(float(edge)),))
        return float(values[best]), Plan(event, Tilt(self.aim.unit, float(boundary[best])), runs)
