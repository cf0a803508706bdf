"""A bound on the privacy loss from one run of any pipeline, by canaries. See docs/canaries.md."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dpwitness.estimators import InputError
from dpwitness.estimators._internal import validated, whole_number

from ._claims import spelt_out_claim
from ._evidence.canaries import MOST_CANARIES, Canaries
from ._evidence.record import AuditRecord, Basis
from ._evidence.verdict import Verdict
from ._guessing.given import read_rounds
from ._guessing.judgement import judged
from ._guessing.outlook import with_outlook
from ._guessing.tally import Scored, is_backwards, lean, tallied, ways_for
from ._model.guarantees import ApproxDP
from ._model.settings import DEFAULT_CONFIDENCE, ClaimSettings
from ._options import checked_seed
from ._result import AuditResult, result_of

# These set the streams apart from each other, and from any that a pipeline makes of the same seed.
_OF_COINS, _OF_TIES = 0xC0175, 0x71E5
# In standard errors.
_NO_BETTER_THAN_CHANCE = 3.0
_DECLARED = (
    "That the coins were fair and independent, that each switched one unit of privacy in one round, and that the "
    "scores were made without them is declared, not checked."
)
_NO_SIGNAL = (
    "The scores told the coins no better than chance. So the pipeline is very private, or the scores are weak: to find "
    "out which, score a run without noise."
)


def canary_coins(canaries: int, seed: int | None = None) -> np.ndarray:
    """Fair, independent coins, as a boolean array. Include each canary whose coin is true.

    Args:
        canaries: How many.
        seed: Makes them repeatable. Each round needs another. By default they come from the system's entropy.
    """
    count = whole_number("canaries", canaries, 1, MOST_CANARIES)
    entropy = None if seed is None else np.random.SeedSequence(checked_seed(seed), spawn_key=(_OF_COINS,))
    return np.random.default_rng(entropy).integers(2, size=count, dtype=bool)


def audit_scores(
    coins: Any,
    scores: Any,
    *,
    epsilon: float | None = None,
    delta: float = 0.0,
    rho: float | None = None,
    mu: float | None = None,
    renyi: Mapping[Any, float] | str | None = None,
    tradeoff: Callable[[float], float] | str | None = None,
    accountant: Any = None,
    confidence: float = DEFAULT_CONFIDENCE,
    seed: int = 0,
    name: str = "canaries",
) -> AuditResult:
    """Guesses the coins from the scores, and bounds the privacy loss by how few guesses are wrong.

    Args:
        coins: For each canary, whether it was included, by a fair coin of its own. For several rounds, each with
            fresh coins, give a list of such arrays, or a matrix with a row for each.
        scores: In the same form. They come from the release alone, on any scale, and a higher one means "included".
        epsilon: The claimed ε, for one round.
        delta: The claimed δ.
        rho: A claim of ρ-zCDP, in place of ε and δ.
        mu: A claim of μ-Gaussian DP.
        renyi: A claim of Rényi DP, as {order: ε} or "ORDER:EPSILON,...".
        tradeoff: A claim as a trade-off function, from the type I error to the least type II error.
        accountant: A claim as a DpEvent of dp_accounting, or as an accountant that has composed it.
        confidence: A pipeline that meets its claim is accused with probability at most 1 - confidence.
        seed: Breaks ties between scores.
        name: What the report calls the audit.

    Raises:
        InputError: An argument cannot be used, a score is NaN, or the coins are plainly unfair or used twice.
    """
    began = time.monotonic()
    claim = {"epsilon": epsilon, "rho": rho, "mu": mu, "renyi": renyi, "tradeoff": tradeoff, "accountant": accountant}
    keywords = {"delta": delta, "confidence": confidence, "seed": checked_seed(seed)}
    settings = validated(ClaimSettings, keywords | claim | spelt_out_claim(claim, None))
    if not isinstance(name, str):
        raise InputError("the name must be text")
    rounds = read_rounds(coins, scores)
    alpha = 1 - settings.confidence
    ways = ways_for(max(len(each.coins) for each in rounds), settings.delta / alpha if len(rounds) == 1 else 0.0)
    ties = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(_OF_TIES,)))
    canaries = tallied(rounds, ways, alpha, ties)
    judgement = judged(settings.guarantee.parts, lambda part: canaries, list(_obstacles(rounds, canaries)))
    is_unheard = judgement.verdict is Verdict.NOT_FOUND and lean(canaries) < _NO_BETTER_THAN_CHANCE
    record = AuditRecord(
        name=name,
        verdict=judgement.verdict,
        reason=judgement.reason,
        epsilon_lower=canaries.bound(ApproxDP(0.0, settings.delta)),
        calls=len(rounds),
        witness=None,
        floating_point=None,
        settings=settings,
        unit="one canary is included or left out",
        notes=[_DECLARED, *[_NO_SIGNAL] * is_unheard],
        basis=Basis.CANARIES,
        canaries=with_outlook(canaries, judgement.reading.part),
        seconds=round(time.monotonic() - began, 3),
        **judgement.fields(),
    )
    return result_of(record)


def _obstacles(rounds: Sequence[Scored], canaries: Canaries) -> Iterator[str]:
    if all(each.scores.min() == each.scores.max() for each in rounds):
        yield "The scores never vary, so they test nothing."
    if is_backwards(canaries):
        yield "The included canaries have the lower scores. A higher one must mean included, so negate a loss."
