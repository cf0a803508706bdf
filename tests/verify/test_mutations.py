"""Makes one unsafe change at a time to a formula, a check or a statement. Each must stop the repaired proof."""

import contextlib
import functools
import inspect
import sys
from unittest import mock

import pytest
import z3

from dpwitness.estimators._calibration import certificate, conditions, formulas, plans
from dpwitness.estimators._planner import planning, search, table
from dpwitness.verify._kernel import refuting, theory
from dpwitness.verify._kernel.theory import UnprovedError
from dpwitness.verify._paper.proofs import steps_of
from dpwitness.verify._repair import notation, smallest_repair, theorems
from dpwitness.verify._repair import plans as symbols

# A query that a mutation leaves as it was is decided once for all of them.
refutes = functools.cache(refuting.refutes)
BROKEN = ("refuted", "undecided")


SCRIPTS = {}


def scripts_of(fact, written=theory.scripts_of):
    """z3 gives equal formulas one id for as long as they are kept."""
    key = tuple(tuple(formula.get_id() for formula in query) for query in fact.queries)
    if key not in SCRIPTS:
        SCRIPTS[key] = fact, list(written(fact))
    return SCRIPTS[key][1]


def becomes(owner, name, mutant):
    """`mutant` gets the function's right result, and any of its arguments that it asks for by name."""
    original = getattr(owner, name)
    signature, wanted = inspect.signature(original), list(inspect.signature(mutant).parameters)[1:]

    @functools.wraps(original)
    def mutated(*args, **kwargs):
        arguments = signature.bind(*args, **kwargs).arguments
        return mutant(original(*args, **kwargs), *(arguments[key] for key in wanted))

    return mock.patch.object(owner, name, mutated)


def formula(name, mutant):
    return becomes(formulas, name, mutant)


def is_given(owner, name, argument, change):
    """The function is called with one argument changed. `change` gets that argument, and then all of them."""
    original = getattr(owner, name)

    @functools.wraps(original)
    def mutated(*args, **kwargs):
        arguments = inspect.signature(original).bind(*args, **kwargs).arguments
        return original(**arguments | {argument: change(arguments[argument], arguments)})

    return mock.patch.object(owner, name, mutated)


def looser(margins, name, slack):
    return formula(margins, lambda right: right | {name: right[name] + slack})


def shift_less(part):
    """Δ without this part of its bracket."""

    def mutant(right, ops, n, lambda0, k, window, g):
        return right - ops.sqrt(2 * lambda0) * g / (n - k + 1) * part(n, k, window, g)

    return formula("mean_shift", mutant)


MUTATIONS = {
    "flatter covariance ladder": is_given(formulas, "covariance_threshold", "t", lambda t, _: 2 * t),
    "flatter mean ladder": formula("mean_threshold", lambda _, lambda0, level, g: lambda0 * g**level),
    "steeper mean ladder": formula("mean_threshold", lambda right, level, g: right * g**level),
    "a rung absorbs no point": formula("covariance_rung_margin", lambda right: right + 1),
    "a level more of height": formula("covariance_height_margin", lambda right: right + 1),
    "a mean rung absorbs no change": is_given(formulas, "mean_rung_margin", "gamma", lambda gamma, _: -gamma),
    "counts one too many": is_given(formulas, "window_count", "window", lambda window, _: window + 1),
    "smaller a": formula("own_share", lambda _, t, k: 1 / (t - k)),
    "smaller b": formula("other_share", lambda _, t, k, window: 1 / (t - k - window + 1)),
    "one recounted point less": formula(
        "covariance_shift", lambda right, t, k, window: right - formulas.other_share(t, k, window) / window
    ),
    "recounted points subtract": formula("covariance_shift", lambda right, t, k: 2 * formulas.own_share(t, k) - right),
    "t >= k + L": formula("covariance_margins", lambda right, k: right | {"t >= 2k + L": right["t >= 2k + L"] + k}),
    "one reference less": formula("reference_count", lambda right: right - 1),
    "g covers nothing": is_given(formulas, "mean_margins", "gamma", lambda gamma, _: 0 * gamma),
    "g**L <= 3": looser("mean_margins", "g**L <= 2", 1),
    "(k-1)(g-1) <= 9": looser("mean_margins", "(k-1)(g-1) <= 2", 7),
    "the replaced row pulls less": shift_less(lambda n, k, window, g: g ** (k + 1) * (g**window - 1) / 20),
    "recounted rows pull less": shift_less(lambda n, k, window, g: 2 * (k - 1) / window),
    "the core is centred": shift_less(lambda n, k, window, g: k / window * k / n * g ** (k + window)),
    "half the radius squared": is_given(formulas, "mean_shift", "lambda0", lambda lambda0, _: lambda0 / 2),
    "every row is counted": formula("mean_shift", lambda right, n, k: right * (n - k + 1) / n),
    "half of μ": formula("shift_in_noise_units", lambda right: right / 2),
    "smaller stretch": is_given(formulas, "covariance_epsilon", "gamma", lambda gamma, _: gamma / (1 + 2 * gamma)),
    "the determinant gains": formula("covariance_epsilon", lambda right, ops, gamma: right + ops.log(1 - gamma)),
    "smaller Gaussian profile": formula(
        "gaussian_profile", lambda right, ops, mu, e: right - ops.Phi(mu / 2 - e / mu) + ops.Phi(mu / 3 - e / mu)
    ),
    "δc is free": formula("mean_profile", lambda right, delta: right - formulas.covariance_delta(delta)),
    "more ε for the shift": is_given(formulas, "mean_profile", "e", lambda e, given: e + given["gamma"]),
    "smaller Rényi term": formula("renyi_term", lambda right, alpha: right * (alpha - 1) / alpha),
    "one corner": formula(
        "renyi_bound",
        lambda _, ops, alpha, a, gamma, samples: (
            samples * (formulas.renyi_term(ops, alpha, 1 / (1 - a)) + formulas.renyi_term(ops, alpha, 1 - gamma))
        ),
    ),
    "twice the ε for the covariance": is_given(formulas, "renyi_log_profile", "e", lambda e, _: 2 * e),
    "the release pays for refusals": is_given(formulas, "refusal_margin", "at_epsilon", lambda value, _: -value),
    "twice the ε for refusals": is_given(formulas, "refusal_margin", "epsilon", lambda epsilon, _: 2 * epsilon),
    "a drop adds to ε": formula("epsilon_left", lambda right, epsilon: 2 * epsilon - right),
    "twice the δ": formula("release_margin", lambda right, delta: right + delta),
    "no score of the mean": formula("joint_score", lambda _, covariance_score: covariance_score),
    "an entry for each score": formula("table_index", lambda _, score: score),
    "the index rounds down": formula("table_index", lambda _, score: score // 2),
    "a longer table": formula("table_length_margin", lambda right: right + 2),
    "the learner spends twice": formula("learner_share", lambda right: 2 * right),
    "one covariance is rounded": is_given(formulas, "computed_share", "tolerance", lambda rho, _: rho / 2),
    "one direction is rounded": is_given(formulas, "computed_share", "columns", lambda *_: 1),
    "γ <= 11/10": looser("tolerance_margins", "γ <= 9/10", 2),
    "the norm is exact": is_given(formulas, "computed_mean_shift", "covariance_tolerance", lambda rho, _: 0 * rho),
    "the other's error does not grow": is_given(formulas, "computed_mean_shift", "g", lambda *_: 1),
    "the last entry is never read": becomes(plans._Plan, "passes_with", lambda right, self: max(right, self.table[-2])),
    "the mean ladder rounds up": mock.patch.object(plans, "_BELOW_EXACT", 1 + 1e-12),
    "no slack": mock.patch.object(search, "_SLACK", 1.00001),
    "less noise": becomes(search.MeanProblem, "error", lambda right: 0.8 * right),
    "a table that spends more δ": mock.patch.object(table, "_DELTA_USED", 1.2),
    "margins may be negative": is_given(
        conditions, "_met", "margins", lambda margins, _: {name: value + 1 for name, value in margins.items()}
    ),
    "one true part is enough": becomes(certificate.SureLogic, "all", lambda _, truths: any(truths)),
    "any drop is allowed": becomes(certificate.SureLogic, "any", lambda _: True),
    "the last level is not checked": is_given(certificate.SureLogic, "below", "count", lambda count, _: count - 1),
    "no share is paid for": becomes(conditions.Constants, "computed", lambda _, share: share),
    "a is not paid for": is_given(formulas, "renyi_bound", "a", lambda a, _: a / 2),
    "γ is not paid for": is_given(formulas, "renyi_bound", "gamma", lambda _, given: given["a"]),
    "η is not paid for": is_given(formulas, "computed_mean_shift", "mean_tolerance", lambda eta, _: 0 * eta),
    "a ladder may start at 0": becomes(conditions, "_is_high_enough", lambda _, threshold: threshold >= 0),
}
CONDITIONS = {
    "of_the_good_subsets": symbols.for_subsets,
    "of_the_cores": symbols.for_cores,
    "of_the_samples": symbols.for_samples,
    "of_the_test": symbols.for_the_test,
    "of_the_learner": theorems._for_the_learner,
}


def forget_plans():
    caches = (certificate.failed_checks, planning._certified, planning.rows_needed, planning.threshold_range)
    for cached in (*caches, search._one_sample):
        cached.cache_clear()


@contextlib.contextmanager
def applied(mutation):
    """The proof's modules are built again, on the formulas as they then are."""
    proof = {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith("dpwitness.verify._repair")}
    forget_plans()
    try:
        with (
            mutation,
            mock.patch.multiple(refuting, refutes=refutes),
            mock.patch.object(theory, "scripts_of", scripts_of),
        ):
            yield
    finally:
        forget_plans()
        sys.modules.update(proof)


def first_broken_step(mutation):
    with applied(mutation):
        return next((step for step in steps_of("repaired") if step.checker.check(30).verdict in BROKEN), None)


@pytest.mark.parametrize("name", MUTATIONS)
@pytest.mark.sampled
def test_an_unsafe_change_breaks_the_proof(name):
    assert first_broken_step(MUTATIONS[name])


@pytest.mark.parametrize(
    ("group", "deleted"), [(group, name) for group, of in CONDITIONS.items() for name in of.conditions]
)
@pytest.mark.sampled
def test_the_kernel_needs_every_condition_that_the_certificate_evaluates(group, deleted):
    without = becomes(conditions, group, lambda listed: (each for each in listed if each[0] != deleted))
    assert type(first_broken_step(without).checker).__name__ == "Derived"


def test_a_safe_change_does_not():
    assert first_broken_step(formula("covariance_delta", lambda right: right / 2)) is None


def smaller(term):
    return term, term * z3.Q(99, 100)


STRONGER = [
    ("score-moves-by-two", (z3.IntVal(2), z3.IntVal(1))),
    ("covariance-score-is-stable", (z3.IntVal(2), z3.IntVal(1))),
    ("score-is-stable", (z3.IntVal(2), z3.IntVal(1))),
    ("covariance-moves-little", smaller(symbols.gamma)),
    ("rounding-adds-to-the-shares", (symbols.computed_gamma, symbols.gamma)),
    ("mean-moves-little", smaller(symbols.Delta)),
    ("test-is-private", smaller(symbols.delta)),
    ("private-mean", smaller(symbols.epsilon)),
    ("private-mean", (theorems.ComputesTheMean(), z3.BoolVal(True))),
    ("private-covariance", smaller(symbols.delta)),
    ("private-covariance", (symbols.for_the_test.holds, z3.BoolVal(True))),
    ("private-gaussian", smaller(theorems._whole_delta)),
    ("smallest-repair", (smallest_repair._has_enough_rows, z3.BoolVal(True))),
]


@pytest.mark.parametrize(("name", "change"), STRONGER, ids=range(len(STRONGER)))
def test_a_stronger_statement_does_not_follow(name, change):
    (fact,) = (entry.fact for entry in notation.entries if entry.name == name)
    stronger = z3.substitute(fact.formula, change)
    assert not stronger.eq(fact.formula)
    with pytest.raises(UnprovedError) as stopped:
        notation.theory.check(notation.theory.deduce(stronger, fact.premises), refutes)
    assert stopped.value.fact.formula.eq(stronger)
