"""The HTML report: one file, with no script and nothing fetched."""

from functools import cache
from importlib import import_module
from types import ModuleType

from jinja2 import Environment, PackageLoader, StrictUndefined

from dpwitness.reports._document import outcome
from dpwitness.reports._document.document import Document
from dpwitness.reports._document.entry import Kind

from . import graph, plots, wording
from .repeat import gaussian_test, repeat_by_canaries, repeat_command
from .sections import sections
from .text import error_percent, printable


def draw(document: Document) -> str:
    audit_words = wording.audit_wording() if document.of_kind(Kind.AUDIT) else None
    # Anchors are positions, because names are the user's.
    anchors = {id(entry): f"r{position}" for position, entry in enumerate(document.entries)}
    template = _environment(audit_words).get_template("page.html")
    return template.render(
        report=document.header,
        entries=document.entries,
        sections=sections(document),
        anchor=lambda entry: anchors[id(entry)],
    )


@cache
def _environment(audit_words: ModuleType | None) -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(
        Kind=Kind,
        audit_words=audit_words,
        bill=audit_words and import_module(".bill", __package__),
        canary_bounds=audit_words and import_module(".canary_bounds", __package__),
        canary_words=audit_words and import_module(".canary_wording", __package__),
        claim_words=audit_words and import_module(".claim_wording", __package__),
        error_percent=error_percent,
        gaussian_test=gaussian_test,
        layout=graph.layout,
        overview=graph.overview,
        outcome=outcome,
        plots=plots,
        repeat_by_canaries=repeat_by_canaries,
        repeat_command=repeat_command,
        trace_words=audit_words and import_module(".trace_wording", __package__),
        tradeoff=audit_words and import_module(".tradeoff", __package__),
        training_words=audit_words and import_module(".training_wording", __package__),
        words=wording,
    )
    return environment
