"""Bounds from one run: python -m benchmarks.canaries [peer|alarms [TRIALS]|rounds [SEEDS]]

`peer` needs jax-privacy 2.0.0.
"""

import statistics
import sys
from functools import partial

from cases.canaries import EXACT, gaussian, gaussian_epsilon, gaussian_mu, is_accused, run
from dpwitness.audits import audit_scores

from .parallel import in_parallel

DELTA = 1e-5
ALPHA = 0.05
SEEDS_FOR_SO_MANY_CANARIES = {1000: 15, 10_000: 9, 100_000: 5}


def _beside_the_peer(epsilon, canaries, seed):
    from jax_privacy.auditing import Bonferroni, CanaryScoreAuditor, Split

    mu = gaussian_mu(epsilon, DELTA)
    (coins,), (scores,) = run(partial(gaussian, mu), canaries, [seed, epsilon, canaries])
    ours = partial(audit_scores, coins, scores, confidence=1 - ALPHA)
    theirs = CanaryScoreAuditor(scores[coins], scores[~coins])
    return [
        ours(epsilon=epsilon, delta=DELTA).lower,
        gaussian_epsilon(ours(mu=mu).lower or 1e-9, DELTA),
        *(
            float(method(ALPHA, DELTA, threshold_strategy=strategy))
            for method in (theirs.epsilon_one_run, theirs.epsilon_one_run_fdp)
            for strategy in (Bonferroni(), Split(seed=seed))
        ),
    ]


def peer():
    """The peer's figure is the better of the medians of its two ways to choose a threshold."""
    for epsilon in (1, 2, 4, 8):
        for canaries, seeds in SEEDS_FOR_SO_MANY_CANARIES.items():
            bounds = in_parallel(partial(_beside_the_peer, epsilon, canaries, seed) for seed in range(seeds))
            ours, our_curve, *theirs = map(statistics.median, zip(*bounds, strict=True))
            print(
                f"true ε {epsilon}, {canaries:>7,} canaries: ε ≥ {ours:.2f} against {max(theirs[:2]):.2f}; "
                f"as a Gaussian curve, {our_curve:.2f} against {max(theirs[2:]):.2f}",
                flush=True,
            )


def _rate_of_alarms(name, rounds, trials):
    return statistics.mean(float(is_accused(name, 1000, rounds, ALPHA, seed)) for seed in range(trials))


def alarms(trials="4000"):
    for name in EXACT:
        of_one, of_five = in_parallel(partial(_rate_of_alarms, name, rounds, int(trials)) for rounds in (1, 5))
        print(f"{name:32} {of_one:.2%} in one round of 1,000, and {of_five:.2%} in five", flush=True)


def _bound(mu, canaries, rounds, seed):
    return audit_scores(*run(partial(gaussian, mu), canaries, seed, rounds), mu=mu).lower


def rounds(seeds="9"):
    for count in (1, 3, 10, 30, 100):
        bounds = in_parallel(partial(_bound, 1, 1000, count, seed) for seed in range(int(seeds)))
        print(f"{count:4} rounds of 1,000 canaries, true μ = 1: μ ≥ {statistics.median(bounds):.3f}", flush=True)


if __name__ == "__main__":
    {"peer": peer, "alarms": alarms, "rounds": rounds}[sys.argv[1] if sys.argv[1:] else "peer"](*sys.argv[2:])
