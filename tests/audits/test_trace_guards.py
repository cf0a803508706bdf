"""A trace must accuse no sound mechanism. benchmarks.tracing tries each in more seeds."""

import functools
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
import pytest
from numpy import add
from numpy import sum as total_of
from scipy.stats import norm

from cases import fooling, fooling_reviewed
from dpwitness.audits import audit
from helpers import SUM

pytestmark = pytest.mark.full_trace

SOUND = fooling.SOUND | {f"reviewed {name}": case for name, case in fooling_reviewed.SOUND.items()}
QUICK = {"calls": 1000, "seed": 0, "isolate": False, "stop_early": True}
# Each of these has a bill above its claim, so only the guard stands between it and a false alarm.
GUARDS = {
    "coin_from_rng": "random() is not followed",
    "coin_from_the_noise_itself": "read by a comparison",
    "coin_from_the_module": "random() is not followed",
    "coin_from_raw_bits": "generator",
    "coin_from_the_system": "the module os",
    "coin_from_native_code": "can reach",
    "coin_from_the_clock": "the module time",
    "coin_in_another_thread": "the module threading",
    "checks_the_class": "__class__",
    "matches_on_the_type": "other branches",
    "looks_the_type_up": "differs when the mechanism is traced",
    "noisy_max": "argmax",
    "reviewed diagonal_through_einsum": "departs from the law",
    "reviewed array_of_a_series": "departs from the law",
    "reviewed coin_from_a_default_factory": "can reach",
    "reviewed coin_from_an_enum": "can reach",
    "reviewed coin_from_layered_settings": "can reach",
}


@pytest.mark.parametrize("name", SOUND)
@pytest.mark.sampled
def test_a_sound_mechanism_gets_no_witness_by_trace(name):
    mechanism, claim = SOUND[name]
    found = audit(mechanism, **claim, **QUICK)
    assert found.verdict != "error"
    assert not (found.trace and found.trace["witness"])
    if name in GUARDS:
        assert GUARDS[name] in found.trace["guard"]


class _NoNoise:
    """Gives each draw's scale to whoever asks afterwards."""

    def laplace(self, loc, scale):
        self.scale = scale
        return loc


@pytest.mark.parametrize("name", fooling_reviewed.LEAK_BY_ROUNDING)
def test_rounding_before_the_noise_is_convicted_only_where_it_really_leaks(name):
    mechanism, claim = fooling_reviewed.LEAK_BY_ROUNDING[name]
    found = audit(mechanism, **claim, **QUICK | {"calls": 2000})
    assert found.verdict == "violation"
    rng = _NoNoise()
    first, second = (mechanism(np.array(found.witness[side], dtype=float), rng) for side in ("first", "second"))
    if name == "mean_of_timestamps":
        assert abs(first - second) / rng.scale >= found.lower
    else:
        bare = "left over" if isinstance(first, dict) else 1
        assert first[bare] != second[bare]


def test_a_coin_from_the_state_of_a_librarys_object_is_seen_in_a_worker():
    mechanism, claim = fooling_reviewed.SOUND["coin_from_a_spawned_seed"]
    assert "keeps state" in audit(mechanism, **claim, **QUICK | {"isolate": True}).trace["guard"]


def test_a_cache_in_this_process_is_left_alone():
    @functools.cache
    def generator():
        return np.random.default_rng(5)

    before = generator()
    found = audit(lambda data: data.sum() + generator().laplace(), **SUM, **QUICK)
    assert found.trace is None
    assert generator() is before


class _Unit(Enum):
    HOURS = 1.0


class _Noise(NamedTuple):
    scale: float = 4.1


@dataclass(frozen=True)
class _Settings:
    unit: _Unit = _Unit.HOURS
    noise: _Noise = _Noise()  # noqa: RUF009


@functools.cache
def _scale(settings):
    return settings.noise.scale * settings.unit.value * norm.cdf(40)


def test_everyday_objects_do_not_stop_a_verdict():
    def release(data, rng):
        return add(total_of(data), rng.normal(0, _scale(_Settings())))

    found = audit(release, **SUM, delta=1e-6, **QUICK | {"isolate": True})
    assert (found.verdict, found.basis) == ("violation", "trace"), found.trace
