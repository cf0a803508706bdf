"""Traces diffprivlib and PipelineDP, and follows each lead: python -m benchmarks.library_sweep [PATTERN]

A lead is a kind at a line of one call, under any of the bounds that are tried. Each needs a disposition below, whose
pair is then counted on unhooked calls. The benchmark fails on a lead with none, on a disposition with no lead, and on
counts that contradict one. PATTERN is a regular expression for the names of the calls.
"""

import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from math import nan
from pathlib import PurePath

import pandas as pd

from cases.library_calls import BOUNDS, CASES
from dpwitness.audits import audit

# A trace gets a twentieth of these.
BUDGET_OF_A_TRACE = 2000
# Some faults need more rows than are traced.
ROWS_OF_A_PAIR = (1, 20)


class Status(Enum):
    FAULT = "confirmed"
    # The counts show a violation, but under a use that the library does not promise to protect.
    UNPROMISED = "confirmed outside the manual"
    DISMISSED = "dismissed"


@dataclass(frozen=True)
class Disposition:
    """Each of the `leads` is "KIND FILE:LINE". The pair is counted in `case`, and speaks for its other bounds too."""

    status: Status
    case: str
    leads: tuple[str, ...]
    reason: str
    pair: tuple
    calls: int = 2000
    events: tuple[Callable, ...] = ()


def _table(*rows):
    return pd.DataFrame(rows, columns=["user", "partition", "value"])


def _three_totals_are_high(output):
    """Undoes PipelineDP's arithmetic, to get its noisy count, sum and sum of squares."""
    metrics = output[0]
    divisor = max(1, metrics["count"])
    total = metrics["mean"] * divisor
    squares = (metrics["variance"] + metrics["mean"] ** 2) * divisor
    return metrics["count"] >= 2 and total >= 1 and squares >= 1


def _both_centres_are_low(centres):
    """The upper centre starts above this. With every row at 0, one of the two ends there too."""
    return centres.max() < 3 / 8


def _of_the_tools():
    for name in ("median", "quantile", "percentile"):
        yield Disposition(
            Status.DISMISSED,
            f"diffprivlib/{name}/from-zero",
            ("overspent quantiles.py:140",),
            "the bill prices the index of an interval, which is not released; a uniform draw cancels its width",
            ([0, 0], [0, 1]),
        )
    yield Disposition(
        Status.FAULT,
        "diffprivlib/nansum/negative",
        ("overspent utils.py:741",),
        "a NaN counts as 0, which lies outside the bounds that set the sensitivity (utils.py:739)",
        ([-3, -3, -3, -3, -3], [-3, -3, -3, -3, nan]),
    )
    for name, line, sensitivity in (("nanmean", 295, 293), ("nanvar", 453, 451), ("nanstd", 453, 451)):
        case = f"diffprivlib/{name}/from-zero"
        leads = (f"not-finite utils.py:{line}",)
        reason = "it gives NaN if every row is NaN, as its manual says"
        yield Disposition(Status.UNPROMISED, case, leads, reason, ([nan, nan], [nan, 1]))
        reason = f"the sensitivity counts the rows that are NaN, and the statistic does not (utils.py:{sensitivity})"
        yield Disposition(Status.FAULT, case, leads, reason, ([nan] * 18 + [0, 0], [nan] * 18 + [0, 1]))
    yield Disposition(
        Status.FAULT,
        "diffprivlib/histogram-weighted/from-zero",
        ("overspent histograms.py:148",),
        "the sensitivity is 1 whatever the weights (histograms.py:143)",
        ([0, 0], [0, 0, 0]),
    )


def _of_the_regressions():
    lower_bound_twice = "the sensitivity of X² reads the lower bound twice (linear_regression.py:144)"
    for case, kind, highest in (
        ("LinearRegression/from-zero", "no-noise", 1),
        ("LinearRegression-no-intercept/from-zero", "no-noise", 1),
        ("LinearRegression-no-intercept/asymmetric", "overspent", 3),
    ):
        leads = (f"{kind} linear_regression.py:147",)
        pair = [[0, 0], [0, 0]], [[0, 0], [highest, 0]]
        yield Disposition(Status.FAULT, f"diffprivlib/{case}", leads, lower_bound_twice, pair)
    yield Disposition(
        Status.UNPROMISED,
        "diffprivlib/LinearRegression-no-intercept/exceeded",
        ("overspent linear_regression.py:138",),
        "without an intercept nothing is clipped, but the manual asks for bounds that cover the data",
        ([[5, 5], [5, 5]], [[5, 5], [5, -5]]),
    )
    yield Disposition(
        Status.DISMISSED,
        "diffprivlib/LinearRegression-no-intercept/exceeded",
        ("overspent linear_regression.py:129",),
        "the objective's constant term does not move its minimum",
        ([[1, 0], [0, 0]], [[1, 0], [0, 5]]),
    )
    yield Disposition(
        Status.UNPROMISED,
        "diffprivlib/LogisticRegression-any-classes/from-zero",
        ("raises logistic_regression.py:241",),
        "it refuses data of one class; the manual does not say whether the set of classes is protected",
        ([[0, 0], [0, 0]], [[0, 0], [0, 1]]),
        calls=1000,
    )


def _of_naive_bayes():
    overspent = tuple(f"overspent naive_bayes.py:{line}" for line in (258, 263, 294))
    yield Disposition(
        Status.FAULT,
        "diffprivlib/GaussianNB/negative",
        overspent,
        "a row that changes class moves two sums by its value, not by the width of the bounds (naive_bayes.py:256)",
        ([[-3, -3], [-3, -3]], [[-3, -3], [-3, -2]]),
        calls=6000,
    )
    yield Disposition(
        Status.UNPROMISED,
        "diffprivlib/GaussianNB-any-classes/from-zero",
        ("branch naive_bayes.py:294", "scale naive_bayes.py:263", *overspent),
        "the model lists the classes in the data; the manual does not say whether the set of classes is protected",
        ([[0, 0], [0, 0]], [[0, 0], [0, 1]]),
        calls=1000,
    )


def _of_k_means():
    unreleased = "the bill adds up noisy counts and sums of two iterations, and only the last quotients are released"
    for adjacency, neighbours in (("replace", ([0, 0], [0, 1])), ("add-remove", ([0, 0], [0, 0, 1]))):
        yield Disposition(
            Status.FAULT,
            f"diffprivlib/KMeans-{adjacency}/from-zero",
            ("branch k_means.py:247",),
            "an empty cluster keeps its centre, with no noise (k_means.py:243)",
            neighbours,
            events=(_both_centres_are_low,),
        )
        # With these rows no cluster is empty, so that the fault above cannot answer for this lead.
        pair = [-3, -2, -3], [-3, -2, -2] if adjacency == "replace" else [-3, -2]
        leads = ("overspent k_means.py:247", "overspent k_means.py:257")
        for name in ("KMeans", "KMeans-no-empty-cluster"):
            yield Disposition(Status.DISMISSED, f"diffprivlib/{name}-{adjacency}/negative", leads, unreleased, pair)


def _of_the_trees():
    leads = ("branch forest.py:561", "overspent forest.py:561")
    yield Disposition(
        Status.DISMISSED,
        "diffprivlib/DecisionTreeClassifier-add-remove/from-zero",
        leads,
        "an empty leaf draws its label elsewhere, by the law of the skipped draw, so the bill pairs up two leaves",
        ([[0, 0], [0, 0]], [[0, 0], [0, 0], [1, 1]]),
    )
    yield Disposition(
        Status.UNPROMISED,
        "diffprivlib/DecisionTreeClassifier-replace/from-zero",
        leads,
        "its noise is for adding a row, and replacing one costs twice that; the manual states no adjacency",
        ([[0, 1], [0, 1]], [[0, 1], [0, 0]]),
    )
    rows = [[0, 1], [0, 1], [0, 0], [0, 0]]
    for adjacency, neighbour, reason in (
        ("replace", [[0, 1], [0, 0], [0, 0], [0, 0]], "a tree's noise is for adding a row (forest.py:559)"),
        ("add-remove", rows[1:], "rows go to trees by position, so removing one moves others (forest.py:255)"),
    ):
        case = f"diffprivlib/RandomForestClassifier-{adjacency}/from-zero"
        yield Disposition(Status.FAULT, case, leads, reason, (rows, neighbour), calls=3000)


def _of_pipeline_dp():
    alone = _table((2, 0, 0.0))
    yield Disposition(
        Status.FAULT,
        "pipeline_dp/variance/laplace/symmetric",
        ("overspent combiners.py:596",),
        "the sum of squares is not centred, and gets the noise of one that is (dp_computations.py:404)",
        (alone, _table((2, 0, 0.0), (1, 0, 1.0))),
        calls=40_000,
        events=(_three_totals_are_high,),
    )
    strategies = ("truncated-geometric", "laplace", "gaussian")
    selections = {
        **{f"thresholded-privacy-id-count/{noise}": "combiners.py:379" for noise in ("laplace", "gaussian")},
        **{f"select-partitions/{name}": "dp_engine.py:375" for name in strategies},
        **{f"count-of-private-partitions/{name}": "dp_engine.py:375" for name in strategies},
        "select-partitions/weighted-gaussian": "dp_engine.py:707",
    }
    for name, line in selections.items():
        is_weighted = name.endswith("weighted-gaussian")
        yield Disposition(
            Status.DISMISSED,
            f"pipeline_dp/{name}",
            (f"branch {line}", *[f"overspent {line}"] * is_weighted),
            "a partition with no user makes no draw, and δ pays for the chance that one with few users is kept",
            (alone, _table((2, 0, 0.0), (1, 1, 0.0))),
            # This strategy calibrates its noise anew in every call.
            calls=400 if is_weighted else 2000,
        )


DISPOSITIONS = [
    *_of_the_tools(),
    *_of_the_regressions(),
    *_of_naive_bayes(),
    *_of_k_means(),
    *_of_the_trees(),
    *_of_pipeline_dp(),
]


def _call_of(case):
    call, _, last = case.rpartition("/")
    return call if last in BOUNDS else case


def _leads_of(disposition):
    return {(_call_of(disposition.case), lead) for lead in disposition.leads}


def _stop_after_the_trace(progress):
    """As after Ctrl-C, the audit returns what it has."""
    if progress.stage not in ("starting", "tracing"):
        raise KeyboardInterrupt


def _trace(case):
    mechanism, claim = CASES[case]
    only_a_trace = {"calls": BUDGET_OF_A_TRACE, "on_progress": _stop_after_the_trace}
    result = audit(mechanism, **claim, **only_a_trace, seed=0, isolate=False)
    if result.trace is None or not result.trace["lines"]:
        raise SystemExit(f"No noise was traced in {case}. {result.reason} {' '.join(result.notes)}")
    return result.trace


def _counted(disposition):
    mechanism, claim = CASES[disposition.case]
    given = {"pair": disposition.pair, "events": disposition.events, "calls": disposition.calls}
    plain_counts = {"search": False, "trace": "off", "floats": "off"}
    return audit(mechanism, **claim | {"rows": ROWS_OF_A_PAIR}, **given, **plain_counts, seed=0, isolate=False)


def _sweep(cases):
    """The distinct leads."""
    traces = {case: _trace(case) for case in cases}
    leads = [
        (_call_of(case), f"{lead['kind']} {PurePath(lead['file']).name}:{lead['line']}")
        for case, trace in traces.items()
        for lead in trace["leads"]
    ]
    calls = sum(trace["calls"] for trace in traces.values())
    print(f"{len(set(map(_call_of, cases)))} library calls in {len(cases)} cases, traced {calls:,} times")
    print(f"each case had at least {min(trace['pairs'] for trace in traces.values())} pairs")
    print(f"{len(leads)} leads, of which {len(set(leads))} are distinct")
    unpriced = {
        _call_of(case)
        for case, trace in traces.items()
        if any(line["distribution"] == "opaque" for line in trace["lines"])
    }
    print(f"with noise that the bill does not price: {', '.join(sorted(unpriced)) or 'none'}", flush=True)
    return set(leads)


def _holds(disposition):
    result = _counted(disposition)
    print(
        f"{disposition.status.value}: {disposition.case}, {', '.join(disposition.leads)}\n"
        f"    {disposition.reason}\n"
        f"    {result.verdict}, ε ≥ {result.epsilon_lower:.3f} in {result.calls:,} calls",
        flush=True,
    )
    if disposition.status is Status.DISMISSED:
        return result.verdict not in ("violation", "error")
    return result.verdict == "violation" and result.basis == "counts"


def _print_totals(leads, dispositions):
    """A lead that has several dispositions counts under the gravest."""
    left = set(leads)
    for status in Status:
        reasons = Counter()
        for disposition in (each for each in dispositions if each.status is status):
            reasons[disposition.reason] += len(left & _leads_of(disposition))
            left -= _leads_of(disposition)
        print(f"{reasons.total()} leads {status.value}")
        for reason, count in (+reasons).items():
            print(f"    {count}: {reason}")


def main(pattern=""):
    began = time.monotonic()
    warnings.simplefilter("ignore")
    cases = [case for case in CASES if re.search(pattern, _call_of(case))]
    if not cases:
        raise SystemExit(f"No call matches {pattern!r}.")
    dispositions = [each for each in DISPOSITIONS if each.case in cases]
    leads = _sweep(cases)
    followed = set().union(*map(_leads_of, dispositions))
    failures = [f"no disposition: {call}, {lead}" for call, lead in sorted(leads - followed)]
    failures += [f"no longer a lead: {call}, {lead}" for call, lead in sorted(followed - leads)]
    failures += [f"the counts disagree: {each.case}, {each.reason}" for each in dispositions if not _holds(each)]
    _print_totals(leads, dispositions)
    print(f"{time.monotonic() - began:.0f} seconds")
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main(*sys.argv[1:])
