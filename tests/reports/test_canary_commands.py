"""`dpwitness canaries`, and what the other commands make of its reports."""

import gzip
import json
import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dpwitness.audits import audit_samples, audit_scores, canary_coins, replay, resume
from dpwitness.estimators import InputError
from dpwitness.reports import Report
from dpwitness.reports._io.canaries import read_canaries
from helpers import read_report

pytestmark = pytest.mark.usefixtures("folder")


def run_of(seed, mu=1.0, canaries=1000):
    """Gaussian noise, which is exactly μ-GDP."""
    coins = canary_coins(canaries, seed)
    scores = mu * coins + np.random.default_rng(seed).normal(size=canaries)
    return pd.DataFrame({"included": coins, "score": scores.round(5)})


def saved(name, table):
    table.to_csv(name, index=False)
    return name


def read(content, name="x.csv", **flags):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    found = read_canaries([name], **flags)
    return [each.tolist() for each in found.coins], [each.tolist() for each in found.scores]


@pytest.mark.parametrize(
    ("flags", "claim", "code"),
    [
        ("--mu 0.3", {"mu": 0.3}, 1),
        ("--mu 1", {"mu": 1}, 0),
        ("--epsilon 0.5 --delta 1e-6", {"epsilon": 0.5, "delta": 1e-6}, 1),
        ("--rho 0.5", {"rho": 0.5}, 0),
        ("--renyi 8:0.1", {"renyi": {8: 0.1}}, 1),
        ("--epsilon 20", {"epsilon": 20}, 3),
    ],
)
def test_the_command_gives_what_the_function_does(cli, flags, claim, code):
    table = run_of(0)
    done = cli(f"canaries {saved('a.csv', table)} {flags} --confidence 0.95 --seed 3 --name mine --json -")
    expected = audit_scores(table.included, table.score, **claim, confidence=0.95, seed=3, name="mine")
    assert done.code == code
    assert done.result | {"seconds": 0, "notes": []} == expected.to_dict() | {"seconds": 0, "notes": []}
    assert Report.of([expected]).exit_code == code


def to_workbook(table, name):
    book = openpyxl.Workbook()
    for row in [["Canaries of May"], [], list(table), *table.itertuples(index=False)]:
        book.active.append(list(row))
    book.save(name)


WRITERS = {
    "index.csv": lambda table, name: table.to_csv(name),
    "excel.csv": lambda table, name: table.rename(columns=lambda each: f" {each.title()} ").to_csv(
        name, index=False, sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "wide.tsv": lambda table, name: table.to_csv(name, index=False, sep="\t", encoding="utf-16"),
    "a.csv.gz": lambda table, name: Path(name).write_bytes(gzip.compress(table.to_csv().encode())),
    "a.parquet": lambda table, name: table.set_index("round").to_parquet(name),
    "a.xlsx": to_workbook,
    "a.npz": lambda table, name: np.savez(name, **{key: table[key].to_numpy() for key in table}),
    "a.npy": lambda table, name: np.save(name, table.drop(columns="remark").to_records()),
    "a.jsonl": lambda table, name: table.to_json(name, orient="records", lines=True),
    "records.json": lambda table, name: table.to_json(name, orient="records"),
    "columns.json": lambda table, name: Path(name).write_text(json.dumps(table.to_dict("list"))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_rounds(name):
    table = run_of(1, canaries=40).assign(round=[10, 9] * 20, remark=["fine, really", None, "x", "y"] * 10)
    WRITERS[name](table, name)
    found = read_canaries([name])
    rounds = [table[1::2], table[::2]]
    assert [each.tolist() for each in found.coins] == [each.included.tolist() for each in rounds]
    assert [each.tolist() for each in found.scores] == [each.score.tolist() for each in rounds]


@pytest.mark.parametrize("words", ["TRUE false", "Yes NO", "1 0", "+1 -1", "1.0 0.0", "t f"])
def test_coins_have_several_spellings_and_scores_may_be_infinite(words):
    heads, tails = words.split()
    found = read(f"score,included\ninf,{heads}\n-Infinity,{tails}\n\n0.5,{heads}\n,\n,\n")
    assert found == ([[True, False, True]], [[np.inf, -np.inf, 0.5]])


@pytest.mark.parametrize("base", [2**62, -(2**70), 10**400])
def test_large_integers_keep_their_order(base):
    written = [base + 2, "inf", base, base + 1, "-inf", base]
    _, (scores,) = read("included,score\n" + "".join(f"1,{each}\n" for each in written))
    assert scores == [3, 4, 1, 2, 0, 1]


def test_large_stored_integers_keep_their_order():
    table = pd.DataFrame({"included": [1, 0, 1], "score": np.array([2, 0, 1], np.uint64) + np.uint64(2**63)})
    for name in ("a.npz", "a.jsonl"):
        WRITERS[name](table, name)
        assert read_canaries([name]).scores[0].tolist() == [2, 0, 1]


GOOD = "included,score\n1,0.5\n0,0.25\n1,0.75\n"
RECORD = '{"included": true, "score": 1, "round": 1}\n'


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.csv", GOOD + "0,\n1,2\n", "line 5 of x.csv has no value for score"),
        ("x.csv", GOOD + "0,-nan\n", "line 5 of x.csv has '-nan' for score"),
        ("x.csv", GOOD + "NA,1\n", "line 5 of x.csv has no value for included"),
        ("x.csv", GOOD + ",\n1,2\n", "line 5 of x.csv has no value for included"),
        ("x.csv", GOOD + ",\n", "line 5 of x.csv has no value for included"),
        ("x.csv", GOOD + "1\n0,2\n1,2\n0,1\n", "line 5 of x.csv has 1 cell"),
        ("x.csv", GOOD + "0,high\n", "line 5 of x.csv has 'high' for score"),
        ("x.csv", GOOD + "2,1\n", "line 5 of x.csv has '2' for included"),
        ("x.csv", GOOD + "-1,1\n", "0 at line 3 of x.csv, and -1 at line 5"),
        ("x.csv", GOOD.replace("score", "loss"), "x.csv has no column called 'score'; its columns are"),
        ("x.csv", GOOD.partition("\n")[2], "x.csv needs a header"),
        ("x.csv", "included,score\n", "x.csv must have at least 2 canaries"),
        ("x.csv", "", "x.csv is empty"),
        ("x.csv", "included,score,score\n1,2,3\n0,2,3\n", "more than one column called 'score'"),
        ("x.csv", "included,score,round\n1,2,1\n0,3,\n1,2,1\n", "line 3 of x.csv has no value for round"),
        ("x.csv", "included,score,round\n1,2,1\n0,3,2\n", "line 2 of x.csv is the only canary of its round"),
        ("x.csv", "included,score\n" + "1,0.5\n" * 100, "the coins are not fair"),
        ("x.jsonl", RECORD + '\n{"included": false}\n', "line 3 of x.jsonl has no column called 'score'"),
        ("x.jsonl", RECORD + '{"included": 0, "score": null}\n', "line 2 of x.jsonl has no value for score"),
        ("x.jsonl", RECORD + '{"included": 0, "score": 1}\n', "line 2 of x.jsonl has no value for round"),
        ("x.jsonl", RECORD + "[0, 1]\n", "line 2 of x.jsonl must be an object"),
        ("x.json", '{"included": [1, 0, 1], "score": [1, 2]}', "differ in their number of rows"),
        ("x.npz", "PK\x03\x04 and no more", "x.npz cannot be read as arrays"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(cli, name, content, message):
    Path(name).write_text(content)
    done = cli(f"canaries {name} --epsilon 1")
    assert (done.code, message in done.err) == (2, True), done.err


@pytest.mark.parametrize("name", ["a.parquet", "a.npz", "a.xlsx"])
def test_a_stored_table_with_a_hole_is_refused(name):
    table = run_of(2, canaries=10).assign(round=1)
    table.loc[4, "score"] = np.nan
    WRITERS[name](table, name)
    with pytest.raises(InputError, match=f"row {8 if name == 'a.xlsx' else 5} of {name} has no value for score"):
        read_canaries([name])


def test_files_and_a_column_both_give_rounds(cli):
    runs = [run_of(seed) for seed in range(3)]
    saved("ab.csv", pd.concat([runs[0].assign(round="first"), runs[1].assign(round="second")]))
    runs[2].to_parquet("c.parquet")
    result = cli("canaries ab.csv c.parquet --epsilon 0.5 --json -").result
    expected = audit_scores([each.included for each in runs], [each.score for each in runs], epsilon=0.5)
    assert (result["lower"], result["canaries"]) == (expected.lower, expected.canaries)


def test_one_run_cannot_count_twice(cli):
    table = run_of(0)
    saved("a.csv", table)
    saved("copy.csv", table)
    table.sort_values("included").to_parquet("sorted.parquet")
    os.symlink("a.csv", "link.csv")
    for second in ("a.csv", "link.csv", "copy.csv", "sorted.parquet"):
        done = cli(f"canaries a.csv {second} --mu 1")
        assert (done.code, f"a.csv and {second} " in done.err) == (2, True)


def test_no_input_is_overwritten_and_no_old_report_outlasts_a_failure(cli):
    before = Path(saved("b.csv", run_of(1))).read_text()
    done = cli(f"canaries {saved('a.csv', run_of(0))} b.csv --mu 1 --html ./b.csv")
    assert (done.code, "is an input" in done.err, Path("b.csv").read_text()) == (2, True, before)
    assert cli("canaries a.csv --mu 1 --junit out.xml").code == 0
    assert cli("canaries a.csv --mu 1 --rho 2 --junit out.xml").code == 2
    assert not Path("out.xml").exists()


def test_a_stored_report_is_drawn_again_but_neither_replayed_nor_resumed(cli):
    assert cli(f"canaries {saved('a.csv', run_of(0))} --mu 1 --name nightly --json r.json").code == 0
    stored = read_report("r.json")
    assert cli("render r.json --html r.html --junit r.xml --markdown r.md --json again.json").code == 0
    assert all("nightly" in Path(name).read_text("utf-8") for name in ("r.html", "r.xml", "r.md"))
    for function in (replay, resume):
        done = cli(f"{function.__name__} r.json")
        assert (done.code, "used canaries" in done.err) == (2, True)
        with pytest.raises(InputError, match="used canaries"):
            function(stored["results"][0])
    assert read_report("r.json") == read_report("again.json") == stored


def test_a_replay_keeps_a_violation_by_canaries_in_view(cli):
    table = run_of(0)
    waived = {"waived": {"reason": "It is known.", "expires": "2001-01-01"}}
    sound = audit_samples(*np.random.default_rng(0).laplace([[0], [0.5]], size=(2, 2000)), epsilon=1, seed=0)
    Report.of([sound, audit_scores(table.included, table.score, mu=0.2).to_dict() | waived]).write(json="r.json")
    done = cli("replay r.json --json -")
    checked, kept = done.report["results"]
    assert (done.code, checked["verdict"], kept["verdict"]) == (1, "no-violation-found", "violation")
    assert "not replayed" in kept["notes"][-1]
