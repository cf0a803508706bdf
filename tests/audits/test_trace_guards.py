"""A trace must accuse no sound mechanism. benchmarks.tracing tries each in more seeds."""

import pytest

from cases import fooling, fooling_reviewed
from dpwitness.audits import audit

SOUND = fooling.SOUND | fooling_reviewed.SOUND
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
    "noise_through_an_alias": "another name",
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_mechanism_gets_no_witness_by_trace(name):
    mechanism, claim = SOUND[name]
    found = audit(mechanism, **claim, calls=1000, seed=0, isolate=False, stop_early=True)
    assert found.verdict != "error"
    assert not (found.trace and found.trace["witness"])
    if name in GUARDS:
        assert GUARDS[name] in found.trace["guard"]
