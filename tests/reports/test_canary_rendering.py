"""Audits by canaries in every format. The records of training are built here from scores, so they need no torch."""

import html
import json
import re
import shlex
import subprocess
import sys
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from msgspec.structs import replace

from dpwitness.audits import audit_scores, canary_coins
from dpwitness.audits._evidence.canaries import Outlook
from dpwitness.audits._evidence.training import Measured, SeenRun, Training
from dpwitness.audits._guessing.tally import Scored, tallied, ways_for
from dpwitness.audits._internal import Basis, StoredTarget, TrainingRecord, TrainingSettings, Verdict, read_record
from dpwitness.audits._model.profiles import StoredProfile
from dpwitness.audits._result import result_of
from dpwitness.reports import Report
from dpwitness.reports._render import tradeoff

COINS = canary_coins(2000, seed=1)
NOISE = np.random.default_rng(2).normal(size=len(COINS))
SCORES = COINS + NOISE
CURVE = {"source": "a Gaussian", "points": [[0.5, 0.24], [2.0, 0.021], [4.5, 6e-6], [6.0, 3e-9]]}
CLAIMS = {
    "ε = 4.4": {"epsilon": 4.4, "delta": 1e-5},
    "ε = 3": {"epsilon": 3},
    "ρ = 0.5": {"rho": 0.5},
    "μ = 1": {"mu": 1},
    "Rényi ε(": {"renyi": {2: 1, 3: 1.5}},
    "claimed ε = ": {"tradeoff": CURVE},
    "accountant's ε = 4.5 at δ = 6e-06": {"accountant": CURVE},
}
OF_COUNTS = re.compile(r"\b(calls?|pairs?|witness|replay|two datasets|first dataset|power|budget would|domain)\b", re.I)
HOSTILE = "<script>alert(1)</script> `x` ]]> \x1b[31m'\""
SEEN = SeenRun(steps=30, sampling_rate=0.0998, least_batch=2379, most_batch=2640)


def visible(page):
    body = page[page.index("<main>") : page.index("</main>")]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", body)).split())


def formats(*results):
    """The terminal, Markdown, JUnit and the page, as a reader sees them."""
    report = Report(json.loads(Report.of(results).json()))
    junit = "".join(ElementTree.fromstring(report.junit()).itertext())
    return [report.text(), report.markdown(), junit, visible(report.html())]


def assert_everywhere(result, *phrases):
    shown = formats(result)
    for text in shown:
        assert [phrase for phrase in phrases if phrase not in text] == []
        assert not OF_COUNTS.search(text)
    return shown


@cache
def guessed(rounds, outlook):
    scored = list(map(Scored, np.split(COINS, rounds), np.split(SCORES, rounds)))
    canaries = tallied(scored, ways_for(len(COINS) // rounds), 0.0005, np.random.default_rng(0))
    return replace(canaries, outlook=outlook)


def trained(verdict=Verdict.NOT_FOUND, epsilon=2.0097, final=0.319, step=0.539, seen=SEEN, **fields):
    curve = StoredProfile("an accountant", [[0.25, 0.1], [1.0, 0.0034]])
    declared = {"noise_multiplier": 1.5, "sampling_rate": 0.1, "steps": 30, "rows": 25_000}
    steps = guessed(4, Outlook(0.549, 0.171))
    measured = {"final_epsilon": Measured(final, 4.559), "step_mu": Measured(step, 3.519)}
    record = {
        "name": "loop",
        "reason": "The reason.",
        "settings": TrainingSettings(**declared, epsilon=epsilon, delta=1e-5, curve=curve, seed=7),
        "target": StoredTarget("loops.py:train", ".", None),
        "canaries": guessed(1, Outlook(0.129, 0.824)),
        "training": Training(seen=seen, steps=steps, **measured),
        "bounded": {"mu": 1 / 1.5},
        "lower": step,
        "ceiling": 3.519,
    }
    fixed = {"calls": 1, "witness": None, "floating_point": None, "unit": "one row", "basis": Basis.CANARIES}
    return result_of(TrainingRecord(verdict=verdict, epsilon_lower=final, **fixed, **record | fields))


@pytest.mark.parametrize("claimed", CLAIMS)
def test_a_pass_shows_its_claim_bound_and_ceiling_and_what_it_is_worth(claimed):
    result = audit_scores(COINS, SCORES, **CLAIMS[claimed])
    assert result.verdict == "no-violation-found"
    lower, ceiling = (f"{np.floor(100 * each) / 100:g}" for each in (result.lower, result.ceiling))
    text, *_, page = assert_everywhere(result, f"≥ {lower}", "2,000 canaries in 1 round", "Could miss", "no estimate")
    assert claimed in text
    assert f"ceiling {ceiling}" in text and f"ceiling {ceiling}" in page
    assert f"{result.canaries['rounds'][0]['wrong'][0]} of 1,777" in page
    assert "Why a sound run's bound is far below its claim" in page
    assert ("Would catch" in text) == (result.canaries["outlook"] is not None)
    assert Report.of([result]).html().count("<svg") == 2


def test_a_refuted_mu_is_never_given_as_an_epsilon():
    result = audit_scores(COINS, 4 * COINS + NOISE, mu=0.5)
    assert result.epsilon_lower > 0
    for text in assert_everywhere(result, "refuted", "μ ≥ "):
        assert "ε ≥" not in text and "Could miss" not in text


@pytest.mark.parametrize(
    ("coins", "scores", "phrase"),
    [
        (COINS, np.full(len(COINS), 0.3), "inconclusive"),
        (COINS, np.full(len(COINS), np.inf), "inconclusive"),
        (COINS[:2], SCORES[:2], "the ceiling is within the claim"),
        (COINS, np.where(COINS, np.inf, -np.inf), "refuted"),
        (COINS, 1e299 * COINS, "refuted"),
        ([COINS[:2], COINS[2:]], [9 * COINS[:2], 9 * COINS[2:]], "2,000 canaries in 2 rounds"),
    ],
)
def test_odd_scores_are_drawn_and_promise_no_power(coins, scores, phrase):
    result = audit_scores(coins, scores, epsilon=1, delta=1e-5)
    for text in assert_everywhere(result, phrase):
        assert "Would catch" not in text and "not refuted" not in text
    outlines = re.findall('points="([^"]*)"', Report.of([result]).html())
    assert outlines and all(re.fullmatch(r"[\d., ]+", each) for each in outlines)


def test_the_points_of_a_leak_lie_above_the_claims_curve():
    record = read_record(audit_scores(COINS, 2 * COINS + NOISE, mu=0.5).to_dict())
    curve, _, *points = tradeoff.of_canaries(record.canaries, record.settings.guarantee).lines
    assert [up - across for across, up in curve.points] == pytest.approx([0.5] * len(curve.points), abs=1e-3)
    central = [up - across for across, up in (line.points[0] for line in points) if -1.5 < across < -0.5]
    assert central and central == pytest.approx([2] * len(central), abs=0.3)


def test_a_pass_of_training_shows_both_tests_and_its_limits():
    result = trained()
    figures = ["ε = 2.01", "at δ = 1e-05", "ε ≥ 0.31", "ceiling 4.55", "μ = 0.6667", "μ ≥ 0.53", "ceiling 3.51"]
    outlook = ["ε ≥ 0.12", "μ ≥ 0.54", "18% too small", "as rare as δ = 1e-05"]
    scope = ["clipping and noise", "your architecture and data", "neither the sampling nor the accounting"]
    text, *_, page = assert_everywhere(result, *figures, *outlook, *scope, "0.0998", "2,379 to 2,640", "in 4 steps")
    assert len(text.splitlines()) <= 12 and "Warning" not in text
    assert "A bound on μ is no bound on ε" in page and "83% too small" in page
    assert "audit_training('loops.py:train', noise_multiplier=1.5, sampling_rate=0.1, steps=30, delta=1e-05" in page
    assert Report.of([result]).html().count("<svg") == 4


def test_an_epsilon_above_the_ceiling_is_said_to_be_untested():
    assert_everywhere(trained(epsilon=8.0), "not tested, since the ceiling is within the claim")


def test_a_refuted_step_voids_the_accountants_epsilon_and_gives_no_other():
    for text in assert_everywhere(trained(Verdict.VIOLATION, step=0.769), "μ ≥ 0.76", "Do not rely on that ε"):
        assert set(re.findall(r"measured ε ≥ ([\d.]+\d)", text)) == {"0.31"}


def test_a_bound_just_above_its_claim_reads_as_above_it():
    text, *_ = formats(trained(Verdict.VIOLATION, step=0.666681))
    claimed, bound = re.search(r"declared μ = ([\d.]+) .* μ ≥ ([\d.]+),", text).groups()
    assert float(claimed) < float(bound) <= 0.666681


def test_a_violation_at_another_point_of_the_curve_is_shown_there():
    result = trained(Verdict.VIOLATION, bounded={"epsilon": 1.0, "delta": 0.0034}, lower=1.239, ceiling=4.1)
    assert_everywhere(result, "at another δ", "at δ = 0.0034", "ε ≥ 1.23", "ε ≥ 0.31")


def test_each_mismatch_is_said_once_in_a_terminal():
    mismatches = ["It took 40 steps.", "The size of a batch hardly varied."]
    seen = replace(SEEN, steps=40, mismatches=mismatches)
    result = trained(Verdict.INCONCLUSIVE, seen=seen, reason=mismatches[0])
    text, *_, page = assert_everywhere(result, mismatches[1], "Do not rely on that ε", "Meant to test")
    assert [text.count(each) for each in mismatches] == [1, 1]
    assert "steps 40 (declared 30)" in text
    assert "Steps 30 40" in page and "No mismatch" not in page


@pytest.mark.parametrize(
    ("verdict", "seen"),
    [(Verdict.ERROR, None), (Verdict.INCONCLUSIVE, SeenRun(steps=0, sampling_rate=0.0, least_batch=0, most_batch=0))],
)
def test_training_that_gave_no_canaries_shows_no_measurement(verdict, seen):
    result = trained(verdict, canaries=None, training=Training(seen=seen), bounded={}, lower=0.0, ceiling=0.0)
    for text in assert_everywhere(result, "ε = 2.01", "Meant to test"):
        assert not re.search("≥|ceiling|No mismatch", text)


def test_users_text_stays_text():
    target = StoredTarget(f"a{HOSTILE}", ".", HOSTILE)
    training = trained(name=HOSTILE, target=target, seen=replace(SEEN, mismatches=[HOSTILE]))
    scores = audit_scores(COINS, SCORES, accountant=CURVE | {"source": HOSTILE, "name": HOSTILE}, name=HOSTILE)
    assert "<script" not in Report.of([training, scores]).html()
    for text in formats(training, scores):
        assert "\x1b" not in text and "<script>alert(1)</script>" in text


def test_the_summary_of_several_results_has_their_bounds():
    *_, page = formats(trained(), audit_scores(COINS, SCORES, rho=0.5))
    summary = page[: page.index("A canary is")]
    assert all(each in summary for each in ("μ (mu)", "ε ≥ 0.31", "claimed ρ = 0.5", "your architecture and data"))
    assert not OF_COUNTS.search(page)


@pytest.mark.parametrize("claim", [{"epsilon": 4.4, "delta": 1e-5}, {"renyi": {2: 1}}, {"tradeoff": CURVE}])
def test_the_call_on_the_page_repeats_the_audit(claim):
    result = audit_scores(COINS, SCORES, confidence=0.9, seed=3, **claim)
    call, *commands = map(html.unescape, re.findall("<pre>(.*?)</pre>", Report.of([result]).html()))
    again = eval(call, {"audit_scores": audit_scores, "coins": COINS, "scores": SCORES, "tradeoff": CURVE})
    assert (again.settings, again.lower) == (result.settings, result.lower)
    expected = [] if "tradeoff" in claim else [["dpwitness", "canaries", "FILE"]]
    assert [shlex.split(each)[:3] for each in commands] == expected


def test_a_stored_report_is_drawn_without_torch_or_an_accountant(tmp_path):
    Report.of([trained(), audit_scores(COINS, SCORES, accountant=CURVE)]).write(json=tmp_path / "stored.json")
    code = (
        "import sys; sys.modules.update(dp_accounting=None); from dpwitness.reports import Report;"
        "report = Report.load('stored.json'); report.text(), report.markdown(), report.junit();"
        "print(report.html().count('<svg'), 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["6", "False"]
