"""A trace in every format. The traces are built here, so that each case is exactly the one that it is called."""

import html
import json
import re
import shlex
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from msgspec.structs import replace

from dpwitness.audits import audit
from dpwitness.audits._evidence.bounds import Look
from dpwitness.audits._evidence.traced import Shift, Tilted, TracedBound
from dpwitness.audits._evidence.verdict import reading_of
from dpwitness.audits._evidence.witness import Witness
from dpwitness.audits._internal import (
    ASSUMPTIONS,
    Basis,
    BillLine,
    Excerpt,
    LeadKind,
    SourceLine,
    Trace,
    TraceLead,
    Verdict,
    read_record,
)
from dpwitness.audits._model.noise import Family
from dpwitness.audits._model.settings import Tracing
from dpwitness.audits._result import result_of
from dpwitness.reports import Report, pytest_plugin
from dpwitness.reports._document.entry import Entry
from dpwitness.reports._gate import witnesses
from dpwitness.reports._render.repeat import repeat_command
from helpers import SUM, read_report

pytestmark = pytest.mark.full_trace

SOURCE = """\
def sound(data, rng):
    total = data.sum()
    return total + rng.laplace(0, 1)


def leaky(data, rng):
    total = data.sum()
    if total > 3:
\t    total = 3
    return total + rng.laplace(0, 0.25)
"""
KEPT_TEST = """\
from dpwitness.audits import AuditResult
from dpwitness.reports import Report


def test_kept(assert_no_violation, monkeypatch):
    stored = {key: value for key, value in Report.load("kept.json").results[0].items() if key != "kind"}
    monkeypatch.setattr("dpwitness.audits.audit", lambda *_, **__: AuditResult(**stored))
    assert_no_violation("sums.py:sound")


def test_other():
    pass
"""
LIBRARY = "diffprivlib/models/linear_regression.py"
FAIR = Trace(
    lines=[BillLine("sums.py", 3, 1.0000000000000002, 1.0000000000000002, Family.LAPLACE, 1.0, 1.0, 1)],
    leads=[],
    cost=1.0000000000000002,
    symbol="ε",
    claimed=1.0,
    difference="Row 1 is 0 in the first and 1 in the second.",
    pairs=12,
    calls=24,
    sources=[Excerpt("sums.py", 1, SOURCE.splitlines())],
)
DEAR = replace(
    FAIR,
    lines=[
        BillLine("sums.py", 10, 4.0, 4.0, Family.LAPLACE, 0.25, 1.0, 1),
        BillLine(LIBRARY, 147, 0.5, 0.5, Family.GAUSSIAN, 12.3456, 0.75, 1200, SourceLine("sums.py", 7)),
        BillLine("picks.py", 5, 0.25, 0.25, Family.CHOICE, None, 0.25, 3),
        BillLine("picks.py", 6, 0.125, 0.125, Family.GUMBEL, 8.0, 1.0, 3),
        BillLine("picks.py", 9, 0.0, 0.0, Family.OPAQUE, None, 1.0, 3),
    ],
    leads=[TraceLead("sums.py", 8, "This branch depends on the data.", LeadKind.BRANCH)],
    cost=4.875,
)
CLOSED_FORM = TracedBound(0.5, 0.01, [Shift(Family.LAPLACE, 4.0)])
TILTED = TracedBound(Tilted(0.5, 390, 400, 1e-4), 0.01)
FEW_CALLS = Look(0, 7, 0, 7, 1e-4, None)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traced")
    (folder / "sums.py").write_text(SOURCE)
    return folder


def counted(home, function, **claim):
    keywords = {key: value for key, value in SUM.items() if not (claim and key == "epsilon")} | claim
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        result = audit(f"sums.py:{function}", **keywords, calls=4000, seed=0, isolate=False, floats="off", trace="off")
    return read_record(result.to_dict())


@pytest.fixture(scope="module")
def green(home):
    record = counted(home, "sound")
    assert record.verdict is Verdict.NOT_FOUND
    return record


@pytest.fixture(scope="module")
def red(home):
    record = counted(home, "leaky")
    assert record.verdict is Verdict.VIOLATION
    return record


def traced_witness(record, traced=CLOSED_FORM):
    old = record.witness
    datasets = (old.first, old.second)
    return Witness.of(FEW_CALLS, record.settings.delta, old.event.event(), old.difference, None, datasets, None, traced)


def by_trace(record, traced=CLOSED_FORM):
    witness = traced_witness(record, traced)
    reading = reading_of(record.settings.guarantee.parts, witness)
    return replace(
        record,
        verdict=Verdict.VIOLATION,
        reason=f"{reading.words()}.",
        basis=Basis.TRACE,
        witness=witness,
        epsilon_lower=witness.epsilon_lower,
        lower=reading.bound,
        bounded=reading.part.keywords,
        ceiling=reading.bound,
        power=None,
        trace=replace(DEAR, witness=witness),
    )


def withheld(record):
    return replace(record, trace=replace(DEAR, witness=traced_witness(record)))


def report_of(*records):
    return Report.of([Entry(record) for record in records])


def words_of(page):
    return " ".join(html.unescape(re.sub(r"(?s)<svg.*?</svg>|<style.*?</style>|<[^>]*>", " ", page)).split())


def formats(*records):
    report = report_of(*records)
    junit = "".join(ElementTree.fromstring(report.junit()).itertext())
    return [report.text(), report.markdown(), junit, words_of(report.html())]


def first_box(record):
    return words_of(report_of(record).html().partition("Declared by the owner")[0])


def test_an_audit_without_a_trace_speaks_of_none(green, red):
    for text in formats(green, red):
        assert not re.search(r"\b(bill|leads?|by trace)\b", text, re.IGNORECASE)


def test_a_fair_bill_adds_two_lines_to_a_green(green):
    before = report_of(green).text().splitlines()
    added = [line for line in report_of(replace(green, trace=FAIR)).text().splitlines() if line not in before]
    assert len(added) == 2
    for text in formats(replace(green, trace=FAIR)):
        assert "costs ε = 1, against a claim of 1. A low bill proves nothing." in text
        assert "sums.py:3" in text


def test_a_dear_bill_and_leads_leave_a_green_green(green):
    record = replace(green, trace=replace(DEAR, guard="The mechanism calls native code."))
    for text in formats(record):
        for words in ("ε = 4.875", "accuses nobody", "400%", "12.35", "1,200", f"{LIBRARY}:147", "from sums.py:7"):
            assert words in text
        assert re.search(r"sums\.py:8 ?: This branch depends on the data\.", text)
        assert "The mechanism calls native code. The verdict rests on counts." in text
    report = report_of(record)
    assert "2 more lines, cost 0.125" in report.text()
    assert report.exit_code == 0
    assert ElementTree.fromstring(report.junit()).get("failures") == "0"
    assert not re.search(r'class="[^"]*\b(bad|unsure)\b', report.html())


def test_the_page_lists_the_whole_bill_and_marks_the_source(green):
    page = report_of(replace(green, trace=DEAR)).html()
    assert "picks.py:5 choice none 0.25 3 0.25 25%" in words_of(page)
    assert "picks.py:9 opaque none 1 3 not known not known" in words_of(page)
    assert [words_of(row) for row in re.findall(r'<tr class="marked">.*?</tr>', page)] == [
        "7 total = data.sum() ← calls noise",
        "8 if total > 3: ← lead 1",
        "10 return total + rng.laplace(0, 0.25) ← cost 4",
    ]
    assert "<code>        total = 3</code>" in page


def test_an_empty_bill_and_one_without_bound(green):
    assert all("priced no noise" in text for text in formats(replace(green, trace=replace(FAIR, lines=[], cost=0.0))))
    most = sys.float_info.max
    line = replace(FAIR.lines[0], cost=most, share=most, scale=0.0)
    for text in formats(replace(green, trace=replace(FAIR, lines=[line] * 6, cost=most))):
        assert "costs ε without bound" in text
        assert not re.search(r"e\+308|\binf\b", text)


@pytest.mark.parametrize(("traced", "certainty"), [(CLOSED_FORM, "no sampling error"), (TILTED, "99.9% confidence")])
def test_a_verdict_by_trace_says_so_and_shows_no_counts(red, traced, certainty):
    record = by_trace(red, traced)
    for text in [*formats(record), first_box(record)]:
        assert all(words in text for words in ("verdict is by trace", certainty, *ASSUMPTIONS))
        assert (" confidence" in text) == (traced is TILTED)
        assert not re.search("0 of 7|fresh runs|the counts|measured region|kept from|rests on counts", text)


@pytest.mark.parametrize("claim", [{"rho": 0.1}, {"mu": 0.5}, {"renyi": {2: 0.3, 8: 0.6}}], ids=lambda c: next(iter(c)))
def test_a_trace_is_shown_under_each_kind_of_claim(home, claim):
    record = counted(home, "leaky", **claim)
    convicted = by_trace(record)
    bound = convicted.reading.words()
    assert all(bound in text and "by trace" in text for text in formats(convicted))
    kept = withheld(replace(record, verdict=Verdict.NOT_FOUND))
    assert all(f"A trace shows {bound}" in text for text in formats(kept))


def test_the_summary_of_several_results_keeps_the_two_bases_apart(green, red):
    records = [by_trace(red), red, withheld(green), green]
    page = Report.of([Entry(each) for each in records], suite={"confidence": 0.999}).html()
    summary = page.partition("<section")[0]
    traced, by_counts, kept, plain = map(words_of, summary.split('<div class="card summary')[1:])
    assert "by trace" in traced
    assert "99.9% confidence" in by_counts
    assert "kept from setting the verdict" in kept
    assert "evidence for it" in plain
    assert [ASSUMPTIONS[1] in card for card in (traced, by_counts, kept, plain)] == [True, False, True, False]
    assert "that also needs its assumptions" in plain


def test_a_witness_that_was_kept_from_the_verdict_comes_first(green):
    record = withheld(green)
    sentence = "A trace shows ε ≥ 3.91, which was kept from setting the verdict."
    for text in [*formats(record), first_box(record)]:
        assert all(words in text for words in (sentence, *ASSUMPTIONS))
        assert "evidence for it" not in text
    assert sentence in report_of(record).text().splitlines()[1]
    assert report_of(record).exit_code == 0


def test_a_trace_that_agrees_with_counts_takes_a_line(red):
    for text in formats(withheld(red)):
        assert "a trace also shows ε ≥ 3.91" in text
        assert "fresh runs" in text
        assert not re.search(f"kept from|by trace|{ASSUMPTIONS[1]}", text)


def hostile_trace(count):
    text = "<script>alert(1)</script>`\x1b[2J\x00\n# ]]>\u202e"
    long = text + "x" * 100_000 + text
    caller = SourceLine(long, 0)
    return Trace(
        lines=[BillLine(long, 10**9, 1e300, 1e307, Family.LAPLACE, 5e-324, 1e308, 10**9, caller)] * count,
        leads=[TraceLead(text, number, long, LeadKind.RAISES, caller) for number in range(count)],
        cost=1e308,
        symbol=long,
        claimed=0.0,
        difference=long,
        pairs=0,
        calls=0,
        sources=[Excerpt(long, 10**9, [long] * 9), Excerpt(text, 0, [long] * count), Excerpt(text, 3, [])] * 3,
        guard=long,
    )


def test_hostile_text_stays_text_and_a_huge_trace_stays_short(red):
    report = report_of(replace(red, trace=hostile_trace(5000)))
    for text in (report.text(), report.markdown(), report.junit(), report.html()):
        assert not set(text) & set("\x1b\x00\u202e")
        assert "4,997 more lines" in text or "4,960 more lines" in text
        assert len(text) < 100_000
    assert len(report.text()) < 10_000
    assert "<script" not in report.html() + report.junit()
    assert "alert(1)" in ElementTree.fromstring(report.junit()).find(".//failure").text
    for line in report.markdown().splitlines()[2:]:
        assert line.lstrip().startswith("- ")
        assert "<script>" not in line.partition("`")[0] + line.rpartition("`")[2]


@pytest.mark.parametrize(("key", "value"), [("line", -1), ("line", 10**30), ("cost", "4"), ("distribution", "new")])
def test_a_damaged_bill_is_refused_with_its_key(cli, folder, green, key, value):
    stored = report_of(replace(green, trace=FAIR)).data
    stored["results"][0]["trace"]["lines"][0][key] = value
    (folder / "damaged.json").write_text(json.dumps(stored))
    done = cli("render damaged.json --html page.html")
    assert (done.code, f"trace.lines[0].{key}" in done.err) == (2, True)


def test_records_that_contradict_themselves_are_still_drawn(green, red):
    extreme = TracedBound(1.0, 0.0, [Shift(Family.GAUSSIAN, sys.float_info.max)])
    no_hits = TracedBound(Tilted(0.0, 0, 1, 0.5), 1.0)
    records = [
        replace(red, basis=Basis.TRACE),
        replace(red, basis=Basis.TRACE, witness=None),
        replace(green, trace=replace(FAIR, witness=red.witness)),
        *(by_trace(red, traced) for traced in (extreme, no_hits)),
        *(replace(green, trace=replace(FAIR, witness=traced_witness(red, traced))) for traced in (extreme, no_hits)),
    ]
    for record in records:
        assert all(record.reason in text for text in formats(record)[::3])


def test_the_repeat_command_has_the_flag_only_where_it_is_needed(green):
    for tracing, flags in [("fail", []), ("report", ["--trace=report"]), ("off", ["--trace=off"])]:
        command = repeat_command(Entry(replace(green, settings=replace(green.settings, trace=Tracing(tracing)))))
        assert [word for word in shlex.split(command) if word.startswith("--trace")] == flags


def test_a_saved_witness_holds_no_source_and_no_place_outside(home, red):
    record = by_trace(red)
    lead = TraceLead("/elsewhere/secret.py", 1, "It raised an error about /elsewhere/key.", LeadKind.RAISES)
    record = replace(record, trace=replace(record.trace, leads=[lead]))
    witnesses.save(home / "saved", record, record.witness)
    (path,) = (home / "saved").iterdir()
    assert not any(words in path.read_text() for words in ("elsewhere", "rng.laplace", str(home)))
    assert read_record(read_report(path)["results"][0]).rechecked_witness() == record.witness
    assert witnesses.load(home / "saved", home) == {"sums.py:leaky": [record.witness]}
    assert "verdict is by trace" in words_of(Report.load(path).html())


def test_trace_is_a_key_of_the_gate(cli, folder):
    (folder / "sums.py").write_text(SOURCE)
    table = '[[audit]]\ntarget = "sums.py:sound"\nepsilon = 1\nadjacency = "replace"\nrows = "1:5"\nbounds = "0:1"\n'
    (folder / "dpwitness.toml").write_text(f'{table}calls = 3000\ntrace = "report"\n')
    assert cli("check").code == 0
    assert read_report("dpwitness-reports/report.json")["results"][0]["settings"]["trace"] == "report"
    (folder / "dpwitness.toml").write_text(f'{table}trace = "sometimes"\n')
    done = cli("check")
    assert (done.code, "trace" in done.err, "sometimes" in done.err) == (2, True, True)


def test_the_plugin_fails_with_the_bill_and_the_leads(monkeypatch, red):
    monkeypatch.setattr("dpwitness.audits.audit", lambda *_, **__: result_of(by_trace(red)))
    with pytest.raises(AssertionError, match=r"(?s)by trace.*sums\.py:10: Laplace.*sums\.py:8: This branch"):
        pytest_plugin.assert_no_violation("sums.py:leaky")


def test_pytest_shows_a_trace_that_was_kept_from_failing_a_test(folder, green):
    report_of(withheld(green)).write(json="kept.json")
    (folder / "test_kept.py").write_text(KEPT_TEST)
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], capture_output=True, encoding="utf-8")
    assert done.returncode == 0
    assert done.stdout.count("passed, but a trace breaks its claim") == 1
    assert "kept from setting the verdict" in done.stdout


def test_the_page_fits_a_phone_and_prints(tmp_path, green, red):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    report_of(by_trace(red), withheld(green), replace(red, trace=hostile_trace(50))).write(html=tmp_path / "page.html")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium, args=["--disable-background-networking"]).new_page()
        page.goto((tmp_path / "page.html").as_uri())
        for width in (360, 700):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("script").count() == 0
        assert page.pdf().startswith(b"%PDF")
