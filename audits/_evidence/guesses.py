"""How seldom a private mechanism lets coins be guessed this well. docs/canaries.md derives each bound.

Of m canaries, r are guessed and u of those guesses are wrong. The mechanism is (ε, δ)-private. The prover checks the
algebra, in guesses.toml.
"""

import numpy as np
from scipy.special import betaincc, expit, gammaln, log_expit, logsumexp

# Below this, a binomial tail has lost its digits.
_LEAST_TAIL = 1e-280
# It covers the rounding of logarithms of factorials, up to the most canaries.
_MARGIN = 1 + 1e-6
# Each round stakes one of these shares of what the earlier ones won.
_STAKES = np.array([0.95, 0.5])


def chance(m: np.ndarray, r: np.ndarray, u: np.ndarray, epsilon: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """The most probability of u wrong guesses or fewer. The arguments are broadcast."""
    with np.errstate(all="ignore"):
        tail = betaincc(u + 1, r - u, expit(-epsilon))
        log_choices = gammaln(r + 1) - gammaln(u + 1) - gammaln(r - u + 1)
        log_mass = log_choices + u * log_expit(-epsilon) + (r - u) * log_expit(epsilon)
        # Going down from u, each mass is at most this share of the one before.
        decay = u * np.exp(epsilon) / (r - u + 1)
        geometric = np.where(decay < 1, 1 / (1 - decay), np.inf)
        tail_over_mass = np.where(tail > _LEAST_TAIL, np.exp(np.log(tail) - log_mass), geometric)
        raised = np.where(delta > 0, raised_by_delta(tail, tail_over_mass, m * delta, r - u), tail)
        return np.where(u < r, raised * _MARGIN, 1.0)


def raised_by_delta(
    tail: np.ndarray, tail_over_mass: np.ndarray, total_delta: np.ndarray, right_guesses: np.ndarray
) -> np.ndarray:
    """`tail` is the chance under δ = 0."""
    return tail + (1 - tail) * np.minimum(total_delta * tail_over_mass / right_guesses, 1.0)


def is_impossible(m: int, r: int, u: int, epsilons: np.ndarray, deltas: np.ndarray, alpha: float) -> bool:
    """Whether a chance of α would force more than all probability onto larger numbers of wrong guesses.

    This is the recursion of Mahloujifar, Melis and Chaudhuri (2024). It uses all (ε, δ) of a curve together.
    """
    factors = np.exp(-epsilons) / _MARGIN
    offsets = deltas * factors
    right = alpha * (r - u) / m
    wrong = alpha * u / m
    for count in range(u + 1, r + 1):
        least_wrong = float((right * factors - offsets).max())
        if least_wrong <= wrong:
            return False
        right = min(1.0, right + (least_wrong - wrong) * (r - count) / count)
        wrong = least_wrong
        if right + wrong > _MARGIN * r / m:
            return True
    return False


def any_refutes(
    m: np.ndarray, r: np.ndarray, u: np.ndarray, epsilons: np.ndarray, deltas: np.ndarray, alphas: np.ndarray
) -> bool:
    """Each way of guessing has an entry in m, r, u and `alphas`, and is tried against all points of the claim."""
    if (chance(m[:, None], r[:, None], u[:, None], epsilons, deltas) < alphas[:, None]).any():
        return True
    # At one point, the closed form is already the best.
    ways = zip(m.tolist(), r.tolist(), u.tolist(), alphas.tolist(), strict=True) if len(epsilons) > 1 else ()
    return any(is_impossible(m, r, u, epsilons, deltas, alpha) for m, r, u, alpha in ways)


def e_values(m: np.ndarray, r: np.ndarray, u: np.ndarray, epsilon: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """Each has a mean of at most 1, whatever earlier rounds showed. A round without guesses gives just 1."""
    with np.errstate(all="ignore"):
        factor = np.exp(epsilon)
        excess = np.maximum(r - u - factor * u, 0.0)
        return np.where(r > 0, excess / (m * delta + np.sqrt(r * factor) / 2), 1.0)


def log_wealth(m: np.ndarray, r: np.ndarray, u: np.ndarray, epsilons: np.ndarray, deltas: np.ndarray) -> np.ndarray:
    """From staking on one way of guessing in every round, averaged over the stakes and the points of the claim."""
    values = e_values(m[:, None], r[:, None], u[:, None], epsilons, deltas)
    logs = np.log1p(_STAKES[:, None, None] * (values - 1)).sum(axis=1)
    return logsumexp(logs) - np.log(logs.size)
