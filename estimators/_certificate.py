"""Checks a plan in Arb. This is all that has to be trusted about a plan: the search that made it does not."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

from flint import arb, ctx

from . import _formulas as formulas
from ._arithmetic import BALL_BITS, BALLS, ball
from ._errors import CertificateError
from ._plans import CovariancePlan, GaussianPlan, MeanPlan

Checks = Iterator[tuple[str, bool]]
Profile = Callable[[arb], arb]


def require_certificate(plan: MeanPlan | CovariancePlan | GaussianPlan) -> None:
    if failed := failed_checks(plan):
        raise CertificateError(f"the plan fails its certificate ({'; '.join(failed[:3])}), so nothing is released")


# The key is the plan's whole value, so a changed plan is checked anew.
@lru_cache(maxsize=64)
def failed_checks(plan: MeanPlan | CovariancePlan | GaussianPlan) -> tuple[str, ...]:
    with ctx.workprec(BALL_BITS):
        return tuple(name for name, holds in _checks(plan) if not holds)


def _checks(plan: MeanPlan | CovariancePlan | GaussianPlan) -> Checks:
    if isinstance(plan, GaussianPlan):
        yield "ε adds up", Fraction(plan.mean.epsilon) + Fraction(plan.covariance.epsilon) <= plan.epsilon
        yield "δ adds up", Fraction(plan.mean.delta) + Fraction(plan.covariance.delta) <= plan.delta
        yield from _checks(plan.mean)
        yield from _checks(plan.covariance)
        return
    t, k, window = ball(plan.t), ball(plan.k), ball(plan.window)
    gamma = formulas.covariance_shift(t, k, window)
    yield from _margins(formulas.covariance_margins(t, k, window))
    yield "0 < γ < 1", 0 < gamma < 1
    yield from _covariance_ladder(plan)
    if isinstance(plan, MeanPlan):
        n, g = ball(plan.rows), ball(plan.growth)
        yield from _margins(formulas.mean_margins(n, k, window, gamma, g))
        yield "enough references", formulas.reference_count(plan.k, plan.window) <= plan.references <= plan.rows
        yield from _mean_ladder(plan, gamma)
        yield "c > 0", plan.noise_scale > 0
        shift = formulas.mean_shift(BALLS, n, ball(plan.outlier_threshold), k, window, g)
        profile = mean_profile(gamma, formulas.shift_in_noise_units(shift, ball(plan.noise_scale)), ball(plan.delta))
    else:
        yield "N > d", plan.samples > plan.columns
        yield "1 < α < 1/γ", all(alpha > 1 and alpha * gamma < 1 for alpha in plan.orders)
        profile = _covariance_profile(plan, formulas.own_share(t, k), gamma)
    entries = [*plan.table, *[Fraction(0)] * plan.k]
    yield (
        "scores read the table",
        all(plan.passes_with(z) == entries[formulas.table_index(z)] for z in range(plan.k + 1)),
    )
    yield from table_checks(plan.table, plan.k, ball(plan.epsilon), ball(plan.delta), profile)


def _margins(margins: dict[str, arb]) -> Checks:
    # A comparison of balls is true only where it holds for every number in them.
    return ((name, margin >= 0) for name, margin in margins.items())


def _covariance_ladder(plan: MeanPlan | CovariancePlan) -> Checks:
    m, ladder = ball(plan.rows // 2), [ball(value) for value in plan._covariance_ladder.tolist()]
    yield "covariance ladder is positive", ladder[0] > 0
    yield "covariance rungs", all(formulas.covariance_rung_margin(m, *rung) >= 0 for rung in pairwise(ladder))
    top = plan.k + plan.window
    yield "covariance ladder's height", formulas.covariance_height_margin(m, ladder[top], top, ball(plan.t)) >= 0


def _mean_ladder(plan: MeanPlan, gamma: arb) -> Checks:
    ladder = [ball(value) for value in plan._mean_ladder.tolist()]
    lambda0, g = ball(plan.outlier_threshold), ball(plan.growth)
    yield "mean rungs", all(formulas.mean_rung_margin(low, high, gamma) >= 0 for low, high in pairwise(ladder))
    yield (
        "mean ladder's height",
        all(0 < value <= formulas.mean_threshold(lambda0, level, g) for level, value in enumerate(ladder)),
    )


def mean_profile(gamma: arb, mu: arb, delta: arb) -> Profile:
    return lambda e: formulas.mean_profile(BALLS, gamma, mu, delta, e)


def _covariance_profile(plan: CovariancePlan, a: arb, gamma: arb) -> Profile:
    orders = [ball(alpha) for alpha in plan.orders]
    divergences = [formulas.renyi_bound(BALLS, alpha, a, gamma, ball(plan.samples)) for alpha in orders]

    def profile(e: arb) -> arb:
        # Every order gives a valid bound, so floats may choose among them.
        logs = [formulas.renyi_log_profile(BALLS, *order, e) for order in zip(orders, divergences, strict=True)]
        return min(logs, key=float).exp()

    return profile


def table_checks(table: Sequence[Fraction], k: int, epsilon: arb, delta: arb, profile: Profile) -> Checks:
    """The inequalities under which the test and the release together are (ε, δ)-private."""
    yield "the table falls from 1 to 0", table[0] == 1 and table[-1] == 0 and all(p >= q for p, q in pairwise(table))
    yield "2K - 1 <= k", formulas.table_length_margin(len(table) - 1, k) >= 0
    at_epsilon = profile(epsilon)
    yield "D(ε) <= δ", formulas.release_margin(1, delta, at_epsilon) >= 0
    for step, (p, p_next) in enumerate(pairwise(map(ball, table))):
        yield f"(i) at step {step}", formulas.refusal_margin(BALLS, p, p_next, epsilon, delta, at_epsilon) >= 0
        yield (
            f"(ii) at step {step}",
            formulas.release_margin(p, delta, 1) >= 0
            or (
                p_next > 0
                and formulas.release_margin(p, delta, profile(formulas.epsilon_left(BALLS, p, p_next, epsilon))) >= 0
            ),
        )
