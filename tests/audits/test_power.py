"""What the search finds unaided, and how often it cries wolf. The benchmarks measure the same at full size."""

import inspect

import numpy as np
import pytest

from cases import TWINS, further_twins
from cases.exact import EXACT
from cases.standard import STANDARD
from dpwitness.audits import audit
from dpwitness.audits._evidence.counts import Counts
from dpwitness.audits._learning.forecast import Goal
from dpwitness.audits._learning.slate import Slate
from dpwitness.audits._model.events import Condition, Event, Feature
from dpwitness.audits._model.guarantees import ApproxDP

ALL_TWINS = TWINS | further_twins.TWINS
CALLS = {"sparse_vector": 400_000, "uncharged_release": 1_000_000, "key_threshold_too_low": 200_000}


@pytest.mark.parametrize("name", ALL_TWINS)
@pytest.mark.sampled
def test_the_fault_is_caught_and_the_fix_is_not_accused(name):
    sides, claim = ALL_TWINS[name]
    options = claim | {"seed": 0, "isolate": False, "stop_early": True}
    batched = "size" in inspect.signature(sides["buggy"]).parameters
    calls = CALLS.get(name, 3_000_000 if batched else 50_000)
    assert audit(sides["buggy"], calls=calls, **options).verdict == "violation"
    assert audit(sides["fixed"], calls=15_000, **options).verdict == "no-violation-found"


@pytest.mark.parametrize("name", ["Laplace", "NoisyHist2", "ReportNoisyMax3", "PrefixSum"])
def test_standard_mechanisms_get_a_high_and_sound_bound(name):
    mechanism, domain, most, published = STANDARD[name]
    options = {"epsilon": 0.1, "calls": 2e6, "isolate": False} | domain
    # About one search in ten is unlucky, so a second seed may follow.
    bounds = (audit(mechanism, seed=seed, **options).epsilon_lower for seed in range(2))
    assert 0.6 * published < next((bound for bound in bounds if bound > 0.6 * published), 0) <= most


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.sampled
def test_false_alarms_are_no_more_common_than_stated(name):
    mechanism, claim = EXACT[name]
    options = {"calls": 10_000, "confidence": 0.7, "isolate": False} | claim
    bounds = [audit(mechanism, seed=seed, **options).epsilon_lower for seed in range(20)]
    # At the stated rate of 0.3, more than 12 in 20 has a chance of about 1 in 1,000.
    assert sum(bound > 1 for bound in bounds) <= 12
    assert sum(bound > 0.6 for bound in bounds) > 12


def test_a_few_lucky_hits_do_not_take_the_whole_measurement():
    lucky, sure = (Event((Condition(Feature("value", ("output",)), low),)) for low in (9, 0))
    slate = Slate(Goal.at(ApproxDP(0.1), 3e6, 0.1), [lucky, sure], [], np.ones(2))
    for hits in (9, 20):
        slate.counts = [Counts(hits, 70_000, 1, 70_000), Counts(36_000, 70_000, 32_500, 70_000)]
        wager, _ = slate.wager()
        assert {event for event, _ in wager.named_events} == {lucky, sure}
        assert wager.event == (sure if hits == 9 else lucky)
