"""Libraries give bills and leads as they are shipped. Most take no seed, so no test depends on the size of a draw."""

import contextlib
import math
import subprocess
import sys
import threading
import types
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from dpwitness.audits import audit
from dpwitness.audits._execution.mechanism import Mechanism
from dpwitness.audits._execution.target import Target
from dpwitness.audits._following import libraries
from dpwitness.audits._following.call import Depth
from dpwitness.audits._following.ledger import Ledger
from dpwitness.audits._following.libraries.hooks import Hook, installed
from dpwitness.audits._following.readout import columns_of, differing
from dpwitness.audits._following.tracer import tracing
from dpwitness.audits._model.declared_domain import domain_of
from dpwitness.audits._model.settings import Settings
from dpwitness.estimators._internal import validated

pytestmark = pytest.mark.full_trace

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
ZERO, ONE = [0.0, 1.0], [1.0, 1.0]


@contextlib.contextmanager
def tracer_of(function):
    settings = validated(Settings, {"epsilon": 1, "adjacency": "replace", "rows": [1, 3], "bounds": [0, 1], "seed": 0})
    mechanism = Mechanism(Target(function), domain_of(settings))
    with tracing(mechanism, lambda: None) as tracer:
        yield tracer


def run(tracer, rows, earlier=None, seed=0):
    return tracer.run(np.array(rows)[:, None], tracer.new_call((seed,), Depth.DEEP, Ledger(earlier)), columns_of)


def replay(function):
    """A run on ZERO, and its replay on ONE."""
    with tracer_of(function) as tracer:
        first = run(tracer, ZERO)
        second = run(tracer, ONE, first.call.ledger)
    assert first.raised_at is second.raised_at is None, (first.value, second.value)
    return first, second


def draws_of_a_faithful_replay(function):
    """Each as (family, scale, shift), once the two outputs are seen to agree."""
    first, second = replay(function)
    assert not differing(first.reading, second.reading)
    assert type(first.value) is type(second.value)
    ledger = second.call.ledger
    return [
        (family, *draw.scales[:1], *ledger.shifts[draw.variables][:1]) for (_, family, _), draw in ledger.draws.items()
    ]


def trace_of(mechanism, **changes):
    claim = {"epsilon": 1, "adjacency": "replace", "rows": 2, "bounds": (0, 1), "pair": (ZERO, ONE), "search": False}
    result = audit(mechanism, **claim | {"calls": 400, "seed": 0, "isolate": False} | changes)
    assert result.basis == "counts"
    return result.trace


def kinds_of_leads(trace):
    return {lead["kind"] for lead in trace["leads"]}


def source_of(entry):
    return Path(entry["file"]).read_text().splitlines()[entry["line"] - 1]


# ---- Any library ----


def test_no_library_is_imported():
    code = """if True:
        import sys
        from dpwitness.audits import audit
        noisy = lambda data, rng: data.sum() + rng.laplace()
        result = audit(noisy, epsilon=1, adjacency="replace", rows=2, bounds=(0, 1), calls=400, seed=0, isolate=False)
        assert result.trace["lines"]
        print(sorted({"diffprivlib", "opendp", "pydp", "pipeline_dp", "opacus", "torch"} & sys.modules.keys()))
    """
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_missing_function_is_skipped_and_the_rest_are_restored_after_an_error(monkeypatch):
    library = types.ModuleType("library")
    library.sample = real = lambda: "real"
    library.Native = int
    monkeypatch.setitem(sys.modules, "library", library)
    names = ("absent", "Absent.sample", "Native.absent", "Native.bit_length", "sample")
    with contextlib.suppress(KeyError), installed(Hook("library", name, print) for name in names):
        stand_in = library.sample
        raise KeyError
    assert stand_in is not real
    assert stand_in() == "real"
    assert library.sample is real


@pytest.mark.parametrize("library", ["diffprivlib", "opendp.prelude", "pipeline_dp", "opacus"])
def test_every_hook_finds_its_function_in_the_pinned_libraries(library):
    pytest.importorskip(library)
    missing = []
    for hook in libraries._HOOKS:
        if hook.module in sys.modules:
            owner, _, name = hook.name.rpartition(".")
            module = sys.modules[hook.module]
            missing += [] if name in vars(getattr(module, owner) if owner else module) else [hook.name]
    assert missing == []


# ---- diffprivlib ----


@pytest.fixture
def mechanisms():
    return pytest.importorskip("diffprivlib.mechanisms")


@pytest.mark.parametrize(
    ("name", "parameters", "family", "scale"),
    [
        ("Laplace", {}, "laplace", 2),
        ("Laplace", {"delta": 0.1}, "laplace", 1 / (0.5 - math.log(0.9))),
        ("LaplaceTruncated", {"lower": 0, "upper": 3}, "laplace", 2),
        ("LaplaceFolded", {"lower": 0, "upper": 3}, "laplace", 2),
        ("LaplaceBoundedDomain", {"lower": 1, "upper": 2}, "laplace", 2),
        ("LaplaceBoundedNoise", {"delta": 0.1}, "laplace", 2),
        ("Gaussian", {"delta": 0.1}, "gaussian", 2 * math.sqrt(2 * math.log(12.5))),
        ("GaussianAnalytic", {"delta": 1e-3}, "gaussian", 4.61),
        ("GaussianDiscrete", {"delta": 1e-3}, "gaussian", 4.61),
        ("Geometric", {}, "geometric", 2),
        ("GeometricTruncated", {"lower": 0, "upper": 3}, "geometric", 2),
        ("GeometricFolded", {"lower": 0, "upper": 3}, "geometric", 2),
    ],
)
def test_additive_noise_of_diffprivlib_is_billed_once(mechanisms, name, parameters, family, scale):
    built_before = getattr(mechanisms, name)(epsilon=0.5, sensitivity=1, **parameters)
    draws = draws_of_a_faithful_replay(lambda data: built_before.randomise(int(data.sum())))
    assert draws == [(family, pytest.approx(scale, rel=5e-3), 1)]


@pytest.mark.parametrize(
    ("name", "parameters", "value_of"),
    [
        ("Snapping", {"epsilon": 1, "sensitivity": 1, "lower": 0, "upper": 9}, np.sum),
        ("Staircase", {"epsilon": 1, "sensitivity": 1}, np.sum),
        ("Uniform", {"delta": 0.1, "sensitivity": 1}, np.sum),
        ("Binary", {"epsilon": 1, "value0": "0.0", "value1": "1.0"}, lambda data: str(data[0])),
        ("ExponentialHierarchical", {"epsilon": 1, "hierarchy": ["0.0", "1.0"]}, lambda data: str(data[0])),
        ("Bingham", {"epsilon": 1}, np.diag),
    ],
)
def test_its_other_mechanisms_are_opaque(mechanisms, name, parameters, value_of):
    mechanism = getattr(mechanisms, name)(**parameters)
    assert draws_of_a_faithful_replay(lambda data: mechanism.randomise(value_of(data))) == [("opaque",)]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("Exponential", {"measure": [3, 1, 2]}), ("Exponential", {"monotonic": True}), ("PermuteAndFlip", {})],
)
def test_a_choice_has_the_law_that_the_library_samples(mechanisms, name, parameters):
    def built(data):
        fixed = {"epsilon": 2, "sensitivity": 1, "candidates": ["a", "b", "c"], "random_state": 0}
        return getattr(mechanisms, name)(utility=[data[0], 1.5, 0.0], **fixed, **parameters)

    first, second = replay(lambda data: built(data).randomise())
    (draw,) = second.call.ledger.draws.values()
    assert first.value == second.value == "abc"[draw.result]
    mechanism = built(ONE)
    sampled = [mechanism.randomise() for _ in range(4000)]
    assert draw.probabilities == pytest.approx([sampled.count(each) / 4000 for each in "abc"], abs=0.025)


def test_a_perturbed_objective_is_replayed(mechanisms):
    from diffprivlib import BudgetAccountant, models

    def fitted(data):
        model = models.LogisticRegression(data_norm=1, accountant=BudgetAccountant())
        return model.fit(data[:, None], [0, 1]).coef_

    assert set(draws_of_a_faithful_replay(fitted)) == {("opaque",)}


def test_rejections_do_not_move_the_later_draws_of_a_shared_generator(mechanisms):
    def choice_then_coin(data):
        state = np.random.RandomState(0)
        utility = [0.0] * 9 + [99 * data[0]]
        mechanisms.PermuteAndFlip(epsilon=1, sensitivity=99, utility=utility, random_state=state).randomise()
        return state.random()

    first, second = replay(choice_then_coin)
    assert first.value == second.value


def test_a_domain_that_moves_with_the_data_is_not_hidden(mechanisms):
    def within(data):
        lower = 5 * data[0]
        return mechanisms.LaplaceBoundedDomain(epsilon=1, sensitivity=1, lower=lower, upper=lower + 1).randomise(0)

    first, second = replay(within)
    assert first.value <= 1 < 5 <= second.value


def test_a_scale_of_zero_hides_nothing_and_an_infinite_one_is_opaque(mechanisms):
    def noisy(sensitivity, data):
        return mechanisms.Laplace(epsilon=1, sensitivity=sensitivity).randomise(data.sum())

    assert [each.value for each in replay(partial(noisy, 0))] == [1, 2]
    assert draws_of_a_faithful_replay(partial(noisy, math.inf)) == [("opaque",)]


def test_an_integer_beyond_the_floats_is_left_as_it_is(mechanisms):
    large = 2**60 + 1
    noiseless = mechanisms.GaussianDiscrete(epsilon=1, delta=0.1, sensitivity=0)
    assert [each.value for each in replay(lambda data: noiseless.randomise(large))] == [large, large]


def test_a_proxy_reaches_a_sampler_as_a_number(mechanisms):
    mechanism = mechanisms.Laplace(epsilon=1, sensitivity=1)
    draws = draws_of_a_faithful_replay(lambda data, rng: mechanism.randomise(data.sum() + rng.normal()))
    assert draws == [("gaussian", 1, 1), ("laplace", 1, 0)]


def test_another_thread_is_not_followed_and_nothing_stays_hooked(mechanisms):
    before = vars(mechanisms.Laplace)["randomise"]
    results = []

    def in_a_thread(data):
        mechanism = mechanisms.Laplace(epsilon=1, sensitivity=0)
        thread = threading.Thread(target=lambda: results.append(mechanism.randomise(data.sum())))
        thread.start()
        thread.join()

    assert draws_of_a_faithful_replay(in_a_thread) == []
    assert results == [1, 2]
    assert vars(mechanisms.Laplace)["randomise"] is before


@pytest.mark.usefixtures("mechanisms")
def test_a_sound_tool_of_diffprivlib_pays_its_claim():
    trace = trace_of(f"{EXAMPLES}/with_diffprivlib.py:mean")
    (line,) = trace["lines"]
    assert (line["distribution"], line["scale"], line["shift"]) == ("laplace", 0.5, 0.5)
    assert line["cost"] == pytest.approx(1)
    assert trace["leads"] == []


def test_the_fault_of_linear_regression_is_found_in_the_librarys_source():
    library = pytest.importorskip("diffprivlib.models.linear_regression")
    # Where every X is 0 the library's objective has no minimum, and one fit takes seconds.
    domain = {"columns": 2, "bounds": (0.5, 1)}
    trace = trace_of(f"{EXAMPLES}/with_diffprivlib.py:regression", **domain, pair=None, search=True)
    lead = next(lead for lead in trace["leads"] if lead["kind"] == "no-noise")
    assert lead["file"].endswith("diffprivlib/models/linear_regression.py")
    assert lead["line"] == 147
    assert "mono_coef_2[i, i] = mech.randomise" in source_of(lead | {"file": library.__file__})
    assert lead["called_from"]["file"].endswith("with_diffprivlib.py")
    assert "model.fit" in (EXAMPLES / "with_diffprivlib.py").read_text().splitlines()[lead["called_from"]["line"] - 1]


# ---- OpenDP ----


@pytest.fixture
def dp():
    dp = pytest.importorskip("opendp.prelude")
    dp.enable_features("contrib")
    return dp


def summed(dp, kind=float, upper=1):
    domain = dp.vector_domain(dp.atom_domain(bounds=(kind(0), kind(upper))))
    return (domain, dp.symmetric_distance()) >> dp.t.then_sum()


@pytest.mark.parametrize("kind", [float, int])
@pytest.mark.parametrize("family", ["laplace", "gaussian"])
def test_a_chain_of_opendp_is_billed(dp, kind, family):
    built_before = summed(dp, kind) >> getattr(dp.m, f"then_{family}")(2.0)
    invoke = built_before.invoke
    assert draws_of_a_faithful_replay(lambda data: invoke([kind(each) for each in data])) == [(family, 2, 1)]


def test_vectors_postprocessing_and_composition_are_followed(dp):
    dp.enable_features("honest-but-curious")
    space = dp.vector_domain(dp.atom_domain(T=int)), dp.symmetric_distance()
    counts = space >> dp.t.then_count_by_categories([0, 1], null_category=False) >> dp.m.then_laplace(2.0)
    scores = space >> dp.t.then_quantile_score_candidates([0, 1], 0.5)
    median = scores >> dp.m.then_noisy_max(dp.max_divergence(), 1.0, negate=True)
    both = dp.c.make_approximate(dp.c.make_composition([counts >> (lambda cells: {"cells": cells}), median]))

    def release(data):
        histogram, index = both(data.astype(int).tolist())
        assert [type(cell) for cell in histogram["cells"]] == [int, int]
        return histogram, index

    assert draws_of_a_faithful_replay(release) == [("laplace", 2, -1), ("opaque",)]


@pytest.mark.parametrize(("split", "loss"), [({"split_evenly_over": 1}, {}), ({}, {"epsilon": 1.0})])
def test_a_context_is_billed_and_still_spends_its_budget(dp, split, loss):
    measurement = summed(dp, int) >> dp.m.then_laplace(1.0)

    def release(data):
        context = dp.Context.compositor(
            data=data.astype(int).tolist(),
            privacy_unit=dp.unit_of(contributions=1),
            privacy_loss=dp.loss_of(epsilon=1.0),
            domain=measurement.input_domain,
            **split,
        )
        total = context.query(**loss).sum().laplace(1.0).release()
        with pytest.raises(dp.OpenDPException):
            context.queryable(measurement)
        return total

    assert draws_of_a_faithful_replay(release) == [("laplace", 1, 1)]


def test_a_sound_measurement_pays_its_claim_and_thresholds_give_no_lead(dp):
    trace = trace_of(f"{EXAMPLES}/with_opendp.py:total")
    assert trace["cost"] == pytest.approx(1)
    assert trace["leads"] == []
    keys = trace_of(f"{EXAMPLES}/with_opendp.py:thresholded_keys", integers=True, pair=([0, 1], [1, 1]), delta=0.1)
    assert [line["distribution"] for line in keys["lines"]] == ["opaque"]
    assert keys["leads"] == []


def test_a_scale_of_opendp_that_depends_on_the_data_is_a_lead(dp):
    def release(data):
        return (summed(dp) >> dp.m.then_laplace(float(data.sum())))(data.tolist())

    (lead,) = [lead for lead in trace_of(release)["leads"] if lead["kind"] == "scale"]
    assert "then_laplace" in source_of(lead)


# ---- PipelineDP and python-dp ----


@pytest.fixture
def pipeline_dp():
    return pytest.importorskip("pipeline_dp")


def sums_by_partition(pipeline_dp, rows, **changes):
    accountant = pipeline_dp.NaiveBudgetAccountant(total_epsilon=1, total_delta=0)
    limits = {"max_partitions_contributed": 1, "max_contributions_per_partition": 1, "min_value": 0, "max_value": 1}
    parameters = pipeline_dp.AggregateParams(metrics=[pipeline_dp.Metrics.SUM], **limits | changes)
    extractors = pipeline_dp.DataExtractors(lambda row: row[0], lambda row: row[1], lambda row: row[2])
    engine = pipeline_dp.DPEngine(accountant, pipeline_dp.LocalBackend())
    result = engine.aggregate(rows, parameters, extractors, public_partitions=["a", "b"])
    accountant.compute_budgets()
    return [metrics.sum for _, metrics in sorted(result)]


def test_partitions_are_billed_against_their_own_twins(pipeline_dp):
    def release(data):
        # The first user's row is in one dataset only, and changes the order in which the partitions are met.
        rows = [(0, "b", 1.0)] * int(data[0]) + [(user, "a", 1.0) for user in range(1, 9)]
        return sums_by_partition(pipeline_dp, rows)

    trace = trace_of(release)
    (line,) = trace["lines"]
    assert line["file"].endswith("pipeline_dp/combiners.py")
    assert (line["distribution"], line["scale"], line["shift"], line["draws"]) == ("laplace", 1, 1, 2)
    assert trace["leads"] == []


def test_limits_that_are_declared_and_not_enforced_are_a_lead(pipeline_dp):
    def release(data):
        rows = [(0, partition, data[0]) for partition in "ab"]
        return sums_by_partition(pipeline_dp, rows, perform_cross_partition_contribution_bounding=False)

    trace = trace_of(release)
    assert trace["cost"] == pytest.approx(2)
    assert kinds_of_leads(trace) == {"overspent"}


@pytest.mark.parametrize("kind", [float, int])
def test_the_numerical_mechanisms_of_python_dp_are_billed(kind):
    numerical = pytest.importorskip("pydp.algorithms.numerical_mechanisms")
    laplace = numerical.LaplaceMechanism(epsilon=0.5, sensitivity=1)
    gaussian = numerical.GaussianMechanism.create_from_standard_deviation(3)
    assert draws_of_a_faithful_replay(lambda data: laplace.add_noise(kind(data.sum()))) == [("laplace", 2, 1)]
    assert draws_of_a_faithful_replay(lambda data: gaussian.add_noise(kind(data.sum()))) == [("gaussian", 3, 1)]


def test_its_algorithms_are_opaque():
    laplacian = pytest.importorskip("pydp.algorithms.laplacian")

    def total(data):
        return laplacian.BoundedSum(lower_bound=0, upper_bound=1, dtype="float").quick_result(data.tolist())

    assert draws_of_a_faithful_replay(total) == [("opaque",)]


@pytest.mark.parametrize("users", [0, 3])
def test_a_selection_pays_its_epsilon_beyond_its_delta(users):
    selection = pytest.importorskip("pydp.algorithms.partition_selection")
    strategy = selection.create_partition_strategy("truncated_geometric", 1, 1e-3, 1)
    trace = trace_of(lambda data: strategy.should_keep(users + int(data[0])), delta=1e-3)
    assert trace["cost"] == pytest.approx(1, abs=0.01)
    assert trace["leads"] == []


# ---- Opacus ----


@pytest.fixture
def torch():
    pytest.importorskip("opacus")
    return sys.modules["torch"]


def descent(data, steps=4, noise_multiplier=2.0, loss_reduction="sum", optimizer="DPOptimizer", **others):
    """A row of 1 has a gradient of the largest norm, and a row of 0 has none."""
    import opacus.optimizers
    import torch

    model = torch.nn.Linear(1, 1, bias=False)
    sampled = opacus.GradSampleModule(model, loss_reduction="sum")
    optimizer = getattr(opacus.optimizers, optimizer)(
        torch.optim.SGD(model.parameters(), lr=0.1),
        noise_multiplier=noise_multiplier,
        max_grad_norm=0.5,
        expected_batch_size=int(data.sum()),
        loss_reduction=loss_reduction,
        **others,
    )
    rows = torch.tensor(data, dtype=torch.float32)[:, None]
    for _ in range(steps):
        optimizer.zero_grad()
        sampled(rows).sum().backward()
        optimizer.step()
    return model.weight.item()


OPACUS = {"epsilon": None, "mu": 1, "calls": 200}
ignoring_torch = pytest.mark.filterwarnings("ignore:Full backward hook")


@ignoring_torch
@pytest.mark.usefixtures("torch")
def test_the_steps_of_opacus_add_up_to_its_claim():
    trace = trace_of(lambda data: descent(data), **OPACUS)
    (line,) = trace["lines"]
    assert "optimizer.step()" in source_of(line)
    assert (line["distribution"], line["scale"], line["draws"]) == ("gaussian", 1, 4)
    assert trace["cost"] == pytest.approx(1, rel=1e-4)
    assert trace["leads"] == []


@ignoring_torch
@pytest.mark.usefixtures("torch")
@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ({"noise_multiplier": 1.5}, "overspent"),
        ({"noise_multiplier": 0}, "no-noise"),
        ({"loss_reduction": "mean"}, "bare"),
    ],
)
def test_a_faulty_use_of_opacus_is_a_lead(fault, kind):
    assert kind in kinds_of_leads(trace_of(lambda data: descent(data, **fault), **OPACUS))


@ignoring_torch
@pytest.mark.usefixtures("torch")
def test_adaptive_clipping_is_billed_for_its_count_too():
    limits = {"max_clipbound": 1, "min_clipbound": 0.1, "unclipped_num_std": 3}
    adaptive = {"optimizer": "AdaClipDPOptimizer", "target_unclipped_quantile": 0.5, "clipbound_learning_rate": 0.2}
    draws = draws_of_a_faithful_replay(lambda data: descent(data, steps=2, **adaptive, **limits))
    assert draws[1::2] == [("gaussian", 3, -1)] * 2


def test_poisson_sampling_is_seeded_for_the_call_alone(torch):
    from opacus.utils.uniform_sampler import UniformWithReplacementSampler

    def batches(data):
        return list(UniformWithReplacementSampler(num_samples=40, sample_rate=0.5))

    before = torch.get_rng_state()
    with tracer_of(batches) as tracer:
        first, again, other = (run(tracer, ZERO, seed=seed).value for seed in (0, 0, 1))
    assert first == again != other
    assert torch.equal(torch.get_rng_state(), before)
