"""Faults caught in an Opacus loop: python -m benchmarks.training [SEEDS [SOUND_SEEDS]]"""

import statistics
import sys
import time
from functools import partial

from cases.training_loops import CLAIM, FAULTS, with_opacus
from dpwitness.audits import audit_training

from .parallel import in_parallel


def _timed(fault, seed):
    """It runs in this process, which has made the imports, so that one clock has all the work."""
    began = time.process_time()
    found = audit_training(partial(with_opacus, fault=fault), **CLAIM, seed=seed, isolate=False)
    return found, time.process_time() - began


def main(seeds="10", sound_seeds="50"):
    import dp_accounting  # noqa: F401

    for fault in (None, *FAULTS, "noise 10% short"):
        count = int(seeds if fault else sound_seeds)
        results, seconds = zip(*in_parallel(partial(_timed, fault, seed) for seed in range(count)), strict=True)
        verdicts = [found.verdict for found in results]
        mus, epsilons = ([found.training[key]["lower"] for found in results] for key in ("step_mu", "final_epsilon"))
        print(
            f"{fault or 'sound':32} accused in {verdicts.count('violation')} and green in "
            f"{verdicts.count('no-violation-found')} of {count}; median μ ≥ {statistics.median(mus):.3f}, "
            f"ε ≥ {statistics.median(epsilons):.3f}; {statistics.median(seconds):.1f} s, at most {max(seconds):.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
