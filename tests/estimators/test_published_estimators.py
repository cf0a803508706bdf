import numpy as np
import pytest

from dpwitness.audits import audit
from dpwitness.estimators import NotPrivateWarning, paper, private_covariance, private_gaussian, private_mean
from dpwitness.verify import InputError, leaking_pair
from dpwitness.verify._paper.steepest import steepest_pair
from helpers import correlated

pytestmark = pytest.mark.filterwarnings("ignore::dpwitness.estimators.NotPrivateWarning")
rng_of = np.random.default_rng


def pass_probability(estimator, x, monkeypatch, **setting):
    """The bias of the last coin that the estimator tosses."""
    tossed = [0.0]
    monkeypatch.setattr(paper.Randomness, "coin", lambda _, probability: tossed.append(float(probability)))
    estimator(x, rng=rng_of(0), **setting)
    return tossed[-1]


@pytest.mark.parametrize(
    ("delta", "counts", "expected"),
    [
        (1e-3, (5415, 232, 53), (0.18087186, 0)),
        (1e-3, (5416, 232, 52), (0.30662300, 0.03231444)),
        (1e-6, (9307, 399, 94), (0.23961979, 0)),
        (1e-6, (9308, 399, 93), (0.35635205, 0.10171692)),
    ],
)
def test_pass_probabilities_on_the_known_pairs(delta, counts, expected, monkeypatch):
    setting = {"epsilon": 1, "delta": delta, "outlier_threshold": 10}
    sides = [np.repeat([10.0, 40, 45, 0], [*np.add(counts, (0, -moved, moved)), sum(counts)]) for moved in (0, 1)]
    found = [pass_probability(paper.mean, side, monkeypatch, **setting) for side in sides]
    assert found == pytest.approx(expected, abs=1e-8)
    if delta == 1e-3:
        assert pass_probability(paper.mean, sides[0], monkeypatch, plain=True, **setting) == found[0]


@pytest.mark.parametrize("estimator", [paper.mean, paper.covariance])
def test_it_warns_and_plain_code_gives_the_same_release(estimator):
    x = correlated(rng_of(0), 16_000, 1, 1)[0] + 100
    x[:3] = 1e4
    setting = {"epsilon": 4, "delta": 1e-3, "outlier_threshold": 30}
    with pytest.warns(NotPrivateWarning, match="not differentially private"):
        fast, plain = (estimator(x, rng=rng_of(1), plain=plain, **setting) for plain in (False, True))
    assert fast == pytest.approx(plain, abs=1e-9)
    assert fast.item() == pytest.approx(100 if estimator is paper.mean else 1, abs=0.1)
    assert estimator(x[:500], **setting) is None


@pytest.mark.parametrize(
    ("estimator", "epsilon", "delta", "threshold"),
    [
        ("mean", 0.9, 1e-3, 10),
        ("mean", 0.3, 1e-6, 4),
        ("mean", 0.5, 0.01, 33.3),
        ("covariance", 0.9, 1e-6, 10),
        ("gaussian", 0.9, 1e-3, 5),
    ],
)
def test_the_leaking_pair_breaks_the_claim_in_the_running_code(estimator, epsilon, delta, threshold, monkeypatch):
    setting = {"epsilon": epsilon, "delta": delta, "outlier_threshold": threshold}
    leak = leaking_pair(estimator=estimator, **setting)
    assert np.count_nonzero(leak.first != leak.second) == 1
    p, q = (pass_probability(getattr(paper, estimator), x, monkeypatch, **setting) for x in (leak.first, leak.second))
    assert (p, q) == pytest.approx(leak.pass_probabilities)
    times = 2 if estimator == "gaussian" else 1
    assert p > np.exp(times * epsilon) * q + times * delta


def test_a_pair_that_would_be_huge_is_refused():
    with pytest.raises(InputError, match="limit"):
        leaking_pair(epsilon=0.01, delta=1e-9, outlier_threshold=1e6)


def attack(estimator, setting, pair, times=1, **options):
    return audit(
        lambda data, rng: estimator(data, rng=rng, **setting),
        epsilon=times * setting["epsilon"],
        delta=times * setting["delta"],
        adjacency="replace",
        rows=len(pair[0]),
        pair=pair,
        search=False,
        seed=0,
        isolate=False,
        **options,
    )


@pytest.mark.parametrize("name", ["mean", "covariance", "gaussian"])
@pytest.mark.sampled
def test_the_published_forms_are_convicted(name):
    setting = {"epsilon": 0.9, "delta": 1e-3, "outlier_threshold": 6}
    leak = leaking_pair(estimator=name, **setting)
    times = 2 if name == "gaussian" else 1
    found = attack(getattr(paper, name), setting, (leak.first, leak.second), times, calls=1500, stop_early=True)
    assert found.verdict == "violation"


@pytest.mark.parametrize("estimator", [private_mean, private_covariance, private_gaussian])
def test_the_repaired_forms_survive_their_steepest_step(estimator):
    setting = {"epsilon": 2, "delta": 1e-3, "outlier_threshold": 10}
    pair = steepest_pair(rows=4000, estimator=estimator.__name__.removeprefix("private_"), **setting)
    found = attack(estimator, setting, pair, calls=2000, floats="fail")
    assert (found.verdict, found.floating_point) == ("no-violation-found", None)
