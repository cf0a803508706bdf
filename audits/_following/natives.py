"""Watches for calls of native code that could bring in randomness. It backs up `reach`, which cannot see them all."""

import contextlib
import gc
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from types import FrameType, ModuleType
from typing import Any

from .call import Call, EscapeKind
from .places import AUDITS
from .reach import is_known

# Whoever calls these, they tell something that the data and the noise do not decide.
_OUTSIDE = frozenset({"posix", "nt", "time", "_random", "_socket", "_ssl", "_uuid", "_io", "_ctypes", "select"})
# These only write what they learn.
_TRUSTED_CALLERS = (AUDITS + os.sep, os.path.dirname(logging.__file__) + os.sep, warnings.__file__, "<frozen ")


def _module_of(function: Any) -> str:
    owner = getattr(function, "__self__", None)
    if isinstance(owner, ModuleType):
        return owner.__name__
    name = getattr(function, "__name__", "")
    classes = owner.__mro__ if isinstance(owner, type) else type(owner).__mro__
    return next((kind.__module__ for kind in classes if name in vars(kind)), None) or function.__module__ or "builtins"


@contextlib.contextmanager
def natives_watched(call: Call) -> Iterator[None]:
    def profile(frame: FrameType, event: str, function: Any) -> None:
        if event != "c_call" or not call.is_followed or (file := frame.f_code.co_filename).startswith(_TRUSTED_CALLERS):
            return
        module = _module_of(function)
        if module in _OUTSIDE or (call.owners.is_own(file) and not is_known(module)):
            call.escape(f"native code is called ({module}.{function.__name__})", EscapeKind.UNWATCHED)

    earlier = sys.getprofile()
    # The collector runs other people's callbacks and finalisers, at any moment.
    was_collecting = gc.isenabled()
    gc.disable()
    sys.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(earlier)
        if was_collecting:
            gc.enable()
