import json
import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from jsonschema import ValidationError

from dpwitness.audits import InputError, audit
from dpwitness.audits._internal import Verdict
from dpwitness.reports import Report
from dpwitness.reports._document import outcome, schema
from dpwitness.reports._document.releases import EstimateVerdict, PlanVerdict
from dpwitness.reports._render.wording import METHODS
from dpwitness.verify._internal import Method, ProofVerdict
from helpers import CASES, ROOT, SUM, read_report

STORED = sorted((ROOT / "tests" / "format1").glob("*.json"))
HOSTILE = "<script>document.title='x'</script> ]]> `[a](b)` \x1b[2J\x00\n# @all"


@pytest.fixture(scope="module")
def hostile():
    def mechanism(frame, rng):
        if frame[HOSTILE].iloc[0] == HOSTILE:
            raise ValueError(HOSTILE)
        return {HOSTILE: HOSTILE}

    table = {HOSTILE: {"type": "category", "values": [HOSTILE, "plain"]}}
    options = SUM | {"bounds": None, "rows": 1, "calls": 1000, "seed": 0, "isolate": False}
    return Report.of([audit(mechanism, name=HOSTILE, table=table, **options)])


def test_users_text_stays_text_in_xml_markdown_and_the_terminal(hostile):
    case = ElementTree.fromstring(hostile.junit()).find(".//testcase")
    assert case.get("name").startswith("<script>")
    assert [child.tag for child in case] == ["failure"]
    for line in hostile.markdown().splitlines()[2:]:
        assert line.lstrip().startswith("- ")
        assert "<script>" not in line.partition("`")[0] + line.rpartition("`")[2]
    assert not {"\x1b", "\x00"} & set(hostile.text())
    assert json.loads(hostile.json())["results"][0]["name"] == HOSTILE


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])


def opened(browser, report, path, width):
    report.write(html=path)
    page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert requests == [path.as_uri()]
    return page


@pytest.mark.parametrize("path", STORED, ids=[path.stem for path in STORED])
def test_the_page_is_offline_fits_a_phone_and_prints(browser, path, tmp_path):
    report = Report.load(path)
    page = opened(browser, report, tmp_path / "page.html", 360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert report.results[0]["name"] in page.inner_text("body")
    assert page.pdf().startswith(b"%PDF")


def test_users_text_stays_text_in_the_browser(browser, hostile, tmp_path):
    page = opened(browser, hostile, tmp_path / "page.html", 1000)
    assert page.locator("script").count() == 0
    text = page.inner_text("body")
    for words in ("<script>document.title", "Measured", "Declared by the owner", "Not assessed", "Outputs that were"):
        assert words in text
    assert page.locator("figure svg").count() >= 3


def test_one_report_of_each_kind_is_kept():
    kinds = {"audit", "replay", "samples", "partial", "check", "verify", "plan", "estimate"}
    assert {path.stem for path in STORED} == kinds


@pytest.mark.parametrize("path", STORED, ids=[path.stem for path in STORED])
def test_format_1_opens_whole(cli, path):
    assert cli(f"render {path} --json copy.json --junit junit.xml --markdown summary.md").code == 0
    assert read_report("copy.json") == read_report(path)
    assert len(ElementTree.parse("junit.xml").findall(".//testcase")) == len(read_report(path)["results"])


def test_the_first_reports_keep_what_they_said_in_other_ways(cli, folder):
    """A seed that was typed as 1e6 was stored as a float, and only a note said that the rows were the user's."""
    stored = ROOT / "tests" / "format1"
    samples, found = (json.loads((stored / f"{name}.json").read_text()) for name in ("samples", "audit"))
    samples["results"][0]["settings"]["seed"] = 1e6
    note = "This report holds rows or values that were supplied by the user. If they are real, treat it as data."
    found["results"][0]["notes"].append(note)
    (folder / "samples.json").write_text(json.dumps(samples))
    (folder / "audit.json").write_text(json.dumps(found))
    shutil.copy(stored / "mechanisms.py.txt", "mechanisms.py")
    assert Report.load("samples.json").data == samples
    replayed = cli("replay audit.json --seed 1 --json -").result
    assert (note in replayed["notes"], replayed["holds_user_rows"]) == (True, True)


def test_keys_of_a_later_release_are_kept(cli, folder):
    report = json.loads((ROOT / "tests" / "format1" / "samples.json").read_text()) | {"later": 1}
    report["results"][0]["later"] = 2
    report["results"][0]["witness"]["later"] = 3
    (folder / "later.json").write_text(json.dumps(report))
    assert cli("render later.json --json -").report == report
    assert cli("replay later.json --json -").result["later"] == 2


def test_the_published_schema_is_that_of_the_records():
    assert schema.FILE.read_text("utf-8") == schema.schema_text(), f"run python -m {schema.__name__}"


@pytest.mark.parametrize("key", ["verdict", "epsilon_lower", "witness", "settings"])
def test_the_schema_and_the_loader_refuse_a_broken_result(folder, key):
    report = json.loads((ROOT / "tests" / "format1" / "audit.json").read_text())
    report["results"][0][key] = "broken"
    (folder / "r.json").write_text(json.dumps(report))
    with pytest.raises(ValidationError):
        read_report("r.json")
    with pytest.raises(InputError, match=key):
        Report.load("r.json")


def test_every_verdict_has_an_exit_code_and_every_method_has_words():
    assert set(outcome.CODES) == {*Verdict, *ProofVerdict, *PlanVerdict, *EstimateVerdict}
    assert set(METHODS) == set(Method)


def test_format_1_replays_and_resumes(cli, folder):
    stored = ROOT / "tests" / "format1"
    shutil.copy(stored / "mechanisms.py.txt", "mechanisms.py")
    assert cli(f"replay {stored}/audit.json --seed 1").code == 1
    assert cli(f"resume {stored}/partial.json --json whole.json").code == 0
    shutil.copy(stored / "dpwitness.toml", folder)
    (folder / "dpwitness-witnesses").mkdir()
    shutil.copy(stored / "audit.json", folder / "dpwitness-witnesses")
    done = cli("check")
    assert (done.code, "A saved witness convicted it" in done.out) == (0, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[]", "no format number"),
        ('{"format": 2}', "upgrade"),
        ('{"format": 1, "results": [{}]}', "not a whole"),
        ("{", "JSON"),
    ],
)
def test_what_is_not_a_report_is_refused(folder, text, cause):
    (folder / "r.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        Report.load("r.json")


def test_a_failed_write_leaves_the_old_report(hostile, folder, monkeypatch):
    def full(descriptor):
        raise OSError("the disk is full")

    (folder / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="full"):
        hostile.write(json="r.json")
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [("r.json", "old")]


def test_a_crash_of_the_tool_is_exit_4(cli, monkeypatch):
    monkeypatch.setattr(Report, "of", None)
    assert cli("plan mean --rows 1e5 --columns 1 --epsilon 2 --delta 1e-4").code == 4


@pytest.mark.parametrize(("show", "code"), [("x * x >= 0", 0), ("x > 0", 1), ("x >", 2), ("log(x) < x", 3)])
def test_verify_has_the_exit_codes_and_exports_its_queries(cli, folder, show, code):
    (folder / "c.toml").write_text(f'[[claim]]\nname = "../c"\nvars = {{ x = "real" }}\nshow = "{show}"')
    assert cli("verify c.toml --smtlib queries --html page.html").code == code
    assert [path.name for path in folder.glob("queries/*")] == ["001-c-1.smt2"] * (code == 0)


def test_help_loads_nothing_heavy():
    program = "import sys, dpwitness.reports._cli; print({'numpy', 'z3', 'msgspec', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=CASES, text=True) == "set()\n"


@pytest.mark.full_trace
def test_the_demo_refutes_convicts_and_certifies(cli, folder, monkeypatch):
    monkeypatch.setattr("dpwitness.reports._commands.demo._CALLS", 1500)
    assert cli("demo --out out --seed 0").code == 0
    report = read_report("out/report.json")
    assert [result["verdict"] for result in report["results"][:3]] == [
        "violation",
        "inconclusive",
        "no-violation-found",
    ]
    assert [finding["tone"] for finding in report["findings"]] == ["bad", "bad", "good", "unsure", "good", "bad"]
    assert "_demo_mechanisms.py:" in report["findings"][5]["title"]
    assert report["results"][3]["basis"] == "trace"
    assert report["findings"][3]["title"].endswith("both datasets are refused")
    assert "The published proof fails at" in (folder / "out/report.html").read_text()
