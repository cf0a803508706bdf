"""The bound on each standard mechanism beside DP-Sniper's: python -m benchmarks.power [CALLS [SEEDS [NAME...]]]"""

import itertools
import statistics
import sys
from functools import partial

from cases.standard import STANDARD
from dpwitness.audits import audit

from .parallel import in_parallel


def bound(name, calls, seed):
    mechanism, domain, _, _ = STANDARD[name]
    return audit(mechanism, epsilon=0.1, calls=calls, confidence=0.9, seed=seed, isolate=False, **domain).epsilon_lower


def main(calls="1e7", seeds="3", *names):
    names = names or list(STANDARD)
    jobs = (partial(bound, name, float(calls), seed) for name in names for seed in range(int(seeds)))
    results = in_parallel(jobs)
    ratios = []
    for name in names:
        *_, most, published = STANDARD[name]
        bounds = list(itertools.islice(results, int(seeds)))
        median = statistics.median(bounds)
        ratios.append(median / published)
        each = ", ".join(f"{one / published:.0%}" for one in bounds)
        print(f"{name:20} {median:.4f} = {ratios[-1]:4.0%} of {published} ({each}); true at most {most}", flush=True)
    print(f"{sum(ratio >= 0.9 for ratio in ratios)} reach 90%, {sum(ratio > 1 for ratio in ratios)} exceed it")


if __name__ == "__main__":
    main(*sys.argv[1:])
