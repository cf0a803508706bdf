"""Claims other than (ε, δ): that their bounds hold, in their own unit, and that their stored form asks no more."""

import itertools
import math
from functools import partial
from statistics import NormalDist

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, ndtr, ndtri

from cases.stated_claims import BIT, gaussian, laplace, randomised_response
from dpwitness.audits import audit, audit_samples
from dpwitness.audits._claims import spelt_out_claim
from dpwitness.audits._evidence.bounds import Look
from dpwitness.audits._evidence.counts import Counts
from dpwitness.audits._evidence.partition import Partition, PartitionLook
from dpwitness.audits._evidence.partition_plan import best_plan
from dpwitness.audits._evidence.power_forecast import power_of
from dpwitness.audits._evidence.verdict import convicts
from dpwitness.audits._evidence.wager import Reserve, SideBets, Wager
from dpwitness.audits._model.divergences import ZCDP, RenyiDP
from dpwitness.audits._model.events import Condition, Event, Feature, Reader
from dpwitness.audits._model.guarantees import GaussianDP
from dpwitness.audits._model.profiles import PrivacyProfile
from dpwitness.audits._model.settings import ClaimSettings
from dpwitness.audits._model.stored_events import StoredEvent
from dpwitness.estimators import InputError
from dpwitness.estimators._internal import validated

RUN = {"search": False, "isolate": False, "floats": "off", "calls": 20_000, "seed": 0}
FLIPPED = RUN | BIT | {"pair": ([1], [0])}
ADDED = RUN | {"adjacency": "add-remove", "rows": (0, 1), "bounds": (0, 1), "pair": ([1.0], [])}
VALUE = Feature("value", ("output",))


def gaussian_tradeoff(mu, rate):
    return ndtr(ndtri(1 - rate) - mu)


def gaussian_delta(mu, epsilon):
    return ndtr(mu / 2 - epsilon / mu) - np.exp(epsilon) * ndtr(-mu / 2 - epsilon / mu)


def divergence(order, p, q):
    if order == 1:
        return stats.entropy(p, q)
    return logsumexp(order * np.log(p) - (order - 1) * np.log(q)) / (order - 1)


def stored_curve(adjacency=None, **claim):
    (curve,) = spelt_out_claim(claim | {"adjacency": adjacency}, None).values()
    return np.array(curve["points"]).T


def guarantee_of(claim):
    return validated(ClaimSettings, claim | spelt_out_claim(claim, None) | {"seed": 0}).guarantee


def partition_of(scores, order, expected=0.0, variances=(1.0, 1.0)):
    along = StoredEvent.of(Event((Condition(VALUE),)))
    edges = [float(edge) for edge in range(len(scores) - 2)]
    return Partition(along, edges, list(scores), order, expected, *variances)


def planned(guarantee, p, q, runs, alpha):
    plan = best_plan(guarantee, p, q, runs, alpha, 0.0)
    return partition_of(plan.scores, plan.order, plan.divergence, plan.variances)


@pytest.fixture
def accounting():
    return pytest.importorskip("dp_accounting")


# ---- One event ----


@pytest.mark.parametrize(
    ("hits", "expected"), [((6915, 3085), (0.9358, 0.2716, 0.4676)), ((228, 13), (0.7224, 0.2026, 0.1046))]
)
def test_an_event_gives_the_reference_bounds(hits, expected):
    look = Look(hits[0], 10_000, hits[1], 10_000, 0.001, None)
    assert look.bounds([GaussianDP(1), ZCDP(1), RenyiDP(2, 1)]) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("guarantee", [GaussianDP(1), ZCDP(1), RenyiDP(1.001, 1), RenyiDP(2, 1), RenyiDP(1e6, 1)])
@pytest.mark.parametrize(("p", "q"), [(0.4, 0.15), (0.9, 0.6), (0.5, 0.5)])
def test_an_events_bound_overshoots_no_more_often_than_stated(guarantee, p, q):
    runs = 14
    truth = guarantee.least_parameter(p, q)
    bounds = [[Look(a, runs, b, runs, 0.3, None).bound(guarantee) for b in range(runs + 1)] for a in range(runs + 1)]
    first, second = (stats.binom.pmf(np.arange(runs + 1), runs, rate) for rate in (p, q))
    assert 0 < first @ (np.array(bounds) > truth) @ second <= 0.3


# ---- Partitions ----

LAWS = {
    "a shift": ([0.2, 0.3, 0.5], [0.5, 0.3, 0.2]),
    "a rare cell": ([0.5, 0.3, 0.2], [0.6, 0.39, 0.01]),
    "no leak": ([0.2, 0.3, 0.5], [0.2, 0.3, 0.5]),
}


def chance_of_overshoot(partition, p, q, alpha, runs=(7, 6)):
    """Exactly, over every count of three cells."""
    truth = divergence(partition.order, p, q)
    first, second = ([[a, b, n - a - b] for a in range(n + 1) for b in range(n + 1 - a)] for n in runs)
    over = [[PartitionLook(partition, a, b, alpha).divergence() > truth for b in second] for a in first]
    return stats.multinomial.pmf(first, runs[0], p) @ np.array(over) @ stats.multinomial.pmf(second, runs[1], q)


@pytest.mark.parametrize("order", [1.0, 1.001, 2.0, 8.0])
@pytest.mark.parametrize("name", LAWS)
def test_any_scores_overshoot_no_more_often_than_stated(name, order):
    p, q = map(np.array, LAWS[name])
    ratios = np.log(p / q)
    truth = divergence(order, p, q)
    partitions = [
        partition_of(ratios, order, truth),
        partition_of(ratios, order, truth + 1, (1e-12, 1e-12)),
        partition_of(-ratios, order, -1.0),
        partition_of([-0.5, 0.1, 0.3], order, 0.0, (1e-3, 1e-3)),
        partition_of([-30.0, 0.0, 30.0], order, 25.0, (1e-12, 1e6)),
    ]
    assert max(chance_of_overshoot(each, p, q, 0.5) for each in partitions) <= 0.5


def test_a_partition_with_too_much_alpha_would_overshoot():
    p, q = map(np.array, LAWS["a shift"])
    assert chance_of_overshoot(planned(RenyiDP(2, 1), p, q, 7, 0.95), p, q, 0.95) > 0.25


def cells_of(law, shift):
    edges = np.concatenate([[-np.inf], np.linspace(-2.6, 2.6, 15), [np.inf]])
    return [np.diff(law.cdf(edges + side * shift / 2)) for side in (-1, 1)]


@pytest.mark.parametrize("guarantee", [ZCDP(1), RenyiDP(1.5, 1), RenyiDP(2, 1), RenyiDP(8, 1)])
@pytest.mark.parametrize("law", [stats.norm, stats.laplace])
def test_a_planned_partition_is_sound_and_tight_on_many_runs(law, guarantee):
    rng = np.random.default_rng(0)
    p, q = cells_of(law, 0.5)
    partition = planned(guarantee, p, q, 10**6, 0.1)
    counts = zip(rng.multinomial(10**6, p, 500).tolist(), rng.multinomial(10**6, q, 500).tolist(), strict=True)
    shares = np.array([PartitionLook(partition, *each, 0.1).divergence() for each in counts])
    shares /= divergence(partition.order, p, q)
    assert np.mean(shares > 1) <= 0.1
    assert np.median(shares) > 0.95


@pytest.mark.parametrize("score", [0.0, 1e-300, 700.0, 1e17, -1e17, 1e308])
@pytest.mark.parametrize("order", [1.0, 1.001, 1e6])
def test_a_constant_output_shows_no_divergence_whatever_its_score(order, score):
    for expected, variance in itertools.product((0.0, score), (1e-12, 1.0)):
        partition = partition_of([score, score], order, expected, (variance, variance))
        with np.errstate(all="ignore"):
            assert PartitionLook(partition, [10**9, 0], [10**9, 0], 0.5).divergence() == 0


def test_each_output_falls_in_one_cell_and_a_lost_one_counts_against_the_leak():
    partition = partition_of([0.5, -1.0, 2.0, 0.0], 2.0)
    values = np.array([-np.inf, 0.0, 5e-324, 1.0, 1.0, 1.5, np.inf, 7.0, 8.0, np.nan])
    reader = Reader(lambda name: values, len(values))
    hits = [int(event.holds(reader).sum()) for event in partition.events()]
    lost = 100
    look = partition.look([Counts(each, 10 + lost, each + lost, 10 + lost) for each in hits], 0.1)
    assert look.first == [2, 3 + lost, 4, 1]
    assert look.second == [2, 3, 4 + lost, 1]


def test_the_bets_of_a_wager_share_one_alpha():
    event = Event((Condition(VALUE, low=0.0),))
    reserves = [Reserve(StoredEvent.of(event), backwards, 0.2) for backwards in (False, True)]
    wager = Wager(event, Counts(6, 10, 4, 10), SideBets(reserves, partition_of([0.0, 1.0, 2.0], 2.0), 0.5))
    sightings = wager.sightings([Counts(6, 10, 4, 10)] * len(wager.counted_events), 0.01, None)
    spent = [look.alpha for each in sightings for look in (each.look, each.partition) if look]
    assert len(spent) == 4
    assert math.fsum(spent) == pytest.approx(0.01)


# ---- Curves ----

GAUSSIAN_FORMULAS = [
    gaussian_tradeoff,
    lambda mu, rate: 1 - ndtr(ndtri(rate) + mu),
    # This one raises at 0 and 1.
    lambda mu, rate: NormalDist().cdf(-NormalDist().inv_cdf(rate) - mu),
]


@pytest.mark.parametrize("formula", GAUSSIAN_FORMULAS)
@pytest.mark.parametrize("mu", [0.01, 1, 5])
def test_a_stored_gaussian_curve_is_just_above_the_true_one(formula, mu):
    epsilons, deltas = stored_curve(tradeoff=partial(formula, mu))
    excess = deltas - gaussian_delta(mu, epsilons)
    assert excess.min() >= 0
    assert excess[epsilons < 8].max() < 1e-4


@pytest.mark.parametrize(
    ("p", "q"),
    [
        ([0.3, 0.7], [0.7, 0.3]),
        ([0.0, 0.9, 0.1], [0.3, 0.69, 0.01]),
        ([0.7, 0.2999, 0.0001], [0.9, 0.1, 0.0]),
        ([0.2, 0.5, 0.299, 0.001], [0.6, 0.35, 0.05 - 1e-9, 1e-9]),
        ([0.5, 0.5], [0.5, 0.5]),
    ],
)
def test_a_stored_curve_allows_both_orders_of_laws_that_meet_it_exactly(p, q):
    p, q = np.array(p), np.array(q)
    rates, powers = (np.append(0, np.cumsum(law[::-1])) for law in (q, p))
    epsilons, deltas = stored_curve(tradeoff=partial(np.interp, xp=rates, fp=1 - powers))
    factors = np.exp(epsilons)[:, None]
    truth = np.max([np.maximum(a - factors * b, 0).sum(axis=1) for a, b in ((p, q), (q, p))], axis=0)
    assert (truth <= deltas).all()
    assert (deltas - truth).max() < 0.01


@pytest.mark.parametrize(
    ("claim", "cause"),
    [
        ({"tradeoff": lambda rate: (1 - rate) * min(0.8, 1.1 - rate) * (rate < 0.5)}, "not convex"),
        ({"tradeoff": lambda rate: math.floor(10 * (1 - rate) ** 2) / 10}, "not convex"),
        ({"tradeoff": lambda rate: min(0.5, 1 - rate)}, "not convex"),
        ({"tradeoff": lambda rate: rate * (1 - rate)}, "rises"),
        ({"tradeoff": lambda rate: 1 - rate**2}, "lies from 0"),
        ({"tradeoff": lambda rate: math.nan}, "no number"),
        ({"tradeoff": lambda rate: 0}, "promises no privacy"),
        ({"renyi": {1: 1}}, "order must be"),
        ({"renyi": {math.inf: 1}}, "order must be"),
        ({"renyi": {2: math.nan}}, "finite"),
        ({"renyi": "2:1,2.0:3"}, "twice"),
        ({"rho": -1}, "at least 0"),
        ({"mu": math.inf}, "finite"),
        ({"rho": 1, "mu": 1}, "exactly one"),
        ({"rho": 1, "delta": 1e-6}, "delta goes with epsilon"),
    ],
)
def test_a_claim_that_cannot_be_tested_is_refused(claim, cause):
    with pytest.raises(InputError, match=cause):
        audit(laplace, **FLIPPED, **claim)


def test_the_delta_beside_a_bound_is_never_rounded_up():
    parts = PrivacyProfile("a curve", ((1.0, 0.38389), (2.0, 0.999999), (3.0, 1e-12))).parts
    assert [part.place for part in parts] == [" at δ = 0.383", " at δ = 0.999", " at δ = 1e-12"]


def test_an_accountant_gives_the_reference_curve(accounting):
    step = accounting.PoissonSampledDpEvent(0.1, accounting.GaussianDpEvent(1.5))
    epsilons, deltas = stored_curve(accountant=accounting.SelfComposedDpEvent(step, 30))
    at_zero = np.polyval(np.polyfit(epsilons[:2], deltas[:2], 1), 0)
    at_one = math.exp(np.interp(1, epsilons, np.log(deltas)))
    assert (at_zero, at_one) == pytest.approx((0.15536, 0.0033418), rel=5e-4)


def clipped_sum(scale, data, rng, size):
    return np.clip(data, -1, 1).sum() + rng.normal(0, scale, size)


def test_an_event_is_accounted_under_the_audits_adjacency(accounting):
    options = RUN | {"adjacency": "replace", "rows": 1, "bounds": (-1, 1), "pair": ([1.0], [-1.0])}
    options["accountant"] = accounting.GaussianDpEvent(2.0)
    sound = audit(partial(clipped_sum, 2), **options)
    assert sound.verdict == "no-violation-found"
    assert "REPLACE_ONE" in sound.claim["accountant"]
    assert audit(partial(clipped_sum, 1), **options).verdict == "violation"


@pytest.mark.parametrize(("adjacency", "relation"), [("replace", "ADD_OR_REMOVE_ONE"), ("add-remove", "REPLACE_ONE")])
def test_an_accountant_for_other_neighbours_is_refused(accounting, adjacency, relation):
    def composed(name):
        accountant = accounting.pld.PLDAccountant(accounting.NeighboringRelation[name], 1e-2)
        return accountant.compose(accounting.GaussianDpEvent(1.0))

    with pytest.raises(InputError, match=f"relation is {relation}"):
        stored_curve(adjacency, accountant=composed(relation))
    epsilons, deltas = stored_curve(adjacency, accountant=composed("REPLACE_SPECIAL"))
    assert deltas == pytest.approx(gaussian_delta(1, epsilons), abs=1e-4)


def test_an_event_that_cannot_be_accounted_is_refused(accounting):
    with pytest.raises(InputError, match="under REPLACE_ONE"):
        stored_curve("replace", accountant=accounting.LaplaceDpEvent(1.0))
    with pytest.raises(InputError, match="cannot compose"):
        stored_curve(accountant=accounting.GaussianDpEvent(-1.0))
    with pytest.raises(InputError, match="promises no privacy"):
        stored_curve(accountant=accounting.NonPrivateDpEvent())


# ---- Verdicts ----

# Unit Gaussian noise on a sum of sensitivity 1 meets each exactly.
CLAIMS = {
    "rho": {"rho": 0.5},
    "mu": {"mu": 1},
    "one order": {"renyi": {2: 1}},
    "orders": {"renyi": {1.5: 0.75, 4: 2, 64: 32}},
    "tradeoff": {"tradeoff": partial(gaussian_tradeoff, 1)},
}


@pytest.mark.parametrize("name", [*CLAIMS, "accountant"])
def test_half_the_noise_is_caught_and_all_of_it_passes(name):
    claim = CLAIMS.get(name) or {"accountant": pytest.importorskip("dp_accounting").GaussianDpEvent(1.0)}
    assert audit(partial(gaussian, 0.5), **ADDED, **claim).verdict == "violation"
    assert audit(partial(gaussian, 1), **ADDED, **claim).verdict == "no-violation-found"


@pytest.mark.parametrize("name", CLAIMS)
def test_recorded_outputs_take_each_claim(name):
    first, second = np.random.default_rng(0).standard_normal((2, 4000))
    assert audit_samples(first + 2, second, floats="off", **CLAIMS[name]).verdict == "violation"
    assert audit_samples(first + 1, second, floats="off", **CLAIMS[name]).verdict == "no-violation-found"


def test_rho_does_not_imply_the_mu_of_a_gaussian():
    rho = math.tanh(0.5)
    passed = audit(randomised_response, rho=rho, **FLIPPED)
    failed = audit(randomised_response, mu=math.sqrt(2 * rho), **FLIPPED)
    assert (passed.verdict, failed.verdict) == ("no-violation-found", "violation")
    assert 0.35 < passed.lower <= rho
    assert 1.1 < failed.lower <= 2 * ndtri(math.e / (1 + math.e))


@pytest.mark.parametrize("claim", [{"rho": 0.01}, {"mu": 0.1}, {"renyi": {2: 0.1}}, {"tradeoff": lambda q: 1 - q}])
def test_epsilon_lower_bounds_epsilon_under_any_claim(claim):
    result = audit(randomised_response, **FLIPPED, **claim)
    assert result.verdict == "violation"
    assert 0.8 < result.epsilon_lower <= 1


def raises_by_the_bit(data, rng):
    if randomised_response(data, rng, 1)[0]:
        raise ValueError("no answer")
    return rng.normal()


def test_a_call_that_raises_is_an_output_like_any_other():
    options = FLIPPED | {"calls": 5000}
    assert audit(raises_by_the_bit, rho=0.1, **options).verdict == "violation"
    assert 0.25 < audit(raises_by_the_bit, rho=0.47, **options).lower <= math.tanh(0.5)


@pytest.mark.parametrize(
    "claim",
    [
        {"rho": 20},
        {"rho": 1e308},
        {"mu": 9},
        {"renyi": {2: 20, 1e6: 1e308}},
        {"tradeoff": partial(gaussian_tradeoff, 9)},
        {"tradeoff": lambda rate: 1e-6 * (1 - rate)},
    ],
)
def test_a_claim_that_no_count_could_refute_is_inconclusive(claim):
    result = audit(partial(gaussian, 1e-3), **ADDED, **claim, trace="off")
    assert result.verdict == "inconclusive"
    assert "cannot test" in result.reason


def test_a_green_names_the_orders_that_it_could_not_test():
    result = audit(partial(gaussian, 1), **ADDED, **CLAIMS["orders"])
    assert result.bounded != {"renyi": {"64": 32}}
    assert "No counts of this size could have refuted Rényi ε(64) = 32." in result.notes


def test_a_doubt_about_gaussian_noise_accuses_no_other_noise():
    options = ADDED | {"epsilon": 1, "delta": 1e-6, "trace": "off"}
    sound = audit(laplace, **options)
    assert sound.verdict == "no-violation-found"
    assert any("no fault in Laplace noise" in note for note in sound.notes)
    allowed = sound.gaussian_doubt["mu_allowed"]
    assert gaussian_delta(allowed - 1e-4, 1) < 1e-6 <= gaussian_delta(allowed, 1)
    assert audit(partial(gaussian, 1 / allowed), **options).gaussian_doubt is None
    assert audit(partial(gaussian, 0.6 / allowed), **options).gaussian_doubt["mu_lower"] > allowed


# ---- Stated power ----


def laplace_divergence(order, shift):
    terms = [(order - 1) * shift, -order * shift]
    return logsumexp(terms, b=np.array([order, order - 1]) / (2 * order - 1)) / (order - 1)


def largest_shift(claim, noise):
    """That meets the claim, in noise scales. The one curve is that of μ = 1."""
    if "renyi" in claim:
        ((order, epsilon),) = claim["renyi"].items()
        if noise == "Gaussian":
            return math.sqrt(2 * epsilon / order)
        return optimize.brentq(lambda shift: laplace_divergence(order, shift) - epsilon, 0, 50)
    if "rho" in claim:
        if noise == "Gaussian":
            return math.sqrt(2 * claim["rho"])
        return optimize.brentq(lambda shift: shift + math.expm1(-shift) - claim["rho"], 0, 50)
    mu = claim.get("mu", 1)
    return mu if noise == "Gaussian" else -2 * math.log(2 * ndtr(-mu / 2))


def share_caught(guarantee, law, shift, runs, alpha, trials=20):
    """By the best threshold, or by a partition that is fitted to a pilot sample."""
    rng = np.random.default_rng(0)
    thresholds = np.linspace(-shift / 2, 6, 25)
    rates = np.array([law.sf(thresholds), law.sf(thresholds + shift)]).T
    margins = 2.5 * np.sqrt((rates * (1 - rates) + 1 / runs) / runs) * [-1, 1]
    best = rates[guarantee.strength(*np.clip(rates + margins, 1e-12, 1 - 1e-12).T).argmax()]
    laws = cells_of(law, shift)
    caught = 0
    for first, second in rng.binomial(runs, best, (trials, 2)).tolist():
        looks = [Look(first, runs, second, runs, alpha / 2, None)]
        if guarantee.orders:
            pilot = [rng.multinomial(runs // 3, each) + 0.5 for each in laws]
            partition = planned(guarantee, *(each / each.sum() for each in pilot), runs, alpha / 2)
            looks.append(PartitionLook(partition, *(rng.multinomial(runs, each).tolist() for each in laws), alpha / 2))
        caught += any(convicts(guarantee, look) for look in looks)
    return caught / trials


@pytest.mark.parametrize(
    "claim",
    [
        {"rho": 0.01},
        {"rho": 0.5},
        {"rho": 7},
        {"mu": 1},
        {"renyi": {2: 1}},
        {"renyi": {64: 2}},
        {"renyi": {1e6: 3}},
        CLAIMS["tradeoff"],
    ],
)
def test_a_shortfall_that_is_said_to_be_caught_is_caught(claim):
    calls = 15_000
    guarantee = guarantee_of(claim)
    shortfalls = power_of(guarantee, 0.001, calls, calls).shortfalls
    assert shortfalls
    for each in shortfalls:
        law = stats.norm if each.noise == "Gaussian" else stats.laplace
        shift = largest_shift(claim, each.noise)
        if each.smallest_caught:
            assert share_caught(guarantee, law, shift / (1 - each.smallest_caught), calls // 2, 0.001) >= 0.8
        if each.calls_for_a_tenth:
            assert share_caught(guarantee, law, shift / 0.9, each.calls_for_a_tenth // 2, 0.001) >= 0.8
