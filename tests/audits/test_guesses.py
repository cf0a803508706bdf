"""The bounds on wrong guesses, against the linear programme over every law that inequality (1) allows."""

import itertools
import math
import tomllib

import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog

from dpwitness.audits._evidence import guesses
from dpwitness.audits._evidence.canaries import Canaries, Ends, Round, Way
from dpwitness.audits._model.divergences import ZCDP
from dpwitness.audits._model.guarantees import ApproxDP, GaussianDP
from dpwitness.verify import verify
from helpers import ROOT

CLAIMS = ROOT / "audits" / "_evidence" / "guesses.toml"


def largest_mean(values, m, points):
    """Of values[W]. For each (ε, δ), the best φ takes each positive term of (1), and a further unknown covers it."""
    r = len(values) - 1
    counts = np.arange(r + 1)
    rows, limits = [], []
    for index, (epsilon, delta) in enumerate(points):
        terms = np.diag(r - counts) - math.exp(epsilon) * np.diag(counts[1:], 1)
        own = np.eye(len(points))[index]
        rows += [np.hstack([terms, np.kron(own, -np.eye(r + 1))]), np.append(0 * counts, np.repeat(own, r + 1))[None]]
        limits += [*0 * counts, m * delta]
    padding = np.zeros(len(points) * (r + 1))
    is_a_law = {"A_eq": [np.append(np.ones(r + 1), padding)], "b_eq": [1]}
    solved = linprog(-np.append(values, padding), np.vstack(rows), limits, **is_a_law)
    assert solved.success
    return -solved.fun


def one_way(m, r, u, alpha=0.05):
    """It guesses exactly r, whatever m is."""
    canaries = Canaries(ways=[Way(Ends.BOTH, 1, 1.0)], rounds=[Round(m, m // 2, [u])], alpha=alpha)
    canaries.__dict__["guessed"] = np.array([[r]])
    return canaries


def test_the_closed_form_is_the_optimum_of_the_linear_programme():
    rng = np.random.default_rng(0)
    between = 0
    for _ in range(150):
        r = int(rng.integers(1, 25))
        m, u = r * int(rng.integers(1, 20)), int(rng.integers(r + 1))
        epsilon, delta = rng.uniform(0, 1.5), rng.choice([0, 1e-5, 1e-3, 0.02])
        bound = float(guesses.chance(*map(np.array, (m, r, u, epsilon, delta))))
        assert bound == pytest.approx(largest_mean(1.0 * (np.arange(r + 1) <= u), m, [(epsilon, delta)]), abs=3e-6)
        between += 0.01 < bound < 0.99
    assert between > 40


def test_the_recursion_refutes_only_what_the_linear_programme_does():
    epsilons, deltas = (each[160:300:14] for each in GaussianDP(0.5).implied(0.5))
    refuted = 0
    for (m, r), u in itertools.product([(20, 20), (60, 15), (200, 12)], range(3)):
        most = largest_mean(1.0 * (np.arange(r + 1) <= u), m, list(zip(epsilons, deltas, strict=True)))
        assert not guesses.is_impossible(m, r, u, epsilons, deltas, most * 0.999)
        refuted += guesses.is_impossible(m, r, u, epsilons, deltas, min(most * 2, 1))
    assert refuted >= 6


@pytest.mark.parametrize(("r", "epsilon", "delta"), list(itertools.product([1, 7, 24], [0, 0.5, 2], [0, 1e-3, 0.05])))
def test_a_rounds_stake_pays_at_most_its_price(r, epsilon, delta):
    values = guesses.e_values(np.array(2 * r), np.array(r), np.arange(r + 1), np.array(epsilon), np.array(delta))
    assert 0.4 < largest_mean(values, 2 * r, [(epsilon, delta)]) <= 1 + 1e-7


@pytest.mark.parametrize(
    ("m", "r", "u", "chance", "epsilon", "mu"),
    [
        (1000, 100, 10, 0.34278, 1.6302, 0.6025),
        (10_000, 1000, 97, 0.015637, 2.0521, 0.6869),
        (100_000, 1510, 71, 0.0010881, 2.8028, 0.7839),
    ],
)
def test_known_values(m, r, u, chance, epsilon, mu):
    assert guesses.chance(*map(np.array, (m, r, u, 2.0, 1e-5))) == pytest.approx(chance, rel=1e-4)
    assert one_way(m, r, u).bound(ApproxDP(1, 1e-5)) == pytest.approx(epsilon, abs=2e-4)
    assert mu - 2e-3 < one_way(m, r, u).bound(GaussianDP(1)) < mu + 1e-4


@pytest.mark.parametrize(("r", "u", "epsilon"), [(50_000, 300, 1), (9000, 0, 0.1), (10**7, 2000, 8.3), (3000, 700, 1)])
def test_rounding_and_underflow_never_lower_the_chance(r, u, epsilon):
    with mpmath.workdps(40):
        odds = mpmath.exp(-epsilon)
        masses = [(1 + odds) ** -r]
        for j in range(u):
            masses.append(masses[-1] * odds * (r - j) / (j + 1))
        tail = mpmath.fsum(masses)
        exact = tail + (1 - tail) * min(1, r * mpmath.mpf(1e-9) * tail / masses[-1] / (r - u))
    assert exact <= guesses.chance(*map(np.array, (r, r, u, epsilon, 1e-9))) < 1.001 * exact


def test_rho_is_not_read_as_a_gaussian():
    """Randomised response at ε = 1 has ρ = 0.462 and μ = 1.232, which is above √(2ρ)."""
    counts = one_way(10**6, 10**6, round(10**6 / (1 + math.e)))
    assert 0 < counts.bound(ZCDP(1)) < 0.462


def test_the_prover_checks_the_algebra():
    steps = verify(str(CLAIMS))
    assert len(steps) == 11 and {step.verdict for step in steps} == {"proved"}


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("one-coin", "/ 2 <= delta", "/ 2 <= delta / 2"),
        ("solves-up-to-u", "== 1 - Fu", "== 1 - F"),
        ("rises-up-to-u", "phi <= phi2", "phi2 <= phi"),
        ("the-bound", "r - u)", "r)"),
    ],
)
def test_the_prover_would_not_pass_a_slip(name, right, wrong, monkeypatch):
    monkeypatch.chdir(CLAIMS.parent)
    (claim,) = (each for each in tomllib.loads(CLAIMS.read_text())["claim"] if each["name"] == name)
    (step,) = verify(claim | {"show": claim["show"].replace(right, wrong)})
    assert step.verdict == "refuted"
