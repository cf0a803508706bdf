"""The bound on each standard mechanism beside DP-Sniper's: python -m benchmarks.power [CALLS,CALLS [SEED [NAME...]]]"""

import sys

from cases.standard import STANDARD
from dpwitness.audits import audit


def main(budgets="1e7,1e8", seed="0", *names):
    for calls in map(float, budgets.split(",")):
        ratios = []
        for name in names or STANDARD:
            mechanism, domain, most, published = STANDARD[name]
            found = audit(mechanism, epsilon=0.1, calls=calls, confidence=0.9, seed=int(seed), **domain)
            ratios.append(found.epsilon_lower / published)
            print(
                f"{name:20} {calls:.0e} bound {found.epsilon_lower:.4f} = {ratios[-1]:4.0%} of {published} "
                f"(true at most {most}) in {found.seconds:.0f} s: {found.witness['event']['words'][:70]}",
                flush=True,
            )
        print(f"{calls:.0e}: {sum(r >= 0.9 for r in ratios)} reach 90%, {sum(r > 1 for r in ratios)} exceed it")


if __name__ == "__main__":
    main(*sys.argv[1:])
