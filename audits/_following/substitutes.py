"""The hooks of rewritten code. Each does just what the original would, unless noise or a generator is involved."""

import operator
import random
import sys
from collections.abc import Callable
from functools import partial
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

import numpy as np

from .call import Call, EscapeKind, current
from .containers import is_container, is_pandas
from .generators import DEFAULT_RNG, followed_method, made, unwatched, watched
from .noisy import Noisy, holds_noise, plain
from .places import Owners
from .rewriting import Rewriting
from .sources import GLOBAL_OF_NUMPY

_Substitute = Callable[..., Any]


def _number(kind: type, call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    if len(arguments) != 1 or keywords or not isinstance(arguments[0], Noisy):
        return kind(*arguments, **keywords)
    return call.operations.cast(arguments[0], kind, exact=kind is not int)


def _of_the_real_value(function: Callable[..., Any], call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    """For a function that looks only at the type of its first argument."""
    first = [unwatched(each._value if isinstance(each, Noisy) else each) for each in arguments[:1]]
    return function(*first, *arguments[1:], **keywords)


def _array(function: Callable[..., Any], call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    dtypes = [*arguments[1:], *keywords.values()]
    is_plain = len(dtypes) <= 1 and keywords.keys() <= {"dtype"}
    if not (arguments and is_plain and holds_noise(arguments[0])) or any(np.dtype(each) != float for each in dtypes):
        return function(*arguments, **keywords)
    array = call.operations.moved(function, arguments[0])
    return call.operations.cast(array, lambda entries: np.asarray(entries, *dtypes), exact=True)


def _emptied(function: Callable[..., Any], call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    """What the memory held before is a coin of its own. This makes code that reads it differ from its untraced run."""
    array = function(*map(plain, arguments), **keywords)
    if type(array) is np.ndarray and array.dtype.kind in "iuf":
        array.fill(np.nan if array.dtype.kind == "f" else np.iinfo(array.dtype).max)
    return array


def _table(kind: type, call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    if not (arguments and holds_noise(arguments[0])) or len(arguments) > 2 or keywords.keys() - _LABELS:
        return kind(*call.read(arguments, kind.__name__), **call.read(keywords, kind.__name__))
    rest, keywords = call.read((arguments[1:], keywords), "the labels of a table")
    return call.operations.moved(lambda data: kind(data, *rest, **keywords), arguments[0])


def _applied(method: MethodType, call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    """pandas collects proxies as objects, where it would have made a column of floats."""
    result = method(*arguments, **keywords)
    if is_pandas(result) and result.ndim == 1 and result.dtype == object and holds_noise(cells := result.tolist()):
        return _table(type(result), call, cells, index=result.index, name=result.name)
    return result


def _assigned(method: MethodType, call: Call, /, **columns: Any) -> Any:
    if not holds_noise(columns) or any(map(callable, columns.values())):
        return method(**columns)
    return call.operations.moved(lambda both: both[0].assign(**both[1]), (method.__self__, columns))


def _variates(method: MethodType, call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    """scipy holds on to numpy's global generator, where no patch reaches it."""
    given = keywords.get("random_state")
    if given is None and getattr(method.__self__, "random_state", None) is GLOBAL_OF_NUMPY:
        given = GLOBAL_OF_NUMPY
    return method(*arguments, **(keywords if given is None else keywords | {"random_state": watched(given)}))


def _generator(make: Callable[..., Any], call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    return made(make, *arguments, **keywords)


def _raw_memory(function: Callable[..., Any], call: Call, /, *arguments: Any, **keywords: Any) -> Any:
    call.escape("an array is made from raw memory", EscapeKind.UNMODELLED)
    return function(*arguments, **keywords)


_LABELS = frozenset({"index", "columns", "name"})
_BIT_GENERATORS = (np.random.PCG64, np.random.PCG64DXSM, np.random.MT19937, np.random.Philox, np.random.SFC64)
_GROUPS: dict[_Substitute, tuple[Any, ...]] = {
    _number: (float, int, np.float64),
    _of_the_real_value: (isinstance, type, np.isscalar),
    _array: (np.array, np.asarray, np.asanyarray, np.atleast_1d),
    _emptied: (np.empty, np.empty_like),
    _raw_memory: (np.ndarray,),
    _generator: (DEFAULT_RNG, np.random.Generator, np.random.RandomState, random.Random, *_BIT_GENERATORS),
}
# By id, since a callable need not be hashable.
_SUBSTITUTES = {id(original): substitute for substitute, originals in _GROUPS.items() for original in originals}
_METHODS_OF_PANDAS: dict[str, _Substitute] = {"apply": _applied, "map": _applied, "assign": _assigned}


def _substitute_of(callee: Any) -> _Substitute | None:
    pandas = sys.modules.get("pandas")
    if pandas and (callee is pandas.Series or callee is pandas.DataFrame):
        return _table
    if type(callee) is not MethodType:
        return _SUBSTITUTES.get(id(callee))
    name = getattr(callee, "__name__", "")
    if is_pandas(callee.__self__):
        return _METHODS_OF_PANDAS.get(name)
    return _variates if name == "rvs" and type(callee.__self__).__module__.startswith("scipy.stats") else None


class _Keys:
    def __getitem__(self, key: Any) -> Any:
        return key


class Hooks:
    key = _Keys()

    def __init__(self, owners: Owners) -> None:
        self._owners = owners
        self._rewriting = Rewriting(self)

    def callee(self, callee: Any) -> Any:
        """What is called in its place."""
        if (call := current()) is None:
            return callee
        if substitute := _substitute_of(callee):
            return partial(substitute, callee, call)
        kind = type(callee)
        if kind is FunctionType:
            return self._rewriting.copy_of(callee) if self._owners.is_own(callee.__code__.co_filename) else callee
        if kind is partial:
            return partial(self.callee(callee.func), *callee.args, **callee.keywords)
        owner = callee.__self__ if kind in (MethodType, BuiltinFunctionType) else None
        if type(owner) in (np.random.Generator, np.random.RandomState, random.Random, random.SystemRandom):
            return followed_method(owner, callee.__name__)
        if kind is MethodType:
            return MethodType(self.callee(callee.__func__), owner)
        if type(method := vars(kind).get("__call__")) is FunctionType:
            return MethodType(self.callee(method), callee)
        return callee

    def in_place(self, name: str, target: Any, other: Any) -> Any:
        if (call := current()) is None:
            return getattr(operator, f"i{name}")(target, other)
        return call.operations.in_place(name, target, other)

    def new_item(self, name: str, owner: Any, item: Any, other: Any) -> Any:
        """An item of an array or a table is written back, so a copy of it serves."""
        is_written_back = isinstance(owner, Noisy) or is_container(owner)
        if (call := current()) and is_written_back and is_container(item) and holds_noise(other):
            item = call.operations.without_noise(item.copy())
        return self.in_place(name, item, other)

    def able_to_hold(self, target: Any, item: Any) -> Any:
        call = current()
        return call.operations.able_to_hold_noise(target) if call and holds_noise(item) else target

    def settle_container(self, target: Any) -> None:
        if isinstance(target, Noisy):
            self.settle()

    def settle(self) -> None:
        if call := current():
            call.operations.settle()
