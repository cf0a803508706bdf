from functools import cache

import mpmath
import pytest

from cases.second_solver import second_opinion
from dpwitness.reports import Report
from dpwitness.verify import verify
from dpwitness.verify._paper.proofs import steps_of
from dpwitness.verify._proof.checkers import Cited, Inequality
from dpwitness.verify._proof.claim import Claim
from dpwitness.verify._proof.ledger import check_steps
from dpwitness.verify._proof.step import Step


@cache
def proof(name):
    return {step.name: step for step in verify(name)}


def test_the_paper_is_refuted_and_nothing_is_undecided():
    steps = proof("paper")
    assert {step.verdict for step in steps.values()} == {"proved", "refuted", "assumed"}
    false = ["PTR", "privacy", "covariance-privacy", "learner-privacy", "means_close", "weights_are_core"]
    false += ["output_good_weighted_set", "identifiability_good_set", "identifiability_core", "main_sensivity"]
    for name in [*false, "PTR-case-3-pass-forward", "k-at-least-56", "gamma-at-most-1/200"]:
        assert (name, steps[name].verdict) == (name, "refuted")
    for name in ("PTR-case-3-pass-forward", "k-at-least-56", "gamma-at-most-1/200", "shift-at-most-45"):
        assert steps[f"{name}-narrower"].verdict == "proved"
    assert all(step.counterexample is not None for step in steps.values() if step.verdict == "refuted")


@mpmath.workdps(60)
def test_the_counterexample_to_case_3_holds_in_the_formula_as_printed():
    point = proof("paper")["PTR-case-3-pass-forward"].counterexample
    eps, delta, z = (mpmath.mpf(point[name]) for name in ("eps", "delta", "z"))
    assert 0 < eps <= 1
    assert 0 < delta <= eps / 10

    def passes(score):
        return max(0, 1 - delta * mpmath.exp(eps * (score - 2) / 2))

    assert passes(z) > mpmath.exp(eps) * passes(z + 2) + delta


THEOREMS = ("private-mean", "private-covariance", "private-gaussian", "smallest-repair")


def test_the_repair_is_proved_from_its_cited_facts_alone():
    steps = proof("repaired")
    cited = [name for name, step in steps.items() if step.method == "cited"]
    assert len(cited) <= 11
    assert all(steps[name].source and steps[name].about for name in cited)
    assert {name for name, step in steps.items() if step.verdict != "proved"} == {*cited, "smallest-repair-grid"}
    assert [steps[name].method for name in ("S1", "S2", "S3", "S4")] == ["z3"] * 4
    assert steps["private-gaussian"].assumes == cited
    assert "composition" not in steps["private-mean"].assumes
    for theorem in map(steps.get, THEOREMS):
        assert set(theorem.assumes) <= set(cited)
        assert theorem.detail == f"proved from {len(theorem.assumes)} cited facts"


def test_every_format_says_what_a_theorem_rests_on_and_the_graph_opens_small():
    report = Report.of(proof("repaired").values())
    page = report.html()
    assert all(
        "proved from 11 cited facts" in text for text in (report.text(), report.markdown(), report.junit(), page)
    )
    first_graph = page.split('<div class="graph">')[1]
    assert first_graph.count("<rect") == 12
    assert "Definite(A) means: for all v," in page


def test_a_step_that_rests_on_paper_lists_that():
    assert "good_set_sensitivity" in proof("paper")["covariances_close-narrower"].assumes


def test_too_little_work_leaves_the_theorems_undecided():
    steps = [step for step in steps_of("repaired") if type(step.checker).__name__ in ("Derived", "Cited")]
    verdicts = {step.record.name: step.record.verdict for step in check_steps(steps, 0.001)}
    assert [verdicts[name] for name in THEOREMS] == ["undecided"] * 4


def showing(goal):
    return Inequality(Claim(name="step", show=goal))


@pytest.mark.parametrize(
    ("lemma", "theorem"),
    [(showing("1 < 2"), "proved"), (showing("2 < 1"), "undecided"), (Cited("So they say."), "assumed")],
)
def test_a_theorem_is_no_better_than_what_it_needs(lemma, theorem):
    steps = [Step("lemma", lemma), Step("theorem", showing("0 < 1"), needs=("lemma",))]
    assert list(check_steps(steps, 30))[1].record.verdict == theorem


@pytest.mark.parametrize("name", ["paper", "repaired", "calibrations"])
@pytest.mark.sampled
def test_cvc5_decides_every_query_as_z3_did(name):
    steps = proof(name).values()
    assert all(step.smtlib for step in steps if (step.verdict, step.method) == ("proved", "z3"))
    queries = {script: step.name for step in steps for script in step.smtlib}
    # The kernel's queries have functions and arrays too, and cvc5 may give up on those. A benchmark counts them.
    said = {script: second_opinion(script, thorough="(set-logic ALL)" not in script) for script in queries}
    assert [queries[script] for script, answer in said.items() if answer == "sat"] == []
    left = [script for script, answer in said.items() if answer != "unsat"]
    assert all("(set-logic ALL)" in script for script in left)
    assert len(left) <= len(queries) / 5


def test_cvc5_can_disagree():
    assert second_opinion("(set-logic QF_NRA)(declare-const a Real)(assert (> (* a a) 2.0))(check-sat)") == "sat"
