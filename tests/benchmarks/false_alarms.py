"""How often exactly private mechanisms are accused: python -m benchmarks.false_alarms [AUDITS_EACH [CONFIDENCE]]"""

import sys

from joblib import Parallel, delayed

from cases.exact import EXACT
from dpwitness.audits import audit


def main(audits_each="300", confidence="0.7"):
    for name, (mechanism, claim) in EXACT.items():
        options = claim | {"calls": 40_000, "confidence": float(confidence), "isolate": False}
        results = Parallel(2)(
            delayed(audit)(mechanism, seed=seed, stop_early=seed % 2 == 1, **options)
            for seed in range(int(audits_each))
        )
        alarms = sum(result.verdict == "violation" for result in results)
        median = sorted(result.epsilon_lower for result in results)[len(results) // 2]
        print(f"{name:12} {alarms} false alarms in {len(results)}; median bound {median:.3f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
