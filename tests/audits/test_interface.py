import itertools
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

from cases import misbehaving
from cases.exact import laplace
from dpwitness.audits import InputError, audit, audit_samples, replay, resume
from helpers import SUM


def quick(mechanism, **options):
    return audit(mechanism, **SUM | {"calls": 20_000, "seed": 0, "isolate": False} | options)


@pytest.mark.parametrize("calls", [1, 7, 300, 5000])
def test_every_call_is_counted_and_the_cap_holds(calls):
    counter = itertools.count()
    found = quick(lambda data, rng: 0 * next(counter) + misbehaving.leaky(data, rng), calls=calls)
    assert next(counter) == found.calls <= calls


@pytest.mark.parametrize(
    "domain",
    [
        {"adjacency": "replace", "rows": (2, 6), "bounds": (-2, 3), "integers": True},
        {"adjacency": "add-remove", "rows": (0, 4), "bounds": (5, 6), "columns": 3},
        {"adjacency": "l1", "rows": 4, "bounds": (0, 9)},
        {"adjacency": "linf", "rows": 3, "bounds": (0, 9), "integers": True},
    ],
)
def test_the_mechanism_sees_only_the_domain_and_the_witness_is_adjacent(domain):
    seen = []

    def mechanism(data, rng, size):
        seen.append(data)
        return data.sum() + rng.laplace(0, 0.2, size)

    found = quick(mechanism, **domain)
    (low, high), rows = domain["bounds"], np.atleast_1d(domain["rows"])
    for data in seen:
        assert (data.dtype, data.flags.writeable) == (np.int64 if domain.get("integers") else np.float64, True)
        assert data.shape[1:] == ((3,) if "columns" in domain else ())
        assert rows[0] <= len(data) <= rows[-1]
        assert ((low <= data) & (data <= high)).all()
    first, second = (np.array(found.witness[side]) for side in ("first", "second"))
    distances = {
        "replace": lambda: np.count_nonzero(first != second),
        "add-remove": lambda: abs(len(first) - len(second)),
        "l1": lambda: np.abs(first - second).sum(),
        "linf": lambda: np.abs(first - second).max(),
    }
    assert (found.verdict, distances[domain["adjacency"]]()) == ("violation", 1)


def test_the_witness_is_shrunk():
    def leaky(data, rng, size):
        return data.sum() + rng.laplace(0, 0.3, size)

    results = [quick(leaky, rows=(1, 20_000), calls=100_000, seed=seed) for seed in range(3)]
    assert all(found.verdict == "violation" for found in results)
    assert sum(len(found.witness["first"]) <= 3 for found in results) >= 2


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: {"noise": 0, "parts": [None, (y,)]},
        lambda y: pd.Series({"a": y}),
        lambda y: pd.DataFrame({"city": ["x"], "total": [y]}),
        lambda y: np.array([[0, y]]),
        lambda y: f"total = {y:.3f}",
        lambda y: "yes" if y > 0.5 else "no",
        lambda y: {"key"} if y > 0.5 else set(),
        lambda y: [0] * int(y > 0.5),
        lambda y: None if y > 0.5 else np.nan,
        lambda y: 1 / int(y > 0.5),
    ],
)
def test_everything_returned_is_output(wrap):
    assert quick(lambda data, rng: wrap(misbehaving.leaky(data, rng)), calls=4000, rows=1).verdict == "violation"


def test_a_small_budget_is_not_spent_on_an_event_that_always_holds():
    def rarely_refuses(data, rng):
        return None if rng.random() < 0.06 + 0.08 * data[0] else 0.0

    bounds = [
        quick(rarely_refuses, pair=([0], [1]), search=False, calls=8000, seed=seed).epsilon_lower for seed in range(10)
    ]
    assert sum(bound > 0.3 for bound in bounds) >= 8


def test_a_gross_leak_is_found_with_few_calls():
    def one_side_never_passes(data, rng):
        return rng.normal() if data[0] and rng.random() < 0.26 else None

    options = {"pair": ([1], [0]), "search": False, "calls": 1500}
    assert sum(quick(one_side_never_passes, seed=seed, **options).verdict == "violation" for seed in range(10)) >= 9


def test_low_bits_are_a_class_of_their_own():
    found = {floats: quick(laplace, floats=floats, calls=100_000) for floats in ("report", "fail", "off")}
    assert {floats: (each.verdict, bool(each.floating_point)) for floats, each in found.items()} == {
        "report": ("no-violation-found", True),
        "fail": ("violation", True),
        "off": ("no-violation-found", False),
    }


def test_a_claim_above_the_ceiling_is_inconclusive():
    found = quick(lambda data: data.sum(), epsilon=15, trace="off")
    assert (found.verdict, found.ceiling < 15) == ("inconclusive", True)


def test_a_delta_too_small_to_test_is_pointed_out():
    assert any("too small to test" in note for note in quick(laplace, delta=1e-9).notes)


def test_running_out_of_time_gives_a_result():
    found = quick(misbehaving.slow, calls=10**9, seconds=2)
    assert found.verdict in ("violation", "inconclusive")
    assert 0 < found.calls < 10**5
    assert found.epsilon_lower <= 5


def test_datasets_on_which_the_mechanism_crawls_get_few_calls(monkeypatch):
    crawls = []
    monkeypatch.setattr("time.thread_time", lambda: 1.0 * len(crawls))

    def mechanism(data, rng):
        crawls.extend([data] * (not data.any()))
        return misbehaving.leaky(data, rng)

    found = quick(mechanism)
    assert (found.verdict, len(crawls) < 50) == ("violation", True)
    assert any("30 times as long" in note for note in found.notes)


def test_a_drifting_mechanism_is_not_accused():
    clock = itertools.count()
    found = quick(lambda data, rng: next(clock) / 1000 + rng.laplace(), calls=50_000)
    assert found.verdict != "violation"


def test_noise_that_repeats_in_every_batch_is_drawn_singly():
    found = quick(lambda data, rng, size: data.sum() + np.random.default_rng(0).laplace(size=size), calls=5000)
    assert found.verdict == "violation"
    assert any("one at a time" in note for note in found.notes)


def needle(data, rng):
    return rng.laplace() + 9 * (data[0] == 0.123456)


def test_given_pairs_and_strategies_reach_what_the_search_does_not():
    assert quick(needle).verdict == "no-violation-found"
    assert quick(needle, pair=([0.123456], [0])).verdict == "violation"
    pairs = st.floats(0.5, 1).map(lambda other: ([0.123456], [other]))
    assert quick(needle, strategies=[pairs]).verdict == "violation"


def test_a_given_event_reaches_what_the_search_does_not():
    def hidden(data, rng):
        return 7 * int(rng.integers(10**9)) + int(data[0] > 0.5)

    def divisible(output):
        return output % 7 == 0

    assert quick(hidden).verdict == "no-violation-found"
    found = quick(hidden, events=[divisible])
    assert (found.verdict, "divisible" in found.witness["event"]["words"]) == ("violation", True)
    assert replay(found, hidden, events=[divisible], isolate=False).verdict == "violation"
    with pytest.raises(InputError, match="give it to replay"):
        replay(found, hidden)


def test_tables_arrive_with_their_declared_types():
    seen = []
    table = {
        "n": {"type": "int", "missing": True},
        "x": "float",
        "s": "string",
        "c": {"type": "category", "values": ["u"]},
    }

    def counts_missing(frame, rng, size):
        seen.append(frame)
        return 5 * frame.n.isna().sum() + rng.laplace(size=size)

    found = quick(counts_missing, table=table, bounds=None)
    assert {tuple(map(str, frame.dtypes)) for frame in seen} == {("Int64", "float64", "object", "category")}
    assert found.verdict == "violation"
    assert any(row["n"] is None for side in ("first", "second") for row in found.witness[side])


def test_the_result_does_not_depend_on_the_workers():
    for mechanism in (misbehaving.leaky, laplace):
        inline, *others = (quick(mechanism, **how) for how in ({}, {"isolate": True}, {"isolate": True, "jobs": 2}))
        assert [(other.witness, other.calls) for other in others] == [(inline.witness, inline.calls)] * 2


def test_unpicklable_and_unseedable_mechanisms_work():
    lock = threading.Lock()

    def guarded(data):
        with lock:
            return data.sum() + np.random.laplace(0, 0.05)

    assert quick(guarded, isolate=True, jobs=2).verdict == "violation"


@pytest.mark.parametrize("stop_at", [0.05, 0.9])
def test_an_interrupted_audit_resumes_within_its_budget(stop_at):
    def interrupt(progress):
        if progress.spent > stop_at:
            raise KeyboardInterrupt

    partial = quick(laplace, on_progress=interrupt)
    assert (partial.verdict, bool(partial.checkpoint)) == ("inconclusive", True)
    whole = resume(partial, laplace, isolate=False)
    assert (whole.verdict, whole.checkpoint) == ("no-violation-found", None)
    assert partial.calls < whole.calls <= 20_000
    if stop_at > 0.5:
        assert whole.witness == quick(laplace).witness
    with pytest.raises(InputError, match="nothing to resume"):
        resume(whole, laplace)


def test_recorded_outputs_give_a_bound_even_when_sorted():
    first, second = np.sort(np.random.default_rng(0).laplace([[0], [2]], 1, (2, 20_000)))
    assert 1.7 < audit_samples(first, second, epsilon=1).epsilon_lower <= 2
    assert audit_samples(first, second, epsilon=2).verdict == "no-violation-found"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"epsilon": -1}, "epsilon"),
        ({"epsilon": float("nan")}, "epsilon"),
        ({"delta": 1}, "delta"),
        ({"confidence": 1}, "confidence"),
        ({"adjacency": "swap"}, "adjacency"),
        ({"rows": "5:1"}, "rows"),
        ({"rows": 10**9}, "rows"),
        ({"rows": 3, "adjacency": "add-remove"}, "range"),
        ({"bounds": "1:0"}, "lower end first"),
        ({"bounds": (1, 1)}, "single value"),
        ({"calls": 0}, "calls"),
        ({"pair": ([0, 0], [1, 1])}, "not adjacent"),
        ({"pair": ([0], [2])}, "outside the domain"),
        ({"search": False}, "pair must be given"),
        ({"events": [{"all": "?"}]}, "event"),
        ({"user": "id"}, "user"),
    ],
)
def test_bad_options_are_named(change, cause):
    with pytest.raises(InputError, match=cause):
        quick(laplace, **change)
