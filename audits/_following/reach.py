"""All that the mechanism can name, found without running it. A verdict by trace needs every piece to be known.

Native code, clocks and memory leave no mark in a trace, so only a short list of libraries is allowed.
"""

import collections
import contextlib
import copyreg
import dis
import functools
import logging
import sys
import zlib
from collections.abc import Iterable, Iterator
from operator import methodcaller
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from dpwitness.audits._model.unpacking import attributes_of

from .containers import is_pandas
from .places import Owners, is_generated
from .rewriting import inner_codes
from .sources import GENERATORS, GLOBAL_OF_NUMPY, GLOBAL_OF_PYTHON

# Their results follow from their arguments, or from generators that are watched.
KNOWN_MODULES = frozenset(
    {"numpy", "pandas", "scipy", "builtins", "math", "cmath", "statistics", "random", "fractions", "decimal", "numbers"}
    | {"itertools", "functools", "operator", "collections", "heapq", "bisect", "copy", "contextlib", "string", "re"}
    | {"dataclasses", "enum", "abc", "types", "typing", "__future__", "json", "logging", "warnings"}
)
_UNKNOWN_PARTS = ("numpy.ctypeslib", "numpy.f2py", "numpy.testing", "scipy.sparse.linalg", "scipy.linalg.interpolative")
# Addresses, hashes of text, files, reflection, and the inside of a generator or a proxy.
_DENIED_BUILTINS = frozenset(
    {"id", "hash", "open", "input", "eval", "exec", "compile", "globals", "vars", "dir", "__import__", "__builtins__"}
    | {"getattr", "setattr", "delattr", "hasattr", "memoryview"}
)
_DENIED_ATTRIBUTES = frozenset(
    {"bit_generator", "_bit_generator", "ctypes", "cffi", "SystemRandom", "attrgetter", "methodcaller", "eval"}
    | {"now", "today", "utcnow", "load", "loadtxt", "fromfile", "genfromtxt", "memmap", "LogRecord", "makeLogRecord"}
    | {"_value", "_nodes", "_operations", "_real", "tb_frame", "gi_frame", "as_strided", "seterr", "seterrcall"}
)
_HARMLESS_SPECIAL_ATTRIBUTES = frozenset({"__init__", "__post_init__", "__call__", "__name__", "__setattr__"})
_DENIED_TEXTS = frozenset({"now", "today"})
_CONSTANTS = (type(None), bool, int, float, complex, bytes, range, slice, type(...), np.generic, np.dtype)
_CONTAINERS = (list, tuple, set, frozenset, collections.deque)
_CACHE = type(functools.cache(len))
# Members of a class that only describe it.
_DESCRIPTIVE = frozenset(
    {"__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__annotate_func__", "_abc_impl"}
    | {"__annotations_cache__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__"}
)
_MOST_OBJECTS = 200_000


def home_of(function: Any) -> str:
    """The file in which the mechanism is defined, if it has one."""
    while isinstance(function, functools.partial):
        function = function.func
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return code.co_filename if isinstance(code, CodeType) else ""


def is_known(module: str) -> bool:
    """With its native half, such as _heapq."""
    package = module.partition(".")[0]
    return bool({package, package.removeprefix("_")} & KNOWN_MODULES) and not module.startswith(_UNKNOWN_PARTS)


def _all_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in inner_codes(code):
        yield from _all_codes(inner)


class Reach:
    """`refusal` names the first thing that is not known. `state` changes whenever anything in reach does."""

    def __init__(self, function: Any, owners: Owners) -> None:
        self.refusal: str | None = None
        self.generators: list[Any] = []
        self.caches: list[Any] = []
        self.state: list[Any] = []
        self._function = function
        self._owners = owners
        self._seen: dict[int, Any] = {}
        self._attributes: set[str] = set()
        self._modules: list[ModuleType] = []
        self._waiting = [function]
        self._walk()
        self._seen.clear()

    def again(self) -> "Reach":
        return Reach(self._function, self._owners)

    def _refuse(self, what: str) -> None:
        self.refusal = self.refusal or f"the mechanism can reach {what}, which may hide randomness or memory"

    def _walk(self) -> None:
        followed: set[tuple[str, str]] = set()
        while self._waiting:
            while self._waiting:
                if len(self.state) > _MOST_OBJECTS:
                    self._refuse(f"more than {_MOST_OBJECTS:,} objects")
                    return
                self._visit(self._waiting.pop())
            # A module may be passed from one function to another, so each is searched for every name.
            for module in self._modules:
                for name in sorted(self._attributes & vars(module).keys()):
                    if (module.__name__, name) not in followed:
                        followed.add((module.__name__, name))
                        self._follow(module, name)

    def _follow(self, module: ModuleType, name: str) -> None:
        """A known module's public names are known too, but what it has imported need not be."""
        member = vars(module)[name]
        is_vouched_for = is_known(module.__name__) and not name.startswith("_")
        if isinstance(member, ModuleType | BuiltinFunctionType) or not is_vouched_for:
            self._waiting.append(member)

    def _visit(self, value: Any) -> None:
        kind = type(value)
        if kind is str and value.lower() in _DENIED_TEXTS:
            self._refuse("the time")
        if kind is str or kind in _CONSTANTS or issubclass(kind, np.generic | np.dtype):
            self.state.append(repr(value) if kind is not int else value)
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self.state.append(kind)
            self._waiting += self._parts_of(value)

    def _parts_of(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if isinstance(value, ModuleType):
            self._visit_module(value.__name__, value)
        elif kind is FunctionType:
            return self._parts_of_a_function(value)
        elif kind is MethodType:
            return value.__self__, *([] if isinstance(value.__self__, GENERATORS) else [value.__func__])
        elif kind is functools.partial:
            return value.func, value.args, value.keywords, vars(value)
        elif kind is _CACHE:
            self.caches.append(value)
            return [value.__wrapped__]
        elif isinstance(value, type):
            return self._parts_of_a_class(value)
        elif isinstance(value, GENERATORS):
            self._visit_generator(value)
        else:
            return self._parts_of_an_instance(value)
        return ()

    def _visit_module(self, name: str, module: ModuleType | None) -> None:
        is_own = self._owners.is_own(getattr(module, "__file__", None) or "<frozen module>")
        if not (is_known(name) or is_own) or (is_own and not str(getattr(module, "__file__", "")).endswith(".py")):
            self._refuse(f"the module {name}")
        elif module:
            self._modules.append(module)

    def _visit_generator(self, generator: Any) -> None:
        if not is_known(type(generator).__module__) or type(generator).__name__ in _DENIED_ATTRIBUTES:
            self._refuse(f"a generator of the class {type(generator).__name__}")
        elif generator is not GLOBAL_OF_NUMPY and generator is not GLOBAL_OF_PYTHON:
            self.generators.append(generator)

    def _parts_of_a_function(self, function: FunctionType) -> Iterator[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                cells.append(cell.cell_contents)
        file = function.__code__.co_filename
        if not self._owners.is_own(file) or is_known(module := function.__globals__.get("__name__") or ""):
            module = function.__globals__.get("__name__") or file
            if not is_known(module):
                self._refuse(f"{module}.{function.__name__}")
            # A function that a known one made, as a decorator does, may hold anything.
            if not is_known(function.__module__ or "") or "<locals>" in function.__qualname__:
                yield from (*cells, vars(function))
            return
        yield from (*cells, function.__defaults__, function.__kwdefaults__, vars(function))
        for code in _all_codes(function.__code__):
            yield from (constant for constant in code.co_consts if isinstance(constant, str | tuple))
            for instruction in dis.get_instructions(code):
                yield from self._named_by(instruction, function.__globals__)

    def _named_by(self, instruction: dis.Instruction, namespace: dict[str, Any]) -> Iterator[Any]:
        operation, name = instruction.opname, instruction.argval
        if operation in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL"):
            if name in _DENIED_BUILTINS and (name not in namespace or name.startswith("__")):
                self._refuse(f"{name}()")
            else:
                yield namespace.get(name)
        elif operation == "IMPORT_NAME":
            package = namespace.get("__package__")
            self._visit_module(name, sys.modules.get(name) or sys.modules.get(f"{package}.{name}".rstrip(".")))
        elif operation in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM", "STORE_ATTR"):
            self._attributes.add(name)
            is_special = name.startswith("__") and name.endswith("__") and name not in _HARMLESS_SPECIAL_ATTRIBUTES
            if name in _DENIED_ATTRIBUTES or is_special or name.startswith("read_"):
                self._refuse(f".{name}")

    def _is_own_class(self, kind: type) -> bool:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        is_sent_by_value = file is None and kind.__module__ not in sys.builtin_module_names
        is_source = is_sent_by_value or (str(file).endswith(".py") and self._owners.is_own(str(file)))
        return is_source and not is_known(kind.__module__)

    def _parts_of_a_class(self, kind: type) -> Iterable[Any]:
        if not self._is_own_class(kind):
            if not is_known(kind.__module__) or kind.__name__ in _DENIED_ATTRIBUTES:
                self._refuse(f"{kind.__module__}.{kind.__name__}")
            return ()
        members = [each for name, each in vars(kind).items() if name not in _DESCRIPTIVE and not _is_generated(each)]
        fields = vars(kind).get("__dataclass_fields__", {}).values()
        return [type(kind), *kind.__bases__, *members, *((each.default, each.default_factory) for each in fields)]

    def _parts_of_an_instance(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if kind in (staticmethod, classmethod):
            return [value.__func__]
        if kind is property:
            return value.fget, value.fset
        if isinstance(value, logging.Logger) or kind.__name__ in ("member_descriptor", "_tuplegetter"):
            return ()
        if isinstance(value, Iterator):
            self._refuse("an iterator that outlives the call")
        if kind is np.ndarray and value.dtype != object:
            self.state.append((value.shape, zlib.crc32(value.tobytes())))
            return [value.base] if value.base is not None else ()
        if kind is np.ndarray or is_pandas(value):
            return np.asarray(value, dtype=object).ravel().tolist()
        own_parts = [kind, *attributes_of(value).values()]
        if isinstance(value, dict):
            self.state.append(len(value))
            return [*value, *value.values(), getattr(value, "default_factory", None), *own_parts]
        if isinstance(value, _CONTAINERS):
            self.state.append(len(value))
            return [*value, *own_parts]
        if self._is_own_class(kind) or kind.__name__ == "SimpleNamespace":
            return own_parts
        return self._parts_of_a_librarys_object(value)

    def _parts_of_a_librarys_object(self, value: Any) -> Iterable[Any]:
        if type(value) is BuiltinFunctionType:
            name = value.__name__
            if name in _DENIED_ATTRIBUTES | _DENIED_BUILTINS:
                self._refuse(f"{name}()")
            return [value.__self__]
        if type(value) is bytearray:
            return [bytes(value)]
        module = getattr(value, "__module__", None) if callable(value) else None
        is_plain = type(value).__module__ != "builtins" or type(value).__name__.endswith("descriptor")
        if not (is_known(module or type(value).__module__) and is_plain) or isinstance(value, np.ndarray):
            self._refuse(f"an object of the class {type(value).__name__}")
            return ()
        return self._pickled_parts(value)

    def _pickled_parts(self, value: Any) -> Iterable[Any]:
        """All that a copy would need, which even a native object tells. One that is pickled by name has no state."""
        try:
            reduced = copyreg.dispatch_table.get(type(value), methodcaller("__reduce_ex__", 2))(value)
        except Exception:
            self._refuse(f"an object of the class {type(value).__name__}")
            return ()
        parts = () if isinstance(reduced, str) else reduced[1:]
        return [list(each) if isinstance(each, Iterator) else each for each in parts]


def _is_generated(member: Any) -> bool:
    function = getattr(member, "__wrapped__", member)
    return type(function) is FunctionType and is_generated(function.__code__)
