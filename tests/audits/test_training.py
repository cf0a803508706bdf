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
def test_other_ways_to_train_pass_and_are_caught_without_their_noise(name):
    assert audited(SOUND[name]).verdict == "no-violation-found"
    assert audited(SOUND[name], noise_multiplier=6).verdict == "violation"


def test_a_loop_over_single_rows():
    verdicts = [audited(partial(loops.row_by_row, sigma=sigma), rows=400).verdict for sigma in (1.5, 0.1)]
    assert verdicts == ["no-violation-found", "violation"]


def test_a_clipping_norm_above_that_of_the_noise_is_caught():
    assert audited(partial(loops.by_hand, clip=3.0)).verdict == "violation"


@pytest.mark.parametrize(
    ("train", "words"),
    [
        (partial(loops.by_hand, steps=31), "31 steps, and 30 were declared"),
        (partial(loops.by_hand, steps=10**9), "at least 101 steps"),
        (partial(loops.by_hand, sample=lambda rows, step: torch.rand(rows) < 0.13), "declared rate is 0.1"),
        (partial(loops.by_hand, sample=loops.of_a_fixed_size), "hardly varied"),
        (partial(loops.by_hand, sample=loops.in_order), "as when they are shuffled"),
        (partial(loops.by_hand, rate=lambda step: 0), "never changed"),
        (partial(loops.by_hand, rate=lambda step: -0.1), "left no mark"),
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
