"""Faults caught and fixes accused: python -m benchmarks.twins [reported|further [SEEDS [FIXED_SEEDS]]]"""

import sys

from joblib import Parallel, delayed

from cases import TWINS, further_twins
from dpwitness.audits import audit


def main(which="reported", seeds="20", fixed_seeds="4"):
    twins, calls = (TWINS, 1e6) if which == "reported" else (further_twins.TWINS, 3e6)
    for name, (sides, claim) in twins.items():
        options = claim | {"calls": calls, "stop_early": True, "isolate": False}
        buggy, fixed = (
            Parallel(2)(delayed(audit)(sides[side], seed=seed, **options) for seed in range(int(count)))
            for side, count in (("buggy", seeds), ("fixed", fixed_seeds))
        )
        caught, accused = (sum(found.verdict == "violation" for found in side) for side in (buggy, fixed))
        most = max(found.calls for found in buggy)
        print(
            f"{name:32} caught {caught} of {seeds}, in at most {most:,} calls; accused {accused} of {fixed_seeds}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
