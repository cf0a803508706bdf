import copy
import sys
from functools import partial

import pytest

from dpwitness.audits import InputError, audit_training
from helpers import CASES

torch = pytest.importorskip("torch")
pytest.importorskip("opacus")
pytest.importorskip("dp_accounting")

from cases import training_loops as loops  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore")


def audited(train, rows=3000, **options):
    return audit_training(train, **loops.CLAIM | {"rows": rows, "seed": 0, "isolate": False} | options)


def test_a_sound_loop_passes_in_a_worker_as_it_does_in_this_process():
    found = audited(f"{CASES / 'training_loops.py'}:with_opacus", isolate=True)
    assert (found.verdict, found.basis, found.claim) == ("no-violation-found", "canaries", loops.CLAIM)
    assert found.settings["epsilon"] == pytest.approx(2.01, abs=0.01)
    assert 0.3 < found.training["step_mu"]["lower"] < 1 / 1.5
    seen = found.training["seen"]
    assert (seen["steps"], seen["mismatches"]) == (30, []) and seen["sampling_rate"] == pytest.approx(0.1, abs=0.005)
    assert found.training == audited(loops.with_opacus).training


@pytest.mark.parametrize("fault", loops.FAULTS[:2])
def test_a_gross_fault_shows_in_the_final_weights_too(fault):
    found = audited(partial(loops.with_opacus, fault=fault), rows=4000)
    assert found.verdict == "violation" and found.epsilon_lower > 2.01 and found.training["step_mu"]["lower"] > 1.5


def test_noise_that_is_a_quarter_short_is_caught_by_the_steps():
    found = audited(partial(loops.with_opacus, fault="noise 25% short"), rows=None)
    assert found.verdict == "violation" and 1 / 1.5 < found.lower < 1 / 1.125
    assert found.epsilon_lower < 2.01


SOUND = {
    "momentum and weight decay": partial(loops.with_opacus, momentum=0.9, weight_decay=0.01),
    "Adam": partial(loops.with_opacus, optimizer=torch.optim.Adam),
    "expanded weights": partial(loops.with_opacus, engine={"grad_sample_mode": "ew"}),
    "functorch": partial(loops.with_opacus, engine={"grad_sample_mode": "functorch"}),
    "ghost clipping": loops.with_ghost_clipping,
    "small physical batches": loops.in_physical_batches,
    "vmap": loops.by_hand,
    "a warm-up from zero": partial(loops.by_hand, rate=lambda step: 0.01 * step),
}


@pytest.mark.parametrize("name", SOUND)
@pytest.mark.sampled
def test_other_ways_to_train_pass_and_are_caught_without_their_noise(name):
    assert audited(SOUND[name]).verdict == "no-violation-found"
    assert audited(SOUND[name], noise_multiplier=6).verdict == "violation"


def test_a_loop_over_single_rows():
    verdicts = [audited(partial(loops.row_by_row, sigma=sigma), rows=400).verdict for sigma in (1.5, 0.1)]
    assert verdicts == ["no-violation-found", "violation"]


def seeded_in_each_epoch(rows, step):
    batch = torch.rand(rows, generator=torch.Generator().manual_seed(step)) < 0.1
    torch.manual_seed(step % 10)
    return batch


@pytest.mark.parametrize(
    ("fault", "rows"),
    [
        ({"clip": partial(loops.by_norm, limit=3)}, 3000),
        ({"clip": loops.by_value}, 3000),
        ({"clip": loops.tensor_by_tensor}, 15_000),
        ({"noise": lambda weights, step: torch.randn_like(weights) * (step != 29)}, 8000),
        ({"sample": seeded_in_each_epoch}, 3000),
    ],
    ids=["a larger norm", "by value", "tensor by tensor", "one step without noise", "noise that repeats"],
)
def test_wrong_clipping_or_noise_is_caught(fault, rows):
    assert audited(partial(loops.by_hand, **fault), rows).verdict == "violation"


@pytest.mark.parametrize("sigma", [0.2, 0.33, 0.4, 0.5, 1])
def test_no_noise_at_all_never_passes(sigma):
    assert audited(partial(loops.by_hand, sigma=0), noise_multiplier=sigma).verdict in ("violation", "inconclusive")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("baseline", [loops.by_hand, loops.with_opacus])
def test_a_baseline_that_is_thrown_away_accuses_nobody(baseline, order):
    def train(model, dataset):
        without_noise = {"sigma": 0} if baseline is loops.by_hand else {"fault": loops.FAULTS[0]}
        twin = copy.deepcopy(model)
        if baseline is loops.with_opacus:
            twin.apply(initialise)
        for run in [partial(baseline, twin, **without_noise), partial(loops.by_hand, model)][::order]:
            run(dataset)

    found = audited(train)
    assert found.verdict == "inconclusive" and "leave out any baseline" in found.reason


def initialise(layer):
    if isinstance(layer, torch.nn.Linear):
        torch.nn.init.normal_(layer.weight)
        torch.nn.init.zeros_(layer.bias)


def test_the_model_may_be_initialised_or_copied_first():
    def after_a_dry_run(model):
        model(torch.zeros(2, 3))
        return model.apply(initialise)

    for prepare in (after_a_dry_run, copy.deepcopy):
        found = audited(lambda model, dataset, prepare=prepare: loops.with_opacus(prepare(model), dataset))
        assert found.verdict == "no-violation-found"


@pytest.mark.parametrize(
    ("train", "words"),
    [
        (partial(loops.by_hand, steps=31), "31 steps, and 30 were declared"),
        (partial(loops.by_hand, steps=10**9), "at least 101 steps"),
        (partial(loops.by_hand, sample=lambda rows, step: torch.rand(rows) < 0.13), "declared rate is 0.1"),
        (partial(loops.by_hand, sample=loops.of_a_fixed_size), "hardly varied"),
        (partial(loops.by_hand, sample=loops.in_order), "as when they are shuffled"),
        (partial(loops.by_hand, rate=lambda step: 0), "never changed"),
        (partial(loops.by_hand, rate=lambda step: -0.1), "moved against"),
        (partial(loops.by_hand, noise=lambda each, step: torch.randn_like(each) * (each.dim() > 1)), "biases got no"),
        (partial(loops.by_hand, sigma=1e4), "left no mark"),
        (partial(loops.by_hand, sigma=float("nan")), "NaN"),
        (lambda model, dataset: None, "never called"),
        (lambda model, dataset: model(dataset.tensors[0] / 255), "scaling"),
    ],
)
def test_a_run_unlike_the_declared_one_is_no_green(train, words):
    found = audited(train)
    assert found.verdict == "inconclusive" and words in found.reason


def test_fewer_steps_than_declared_pass_with_a_note():
    found = audited(partial(loops.by_hand, steps=20))
    assert found.verdict == "no-violation-found" and any("20 times" in note for note in found.notes)


def test_an_exception_is_an_error_that_names_its_line():
    def train(model, dataset):
        raise KeyError("rate")

    found = audited(train)
    assert found.verdict == "error" and "KeyError at test_training.py:" in found.reason


def test_this_process_keeps_its_generators_and_threads():
    before = torch.random.get_rng_state(), torch.get_num_threads()
    audited(loops.by_hand, rows=400)
    assert torch.equal(before[0], torch.random.get_rng_state()) and before[1] == torch.get_num_threads()


@pytest.mark.parametrize(
    ("train", "options", "words"),
    [
        (loops.by_hand, {"noise_multiplier": 0}, "noise_multiplier"),
        (loops.by_hand, {"sampling_rate": 256}, "sampling_rate"),
        (loops.by_hand, {"steps": 10**6}, "audit a shorter run"),
        (loops.by_hand, {"rows": 10**6}, "the batch"),
        (lambda model: None, {}, r"train\(model, dataset\)"),
        ("exec:./train", {}, "Python function"),
    ],
)
def test_bad_input_is_refused(train, options, words):
    with pytest.raises(InputError, match=words):
        audited(train, **options)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match="`training` extra"):
        audited(loops.by_hand)
