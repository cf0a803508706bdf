"""The running subroutines against their definitions in exact rationals, on tables that are built against floats."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb_mat, fmpq_mat
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import definitions
from dpwitness.estimators._calibration import paper_formulas
from dpwitness.estimators._calibration.arithmetic import precision
from dpwitness.estimators._stable import scan as _scan
from dpwitness.estimators._stable.cores import stable_mean
from dpwitness.estimators._stable.enclosures import Basis
from dpwitness.estimators._stable.good_subsets import good_subsets
from dpwitness.estimators._stable.levels import window_counts
from dpwitness.estimators._stable.scan import Scan
from dpwitness.estimators._unchecked import proposals, reference
from dpwitness.verify._paper import exact_scores

K, WINDOW, ROWS = 6, 5, 1400
LEVELS = np.arange(K + WINDOW + 1)
rng_of = np.random.default_rng


def ladders(lambda0):
    return lambda0 / (1 - LEVELS / 20), lambda0 * 1.05**LEVELS


def checked_score(x, lambda0=30.0, block=None, tolerance=1e-9, both_ladders=None, references=None):
    """Asserts that scores and counts are the exact ones, and that the estimates are within the tolerance."""
    ladder, mean_ladder = both_ladders or ladders(lambda0)
    n, m = len(x), len(x) // 2
    references = np.linspace(0, n - 1, 2 * (K + WINDOW) + 2).astype(int) if references is None else references
    score, counts, covariance = definitions.stable_covariance(x, ladder, K)
    with np.errstate(all="ignore"), pytest.MonkeyPatch.context() as patch:
        if block:
            patch.setattr(_scan, "_CELLS_IN_A_BLOCK", 0)
            patch.setattr(_scan, "_FEWEST_ROWS_IN_A_BLOCK", block)
        scan = Scan(x, np.arange(n))
        subsets = good_subsets(scan, ladder, K, proposals)
        assert subsets.score(K) == score
        if score == K:
            return K
        found_counts = WINDOW * subsets.split.in_bulk
        found_counts[subsets.split.watched] = window_counts(subsets.entry, K, WINDOW)
        assert (len(found_counts), found_counts.tolist()) == (m, counts)
        found_covariance = subsets.covariance(K, WINDOW)
        assert_within(found_covariance.within(tolerance), covariance, definitions.exact(tolerance))
        found = stable_mean(scan, found_covariance, mean_ladder, K, references, tolerance)
    mean_score, counts, mean = definitions.stable_mean(x, covariance, mean_ladder, K, references)
    assert (found.score if found else K) == mean_score
    if found:
        assert [found.partial_counts.get(row, WINDOW) for row in range(n)] == counts
        assert definitions.form(covariance.inv(), found.estimate - mean) <= definitions.exact(tolerance) ** 2
    return max(score, mean_score)


@precision(1000)
def assert_within(norm, covariance, tolerance):
    root = norm.root()
    if not norm.error:
        assert (root.transpose() * root).contains(arb_mat(covariance))
        return
    factor = fmpq_mat([[definitions.exact(float(cell)) for cell in row] for row in root.tolist()])
    computed = factor.transpose() * factor
    assert definitions.is_positive_definite(covariance - computed * (1 - tolerance))
    assert definitions.is_positive_definite(computed * (1 + tolerance) - covariance)


def repeated(rng, kinds):
    """Few distinct rows keep the rationals quick."""
    return kinds[rng.integers(len(kinds), size=ROWS)]


def ordinary(rng):
    return repeated(rng, rng.uniform(-1, 1, (5, 1)))


def sparse(rng):
    return np.column_stack([repeated(rng, np.array([-0.7, 0.1, 0.6])), np.arange(ROWS) % 9 == 0])


def nearly_collinear(rng):
    a, b = 3e5 * rng.integers(2, size=ROWS), rng.integers(2, size=ROWS)
    return np.column_stack([a + b, a])


TABLES = {
    "ordinary": ordinary,
    "sparse": sparse,
    "nearly collinear": nearly_collinear,
    "huge offset": lambda rng: 2.0**60 + 256 * rng.integers(2, size=(ROWS, 2)),
    "tiny": lambda rng: 1e-90 * ordinary(rng),
}


def failing(x):
    """Each outlier hides the next smaller one."""
    x[1 : K + 1, -1] += np.ptp(x[:, -1]) * 100 * 3.0 ** np.arange(K)
    return x


@pytest.mark.parametrize("block", [None, 250], ids=["one block", "several blocks"])
@pytest.mark.parametrize("fails", [False, True], ids=["passing", "failing"])
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.sampled
def test_one_row_at_each_power_of_ten(table, fails, block):
    x = TABLES[table](rng_of(0))
    x = failing(x) if fails else x
    before = checked_score(x, block=block)
    assert before == (K if fails else 0)
    # A failing table is where one row could switch the test off, so it gets every power once.
    for power in range(-300, 301, 1 if fails and not block else 7):
        edited = x.copy()
        # The edit takes turns: a reference or another row, one column or all, either sign.
        row, columns = (-1, 300)[power % 2], (slice(None), -1, 0)[power % 3]
        edited[row, columns] = 10.0**power * (-1 if power % 5 == 0 else 1)
        assert abs(checked_score(edited, block=block) - before) <= 2


@pytest.mark.parametrize("fails", [False, True], ids=["passing", "failing"])
def test_float32_at_each_power_of_ten(fails):
    x = sparse(rng_of(0)).astype(np.float32)
    x = failing(x) if fails else x
    for power in range(-45, 39):
        x[-1] = 10.0**power
        assert abs(checked_score(x, block=250) - K * fails) <= 2


@pytest.mark.parametrize("kind", [np.int64, np.uint64])
@pytest.mark.parametrize("offset", [0, 2**53, 2**62])
def test_big_integers_at_each_power_of_two(kind, offset):
    x = (offset + 1025 * rng_of(0).integers(3, size=(ROWS, 2))).astype(kind)
    for value in [*(2**power + 1 for power in range(63)), np.iinfo(kind).min, np.iinfo(kind).max]:
        x[-1, 0] = value
        assert checked_score(x, block=250) <= 2


def test_a_leverage_that_equals_the_threshold_is_inside():
    """25 points are 0.3 and the rest 0, so each has the leverage 700/25."""
    x = np.zeros((ROWS, 1))
    x[1:26] = 0.3
    wide = ladders(1000.0)[1]
    scores = [checked_score(x, both_ladders=(ladders(at)[0], wide)) for at in (28.0, np.nextafter(28, 0))]
    assert scores == [0, 1]


def test_a_distance_that_equals_the_limit_is_inside():
    """The pairs have the variance 0.3²/2, so the two values are at the squared distance 2."""
    x = np.repeat([[0.3], [0.0]], ROWS // 2, axis=0)
    narrow = [np.r_[np.full(3, np.nextafter(1, 0)), np.ones(len(LEVELS) - 3)], np.ones(len(LEVELS))]
    assert [checked_score(x, both_ladders=(ladders(30.0)[0], each)) for each in narrow] == [3, 0]


BULKS = {
    "gaussian": lambda rng, d: repeated(rng, rng.normal(size=(14, d))),
    "ties": lambda rng, d: rng.integers(-1, 1, (ROWS, d)) * 1.0,
    "heavy": lambda rng, d: rng.standard_t(2, (30, d))[rng.geometric(0.4, ROWS) % 30],
    "singular": lambda rng, d: ordinary(rng) * 2.0 ** np.arange(d),
    "singular but for rounding": lambda rng, d: ordinary(rng) * np.arange(1, d + 1),
    "thin": lambda rng, d: repeated(
        rng, rng.normal(size=(12, 1)) + 10 ** rng.uniform(-8, -4) * rng.normal(size=(12, d))
    ),
    "constant": lambda rng, d: np.ones((ROWS, d)),
    "rare": lambda rng, d: (rng.random((ROWS, d)) < 0.03) * 1.0,
}
OUTLIERS = {
    "far": lambda rng, count: np.full(count, 1e9),
    "cascade": lambda rng, count: 30.0 ** np.arange(1, count + 1),
    "steep cascade": lambda rng, count: 1e14 ** np.arange(1, count + 1),
    "borderline": lambda rng, count: rng.uniform(4, 11, count),
    "not usable": lambda rng, count: rng.choice([np.nan, np.inf, -1e300], count),
}


@st.composite
def tables(draw):
    rng, columns = rng_of(draw(st.integers(0, 2**32))), draw(st.integers(1, 4))
    x = BULKS[draw(st.sampled_from(list(BULKS)))](rng, columns)[: ROWS - rng.integers(2)]
    count = draw(st.integers(0, K + 1))
    sizes = OUTLIERS[draw(st.sampled_from(list(OUTLIERS)))](rng, count)
    # The first row is a reference.
    rows = rng.choice(draw(st.sampled_from([K + 1, len(x)])), count, replace=False)
    x[rows] += np.where(rng.random((count, columns)) < 0.7, sizes[:, None], 0)
    scales = 10.0 ** rng.choice(draw(st.sampled_from([[0], [-3, 5], [-99, -60, 0, 60, 99]])), columns)
    with np.errstate(over="ignore"):
        return (x + draw(st.sampled_from([0, 1e3, 1e14]))) * scales


@settings(max_examples=400)
@given(tables(), st.sampled_from([None, 170]), st.sampled_from([1e-6, 1e-12, 0.0]))
def test_scores_and_counts_are_exact_on_any_table(x, block, tolerance):
    assert 0 <= checked_score(x, block=block, tolerance=tolerance) <= K


def wrong_basis(rows):
    factor = np.triu(rng_of(0).normal(size=(rows.shape[1],) * 2)) + 3 * np.eye(rows.shape[1])
    return Basis(factor, 1.05 * np.linalg.inv(factor))


def slightly_wrong_basis(rows, basis_of=proposals.basis_of):
    basis = basis_of(rows)
    return Basis(basis.factor * 1.02, basis.inverse)


SABOTAGE = {
    "nothing is watched": ("suspects", lambda squares, *_, **__: np.arange(0)),
    "the wrong pairs are watched": ("suspects", lambda squares, *_, **__: np.arange(len(squares))[::3]),
    "an unrelated basis": ("basis_of", wrong_basis),
    "a basis that is slightly off": ("basis_of", slightly_wrong_basis),
    "a basis of NaN": ("basis_of", lambda rows: Basis(*np.full((2, rows.shape[1], rows.shape[1]), np.nan))),
    "a wrong summary": ("quick_summary", lambda moment: 1e30 * moment.basis.factor),
    "a distant centre": ("centre", lambda references, *_: np.full(references.shape[1], -1e300)),
}


@pytest.mark.parametrize("fault", SABOTAGE)
@settings(max_examples=25)
@given(x=tables())
def test_a_wrong_proposal_changes_no_score(fault, x):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(proposals, *SABOTAGE[fault])
        assert 0 <= checked_score(x, block=300) <= K


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from(list(OUTLIERS)), st.integers(0, K + 1))
def test_the_plain_subroutines_agree_away_from_ties(seed, columns, outliers, count):
    rng = rng_of(seed)
    x = BULKS["gaussian"](rng, columns)
    x[rng.choice(ROWS, count, replace=False)] += OUTLIERS[outliers](rng, count)[:, None]
    (ladder, mean_ladder), references = ladders(30.0), rng.choice(ROWS, 2 * (K + WINDOW) + 2, replace=False)
    score, counts, covariance = definitions.stable_covariance(x, ladder, K)
    with np.errstate(all="ignore"):
        sigma, plain_score, weights = reference.stable_covariance(x, ladder, K)
        assert plain_score == score
        if score < K:
            assert np.round(weights * WINDOW * (ROWS // 2)).tolist() == counts
            score, counts, _ = definitions.stable_mean(x, covariance, mean_ladder, K, references)
            _, plain_score, weights = reference.stable_mean(x, sigma, mean_ladder, K, references)
            assert (plain_score, np.round(weights * sum(counts)).tolist()) == (score, counts)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(25, 60), st.integers(1, 4)), max_size=4))
def test_the_plain_covariance_is_the_one_that_the_counterexamples_use(outliers):
    lambda0, m, k = Fraction(1000, 97), 1300, 12
    groups = [(Fraction(10), m - sum(size for _, size in outliers)), *((Fraction(v), size) for v, size in outliers)]
    exact = exact_scores.stable_covariance([(value**2 / 2, size) for value, size in groups], m, lambda0, k)
    x = np.concatenate([np.full(size, float(value)) for value, size in groups] + [np.zeros(m)])[:, None]
    ladder = paper_formulas.covariance_threshold(float(lambda0), np.arange(2 * k + 1), k)
    sigma, score, _ = reference.stable_covariance(x, ladder, k)
    assert (score, sigma.factor[0, 0] ** 2) == (exact.score, pytest.approx(float(exact.estimate)))
