"""What a trace finds, and whom it accuses: python -m benchmarks.tracing [convictions|leads|fooling] [SEEDS]"""

import sys
from collections import Counter
from functools import partial

from cases import PIPELINES, TWINS, fooling, fooling_reviewed, further_twins, output_twins, structure_twins
from cases.faulty_lines import has_the_right_lead
from cases.short_noise import SHORT
from dpwitness.audits import audit

from .parallel import in_parallel


def _side(twins, side):
    return {name: (sides[side], claim) for name, (sides, claim) in twins.items()}


_BUGGY = _side(TWINS | PIPELINES, "buggy")
FAULTY = {
    "beyond counts": {name: build(*parameters) for name, (build, *parameters) in SHORT.items()}
    | {name: _BUGGY[name] for name in ("clip_squared", "bracket_midpoint", "scale_from_size")},
    "buggy twins": _BUGGY,
}
SOUND = {
    "written to fool it": fooling.SOUND,
    "from the review": fooling_reviewed.SOUND,
    "just enough noise": {name: build(epsilon, delta, 1) for name, (build, epsilon, delta, _) in SHORT.items()},
    "fixed twins": _side(TWINS | PIPELINES, "fixed"),
    "further fixed twins": _side(further_twins.TWINS | structure_twins.TWINS | output_twins.TWINS, "fixed"),
}


def _in_each_seed(group, seeds, calls, name):
    mechanism, claim = (FAULTY | SOUND)[group][name]
    options = claim | {"calls": calls, "stop_early": True, "isolate": False}
    return name, [audit(mechanism, seed=seed, **options) for seed in range(seeds)]


def _audits(group, seeds, calls):
    return in_parallel(partial(_in_each_seed, group, seeds, calls, name) for name in (FAULTY | SOUND)[group])


def convictions(seeds):
    for name, results in _audits("beyond counts", seeds, calls=2000):
        caught = [found for found in results if found.verdict == "violation"]
        least = min((found.lower for found in caught), default=0)
        most_calls = max((found.calls for found in caught), default=0)
        print(f"{name:34} {len(caught)} of {seeds}, ε ≥ {least:.4f}, in at most {most_calls:,} calls", flush=True)


def leads(seeds):
    for name, results in _audits("buggy twins", seeds, calls=8000):
        right = sum(has_the_right_lead(name, found) for found in results)
        print(f"{name:30} a lead on the right line in {right} of {seeds}", flush=True)


def accusations(seeds):
    """Counts may raise a false alarm, at the stated rate. A trace by closed forms may raise none."""
    for group, cases in SOUND.items():
        tally = Counter()
        for name, results in _audits(group, seeds, calls=1000):
            tally.update(found.verdict for found in results)
            tally.update("with a lead" for found in results if found.trace and found.trace["leads"])
            if accused := [found.basis for found in results if found.verdict in ("violation", "error")]:
                print(f"  {name}: {accused}", flush=True)
        print(f"{group}: {len(cases)} mechanisms, {seeds} seeds each: {dict(tally)}", flush=True)


if __name__ == "__main__":
    part, seeds = [*sys.argv[1:], "10"][:2]
    {"convictions": convictions, "leads": leads, "fooling": accusations}[part](int(seeds))
