"""Steps that run the certificate: on real plans, on plans that it must refuse, and on the smallest repair."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from flint import arb, ctx

from dpwitness.estimators import InputError, _certificate, plan_covariance, plan_gaussian, plan_mean
from dpwitness.estimators import _formulas as formulas
from dpwitness.estimators import _paper_formulas as published
from dpwitness.estimators._arithmetic import BALL_BITS, BALLS, FLOATS, ball
from dpwitness.estimators._table import build_table, exact_table

from ._prover import ASSUMED, ENCLOSURES, PROVED, UNDECIDED, Outcome

_SHAPE: dict[str, Any] = {"rows": 10**6, "columns": 10, "outlier_threshold": 30}


def _certified(planner: Any, *budgets: tuple[float, float]) -> Outcome:
    try:
        plans = [planner(epsilon=epsilon, delta=delta, **_SHAPE) for epsilon, delta in budgets]
    except InputError as error:
        return Outcome(UNDECIDED, detail=str(error))
    if failed := [name for plan in plans for name in _certificate.failed_checks(plan)]:
        return Outcome(UNDECIDED, detail=f"the certificate fails: {failed[0]}")
    return Outcome(PROVED, ENCLOSURES, f"side conditions, ladders and table in Arb at {BALL_BITS} bits")


def mean_certificates() -> Outcome:
    return _certified(plan_mean, (1, 1e-6), (0.5, 1e-6), (1, 1e-9), (4, 1e-6))


def covariance_certificate() -> Outcome:
    return _certified(plan_covariance, (1, 1e-6))


def learner_certificate() -> Outcome:
    return _certified(plan_gaussian, (1, 1e-6))


def _tampered() -> Iterator[tuple[str, Any]]:
    mean = plan_mean(epsilon=1, delta=1e-6, **_SHAPE)
    covariance = plan_covariance(epsilon=1, delta=1e-6, **_SHAPE)
    learner, table = plan_gaussian(epsilon=1, delta=1e-6, **_SHAPE), mean.table
    yield "(ii)", replace(mean, noise_scale=mean.noise_scale * 0.98)
    yield "D(ε) <= δ", replace(mean, noise_scale=mean.noise_scale * 0.5)
    yield "c > 0", replace(mean, noise_scale=-mean.noise_scale)
    yield "(i) at step 0", replace(mean, table=(table[0], *table[2:]))
    yield f"(ii) at step {len(table) - 3}", replace(mean, table=(*table[:-2], table[-1]))
    yield "the table falls", replace(mean, table=table[:-1])
    yield "the table falls", replace(mean, table=(*table[:2], table[0], *table[2:]))
    yield "2K - 1 <= k", replace(mean, table=(*table, *[Fraction(0)] * ((mean.k + 1) // 2 + 2 - len(table))))
    yield "enough references", replace(mean, references=2 * (mean.k + mean.window) + 1)
    yield "covariance rungs", replace(mean, t=mean.t * 1.002)
    yield "mean rungs", replace(mean, growth=1 + (mean.growth - 1) * 0.99)
    yield "g**L <= 2", replace(mean, growth=2.01 ** (1 / mean.window))
    yield "t >= 2k + L", replace(covariance, window=math.floor(covariance.t) + 1 - 2 * covariance.k)
    yield "(ii)", replace(covariance, samples=int(covariance.samples * 1.05))
    yield "1 < α < 1/γ", replace(covariance, orders=(*covariance.orders, 1e9))
    yield "ε adds up", replace(learner, epsilon=0.999)
    yield "δ adds up", replace(learner, delta=0.999e-6)


def tampered_plans() -> Outcome:
    cases = list(_tampered())
    for condition, plan in cases:
        if not any(name.startswith(condition) for name in _certificate.failed_checks(plan)):
            return Outcome(UNDECIDED, detail=f"a plan that breaks {condition!r} was not refused for it")
    return Outcome(PROVED, ENCLOSURES, f"{len(cases)} plans")


@ctx.workprec(BALL_BITS)
def has_table(epsilon: float, delta: float, lambda0: int) -> bool:
    """Whether the paper's k, c and ladders, on the fewest rows that it allows, have a certified table."""
    k = int(published.mean_k(BALLS, ball(epsilon), ball(delta)).unique_fmpz())
    n, size = ball(published.mean_rows(k, lambda0)), ball(k)
    gamma = published.covariance_shift(n, lambda0)
    g = (1 / (1 - gamma)).sqrt() * (1 + arb(2) ** -200)
    c = published.squared_noise_scale(BALLS, n, lambda0, ball(epsilon), ball(delta)).sqrt()
    mu = formulas.shift_in_noise_units(formulas.mean_shift(BALLS, n, lambda0, size, size, g), c)
    release = float(gamma), float(mu)
    table = build_table(lambda e: np.log(formulas.mean_profile(FLOATS, *release, delta, e)), epsilon, delta, k)
    if table is None or not all(margin >= 0 for margin in formulas.mean_margins(n, size, size, gamma, g).values()):
        return False
    profile = _certificate.mean_profile(gamma, mu, ball(delta))
    checks = _certificate.table_checks(exact_table(table, delta), k, ball(epsilon), ball(delta), profile)
    return all(holds for _, holds in checks)


def smallest_repair_example() -> Outcome:
    return Outcome(PROVED, ENCLOSURES) if has_table(1, 1e-6, 10) else Outcome(UNDECIDED, detail="no table was found")


def smallest_repair_grid() -> Outcome:
    grid = product((0.1, 0.5, 0.999), (None, 1e-6, 1e-12), (1, 10, 100))
    settings = [(epsilon, delta or epsilon / 10, lambda0) for epsilon, delta, lambda0 in grid]
    if missing := [setting for setting in settings if not has_table(*setting)]:
        return Outcome(UNDECIDED, detail=f"no table was found at (ε, δ, λ0) = {missing[0]}")
    return Outcome(ASSUMED, "bounded", "checked for ε from 0.1 to 0.999, δ from ε/10 to 1e-12 and λ0 from 1 to 100")
