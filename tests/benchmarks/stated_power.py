"""Audits the very faults that a green says it would catch: python -m benchmarks.stated_power [SEEDS [MOST_CALLS]]"""

import math
import sys
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from dpwitness.audits import audit

from .parallel import in_parallel

DOMAIN = {"adjacency": "replace", "rows": (1, 5), "bounds": (0, 1), "isolate": False}
SETTINGS = [
    (1, 0, 12_000),
    (1, 0, 100_000),
    (1, 0, 1_000_000),
    (0.1, 0, 1_000_000),
    (4, 0, 100_000),
    (1, 1e-2, 100_000),
    (1, 1e-6, 30_000),
    (1, 1e-6, 1_000_000),
]


def least_scale(noise, epsilon, delta):
    """For sensitivity 1, from each noise's exact privacy profile."""
    if noise == "Laplace":
        return 1 / (epsilon - 2 * math.log1p(-delta))

    def excess(mu):
        return ndtr(mu / 2 - epsilon / mu) - math.exp(epsilon) * ndtr(-mu / 2 - epsilon / mu) - delta

    return 1 / brentq(excess, 1e-3, 50)


def noisy_sum(noise, scale, data, rng, size):
    return data.sum() + (rng.laplace if noise == "Laplace" else rng.normal)(0, scale, size)


def rarely_bare(rate, scale, data, rng, size):
    return data.sum() + np.where(rng.random(size) < rate, 0, rng.laplace(0, scale, size))


def stated_faults(epsilon, delta, calls):
    """Each fault's name, a mechanism that has it, and the calls that should catch it."""
    scale = least_scale("Laplace", epsilon, delta)
    sound = partial(noisy_sum, "Laplace", scale)
    power = audit(sound, epsilon=epsilon, delta=delta, calls=calls, seed=10**6, **DOMAIN).power
    for each in power["shortfalls"]:
        noise = each["noise"]
        least = least_scale(noise, epsilon, delta)
        if short := each["smallest_caught"]:
            yield f"{noise} {short:.1%} short", partial(noisy_sum, noise, least * (1 - short)), calls
        if needed := each["calls_for_a_tenth"]:
            yield f"{noise} 10% short in {needed:,}", partial(noisy_sum, noise, least * 0.9), needed
    if rate := power["rarest_leak"]:
        yield f"bare 1 time in {1 / rate:,.0f}", partial(rarely_bare, rate, scale), calls


def is_caught(mechanism, epsilon, delta, calls, seed):
    """The stated figures are for counts, and a trace would catch most of these faults at once."""
    found = audit(mechanism, epsilon=epsilon, delta=delta, calls=calls, seed=seed, trace="off", **DOMAIN)
    return found.verdict == "violation"


def main(seeds="20", most_calls="3e7"):
    for epsilon, delta, budget in SETTINGS:
        print(f"ε = {epsilon}, δ = {delta}, {budget:,} calls")
        for name, mechanism, calls in stated_faults(epsilon, delta, budget):
            if calls > float(most_calls):
                print(f"  {name}: not run", flush=True)
                continue
            audits = (partial(is_caught, mechanism, epsilon, delta, calls, seed) for seed in range(int(seeds)))
            print(f"  {name}: caught in {sum(in_parallel(audits))} of {seeds}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
