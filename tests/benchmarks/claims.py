"""Power and false alarms under claims other than (ε, δ): python -m benchmarks.claims [power [SEEDS]|alarms [AUDITS]]"""

import sys
from functools import partial

from cases import PIPELINES
from cases.stated_claims import EXACT_NAMES, KINDS, SHORT, exactly_met
from dpwitness.audits import audit

from .parallel import in_parallel

ALARM_CALLS = 10_000
ALARM_CONFIDENCE = 0.7


def audits(mechanism, seeds, **options):
    audit_in = partial(audit, mechanism, isolate=False, **options)
    return list(in_parallel(partial(audit_in, seed=seed) for seed in range(int(seeds))))


def show_power(name, results):
    caught = sum(each.verdict == "violation" for each in results)
    median = sorted(each.lower for each in results)[len(results) // 2]
    print(f"{name:44} caught in {caught} of {len(results)}; median bound {median:.3f}", flush=True)


def power(seeds="40"):
    for name, (mechanism, domain, calls) in SHORT.items():
        for claim in ({"mu": 1}, {"rho": 0.5}):
            show_power(f"{name}, {claim}, {calls:,} calls", audits(mechanism, seeds, calls=calls, **claim, **domain))
    sides, claim = PIPELINES["threshold_for_other_noise"]
    for search in (False, True):
        results = audits(sides["buggy"], int(seeds) // 2, calls=100_000, pair=([], [3]), search=search, **claim)
        show_power(f"a rare key, pair given, search={search}", results)


def alarms(audits_each="250"):
    for kind in KINDS:
        for name in EXACT_NAMES:
            mechanism, options = exactly_met(name, kind)
            # A curve is worked out once, and then given as it is stored.
            options[kind] = audit(mechanism, calls=10, isolate=False, **options).settings[kind]
            results = audits(mechanism, audits_each, calls=ALARM_CALLS, confidence=ALARM_CONFIDENCE, **options)
            accused = sum(each.verdict == "violation" for each in results)
            unsettled = sum(each.verdict in ("inconclusive", "error") for each in results)
            print(f"{kind:10} {name:20} {accused} false alarms and {unsettled} unsettled in {len(results)}", flush=True)


if __name__ == "__main__":
    {"power": power, "alarms": alarms}[sys.argv[1] if sys.argv[1:] else "power"](*sys.argv[2:])
