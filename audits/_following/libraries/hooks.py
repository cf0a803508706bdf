"""Puts a function in the place of a library's, for the length of a call."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from dpwitness.audits._following.call import current

Function = Callable[..., Any]


class Hook(NamedTuple):
    """`follow` takes the call, the real function and its arguments. A method's `name` is "Class.method"."""

    module: str
    name: str
    follow: Function


def where_followed(follow: Function, real: Function) -> Function:
    """Outside a followed call, in another thread and inside another sampler, it is just the real function."""

    def stand_in(*arguments: Any, **keywords: Any) -> Any:
        if (call := current()) is None:
            return real(*arguments, **keywords)
        arguments, keywords = call.read((arguments, keywords), "a library's sampler")
        return follow(call, real, *arguments, **keywords)

    return stand_in


@contextlib.contextmanager
def installed(hooks: Iterable[Hook]) -> Iterator[None]:
    """A hook is skipped if its module is not imported, or if this version of the library lacks its function."""
    with contextlib.ExitStack() as restoring:
        for hook in hooks:
            if (module := sys.modules.get(hook.module)) is None:
                continue
            class_name, _, name = hook.name.rpartition(".")
            owner = _own_member(module, class_name) if class_name else module
            if not callable(real := _own_member(owner, name)):
                continue
            # A native class may refuse.
            with contextlib.suppress(TypeError, AttributeError):
                setattr(owner, name, where_followed(hook.follow, real))
                restoring.callback(setattr, owner, name, real)
        yield


def _own_member(owner: Any, name: str) -> Any:
    """An inherited method is hooked where it is defined, and a lazy module is not made to import anything."""
    return getattr(owner, "__dict__", {}).get(name)
