"""Claims of ρ, μ, Rényi ε and whole curves, through every command and every format."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from dpwitness.audits import audit, audit_samples, replay
from dpwitness.audits._internal import read_record
from dpwitness.reports import Report
from dpwitness.reports._render import tradeoff
from dpwitness.reports._render.repeat import repeat_command
from dpwitness.reports._report import document_of
from dpwitness.reports.pytest_plugin import assert_no_violation
from helpers import ENVIRONMENT, read_report

MECHANISMS = """
from statistics import NormalDist


def ample(data, rng, size):
    return data.sum() + rng.normal(0, 1.5, size)


def short(data, rng, size):
    return data.sum() + rng.normal(0, 0.4, size)


def curve(rate):
    return NormalDist().cdf(NormalDist().inv_cdf(1 - rate) - 1)


def raising(rate):
    raise RuntimeError("no such rate")


def bulging(rate):
    return min(1 - rate, 0.5)
"""
PAIR = '{"first": [1], "second": [0]}'
DOMAIN = f"--adjacency replace --rows 1 --bounds 0:1 --pair '{PAIR}' --no-search --floats off --calls 4000 --seed 0"
KEYWORDS = {"adjacency": "replace", "rows": 1, "bounds": (0, 1), "floats": "off", "calls": 4000, "seed": 0}
ON_THE_PAIR = KEYWORDS | {"pair": ([1], [0]), "search": False}
GATE = """
[[audit]]
name = "sum"
target = "noise.py:{function}"
{claim}
adjacency = "replace"
rows = 1
bounds = "0:1"
pair = {{ first = [1], second = [0] }}
search = false
floats = "off"
calls = 6000
"""
# Noise of standard deviation 1 meets each of these. `short` has μ = 2.5.
CLAIMS = {"rho": 0.5, "mu": 1.0, "renyi": "2:1,8:4", "tradeoff": "noise.py:curve", "accountant": "ledger.py:event"}
SYMBOLS = {"rho": "ρ", "mu": "μ", "renyi": "Rényi ε", "tradeoff": "ε", "accountant": "ε"}
# Gaussian noise that meets this has μ ≤ 1.63, and no event of `short` refutes it in these few calls.
DOUBTFUL = "--epsilon 5 --delta 0.005"
NO_ACCOUNTING = importlib.util.find_spec("dp_accounting") is None
KINDS = [*list(CLAIMS)[:-1], pytest.param("accountant", marks=pytest.mark.skipif(NO_ACCOUNTING, reason="an extra"))]


@pytest.fixture(autouse=True)
def project(folder, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (folder / "noise.py").write_text(MECHANISMS)
    (folder / "ledger.py").write_text("import dp_accounting\n\nevent = dp_accounting.GaussianDpEvent(1.0)\n")


def in_process(function, **keywords):
    return audit(f"noise.py:{function}", **ON_THE_PAIR | keywords, isolate=False)


def of_samples(deviation, **claim):
    rng = np.random.default_rng(0)
    return audit_samples(rng.normal(1, deviation, 3000), rng.normal(0, deviation, 3000), floats="off", **claim)


def save_samples(deviation):
    rng = np.random.default_rng(0)
    for mean in (0, 1):
        np.save(f"{mean}.npy", rng.normal(mean, deviation, 3000))


def configure(claim, function="short", home="."):
    Path(home, "dpwitness.toml").write_text(GATE.format(function=function, claim=claim))


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_gives_the_bound_in_the_unit_of_the_claim(cli, kind):
    save_samples(0.4)
    files = "--json r.json --html r.html --junit r.xml --markdown r.md"
    done = cli(f"samples 0.npy 1.npy --{kind} {CLAIMS[kind]} {files}")
    assert done.code == 1
    (result,) = read_report("r.json")["results"]
    assert kind in result["claim"]
    record = read_record(result)
    assert record.bounded_part.claimed < result["lower"]
    bound = record.reading.words()
    assert bound.startswith(SYMBOLS[kind])
    failure = ElementTree.parse("r.xml").find(".//failure").text
    for text in (done.out, failure, Path("r.html").read_text("utf-8"), Path("r.md").read_text("utf-8")):
        assert bound in text
        assert kind in ("tradeoff", "accountant") or "ε ≥" not in text
    assert cli("replay r.json").code == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_replay_keeps_the_claim_and_clears_a_fix(kind, monkeypatch):
    found = in_process("short", **{kind: CLAIMS[kind]}, adjacency="l1")
    monkeypatch.setitem(sys.modules, "dp_accounting", None)
    again = replay(found, seed=1, isolate=False)
    fixed = replay(found, "noise.py:ample", seed=1, isolate=False)
    assert [each.verdict for each in (found, again, fixed)] == ["violation", "violation", "no-violation-found"]
    assert found.claim == again.claim == fixed.claim
    assert read_record(found.to_dict()).reading.words() in Report.of([fixed]).text()
    assert "Claim: " in Report.of([fixed]).markdown()


@pytest.mark.parametrize("kind", ["rho", "tradeoff"])
def test_resume_goes_on_under_the_same_claim(cli, kind):
    def interrupt(progress):
        if progress.calls:
            raise KeyboardInterrupt

    partial = in_process("short", **{kind: CLAIMS[kind]}, on_progress=interrupt)
    assert partial.checkpoint
    Report.of([partial]).write(json="partial.json")
    assert cli("resume partial.json").code == 1
    assert read_report("partial.json")["results"][0]["claim"] == partial.claim


def test_replay_refuses_a_partition_or_a_bound_that_was_altered(cli):
    found = of_samples(1, rho=0.1).to_dict()
    partition = found["witness"]["partition"]
    swapped = partition | {"first": partition["second"], "second": partition["first"]}
    for change in ({"lower": found["lower"] + 1}, {"witness": found["witness"] | {"partition": swapped}}):
        Report.of([found | change]).write(json="altered.json")
        assert cli("replay altered.json").code == 2


def test_a_saved_witness_is_judged_by_the_claim_as_it_now_stands(cli):
    configure('tradeoff = "noise.py:curve"')
    assert cli("check").code == 1
    (saved,) = Path("dpwitness-witnesses").iterdir()
    assert str(Path.cwd()) not in saved.read_text("utf-8")
    assert cli(f"replay {saved} --seed 0").code == 1
    configure('renyi = { "1.5" = 0.75, 8 = 4 }')
    done = cli("check --json -")
    assert done.result["claim"] == {"renyi": {"1.5": 0.75, "8": 4}}
    assert "A saved witness convicted it" in done.err
    configure("mu = 2.6")
    assert cli("check").code == 0


def test_the_repeat_command_states_the_same_claim(cli):
    for kind in ("rho", "renyi", "tradeoff"):
        result = audit("noise.py:short", **KEYWORDS | {"calls": 50, kind: CLAIMS[kind]}, isolate=False)
        (entry,) = document_of(Report.of([result])).entries
        assert f"--{kind}=" in repeat_command(entry)
    again = cli(repeat_command(entry).removeprefix("dpwitness ") + " --json -")
    assert again.result["settings"] == result.settings


BAD_CLAIMS = {
    "": "exactly one of",
    "--delta 1e-6": "exactly one of",
    "--rho 1 --mu 1": "not --rho and --mu",
    "--mu nan": "mu must be a finite number",
    "--rho -1": "rho must be a finite number at least 0",
    "--rho 1 --delta 1e-6": "delta goes with epsilon",
    "--renyi 2": "ORDER:EPSILON",
    "--renyi 1:1": "order",
    "--renyi 2:nan": "finite ε",
    "--renyi 2:1 --renyi 2.0:3": "twice",
    "--tradeoff noise.py": "FILE.py:NAME",
    "--tradeoff noise.py:absent": "'absent'",
    "--tradeoff noise.py:raising": "no such rate",
    "--tradeoff noise.py:bulging": "not convex",
    "--tradeoff noise.py:curve --json noise.py": "overwrite",
    "--accountant noise.py:curve": "`accounting` extra",
    "--accountant ledger.py:event": "dp_accounting",
}


@pytest.mark.parametrize("command", [f"audit noise.py:short {DOMAIN}", "samples 0.npy 1.npy"], ids=["audit", "samples"])
def test_a_bad_claim_is_exit_2_with_its_cause(cli, monkeypatch, capsys, command):
    monkeypatch.setitem(sys.modules, "dp_accounting", None)
    save_samples(1)
    for claim, cause in BAD_CLAIMS.items():
        done = cli(f"{command} {claim}")
        assert done.code == 2, claim
        assert cause in done.err + capsys.readouterr().err, claim


@pytest.mark.parametrize(
    ("claim", "cause"),
    [
        ("", "exactly one of"),
        ("epsilon = 1\nrho = 1", "not epsilon and rho"),
        ("rho = true", "rho must be"),
        ("mu = nan", "mu must be"),
        ("mu = 1\ndelta = 1e-6", "delta goes with epsilon"),
        ("renyi = { 1.5 = 1 }", "in quotes"),
        ("renyi = [2, 1]", "each order"),
        ("tradeoff = 3", "must be a function"),
        ('tradeoff = "noise.py:raising"', "no such rate"),
    ],
)
def test_the_gate_names_the_audit_with_a_bad_claim(cli, claim, cause):
    configure(claim)
    done = cli("check")
    assert done.code == 2
    assert "audit 'sum'" in done.err
    assert cause in done.err


def printed_test(text):
    return re.search(r"To test μ +(.*)", text)[1]


def assert_refutes_mu(cli, command):
    done = cli(command.removeprefix("dpwitness ") + " --json -")
    assert done.code == 1
    assert list(done.result["claim"]) == ["mu"]


def test_an_audit_and_its_replay_give_a_command_that_tests_the_gaussian_doubt(cli):
    formats = "--json r.json --html r.html --junit r.xml --markdown r.md"
    done = cli(f"audit noise.py:short {DOUBTFUL} {DOMAIN} --trace off {formats}")
    assert done.code == 0
    command = printed_test(done.out)
    for name in ("r.html", "r.xml", "r.md"):
        assert command.split()[-1] in Path(name).read_text("utf-8")
    assert 'class="gaussian"' in Path("r.html").read_text("utf-8")
    assert_refutes_mu(cli, command)
    assert_refutes_mu(cli, printed_test(cli("replay r.json --calls 4000 --seed 0").out))


def test_samples_give_a_command_that_tests_the_gaussian_doubt(cli):
    save_samples(0.4)
    done = cli(f"samples 0.npy 1.npy {DOUBTFUL} --name 'two words'")
    assert done.code == 0
    assert_refutes_mu(cli, printed_test(done.out))


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a POSIX shell")
def test_the_gates_command_for_a_gaussian_doubt_runs_from_here(cli, folder):
    home = folder / "a project"
    home.mkdir()
    (folder / "noise.py").rename(home / "noise.py")
    configure("epsilon = 5\ndelta = 0.005\ntrace = 'off'", home=home)
    done = cli("check 'a project/dpwitness.toml'")
    assert done.code == 0
    shell = subprocess.run(printed_test(done.out), shell=True, env=ENVIRONMENT, capture_output=True, encoding="utf-8")
    assert shell.returncode == 1
    assert "μ is at least" in shell.stdout


def test_enough_gaussian_noise_raises_no_doubt():
    result = in_process("ample", epsilon=3, delta=0.005)
    assert result.verdict == "no-violation-found"
    assert "To test μ" not in Report.of([result]).text()


def test_the_plugin_fails_in_the_unit_of_the_claim():
    assert assert_no_violation("noise.py:ample", rho=0.5, **ON_THE_PAIR, isolate=False).claim == {"rho": 0.5}
    with pytest.raises(AssertionError, match="μ is at least"):
        assert_no_violation("noise.py:short", mu=1, **ON_THE_PAIR, isolate=False)


def test_pytest_shows_the_gaussian_doubt_of_a_test_that_passed(folder):
    keywords = ON_THE_PAIR | {"epsilon": 5, "delta": 0.005, "isolate": False, "trace": "off"}
    test = f"def test_sum(assert_no_violation):\n    assert_no_violation('noise.py:short', **{keywords})\n"
    (folder / "test_sum.py").write_text(f"{test}\n\ndef test_other():\n    pass\n")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], capture_output=True, encoding="utf-8")
    assert done.returncode == 0
    assert done.stdout.count("unless its noise is Gaussian") == 1
    assert "mu=1." in printed_test(done.stdout)


def test_the_drawn_curve_is_that_of_the_claim():
    scores = np.linspace(-4, 2, 13)

    def drawn(**claim):
        return tradeoff.most_allowed(read_record(of_samples(1, **claim).to_dict()).settings.guarantee, scores)

    q = ndtr(scores)
    assert drawn(mu=1) == pytest.approx(scores + 1, abs=1e-6)
    assert drawn(epsilon=1) == pytest.approx(ndtri(np.minimum(np.e * q, 1 - (1 - q) / np.e)), abs=1e-6)
    assert drawn(tradeoff="noise.py:curve") == pytest.approx(scores + 1, abs=0.01)
    assert (drawn(rho=0.5) > scores + 1).all()


@pytest.mark.parametrize(("deviation", "words"), [(0.4, "lies above the curve, which refutes"), (1.5, "reaches the")])
def test_the_picture_agrees_with_the_verdict(deviation, words):
    result = of_samples(deviation, mu=1)
    record = read_record(result.to_dict())
    assert tradeoff.picture(record.witness, record).is_clear == (result.verdict == "violation")
    assert words in Report.of([result]).html()


def test_the_partition_table_accounts_for_every_run():
    result = of_samples(1.5, rho=0.5)
    table = re.search(r'(?s)<table class="pair cells">.*?</table>', Report.of([result]).html())[0]
    rows = re.findall(r"<tr><td>.*?</td><td>([\d,]+)</td><td>([\d,]+)</td>", table)
    totals = [sum(int(count.replace(",", "")) for count in side) for side in zip(*rows, strict=True)]
    assert totals == [result.witness["counts"][runs] for runs in ("runs_first", "runs_second")]


def test_the_source_of_a_curve_stays_text():
    result = of_samples(1, tradeoff="noise.py:curve").to_dict()
    result["settings"]["tradeoff"]["source"] = "<script>\x1b`"
    report = Report.of([result])
    assert "<script>" not in report.html()
    assert "\x1b" not in report.text() + report.markdown()
    assert "<script>" in "".join(ElementTree.fromstring(report.junit()).itertext())
