import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from cases.canaries import EXACT, gaussian, is_accused, randomised_response, run
from dpwitness.audits import InputError, audit_scores, canary_coins

(COINS,), (SCORES,) = run(partial(gaussian, 1), 10_000, seed=0)
BOUND = audit_scores(COINS, SCORES, epsilon=1).lower


def test_coins_are_fair_repeatable_and_unlike_the_stream_of_their_seed():
    coins = canary_coins(100_000, seed=3)
    assert coins.dtype == bool and abs(coins.mean() - 0.5) < 0.01
    assert (coins == canary_coins(100_000, seed=3)).all()
    for other in (canary_coins(100_000), np.random.default_rng(3).integers(2, size=100_000, dtype=bool)):
        assert abs((coins == other).mean() - 0.5) < 0.02


def _tradeoff(mu, rate):
    return ndtr(-ndtri(rate) - mu)


@pytest.mark.parametrize(
    ("met", "broken"),
    [
        ({"epsilon": 4.38, "delta": 1e-5}, {"epsilon": 1, "delta": 1e-5}),
        ({"mu": 1}, {"mu": 0.4}),
        ({"rho": 0.5}, {"rho": 0.05}),
        ({"renyi": {8: 4}}, {"renyi": {8: 0.4}}),
        ({"tradeoff": partial(_tradeoff, 1)}, {"tradeoff": partial(_tradeoff, 0.3)}),
    ],
    ids=lambda claim: next(iter(claim)),
)
def test_each_kind_of_claim(met, broken):
    passed, failed = (audit_scores(COINS, SCORES, **claim) for claim in (met, broken))
    assert (passed.verdict, failed.verdict) == ("no-violation-found", "violation")
    assert passed.basis == "canaries" and 0 <= passed.lower < passed.ceiling


def test_an_accountants_claim():
    accounting = pytest.importorskip("dp_accounting")
    verdicts = [audit_scores(COINS, SCORES, accountant=accounting.GaussianDpEvent(sigma)).verdict for sigma in (1, 4)]
    assert verdicts == ["no-violation-found", "violation"]


@pytest.mark.parametrize("rounds", [1, 5])
@pytest.mark.parametrize("name", EXACT)
def test_false_alarms_are_no_more_than_stated(name, rounds):
    assert sum(is_accused(name, 200, rounds, 0.1, seed) for seed in range(150)) <= 15


def test_shared_luck_would_fool_a_bound_that_took_the_canaries_for_independent():
    pipeline, claim = EXACT["shared level, μ = 1"]
    coins, scores = run(pipeline, 1000, seed=0, rounds=100)
    fooled = np.flatnonzero(binom.cdf((coins != scores).sum(axis=1), 1000, ndtr(-0.5)) < 0.001)
    assert len(fooled) > 25
    assert {audit_scores(coins[each], scores[each], **claim).verdict for each in fooled[:3]} == {"no-violation-found"}


def test_only_the_order_of_the_scores_matters():
    ranks = SCORES.argsort().argsort()
    extreme = np.where(ranks == 0, -np.inf, np.where(ranks == ranks.max(), np.inf, SCORES))
    scales = [SCORES * 1e-300, SCORES * 1e307 / 5, np.exp(SCORES), ranks + 2**62, extreme, SCORES.tolist()]
    assert {audit_scores(COINS, each, epsilon=1).lower for each in scales} == {BOUND}


@pytest.mark.parametrize("direction", [1, -1])
def test_ties_do_not_betray_rows_that_are_sorted_by_their_coins(direction):
    coins = np.sort(COINS)[::direction]
    scores = randomised_response(0.5, coins, np.random.default_rng(0))
    found = audit_scores(coins, scores, epsilon=0.5)
    assert found.verdict == "no-violation-found" and 0.4 < found.lower < 0.5


def test_a_leak_at_one_end_only_is_caught():
    rng = np.random.default_rng(0)
    scores = rng.random(len(COINS)) + (COINS & (rng.random(len(COINS)) < 0.02))
    assert audit_scores(COINS, scores, epsilon=1.5).verdict == "violation"


def test_more_canaries_waste_no_confidence_on_guesses_that_delta_excuses():
    assert audit_scores(*run(partial(gaussian, 1), 10**6, seed=0), epsilon=4.38, delta=1e-5).lower > 1.45


def test_rounds_add_up_whatever_their_scales_and_sizes():
    coins, scores = run(partial(gaussian, 1), 1000, seed=0, rounds=30)
    bounds = [audit_scores(coins[:count], scores[:count], mu=1).lower for count in (1, 5, 30)]
    assert bounds[0] < bounds[1] < bounds[2] < 1 and bounds[2] > 0.8
    assert audit_scores(list(coins), [(each + 9 * i) * 2**i for i, each in enumerate(scores)], mu=1).lower == bounds[2]
    ragged = audit_scores([coins[0], coins[1][:2], coins[2][:500]], [scores[0], scores[1][:2], scores[2][:500]], mu=1)
    assert (ragged.verdict, ragged.calls) == ("no-violation-found", 3)


@pytest.mark.parametrize(
    ("coins", "scores", "claim", "words"),
    [
        (COINS[:20], COINS[:20], {"epsilon": 2}, "cannot test a claim of 2"),
        (COINS, SCORES, {"epsilon": 1, "delta": 0.01}, "Lower the confidence"),
        (COINS[:24], -1.0 * COINS[:24], {"epsilon": 0.1}, "negate a loss"),
        (COINS, np.zeros(len(COINS)), {"epsilon": 1}, "never vary"),
        (COINS, -SCORES, {"epsilon": 1}, "negate a loss"),
    ],
)
def test_what_tested_nothing_is_no_green(coins, scores, claim, words):
    found = audit_scores(coins, scores, **claim)
    assert found.verdict == "inconclusive" and words in found.reason


@pytest.mark.parametrize("rounds", [1, 4])
@pytest.mark.parametrize("claim", [{"epsilon": 1, "delta": 1e-5}, {"mu": 1}], ids=["epsilon", "mu"])
def test_perfect_scores_reach_the_ceiling(claim, rounds):
    coins = COINS[:2000].reshape(rounds, -1)
    found = audit_scores(coins, coins, **claim)
    assert found.lower == found.ceiling > 1


def test_one_leaky_round_among_many_is_caught():
    coins, scores = run(partial(gaussian, 0.5), 1000, seed=0, rounds=30)
    scores[17] = coins[17]
    assert audit_scores(coins, scores, mu=0.5).verdict == "violation"


def test_series_must_share_their_index():
    coins, scores = pd.Series(COINS), pd.Series(SCORES)
    assert audit_scores(coins, scores, epsilon=1).lower == BOUND
    for given in ((coins, scores.sort_values()), ([coins], [scores.sort_values()])):
        with pytest.raises(InputError, match="different indexes"):
            audit_scores(*given, epsilon=1)


def test_tensors_of_any_float():
    torch = pytest.importorskip("torch")
    scores = torch.tensor(SCORES, requires_grad=True).bfloat16()
    assert audit_scores(torch.tensor(COINS), scores, epsilon=1).lower == pytest.approx(BOUND, abs=0.05)


def test_scores_without_a_signal_say_so():
    found = audit_scores(COINS, SCORES[::-1], epsilon=1)
    assert found.lower == 0 and any("no better than chance" in note for note in found.notes)


def test_coins_in_any_usual_form():
    forms = [COINS.astype(int), 2 * COINS.astype(np.int8) - 1, COINS.astype(float), COINS.tolist(), COINS[:, None]]
    assert {audit_scores(each, SCORES, epsilon=1).lower for each in forms} == {BOUND}


@pytest.mark.parametrize(
    ("coins", "scores", "words"),
    [
        (COINS, SCORES[COINS], "score the absent canaries too"),
        (COINS, np.where(np.arange(len(COINS)) == 4, math.nan, SCORES), "score 5 is missing"),
        (SCORES, COINS, "coin 1 is"),
        (SCORES > 1.5, SCORES, "not fair"),
        ([COINS, COINS], [SCORES, SCORES], "rounds 1 and 2 have the same coins"),
        ([COINS[:50]] * 20, SCORES[:1000].reshape(20, 50), "rounds 1 and 2 have the same coins"),
        ([COINS, ~COINS], SCORES, "2 rounds of coins and 1 of scores"),
        (COINS, SCORES.astype(str), "real numbers"),
        (COINS, np.ma.masked_less(SCORES, 0), "masked"),
        ([], [], "at least 2"),
        (None, None, "one entry for each canary"),
    ],
)
def test_bad_input_is_refused(coins, scores, words):
    with pytest.raises(InputError, match=words):
        audit_scores(coins, scores, epsilon=1)


@pytest.mark.parametrize("claim", [{}, {"epsilon": 1, "mu": 1}, {"mu": 1, "delta": 0.1}, {"epsilon": math.nan}])
def test_a_bad_claim_is_refused(claim):
    with pytest.raises(InputError):
        audit_scores(COINS, SCORES, **claim)
