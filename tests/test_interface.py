"""The public interface: what was released stays, and all of it is documented."""

import importlib
import inspect
import json
import re
import typing

import pytest

from helpers import ROOT, public_interface

RELEASED = json.loads((ROOT / "tests" / "released_interface.json").read_text("utf-8"))
CURRENT = public_interface()
MODULES = [f"dpwitness.{name}" for name in ("audits", "estimators", "estimators.paper", "reports", "verify")]
MODULES.append("dpwitness.reports.pytest_plugin")


def became_optional(entry, current):
    """That breaks no caller."""
    argument, _, default = entry.rpartition(" ")
    return default == "required" and any(each.startswith(f"{argument} ") for each in current)


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_keeps_its_arguments_and_flags(name):
    released, current = RELEASED[name], CURRENT[name]
    assert [entry for entry in released if entry not in current and not became_optional(entry, current)] == []
    by_position = [entry for entry in released if entry.startswith("positional")]
    assert current[: len(by_position)] == by_position
    assert [entry for entry in current if entry not in released and entry.endswith("required")] == []


def public_objects():
    for module in map(importlib.import_module, MODULES):
        yield from (getattr(module, name) for name in module.__all__)


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_every_public_name(module):
    listed = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", (ROOT / "docs/reference.md").read_text("utf-8")))))
    assert set(importlib.import_module(module).__all__) <= listed


def public_functions():
    for found in public_objects():
        members = [found]
        if inspect.isclass(found):
            members = [member for name, member in inspect.getmembers(found) if not name.startswith("_")]
        yield from filter(inspect.isfunction, members)


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__qualname__)
def test_a_public_function_documents_each_argument_and_names_only_public_types(function):
    documented = re.findall(r"(?m)^ +\**(\w+): ", inspect.getdoc(function))
    assert set(inspect.signature(function).parameters) - {"self"} <= set(documented)
    public = {found.__name__: found for found in public_objects()}
    ours = [kind for kind in types_in(typing.get_type_hints(function, localns=public).values()) if is_ours(kind)]
    assert [kind for kind in ours if kind not in public.values()] == []


def types_in(annotations):
    for annotation in annotations:
        if isinstance(annotation, list):
            yield from types_in(annotation)
        else:
            yield annotation
            yield from types_in(typing.get_args(annotation))


def is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("dpwitness")
