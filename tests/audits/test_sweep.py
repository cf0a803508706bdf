"""The sweep through the orders of magnitude: what it catches, how fine it is, and that it stays inside the domain."""

import time

import numpy as np
import pytest

from cases.magnitude_twins import TWINS
from dpwitness.audits import audit
from dpwitness.audits._learning.behaviour import departures
from dpwitness.audits._model.columns import Column, ColumnKind
from dpwitness.audits._model.domain import Adjacency, Domain, Form
from dpwitness.audits._model.outputs import Outputs
from dpwitness.audits._pairs.extreme_rows import ExtremeRows
from dpwitness.audits._pairs.magnitudes import Magnitudes

QUICK = {"seed": 0, "isolate": False, "stop_early": True}
COLUMNS = {
    "any float": [Column("x", ColumnKind.FLOAT)],
    "special values": [Column("x", ColumnKind.FLOAT, missing=True, infinite=True)],
    "all but the largest floats": [Column("x", ColumnKind.FLOAT, -8e307, 8e307)],
    "any integer": [Column("x", ColumnKind.INT)],
    "negative": [Column("x", ColumnKind.FLOAT, -1e30, -0.00123456)],
    "tiny": [Column("x", ColumnKind.FLOAT, 1e-30, 1e-20)],
    "mixed": [
        Column("x", ColumnKind.INT, -3, 1e12),
        Column("y", ColumnKind.FLOAT, 0, 1),
        Column("z", ColumnKind.CATEGORY, 0, 1, ("a", "b")),
    ],
    "many users": [Column("id", ColumnKind.INT), Column("x", ColumnKind.FLOAT), Column("y", ColumnKind.INT, 0, 1e6)],
    "two users": [Column("id", ColumnKind.CATEGORY, 0, 1, ("a", "b")), Column("x", ColumnKind.FLOAT)],
}


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.sampled
def test_a_fault_in_a_band_of_magnitudes_is_caught_and_the_fix_is_not_accused(name):
    sides, claim = TWINS[name]
    calls = 15_000 if "table" in claim else 30_000
    assert audit(sides["buggy"], calls=calls, **claim, **QUICK).verdict == "violation"
    assert audit(sides["fixed"], calls=calls, **claim, **QUICK).verdict == "no-violation-found"


@pytest.mark.parametrize("low", [-3e-200, 7e-90, -2e111, 5e260])
@pytest.mark.sampled
def test_a_larger_budget_finds_one_decade_far_from_any_limit(low):
    def leaks_in_one_decade(data, rng, size):
        start, end = sorted((low, 10 * low))
        return 100 * ((start < data) & (data < end)).any() + rng.laplace(size=size)

    found = audit(leaks_in_one_decade, epsilon=1, adjacency="replace", rows=5, calls=500_000, **QUICK)
    assert found.verdict == "violation"


def test_magnitudes_that_make_the_mechanism_slow_get_few_calls():
    slow_calls = []

    def slow_in_a_band(data, rng):
        if ((np.abs(data) > 1e20) & (np.abs(data) < 1e250)).any():
            slow_calls.append(time.thread_time())
            while time.thread_time() < slow_calls[-1] + 0.09:
                pass
        return data.clip(0, 1).sum() + rng.laplace()

    def stop_after_the_sweep(progress):
        if progress.stage == "local search":
            raise KeyboardInterrupt

    options = {"epsilon": 1, "adjacency": "replace", "rows": 5, "on_progress": stop_after_the_sweep}
    audit(slow_in_a_band, calls=100_000, **options, **QUICK)
    assert 0 < len(slow_calls) < 60


@pytest.mark.parametrize("adjacency", ["replace", "add-remove"])
@pytest.mark.parametrize("name", COLUMNS)
def test_every_pair_is_adjacent_and_inside_the_domain(name, adjacency):
    user = 0 if "users" in name else None
    domain = Domain(Adjacency(adjacency), 0, 12, tuple(COLUMNS[name]), Form.TABLE, user)
    rows, rng = ExtremeRows(domain), np.random.default_rng(0)
    values = rows.magnitudes.limits + [rows.magnitudes.value(index, 0.3) for index in range(32)]
    sites = [site for dataset in rows.everyday(rng) for site in rows.sites(dataset)]
    edits = [(site, rows.row_with(value, site, rng)) for site in sites for value in values]
    problems = [domain.problem(site.pair(row)) for site, row in edits if row is not None]
    assert len(problems) > len(edits) / 2
    assert set(problems) == {None}


@pytest.mark.parametrize(("count", "widest_gap"), [(64, 60), (512, 8), (4096, 1)])
def test_the_sweep_is_coarse_first(count, widest_gap):
    magnitudes = Magnitudes(-np.inf, np.inf, 0.0)
    values = np.array([magnitudes.value(index, 0.3) for index in range(count)])
    for sign in (1, -1):
        decades = np.sort(np.log10(sign * values[sign * values > 0]))
        assert np.diff([-323, *decades, 308]).max() <= widest_gap


def test_each_way_in_which_outputs_can_change_is_seen_in_two_calls():
    baseline = Outputs.of(np.random.default_rng(0).laplace(size=24).tolist())
    changed = [[None, None], [30.0, 31.0], [-50.0, 50.0], [0.0, 0.0], [np.inf, np.inf], [np.nan, 0.3], [[0.3], [1.0]]]
    unchanged, *others = departures(baseline, [Outputs.of(outputs) for outputs in [[0.4, -0.9], *changed]])
    assert unchanged < 3 < min(others)
