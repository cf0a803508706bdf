"""What a trace finds. test_trace_guards.py has what it must not."""

import json
import math
import random

import numpy as np
import pytest

from cases import PIPELINES, TWINS, idioms
from cases.faulty_lines import has_the_right_lead, source_of
from cases.short_noise import SHORT
from dpwitness.audits import audit
from dpwitness.estimators import InputError
from helpers import SUM, read_report

pytestmark = pytest.mark.full_trace

QUICK = {"calls": 2000, "seed": 0, "isolate": False, "stop_early": True}
GAUSSIAN_SUM = SUM | {"delta": 1e-6}
SHORT_SUM = """
def total(data, rng):
    return data.sum() + rng.normal(0, {sigma})
"""
FLAGS = "--epsilon 1 --delta 1e-6 --adjacency replace --rows 1:3 --bounds 0:1 --calls 2000 --seed 0"


def short_sum(data, rng):
    """4.2247 would be enough."""
    return data.sum() + rng.normal(0, 4.1)


@pytest.mark.parametrize(
    ("name", "least", "truth"),
    [
        ("histogram, 2% short", 1.02, 1.0222),
        ("histogram, 10% short at ε = 20", 22.7, 22.74),
        ("descent, 25% short", 1.2, 1.365),
    ],
)
def test_noise_that_counts_cannot_fault_is_convicted_with_its_line_first(name, least, truth):
    build, *parameters = SHORT[name]
    mechanism, claim = build(*parameters)
    found = audit(mechanism, **claim, **QUICK)
    assert (found.verdict, found.basis) == ("violation", "trace")
    assert least < found.lower <= truth
    assert "rng.normal(0, sigma" in source_of(found.trace["lines"][0], found)


@pytest.mark.parametrize(
    ("name", "truth"), [("clip_squared", 1.365), ("bracket_midpoint", 8.058), ("scale_from_size", math.inf)]
)
def test_faults_in_the_far_tails_are_convicted(name, truth):
    sides, claim = PIPELINES[name]
    found = audit(sides["buggy"], **claim, **QUICK)
    assert (found.verdict, found.basis) == ("violation", "trace")
    assert found.lower <= truth
    assert has_the_right_lead(name, found)


@pytest.mark.parametrize("name", [name for name in TWINS if name != "float_holes"])
def test_a_lead_names_the_faulty_line(name):
    sides, claim = TWINS[name]
    assert has_the_right_lead(name, audit(sides["buggy"], **claim, **QUICK))


def of_one_pair(idiom):
    pair = np.zeros((2, 2)), np.array([[0.0, 0.0], [1.0, 1.0]])
    return audit(idiom, **idioms.CLAIM, **QUICK | {"calls": 400}, pair=pair, search=False)


@pytest.mark.parametrize("idiom", idioms.STRAIGHT)
def test_a_straight_idiom_is_billed_and_convicted(idiom):
    trace = of_one_pair(idiom).trace
    # Two shifts of 1 under Gaussian noise meet no claim with δ = 0.
    is_gaussian = idiom in (idioms.random_gauss, idioms.scaled_standard_noise)
    assert trace["cost"] > 1e300 if is_gaussian else trace["cost"] == pytest.approx(2)
    assert trace["witness"]
    assert {lead["kind"] for lead in trace["leads"]} == {"overspent"}


@pytest.mark.parametrize("idiom", idioms.BILLED)
def test_an_idiom_that_escapes_is_billed_and_the_guard_is_named(idiom):
    trace = of_one_pair(idiom).trace
    assert trace["cost"] == pytest.approx(2)
    assert trace["witness"] is None
    assert "idioms.py" in trace["guard"]


@pytest.mark.parametrize("idiom", idioms.NOT_FOLLOWED)
def test_noise_that_is_not_followed_gives_no_trace(idiom):
    assert of_one_pair(idiom).trace is None


@pytest.mark.parametrize(
    ("claim", "truth"),
    [({"mu": 1}, 1 / 0.99), ({"rho": 0.5}, 0.5 / 0.99**2), ({"renyi": {2: 1}}, 1 / 0.99**2)],
)
def test_each_kind_of_claim_is_billed_and_bounded_in_its_own_unit(claim, truth):
    domain = {key: value for key, value in SUM.items() if key != "epsilon"}
    found = audit(lambda data, rng: data.sum() + rng.normal(0, 0.99), **claim, **domain, **QUICK)
    assert (found.verdict, found.basis) == ("violation", "trace")
    assert found.trace["cost"] == pytest.approx(truth)
    assert 0.999 * truth < found.lower <= truth


def test_a_closure_keeps_its_source_in_a_worker():
    def release(data, rng):
        totals = np.array([data.sum()])
        totals += rng.normal(0, 4.1, 1)
        return totals

    found = audit(release, **GAUSSIAN_SUM, **QUICK | {"isolate": True})
    assert (found.verdict, found.basis) == ("violation", "trace")
    assert "totals +=" in source_of(found.trace["lines"][0], found)


def test_a_trade_off_curve_is_refuted_by_trace():
    from scipy.special import ndtr, ndtri

    domain = {key: value for key, value in SUM.items() if key != "epsilon"}
    curve = {"tradeoff": lambda rate: float(ndtr(-ndtri(rate) - 1))}
    found = audit(lambda data, rng: data.sum() + rng.normal(0, 0.97), **curve, **domain, **QUICK)
    assert (found.verdict, found.basis) == ("violation", "trace")


def test_the_bill_splits_the_cost_by_line():
    def release(data, rng):
        total = data.sum() + rng.laplace(0, 4)
        doubled = 2 * data.sum() + rng.laplace(0, 4)
        return total, doubled

    found = audit(release, **SUM, **QUICK)
    lines = found.trace["lines"]
    bill = [(source_of(line, found).split()[0], line["shift"], line["scale"], line["share"]) for line in lines]
    assert bill == [("doubled", 2, 4, 0.5), ("total", 1, 4, 0.25)]
    assert found.trace["leads"] == []


def branching(data, rng):
    if data.sum() > 0.5:
        return data.sum() + rng.laplace(0, 9)
    return data.sum() + rng.laplace(0, 9)


def bare(data, rng):
    noisy = data.sum() + rng.laplace(0, 9)
    mixed = noisy + data.max()
    return 2 * mixed


@pytest.mark.parametrize(
    ("mechanism", "kind", "line"),
    [
        (branching, "branch", "if data.sum()"),
        (bare, "bare", "mixed = "),
        (lambda data, rng: data.sum() + rng.laplace(0, 9 + data.max()), "scale", "9 + data.max()"),
        (lambda data, rng: rng.laplace(0, 9, 1 + int(data.max())), "shape", "int(data.max())"),
    ],
)
def test_a_lead_says_where_two_runs_part(mechanism, kind, line):
    found = audit(mechanism, **SUM, **QUICK)
    assert any(lead["kind"] == kind and line in source_of(lead, found) for lead in found.trace["leads"])


def test_a_lead_accuses_nobody():
    assert audit(branching, **SUM, **QUICK).verdict == "no-violation-found"


def test_report_keeps_the_witness_from_the_verdict_and_off_traces_nothing():
    reported, off = (audit(short_sum, **GAUSSIAN_SUM, **QUICK, trace=mode) for mode in ("report", "off"))
    assert (reported.verdict, reported.basis) == (off.verdict, off.basis) == ("no-violation-found", "counts")
    assert reported.trace["witness"]["traced"]
    assert off.trace is None
    with pytest.raises(InputError, match="trace"):
        audit(short_sum, **GAUSSIAN_SUM, **QUICK, trace="maybe")


def test_counts_confirm_the_event_that_a_trace_proposes():
    found = audit(lambda data, rng: data.sum() + rng.laplace(0, 0.4), **SUM, **QUICK | {"calls": 20_000})
    assert (found.verdict, found.basis) == ("violation", "counts")
    assert found.calls < 3000


def test_counted_calls_meet_no_proxy_and_the_global_generators_are_left_alone():
    normal = np.random.normal
    states = random.getstate(), np.random.get_state()[1].tolist()

    def release(data, rng):
        noise = rng.laplace()
        return data.sum() + noise, next(map(type, [rng])) is np.random.Generator, next(map(type, [noise])) is float

    found = audit(release, **SUM, **QUICK)
    assert found.trace["lines"]
    varied = {part["name"]: part["varied"] for part in found.outputs}
    assert (varied["output[0]"], varied["output[1]"], varied["output[2]"]) == (True, False, False)
    assert np.random.normal is normal
    assert states == (random.getstate(), np.random.get_state()[1].tolist())


def test_code_that_fails_on_a_proxy_gets_the_audit_by_counts():
    def release(data, rng):
        return float(json.dumps(data.sum() + rng.laplace()))

    found = audit(release, **SUM, **QUICK)
    assert (found.verdict, found.trace) == ("no-violation-found", None)
    (note,) = found.notes
    assert "raises TypeError only when it is traced" in note


def test_a_witness_by_trace_is_saved_gated_and_replayed(cli, folder):
    (folder / "sums.py").write_text(SHORT_SUM.format(sigma=4.1))
    keys = "epsilon = 1\ndelta = 1e-6\nadjacency = 'replace'\nrows = '1:3'\nbounds = '0:1'\ncalls = 4000"
    (folder / "dpwitness.toml").write_text(f"[[audit]]\nname = 'sum'\ntarget = 'sums.py:total'\n{keys}\n")
    assert cli("check").code == 1
    (saved,) = (folder / "dpwitness-witnesses").iterdir()
    assert read_report(saved)["results"][0]["basis"] == "trace"
    replayed = cli(f"replay {saved} --seed 0 --json -")
    assert (replayed.code, replayed.result["basis"]) == (1, "trace")

    (folder / "sums.py").write_text(SHORT_SUM.format(sigma=4.225))
    assert cli(f"replay {saved} --seed 0").code == 0
    assert cli("check").code == 0

    # Rounding hides the same fault from a trace, and counts never saw it.
    (folder / "sums.py").write_text(SHORT_SUM.format(sigma=4.1).replace("return ", "return round(").rstrip() + ", 3)\n")
    assert cli(f"replay {saved} --seed 0").code == 3
