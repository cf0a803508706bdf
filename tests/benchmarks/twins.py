"""Faults caught and fixes accused: python -m benchmarks.twins [GROUP [SEEDS [FIXED_SEEDS [NAME...]]]]

The groups are reported, further, pipelines, structure and outputs.
"""

import itertools
import sys
from functools import partial

from cases import PIPELINES, TWINS, further_twins, output_twins, structure_twins
from dpwitness.audits import audit

from .parallel import in_parallel

# name: (the twins, the calls for a buggy one, the calls for a fixed one). A twin's own budget comes first.
GROUPS = {
    "reported": (TWINS, 1e6, 1e6),
    "further": (further_twins.TWINS, 3e6, 3e6),
    "pipelines": (PIPELINES, 3e6, 3e5),
    "structure": (structure_twins.TWINS, 1e6, 3e5),
    "outputs": (output_twins.TWINS, None, None),
}


def _audits(mechanism, claim, calls, seeds):
    options = {"calls": calls, "stop_early": True, "isolate": False} | claim
    return [partial(audit, mechanism, seed=seed, **options) for seed in range(seeds)]


def main(group="reported", seeds="20", fixed_seeds="4", *names):
    twins, buggy_calls, fixed_calls = GROUPS[group]
    tried = dict.fromkeys(names or twins, int(seeds))
    jobs = []
    for name, count in tried.items():
        sides, claim = twins[name]
        jobs += _audits(sides["buggy"], claim, buggy_calls, count)
        jobs += _audits(sides["fixed"], claim, fixed_calls, int(fixed_seeds))
    results = in_parallel(jobs)
    for name, count in tried.items():
        buggy, fixed = (list(itertools.islice(results, each)) for each in (count, int(fixed_seeds)))
        caught, accused = (sum(found.verdict == "violation" for found in side) for side in (buggy, fixed))
        unsettled = sum(found.verdict in ("inconclusive", "error") for found in buggy + fixed)
        most = max((found.calls for found in buggy), default=0)
        print(
            f"{name:40} caught {caught} of {count}, in at most {most:,} calls; accused {accused} of {fixed_seeds}; "
            f"{unsettled} unsettled",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
