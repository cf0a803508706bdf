"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import csv
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._commands.session import Session, command_line, command_without, reporting, run
from ._document.outcome import PASSED
from ._render.text import printable

if TYPE_CHECKING:
    from ._report import Report


def count(text: Any) -> int | float:
    """1e6 and 1_000_000 are both a million. The functions check that it is whole."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def _together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


_seed = click.option("--seed", type=count, help="Makes the run repeatable.")
_use = click.option("--use", metavar="NAME,NAME", help="The columns to use.  [default: all]")
_name = click.option("--name", help="What the report calls it.")
_claim = _together(
    click.option("--epsilon", type=float, help="The claimed ε. State the claim with this or one of the five below."),
    click.option("--delta", type=float, help="The δ that goes with --epsilon.  [default: 0]"),
    click.option("--rho", type=float, help="A claim of ρ-zCDP."),
    click.option("--mu", type=float, help="A claim of μ-Gaussian DP."),
    click.option("--renyi", metavar="ORDER:EPSILON,...", multiple=True, help="A claim of Rényi DP at these orders."),
    click.option("--tradeoff", metavar="FILE.py:NAME", help="A claim as a trade-off function."),
    click.option("--accountant", metavar="FILE.py:NAME", help="A claim as a DpEvent or accountant of dp_accounting."),
    click.option("--confidence", type=float, help="One-sided, for the whole run.  [default: 0.999]"),
)
_floats = click.option("--floats", metavar="report|fail|off", help="What a leak in low bits does.  [default: report]")
_budget = _together(
    click.option("--calls", type=count, help="The most outputs to draw."),
    click.option("--seconds", type=float, help="The most time to spend."),
)
_workers = _together(
    click.option("--jobs", type=count, default=1, help="Local worker processes."),
    click.option("--cluster", metavar="ADDRESS", help="A dask scheduler to run on."),
)
_stored = _together(
    click.argument("report"),
    click.option("--name", help="Which audit of the report."),
    click.option("--target", help="The mechanism, in place of the one that the report names."),
)
_release = _together(
    click.argument("estimator", type=click.Choice(["mean", "covariance", "gaussian"])),
    click.option("--epsilon", type=float, required=True, help="The ε to spend."),
    click.option("--delta", type=float, required=True, help="The δ to spend."),
    click.option("--outlier-threshold", type=float, help="A squared Mahalanobis distance.  [default: from the size]"),
)


def _layout(multiple: bool) -> Callable[[Any], Any]:
    """The flags that settle how a table is read."""
    option = partial(click.option, multiple=multiple, default=None)
    return _together(
        option("--header/--no-header", help="Whether the first line names the columns, where in doubt."),
        option("--separator", metavar="CHARACTER|tab|space|none", help="What parts the cells, where in doubt."),
        option("--decimal", metavar=".|,", help="The decimal mark, where a text file leaves it open."),
        option("--skip-lines", type=count, metavar="N", help="Lines above the table, where in doubt."),
        option("--sheet", metavar="NAME", help="Which sheet of a workbook."),
    )


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="dpwitness")
def dpwitness() -> None:
    """Is this mechanism as private as it claims?

    Exit codes: 0 passed; 1 a violation or a refuted claim; 2 bad input; 3 inconclusive, undecided or not released;
    4 the mechanism or the tool failed.
    """


def _names(use: str | None) -> list[str] | None:
    """A name that holds a comma is quoted, as in a header."""
    if use is None:
        return None
    try:
        return next(csv.reader([" ".join(use.splitlines())], skipinitialspace=True))
    except csv.Error as error:
        raise click.BadParameter(str(error), param_hint="--use") from None


def _popped_layout(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: flags.pop(name) for name in ("header", "separator", "decimal", "skip_lines", "sheet")}


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def _with_one_claim(session: Session, flags: dict[str, Any]) -> dict[str, Any]:
    from dpwitness.audits._internal import CLAIM_KEYS

    flags = flags | {"renyi": ",".join(flags["renyi"]) if flags["renyi"] else None}
    names = [f"--{key}" for key in CLAIM_KEYS]
    given = [f"--{key}" for key in CLAIM_KEYS if flags[key] is not None]
    if len(given) != 1:
        but = f", not {' and '.join(given)}" if given else ""
        raise click.UsageError(f"state the claim with exactly one of {', '.join(names[:-1])} and {names[-1]}{but}")
    session.reads(*(flags[key].rpartition(":")[0] for key in ("tradeoff", "accountant") if flags[key]))
    return flags


@dpwitness.command()
@click.option("--out", metavar="DIR", default="dpwitness-demo", show_default=True, help="Where the page goes.")
@_seed
@reporting
def demo(session: Session, out: str, seed: int | None) -> tuple["Report", int]:
    """Refute a published proof, measure its leak, and check the repair."""
    from ._commands.demo import demo

    report = demo(out, seed=seed, on_progress=session.show)
    session.closing_words = f"Open {Path(out, 'report.html').resolve()}"
    return report, PASSED


@dpwitness.command()
@click.argument("source", metavar="paper|repaired|calibrations|CLAIMS.toml")
@click.option("--seconds", type=float, help="The most work for one claim, in seconds of an idle core.  [default: 30]")
@click.option("--smtlib", metavar="DIR", help="Export what z3 proved, for another solver.")
@reporting
def verify(session: Session, source: str, **flags: Any) -> "Report":
    """Check a built-in proof, or decide your own claims."""
    from ._commands.proofs import proof_report

    session.reads(source)
    return proof_report(source, command_line(), session.show, **_given(flags))


@dpwitness.command()
@click.argument("target")
@_claim
@_floats
@click.option("--adjacency", metavar="replace|add-remove|l1|linf", required=True, help="What one person can change.")
@click.option("--rows", metavar="N|MIN:MAX", required=True, help="How many rows a dataset has.")
@click.option("--columns", type=count, help="Give the mechanism a matrix of this width.")
@click.option("--bounds", metavar="LO:HI", help="The range of every cell.")
@click.option("--integers", is_flag=True, help="Cells are int64.")
@click.option("--special-values", is_flag=True, help="NaN and infinities are legal.")
@click.option("--table", metavar="FILE|JSON", help="Give the mechanism a DataFrame with these columns.")
@click.option("--example", metavar="FILE", help="Take the columns from a CSV or Parquet file.")
@click.option("--user", metavar="COLUMN", help="The unit of privacy is all rows with one id.")
@click.option("--pair", metavar="FILE", multiple=True, help="Adjacent datasets to try first.")
@click.option("--event", metavar="FILE", multiple=True, help="An event to try too.")
@click.option("--search/--no-search", default=True, help="Without the search, only given pairs are tried.")
@_budget
@click.option("--trace", metavar="fail|report|off", help="Whether a trace may set the verdict.  [default: fail]")
@click.option("--stop-early", is_flag=True, help="End at the first confirmed violation.")
@click.option("--call-timeout", type=float, help="Seconds after which a call counts as hung.  [default: 30]")
@_seed
@_workers
@_name
@reporting
def audit(session: Session, target: str, **flags: Any) -> "Report":
    """Search for adjacent datasets that break a claim.

    TARGET is FILE.py:NAME, module:NAME or exec:COMMAND.
    """
    from dpwitness.audits._internal import AuditRecord, assignment_of, run_audit

    from ._document.entry import Entry, Remarks
    from ._io.inputs import audit_options
    from ._render.repeat import awaiting_a_claim
    from ._report import Report

    flags = _with_one_claim(session, flags)
    session.reads(target.rpartition(":")[0], flags["table"], flags["example"], *flags["pair"], *flags["event"])
    assignment = assignment_of(target, audit_options(flags, Path()))
    seed = "" if flags["seed"] is not None or "--" in sys.argv else f" --seed {assignment.settings.seed}"
    without_claim = command_without("epsilon", "delta")

    def report_of(record: AuditRecord) -> Report:
        entry = Entry(record, Remarks(repeat=command_line() + seed))
        return Report.of([awaiting_a_claim(entry, without_claim)], command=command_line())

    return report_of(run_audit(assignment, lambda standing: session.follow(standing, report_of)))


@dpwitness.command()
@_stored
@_workers
@reporting
def resume(session: Session, report: str, jobs: int, cluster: str | None, **flags: Any) -> "Report":
    """Go on with an interrupted audit. REPORT is brought up to date, unless --json names another file."""
    from dpwitness.audits._internal import read_placement

    from ._commands.stored import resume_report

    session.outputs.setdefault("json", report)
    return resume_report(report, command_line(), session.follow, read_placement(jobs=jobs, cluster=cluster), **flags)


@dpwitness.command()
@_stored
@_budget
@click.option("--confidence", type=float, help="For all that is replayed.  [default: as stored]")
@_seed
@_workers
@reporting
def replay(session: Session, report: str, jobs: int, cluster: str | None, **flags: Any) -> "Report":
    """Check a stored bound from its counts, and measure its witness afresh."""
    from dpwitness.audits._internal import read_placement

    from ._commands.stored import replay_report

    session.reads(report)
    return replay_report(report, command_line(), session.show, read_placement(jobs=jobs, cluster=cluster), **flags)


@dpwitness.command()
@click.argument("first")
@click.argument("second")
@_claim
@_floats
@_use
@_layout(multiple=True)
@click.option("--empty-lines", type=click.Choice(["missing", "skip"]), help="What an empty line is, where in doubt.")
@click.option("--exact", is_flag=True, default=None, help="Both files hold the outputs unrounded, as returned.")
@_seed
@_name
@reporting
def samples(session: Session, first: str, second: str, use: str | None, **flags: Any) -> "Report":
    """Test a claim on two files of outputs, recorded on adjacent datasets.

    A flag for the layout holds for both files. Given twice, it holds for the first and then for the second.
    """
    from dpwitness.audits import audit_samples

    from ._document.entry import read_entry
    from ._io.samples import read_samples
    from ._render.repeat import awaiting_a_claim
    from ._report import Report

    flags = _with_one_claim(session, flags)
    session.reads(first, second)
    layout = _popped_layout(flags)
    read = read_samples(first, second, use=_names(use), empty_lines=flags.pop("empty_lines"), **layout)
    result = audit_samples(read.first, read.second, **_given(flags))
    entry = read_entry(result.to_dict()).with_notes(*read.notes)
    return Report.of([awaiting_a_claim(entry, command_without("epsilon", "delta"))], command=command_line())


@dpwitness.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@_claim
@_layout(multiple=True)
@click.option("--seed", type=count, help="Breaks ties between scores.  [default: 0]")
@_name
@reporting
def canaries(session: Session, files: tuple[str, ...], **flags: Any) -> "Report":
    """Test a claim on one run, by the scores of canaries.

    FILE has a row for each canary. Its column `included` holds a fair coin, and `score` is higher where the release
    suggests that the canary was included. Several files are several rounds, and so are the values of a column `round`.

    A flag for the layout holds for all files, or is given once for each.
    """
    from dpwitness.audits import audit_scores

    from ._document.entry import read_entry
    from ._io.canaries import read_canaries
    from ._report import Report

    flags = _with_one_claim(session, flags)
    session.reads(*files)
    read = read_canaries(files, **_popped_layout(flags))
    result = audit_scores(read.coins, read.scores, **_given(flags))
    return Report.of([read_entry(result.to_dict()).with_notes(*read.notes)], command=command_line())


@dpwitness.command()
@click.argument("config", required=False)
@click.option("--out", metavar="DIR", help="Where the four reports go.  [default: dpwitness-reports]")
@reporting
def check(session: Session, config: str | None, out: str | None) -> "Report":
    """Run the audits and proofs of dpwitness.toml, for CI."""
    from ._gate.gate import check

    session.reads(config, "dpwitness.toml", "pyproject.toml")
    return check(config, out=out, on_progress=session.show)


@dpwitness.command()
@click.argument("directory", default=".")
def init(directory: str) -> int:
    """Write a working dpwitness.toml, with a mechanism and a claim."""
    from ._gate.starter import init

    for path in init(directory):
        click.echo(f"Wrote {printable(path)}")
    click.echo("Next, run `dpwitness check` in that directory.")
    return PASSED


@dpwitness.command()
@_release
@click.option("--rows", type=count, required=True, help="How many rows the table has.")
@click.option("--columns", type=count, required=True, help="How many columns it has.")
@reporting
def plan(session: Session, estimator: str, **flags: Any) -> "Report":
    """Say how many rows a release needs and what error to expect, before any data are read."""
    from ._commands.plans import plan
    from ._report import document_of

    report = plan(estimator, **flags)
    (entry,) = document_of(report).entries
    if not entry.record.certified:
        session.closing_words = f"Error: {entry.record.reason}"
    return report


@dpwitness.command()
@_release
@click.argument("file")
@_use
@click.option("--drop-missing", is_flag=True, help="Drop incomplete rows, and treat the count of the rest as public.")
@_layout(multiple=False)
@click.option("--keep-totals", is_flag=True, help="A row with a label such as Total is a row like any other.")
@click.option("--seed", type=count, help="For tests only: a seeded release is not private.")
@reporting
def estimate(session: Session, estimator: str, file: str, use: str | None, **flags: Any) -> "Report":
    """Release a private mean or covariance of a CSV, xlsx, Parquet or .npy file."""
    from ._commands.estimates import estimate

    session.reads(file)
    session.show("reading and estimating", 0)
    flags["skip_lines"] = flags["skip_lines"] or 0
    return estimate(estimator, file, use=_names(use), **flags)


@dpwitness.command()
@click.argument("report")
@reporting
def render(session: Session, report: str) -> tuple["Report", int]:
    """Draw a stored report in another format."""
    from ._report import Report

    session.reads(report)
    return Report.load(report), PASSED


def main(arguments: Sequence[str] | None = None) -> None:
    sys.exit(run(dpwitness, arguments))
