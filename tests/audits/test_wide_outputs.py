"""Leaks that are spread over many outputs, or hidden among very many."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from cases.output_twins import SIGMA, TWINS, direction
from dpwitness.audits import audit, audit_samples, replay, resume
from dpwitness.audits._model.sums import packed
from dpwitness.estimators import InputError
from dpwitness.reports import Report
from helpers import SUM, read_report

GREEN = "no-violation-found"
# A little more than is read entry by entry.
WIDE = 10_100
GIVEN = {"pair": ([0.0], [1.0]), "search": False, "seed": 0, "isolate": False}
SOURCE = f"""
import numpy as np

DIRECTION = np.random.default_rng(0).standard_normal({WIDE}) / {WIDE} ** 0.5


def weights(data, rng):
    return {{"<w>": data.sum() * DIRECTION + rng.normal(0, 0.1, {WIDE})}}
"""
CONFIG = """
[[audit]]
target = "model.py:weights"
epsilon = 1
delta = 1e-3
adjacency = "replace"
rows = 1
bounds = "0:1"
calls = 1000
seed = 0
"""


def on_the_pair(mechanism, **options):
    return audit(mechanism, **SUM | GIVEN | {"delta": 1e-3, "calls": 400} | options)


def weights(data, rng, sigma=0.1, entries=WIDE):
    return data.sum() * direction(entries) + sigma * rng.standard_normal(entries, dtype=np.float32)


@pytest.mark.parametrize(
    "name",
    [
        "gaussian_spread_follows_a_row",
        "thin_shift_of_counts",
        "five_outputs_are_rarely_high_together",
    ],
)
def test_a_leak_that_no_single_output_shows_is_caught(name):
    sides, claim = TWINS[name]
    assert audit(sides["buggy"], **claim | GIVEN).verdict == "violation"
    assert audit(sides["fixed"], **claim | GIVEN | {"calls": 10_000}).verdict == GREEN


def test_a_million_numbers_are_audited():
    signs = np.random.default_rng(0).integers(2, size=10**6, dtype=np.int8)

    def flipped(data, rng):
        return signs ^ np.int8(data[0] > 0.5)

    assert on_the_pair(flipped, calls=100).verdict == "violation"


@pytest.mark.parametrize("mechanism", [lambda data: np.zeros(10**6 + 1), lambda data: [np.zeros(10**6), np.zeros(1)]])
def test_one_number_more_is_refused(mechanism):
    found = on_the_pair(mechanism)
    assert found.verdict == "error"
    assert "more than 1,000,000 numbers" in found.reason


class Tensor:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


def with_gaps(values):
    values[[0, 5, 7]] = np.nan, np.inf, -np.inf
    return values


FORMS = {
    "float16": lambda values: (1000 * values).astype(np.float16),
    "float32 whose squares overflow": lambda values: (1e25 * values).astype(np.float32),
    "int8": lambda values: np.clip(30 * values, -127, 127).astype(np.int8),
    "NaN and infinities": with_gaps,
    "layers": lambda values: {"bias": values[:5], "layers": [values[5:100], values[100:].reshape(100, 100)]},
    "__array__": Tensor,
    "Series": pd.Series,
    "DataFrame": lambda values: pd.DataFrame(values.reshape(-1, 2), columns=["a", "b"]),
    "DataFrame of two types": lambda values: pd.DataFrame({"a": values, "b": values > 0}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_wide_output_is_read(form):
    leaky = on_the_pair(lambda data, rng: FORMS[form](weights(data, rng)), calls=300)
    private = on_the_pair(lambda data, rng: FORMS[form](weights(data, rng, SIGMA)), calls=150)
    assert (leaky.verdict, private.verdict) == ("violation", GREEN)
    assert any("read through summaries" in note for note in private.notes)


def test_nested_lists_and_batches_are_read():
    def batched(data, rng, size):
        return data.sum() * direction(WIDE) + rng.normal(0, 0.1, (size, WIDE))

    assert on_the_pair(batched).verdict == "violation"
    assert on_the_pair(lambda data, rng: weights(data, rng).reshape(-1, 100).tolist(), calls=200).verdict == "violation"


def noise_with(rng, place, value):
    noise = rng.random(WIDE)
    noise[place] = value
    return noise


LEAKS = {
    "a small part": lambda data, rng: {"weights": rng.random(WIDE), "loss": data[0] + rng.normal(0, 0.1)},
    "the size": lambda data, rng: rng.random(WIDE + int(data[0])),
    "whether it is wide": lambda data, rng: rng.random(WIDE if data[0] else 3),
    "the place of a NaN": lambda data, rng: noise_with(rng, 100 + int(data[0]), np.nan),
    "the sign of an infinity": lambda data, rng: noise_with(rng, 100, np.inf if data[0] else -np.inf),
    "an index": lambda data, rng: pd.Series(rng.random(WIDE), pd.RangeIndex(int(data[0]), int(data[0]) + WIDE)),
}


@pytest.mark.parametrize("leak", LEAKS)
def test_a_leak_beside_the_numbers_is_caught(leak):
    assert on_the_pair(LEAKS[leak]).verdict == "violation"


@pytest.mark.parametrize(
    ("mechanism", "reason"),
    [
        (lambda data: np.ones(WIDE), "never varied"),
        (lambda data: np.full(WIDE, np.nan), "never varied"),
        (lambda data, rng: pd.Series(rng.random(WIDE), np.arange(WIDE) ** 2), "more than 10,000 labels"),
    ],
)
def test_what_was_not_tested_is_not_green(mechanism, reason):
    found = on_the_pair(mechanism, calls=200)
    assert found.verdict == "inconclusive"
    assert reason in found.reason


def test_a_one_hot_vector_counts_as_varied():
    assert on_the_pair(lambda data, rng: np.arange(WIDE) == rng.integers(1, WIDE)).verdict == GREEN


def test_an_array_whose_size_is_random_is_not_accused_and_gets_a_note():
    found = on_the_pair(lambda data, rng: weights(data, rng, SIGMA, WIDE + rng.integers(3)))
    assert found.verdict == GREEN
    assert any("whose size varies" in note for note in found.notes)


@pytest.mark.parametrize("claim", [{"rho": 0.5}, {"mu": 1}])
def test_other_claims_are_tested_on_wide_outputs(claim):
    options = claim | {"epsilon": None, "delta": 0}
    assert on_the_pair(weights, **options).verdict == "violation"
    assert on_the_pair(lambda data, rng: weights(data, rng, 1.0), **options).verdict == GREEN


@pytest.mark.parametrize("output", [np.zeros(WIDE), {"a": np.zeros(WIDE // 2), "b": np.zeros(WIDE // 2)}])
def test_recorded_outputs_may_not_be_wide(output):
    with pytest.raises(InputError, match="more than 10,000 parts; record a summary"):
        audit_samples([output] * 10, [output] * 10, epsilon=1, exact=True)


def test_workers_change_nothing(folder):
    Path("model.py").write_text(SOURCE)
    here = on_the_pair("model.py:weights")
    apart = on_the_pair("model.py:weights", isolate=True, jobs=2)
    assert here.verdict == "violation"
    assert here.witness == apart.witness


def test_the_gate_writes_and_saves_a_wide_witness(cli):
    Path("model.py").write_text(SOURCE)
    Path("dpwitness.toml").write_text(f"{CONFIG}\ntrace = 'off'\n")
    assert cli("check").code == 1
    (saved,) = Path("dpwitness-witnesses").iterdir()
    (result,) = read_report(saved)["results"]
    (array_sum,) = result["witness"]["event"]["all"][0]["feature"]["array_sums"]
    assert replay(result, calls=300, seed=1, isolate=False).verdict == "violation"

    reports = {path.suffix: path.read_text("utf-8") for path in Path("dpwitness-reports").iterdir()}
    assert ElementTree.fromstring(reports[".xml"]).find(".//failure") is not None
    assert "<w>" not in reports[".html"]
    assert array_sum["weights"] not in reports[".md"] + reports[".xml"]


@pytest.fixture(scope="module")
def found():
    return on_the_pair(weights)


def test_a_replay_tells_a_mended_mechanism_from_one_that_changed_its_size(found):
    def again(**changes):
        return replay(found, lambda data, rng: weights(data, rng, **changes), calls=300, seed=1, isolate=False)

    assert again(sigma=SIGMA).verdict == GREEN
    assert again(entries=WIDE + 1).verdict == "inconclusive"


def test_a_given_event_over_an_array_of_another_size_does_no_harm(found):
    grown = on_the_pair(lambda data, rng: weights(data, rng, entries=WIDE + 1), events=[found.witness["event"]])
    assert grown.verdict == "violation"


@pytest.mark.parametrize(
    "damage",
    [
        {"weights": "not base64"},
        {"weights": "AAAA"},
        {"weights": packed(np.ones(WIDE + 1))},
        {"weights": packed(np.full(WIDE, np.nan))},
        {"centres": packed(np.ones(3))},
        {"size": 10**12},
    ],
    ids=["text", "bytes", "length", "NaN", "centres", "size"],
)
def test_a_damaged_wide_witness_is_refused(cli, found, damage):
    Report.of([found]).write(json="report.json")
    report = read_report("report.json")
    report["results"][0]["witness"]["event"]["all"][0]["feature"]["array_sums"][0] |= damage
    Path("report.json").write_text(json.dumps(report))
    done = cli("replay report.json")
    assert done.code == 2
    assert "damaged" in done.err or "array_sums[0].size" in done.err


@pytest.mark.parametrize("stage", ["local search", "measuring"])
def test_an_audit_of_wide_outputs_is_resumed(folder, stage):
    def interrupt(progress):
        if progress.stage == stage:
            raise KeyboardInterrupt

    partial = on_the_pair(weights, search=True, calls=1000, on_progress=interrupt)
    Report.of([partial]).write(json="partial.json")
    (stored,) = read_report("partial.json")["results"]
    assert "array_sums" in json.dumps(stored["checkpoint"])
    assert resume(stored, weights, isolate=False).verdict == "violation"
