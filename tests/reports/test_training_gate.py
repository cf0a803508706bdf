"""Audits of training code, in the gate and in pytest."""

import shutil
import sys
from pathlib import Path

import pytest

from dpwitness.estimators import InputError
from dpwitness.reports import check
from dpwitness.reports._gate.config import read_config
from helpers import CASES, read_report

pytest.importorskip("torch")
pytest.importorskip("dp_accounting")

# It imports no Opacus, which takes a worker longer than the training does.
LOOPS = """
import torch


def sound(model, dataset, sigma=1.5):
    features, classes = dataset.tensors
    for _ in range(4):
        batch = torch.rand(len(dataset)) < 0.5
        model.zero_grad()
        torch.nn.functional.cross_entropy(model(features[batch]), classes[batch], reduction="sum").backward()
        with torch.no_grad():
            for each in model.parameters():
                # Each row of the probe has a weight to itself, so this clips by row.
                each -= 0.1 * (each.grad.clamp(-0.5, 0.5) + sigma * torch.randn_like(each))


def noiseless(model, dataset):
    sound(model, dataset, sigma=0)


def idle(model, dataset):
    pass


def raises(model, dataset):
    raise ValueError("no GPU")
"""
CLAIM = {"noise_multiplier": 1.5, "sampling_rate": 0.5, "steps": 4, "rows": 600}
TRAINING = """
[[training]]
name = "{0}"
target = "loops.py:{0}"
noise-multiplier = 1.5
sampling_rate = 0.5
steps = 4
rows = 600
"""
SOUND = TRAINING.format("sound")
AUDIT = """
[[audit]]
name = "sum"
target = "m.py:sound"
epsilon = 1
adjacency = "replace"
rows = 2
bounds = "0:1"
calls = 3000
trace = "off"
"""
WAIVER = '[[waiver]]\nname = "{}"\nreason = "The fix is in review."\nexpires = 2999-01-01\n'


@pytest.fixture(autouse=True)
def project(folder):
    (folder / "loops.py").write_text(LOOPS)
    shutil.copy(CASES / "misbehaving.py", folder / "m.py")


@pytest.fixture
def gate(cli):
    def run(config, file="dpwitness.toml"):
        Path(file).write_text(config)
        return cli("check")

    return run


def results():
    return read_report("dpwitness-reports/report.json")["results"]


def test_one_table_is_a_whole_gate_whose_violation_may_be_waived(gate, cli):
    tables = TRAINING.format("noiseless") + 'owner = "Vision"\n' + WAIVER.format("noiseless")
    config = "[tool.dpwitness]\nseed = 7\njobs = 2\nconfidence = 0.99\n" + tables.replace("[[", "[[tool.dpwitness.")
    assert gate(config, "pyproject.toml").code == 0
    (result,) = results()
    assert (result["verdict"], "waived" in result, result["owner"]) == ("violation", True, "Vision")
    assert (result["settings"]["seed"], result["settings"]["confidence"]) == (7, 0.99)
    assert not Path("dpwitness-witnesses").exists()
    assert cli("render dpwitness-reports/report.json --html again.html").code == 0
    assert Path("again.html").read_bytes() == Path("dpwitness-reports/report.html").read_bytes()
    for command in ("replay", "resume"):
        done = cli(f"{command} dpwitness-reports/report.json")
        assert (done.code, "used canaries" in done.err) == (2, True)
    assert results() == [result]


def test_it_takes_a_share_of_the_false_alarms_and_no_waiver_covers_a_bad_target(gate):
    Path("loops.py").write_text("")
    assert gate("confidence = 0.99\n" + SOUND + AUDIT + WAIVER.format("sound")).code == 2
    audit, training = results()
    assert audit["settings"]["confidence"] == pytest.approx(0.995)
    assert "defines nothing called 'sound'" in training["reason"]


def test_an_interrupted_training_is_inconclusive():
    def interrupt(name, done):
        raise KeyboardInterrupt

    Path("loops.py").write_text("import time\ntime.sleep(60)\n")
    Path("dpwitness.toml").write_text(SOUND + TRAINING.format("idle"))
    assert check(on_progress=interrupt).exit_code == 3
    started, waiting = results()
    assert ("before the training did" in started["reason"], "before it reached" in waiting["reason"]) == (True, True)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (SOUND.replace("steps = 4", ""), "dpwitness.toml: training 'sound': steps is required"),
        (SOUND.replace("steps", "step"), "did you mean 'steps'?"),
        (SOUND.replace("0.5", "5"), "sampling_rate must be a number from"),
        (SOUND + "epsilon = 1", "unknown key 'epsilon'"),
        (SOUND + "seed = -1", "seed must be"),
        (SOUND.replace("loops.py", "lost.py"), "does not exist"),
        (SOUND.replace("loops.py", "exec"), "must be a Python function"),
        (SOUND.replace("[[training]]", "[training]"), "double brackets"),
        (SOUND + SOUND, "two [[training]] tables are called 'sound'"),
        (TRAINING.format("sum"), "an [[audit]] and a [[training]] table are called 'sum'"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(gate, config, message):
    done = gate(AUDIT + config)
    assert (done.code, message in done.err) == (2, True), done.err
    assert not Path("dpwitness-reports").exists()


def test_without_torch_the_gate_fails(gate, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    done = gate(SOUND)
    assert (done.code, "needs torch" in done.err) == (2, True)


IN_THE_PROJECT = AUDIT.replace("[[", "[[tool.dpwitness.")


@pytest.mark.parametrize("heading", ["[[training]]", "[training]", "[[tool.training]]", "[[tool.other.runs]]"])
def test_a_misplaced_table_is_refused(gate, heading):
    done = gate(IN_THE_PROJECT + SOUND.replace("[[training]]", heading), "pyproject.toml")
    assert (done.code, "would be ignored" in done.err) == (2, True)


@pytest.mark.parametrize("heading", ["[training]", "[train]", "[[training]]", "[[tool.other.training]]"])
def test_a_project_may_have_its_own_settings_for_training(heading):
    Path("pyproject.toml").write_text(f"{IN_THE_PROJECT}{heading}\nnoise_multiplier = 1\nsampling_rate = 1\nsteps = 9")
    assert [each.name for each in read_config(None).audits] == ["sum"]


def test_the_assertion_passes_only_if_no_violation_is_found(assert_no_violation):
    loops = {}
    exec(LOOPS, loops)
    result = assert_no_violation(loops["sound"], **CLAIM, isolate=False)
    assert (result.settings["seed"], result.training["seen"]["steps"]) == (0, 4)
    for name, verdict in {"noiseless": "violation", "idle": "inconclusive", "raises": "error"}.items():
        with pytest.raises(AssertionError, match=f"(?i){verdict}"):
            assert_no_violation(loops[name], **CLAIM, isolate=False)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (CLAIM | {"epsilon": 1, "adjacency": "replace"}, "does not take epsilon, adjacency"),
        ({"noise_multiplier": 1}, "also needs sampling_rate and steps"),
    ],
)
def test_the_assertion_refuses_mixed_or_missing_keywords(assert_no_violation, keywords, message):
    with pytest.raises(InputError, match=message):
        assert_no_violation("loops.py:sound", **keywords)
