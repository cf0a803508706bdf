"""How often exactly private mechanisms are accused: python -m benchmarks.false_alarms [AUDITS_EACH [CONFIDENCE]]"""

import sys
from functools import partial

import numpy as np
import pandas as pd

from cases.exact import CLAIM, EXACT, USERS, geometric, laplace, own_generator, rows_of_each_user
from dpwitness.audits import audit, audit_samples

from .parallel import in_parallel

CALLS = 40_000
# Starting two workers takes longer than an audit does, so this row has one of every so many seeds.
SEEDS_A_PAIR_OF_WORKERS = 3


def audited(mechanism, options, seed, confidence):
    options = {"calls": CALLS, "isolate": False} | options
    return audit(mechanism, seed=seed, stop_early=seed % 2 == 1, confidence=confidence, **options)


def recorded(seed, confidence):
    """Two counts that share ε = 2, sorted, and stored in another order and type on each side."""
    rng = np.random.default_rng(seed)
    first, second = (
        pd.DataFrame({"count": geometric(data, rng, CALLS // 2), "sum": laplace(data, rng, CALLS // 2)})
        for data in (np.zeros(1), np.ones(1))
    )
    second = second.sort_values("sum")[["sum", "count"]].astype(float)
    return audit_samples(first, second, epsilon=2, seed=seed, confidence=confidence)


def main(audits_each="300", confidence="0.7", *names):
    rows = {name: partial(audited, *case) for name, case in EXACT.items()}
    rows["table"] = partial(audited, rows_of_each_user, USERS)
    rows["recorded"] = recorded
    rows["two workers"] = partial(audited, own_generator, CLAIM | {"isolate": True, "jobs": 2})
    for name in names or rows:
        in_workers = name == "two workers"
        seeds = range(int(audits_each) // (SEEDS_A_PAIR_OF_WORKERS if in_workers else 1))
        audits = [partial(rows[name], seed, float(confidence)) for seed in seeds]
        results = [each() for each in audits] if in_workers else list(in_parallel(audits))
        alarms = sum(result.verdict == "violation" for result in results)
        unsettled = sum(result.verdict in ("inconclusive", "error") for result in results)
        median = sorted(result.epsilon_lower for result in results)[len(results) // 2]
        counts = f"{alarms} false alarms and {unsettled} unsettled in {len(results)}"
        print(f"{name:12} {counts}; median bound {median:.3f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
