"""How often exactly private mechanisms are accused: python -m benchmarks.false_alarms [AUDITS_EACH [CONFIDENCE]]"""

import sys

from cases.exact import EXACT
from dpwitness.audits import audit


def main(audits_each="300", confidence="0.7"):
    for name, (mechanism, claim) in EXACT.items():
        results = [
            audit(
                mechanism,
                calls=40_000,
                confidence=float(confidence),
                seed=seed,
                stop_early=seed % 2 == 1,
                isolate=False,
                **claim,
            )
            for seed in range(int(audits_each))
        ]
        alarms = sum(result.verdict == "violation" for result in results)
        median = sorted(result.epsilon_lower for result in results)[len(results) // 2]
        print(
            f"{name:12} {alarms} false alarms in {len(results)} at confidence {confidence}; median bound {median:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
