"""Pipelines that turn coins into scores, each with a claim that it meets exactly."""

import math
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr

from dpwitness.audits._guessing.tally import Scored, tallied, ways_for
from dpwitness.audits._model.settings import ClaimSettings


def gaussian(mu, coins, rng):
    return mu * coins + rng.standard_normal(len(coins))


def randomised_response(epsilon, coins, rng):
    return coins ^ (rng.random(len(coins)) < expit(-epsilon))


def shared_level(mu, coins, rng):
    """All coins get one public level of privacy, drawn as the Gaussian's loss is. So it is exactly μ-GDP."""
    return randomised_response(abs(rng.normal(mu * mu / 2, mu)), coins, rng)


def shared_failure(epsilon, delta, coins, rng):
    """With probability δ, all coins are shown at once."""
    return coins if rng.random() < delta else randomised_response(epsilon, coins, rng)


def gaussian_delta(epsilon, mu):
    return ndtr(mu / 2 - epsilon / mu) - math.exp(epsilon) * ndtr(-mu / 2 - epsilon / mu)


def gaussian_mu(epsilon, delta):
    return brentq(lambda mu: gaussian_delta(epsilon, mu) - delta, 0.01, 20)


def gaussian_epsilon(mu, delta):
    return brentq(lambda epsilon: gaussian_delta(epsilon, mu) - delta, 0, 100) if gaussian_delta(0, mu) > delta else 0.0


EXACT = {
    "randomised response, ε = 1": (partial(randomised_response, 1), {"epsilon": 1}),
    "randomised response, ρ = 0.462": (partial(randomised_response, 1), {"rho": math.tanh(0.5)}),
    "Gaussian, μ = 1": (partial(gaussian, 1), {"mu": 1}),
    "Gaussian, (1, 1e-5)": (partial(gaussian, gaussian_mu(1, 1e-5)), {"epsilon": 1, "delta": 1e-5}),
    "shared level, μ = 1": (partial(shared_level, 1), {"mu": 1}),
    "shared level, ρ = 0.5": (partial(shared_level, 1), {"rho": 0.5}),
    "shared failure, (1, 0.001)": (partial(shared_failure, 1, 0.001), {"epsilon": 1, "delta": 0.001}),
}


def run(pipeline, canaries, seed, rounds=1):
    """The coins and the scores, with a row for each round."""
    rng = np.random.default_rng(seed)
    coins = rng.random((rounds, canaries)) < 0.5
    return coins, np.array([pipeline(each, rng) for each in coins])


def is_accused(name, canaries, rounds, alpha, seed):
    """The test behind a verdict of `audit_scores`, without the bisections that take most of its time."""
    pipeline, claim = EXACT[name]
    (part,) = ClaimSettings(**claim, seed=0).guarantee.parts
    scored = list(map(Scored, *run(pipeline, canaries, seed, rounds)))
    ways = ways_for(canaries, claim.get("delta", 0) / alpha if rounds == 1 else 0)
    return tallied(scored, ways, alpha, np.random.default_rng([seed, 1])).refutes(part, part.claimed)
