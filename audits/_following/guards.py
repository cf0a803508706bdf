"""The calls behind a verdict by trace, each with the guards that it must pass. docs/tracing.md lists them."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from dpwitness.audits._execution.batches import snapshot
from dpwitness.audits._model.events import Event, Reader
from dpwitness.audits._model.noise import Family
from dpwitness.audits._model.outputs import Outputs
from dpwitness.audits._model.wide import Reading, Reducer

from .call import Call, Depth, Escaped, EscapeKind, Injection
from .law import Law, Refusal
from .natives import natives_watched
from .readout import columns_of, differing, nodes_of_columns
from .sources import every_generator
from .tracer import Seed, Tracer

_SEEDS_TO_COMPARE = 3
_MOST_INSTRUCTIONS_OF_A_GUARD = 5_000_000
# The law is tried on noise as far out as the event, up to so many scales.
_FARTHEST_TRIAL = 700.0
_ROUNDING_OF_A_FORECAST = 1e-12
_NO_NOISE = Injection({})


@dataclass(frozen=True)
class Tilt:
    """The region in which the first Gaussian draws, summed with the unit vector `direction`, reach `boundary`."""

    direction: np.ndarray
    boundary: float

    @property
    def mass(self) -> float:
        return float(ndtr(-self.boundary))

    def injection(self, rng: np.random.Generator, along: float | None = None) -> Injection:
        """Noise from the region, by its law there. With `along`, its sum is just that."""
        unit = self.direction / np.linalg.norm(self.direction)
        draws = rng.standard_normal(len(unit))
        if along is None:
            along = -float(ndtri((1 - rng.random()) * self.mass))
        return Injection({Family.GAUSSIAN: draws + (along - unit @ draws) * unit}, rng)


def law_of(dataset: np.ndarray, seed: Seed, tracer: Tracer) -> Law:
    """Without the guards, so it only proposes."""
    return _law(dataset, tracer.new_call(seed, Depth.DEEP, injection=_NO_NOISE), tracer)


def _law(dataset: np.ndarray, call: Call, tracer: Tracer) -> Law:
    # Code that reads its noise may never end on noise of 0.
    call.must_be_straight = True
    with contextlib.suppress(Escaped):
        run = tracer.run(dataset, call, lambda value: (columns_of(value), nodes_of_columns(value, call.operations)))
    for escape in call.escapes.values():
        raise Refusal(str(escape))
    columns, nodes = run.reading
    if nodes is None:
        raise Refusal("the output is too wide, or cannot be read number by number")
    if run.raised_at and call.ledger.count:
        raise Refusal(f"the call raises after it has drawn noise, at {run.raised_at}")
    return Law.of(call.operations.tape.graph(), nodes, columns)


def guarded_law_of(dataset: np.ndarray, seed: Seed, tracer: Tracer) -> Law:
    """This call is given all its noise, so a generator that moves is one that the trace does not see."""
    require_agreement(dataset, seed, Depth.DEEP, tracer)
    call = _guarded_call(seed, Depth.DEEP, tracer, _NO_NOISE)
    call.sources.watch(every_generator())
    with natives_watched(call):
        law = _law(dataset, call, tracer)
    if call.sources.has_any_moved():
        raise Refusal("the mechanism draws from a generator in a way that the trace does not see")
    _require_law_on_any_noise(dataset, seed, law, tracer)
    _require_no_memory(tracer)
    return law


def _require_law_on_any_noise(dataset: np.ndarray, seed: Seed, law: Law, tracer: Tracer) -> None:
    """Two affine maps that agree at a random point are the same, so this checks every coefficient without a proxy."""
    draws = np.random.Generator(np.random.PCG64([2, *seed])).standard_normal(len(law.is_gaussian))
    call = _guarded_call(seed, Depth.PLAIN, tracer, Injection(law.by_family(draws)))
    seen = tracer.run(dataset, call, columns_of).reading
    foretold = law.columns_at(draws)
    allowed = law.errors + _ROUNDING_OF_A_FORECAST * (abs(law.noise) @ np.abs(draws))
    for name in differing(foretold, seen):
        if not (name in foretold and name in seen and abs(foretold[name] - seen[name]) <= allowed[law.rows[name]]):
            raise Refusal(f"on plain noise, {name:.80} departs from the law that the trace gave")


def _guarded_call(seed: Seed, depth: Depth, tracer: Tracer, injection: Injection | None = None) -> Call:
    # A cache would hide the code behind it.
    for cache in tracer.reach.caches:
        cache.cache_clear()
    call = tracer.new_call(seed, depth, injection=injection)
    call.path.most_instructions = _MOST_INSTRUCTIONS_OF_A_GUARD
    return call


def _require_no_memory(tracer: Tracer) -> None:
    now = tracer.reach.again()
    if refusal := tracer.reach.refusal or now.refusal:
        raise Refusal(refusal)
    if now.state != tracer.reach.state:
        raise Refusal("the mechanism keeps state from one call to the next")


def require_agreement(dataset: np.ndarray, seed: Seed, depth: Depth, tracer: Tracer) -> None:
    """For one seed, the untouched mechanism must take the same branches as the traced one, and give the same output."""
    _require_no_memory(tracer)
    for index in range(_SEEDS_TO_COMPARE):
        untouched, traced = (
            tracer.run(dataset, _guarded_call((*seed, index), each, tracer), columns_of)
            for each in (Depth.UNTOUCHED, depth)
        )
        if depth is Depth.DEEP:
            for escape in traced.call.escapes.values():
                raise Refusal(str(escape))
        if not (untouched.call.path.is_whole and traced.call.path.is_whole):
            raise Refusal("a call is too long for its branches to be compared")
        if untouched.call.path.branches != traced.call.path.branches:
            raise Refusal("for one seed, the mechanism takes other branches when it is traced")
        if names := differing(untouched.reading, traced.reading):
            raise Refusal(f"for one seed, {names[0]:.80} differs when the mechanism is traced")
    _require_no_memory(tracer)


def reader_of(event: Event, value: Any) -> Reader:
    """Reads one output just as a counted call's is read."""
    outputs = Outputs.of([snapshot(value)])
    Reducer(Reading.of([event]))(outputs)
    return Reader(outputs.column, outputs.size)


def require_law_at_the_edge(dataset: np.ndarray, seed: Seed, law: Law, event: Event, tracer: Tracer) -> None:
    """Plain noise that takes the output to the edge of the event must give what the law foretells."""
    statistics = law.statistics(event)
    draws = np.zeros(len(law.is_gaussian))
    for statistic, condition in zip(statistics, event.conditions, strict=True):
        edge = condition.high if condition.low == -math.inf else condition.low
        if statistic.family:
            reach = np.clip((edge - statistic.centre) / statistic.scale, -_FARTHEST_TRIAL, _FARTHEST_TRIAL)
            draws[statistic.variables] = reach * statistic.coefficients / statistic.scale
    call = _guarded_call(seed, Depth.PLAIN, tracer, Injection(law.by_family(draws)))
    reader = tracer.run(dataset, call, partial(reader_of, event)).reading
    for statistic, condition in zip(statistics, event.conditions, strict=True):
        foretold = statistic.centre + statistic.coefficients @ draws[statistic.variables]
        (seen,) = reader.feature(condition.feature)
        if call.escapes or not np.isclose(seen, foretold, rtol=0.0, atol=statistic.error, equal_nan=True):
            raise Refusal("on noise far out in the tail, the mechanism departs from the law that the trace gave")


def tilted_readers(
    dataset: np.ndarray, seeds: Sequence[Seed], tilt: Tilt, event: Event, tracer: Tracer, along: float | None = None
) -> list[Reader | None]:
    """None stands for a run whose draws may not have been fresh, so that the tilt could not stand in for them."""
    readers: list[Reader | None] = []
    for seed in seeds:
        injection = tilt.injection(np.random.Generator(np.random.PCG64([1, *seed])), along)
        call = tracer.new_call(seed, Depth.PLAIN, injection=injection)
        call.path.most_instructions = 0
        reader = tracer.run(dataset, call, partial(reader_of, event)).reading
        readers.append(None if EscapeKind.UNWATCHED in call.escapes else reader)
    return readers


def tilted_hits(dataset: np.ndarray, seeds: Sequence[Seed], tilt: Tilt, event: Event, tracer: Tracer) -> int:
    readers = tilted_readers(dataset, seeds, tilt, event, tracer)
    _require_no_memory(tracer)
    return sum(bool(event.holds(reader)[0]) for reader in readers if reader)
