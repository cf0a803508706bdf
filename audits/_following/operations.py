"""What each operation does to a proxy. It is followed only if it is listed here, and any other is an escape."""

import operator
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .algebra import Algebra, scalar_or_itself
from .containers import floats, is_container, is_numeric, is_pandas
from .noisy import Noisy, NoisyContainer, holds_noise, plain

_Arguments = tuple[Any, ...]
_Keywords = dict[str, Any]

_ARITHMETIC = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.divide: "truediv",
    np.matmul: "matmul",
    np.negative: "neg",
    np.positive: "pos",
}
# The noise cannot change what these give, since a noisy value is finite.
_BLIND_UFUNCS = frozenset({np.isnan, np.isinf, np.isfinite})
_BLIND_FUNCTIONS = frozenset({np.shape, np.ndim, np.size, np.zeros_like, np.ones_like})
_BLIND_ATTRIBUTES = frozenset({"shape", "ndim", "size", "dtype", "dtypes", "index", "columns", "name", "empty", "keys"})
# These only move or copy the numbers in their first argument.
_MOVING_FUNCTIONS = frozenset(
    getattr(np, name)
    for name in (
        *("reshape", "ravel", "transpose", "squeeze", "expand_dims", "swapaxes", "moveaxis", "broadcast_to", "copy"),
        *("flip", "roll", "take", "repeat", "tile", "delete", "diag", "diagonal", "triu", "tril", "split"),
        *("concatenate", "stack", "vstack", "hstack", "column_stack"),
    )
)
_MOVING_METHODS = frozenset(
    {"reshape", "ravel", "flatten", "transpose", "squeeze", "swapaxes", "take", "repeat", "copy", "item", "tolist"}
    | {"to_list", "to_numpy", "to_dict", "to_frame", "rename", "rename_axis", "sort_index", "head", "tail"}
)
_MOVING_ATTRIBUTES = frozenset({"T", "values", "real"})
_HARMLESS_KEYWORDS = frozenset({"axis", "axes", "shape", "shift", "reps", "repeats", "k", "name", "columns", "orient"})
_LINEAR_IN_THE_FIRST = frozenset({np.cumsum, np.diff, np.trace})
_LINEAR_IN_EACH = frozenset({np.outer, np.inner, np.tensordot, np.einsum})
_METHODS_AS_FUNCTIONS = {name: getattr(np, name) for name in ("sum", "mean", "dot", "cumsum", "round")}


class Operations(Algebra):
    # A proxy that took the place of a plain container, and what gives that container if anything still holds it.
    _replaced: tuple[Noisy, Callable[[], Any]] | None = None

    def _unlisted(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        arguments, keywords = self.read((arguments, keywords), f"{getattr(function, '__name__', 'a function')}()")
        return function(*arguments, **keywords)

    def arithmetic(self, name: str, function: Callable[..., Any], operands: _Arguments) -> Any:
        result = function(*plain(operands))
        if name in ("neg", "pos"):
            return self.scaled(result, operands[0], -1.0 if name == "neg" else 1.0)
        left, right = operands
        if name in ("add", "sub"):
            return self.added(result, left, right, -1.0 if name == "sub" else 1.0)
        if holds_noise(right) and (holds_noise(left) or name == "truediv"):
            return self.lost(result, "a value is multiplied or divided by a noisy one")
        if name == "matmul":
            return self.product(result, left, right)
        noisy, factor = (left, right) if holds_noise(left) else (right, left)
        return self.scaled(result, noisy, factor, divides=name == "truediv")

    def ufunc(self, ufunc: np.ufunc, method: str, inputs: _Arguments, keywords: _Keywords) -> Any:
        if method == "__call__" and ufunc in _BLIND_UFUNCS and not keywords:
            return ufunc(*plain(inputs))
        if method == "__call__" and ufunc is np.rint and not keywords:
            return self.cast(inputs[0], ufunc, exact=False)
        if method != "__call__" or ufunc not in _ARITHMETIC or keywords.keys() - {"out"} or not holds_noise(inputs):
            return self._unlisted(ufunc if method == "__call__" else getattr(ufunc, method), *inputs, **keywords)
        if not keywords:
            return self.arithmetic(_ARITHMETIC[ufunc], ufunc, inputs)
        (out,) = keywords["out"]
        out[...] = self.arithmetic(_ARITHMETIC[ufunc], partial(ufunc, out=plain(out).copy()), inputs)
        return out

    def function(self, function: Callable[..., Any], arguments: _Arguments, keywords: _Keywords) -> Any:
        if arguments and not holds_noise(keywords) and (followed := self._followed(function, arguments, keywords)):
            return followed()
        return self._unlisted(function, *arguments, **keywords)

    def _followed(
        self, function: Callable[..., Any], arguments: _Arguments, keywords: _Keywords
    ) -> Callable[[], Any] | None:
        first, *rest = arguments
        really = partial(function, *plain(arguments), **keywords)
        noisy_places = [place for place, each in enumerate(arguments) if holds_noise(each)]
        in_the_first = noisy_places == [0]
        of_one_array = len(noisy_places) == 1 and isinstance(arguments[noisy_places[0]], Noisy)
        if function in _BLIND_FUNCTIONS and in_the_first:
            return really
        if function in (np.round, np.around) and in_the_first and len(rest) <= 1 and "out" not in keywords:
            return partial(self.cast, first, lambda value: function(value, *rest, **keywords), exact=False)
        if keywords.keys() - _HARMLESS_KEYWORDS - {"keepdims"}:
            return None
        if function in _MOVING_FUNCTIONS and in_the_first and not any(map(_may_be_written, rest[1:])):
            return partial(self.moved, lambda value: function(value, *rest, **keywords), first)
        if function is np.append and len(rest) == 1:
            return partial(self.moved, lambda both: function(*both, **keywords), arguments)
        if function is np.where and not holds_noise(first):
            return partial(self.moved, lambda both: function(first, *both), rest)
        if not of_one_array or any(is_pandas(each) and each.ndim > 1 for each in plain(arguments)):
            return None
        if function in (np.sum, np.mean) and in_the_first and len(rest) <= 1:
            axis = rest[0] if rest else keywords.get("axis")
            return lambda: self.reduced(really(), first, axis, is_a_mean=function is np.mean)
        if function is np.dot and len(rest) == 1:
            return lambda: self.product(really(), *arguments)
        is_linear = function in _LINEAR_IN_THE_FIRST and in_the_first and len(rest) <= 1
        is_linear |= function in _LINEAR_IN_EACH
        if not is_linear or (function in (np.outer, np.inner) and len(rest) > 1):
            return None
        (place,) = noisy_places

        def linear_map(unit: np.ndarray) -> Any:
            return function(*arguments[:place], unit, *arguments[place + 1 :], **keywords)

        return lambda: self.mapped(really(), arguments[place], linear_map)

    def moved(self, move: Callable[[Any], Any], source: Any) -> Any:
        """`move` must not look at the numbers, since it is done to their nodes as well."""
        result = move(plain(source))
        try:
            nodes = move(self.nodes_of(source))
        except Exception:
            return self.lost(result, "noisy values are rearranged in a way that cannot be followed")
        return self._paired(result, nodes, source if isinstance(source, Noisy) else None)

    def _paired(self, result: Any, nodes: Any, source: Noisy | None) -> Any:
        if type(result) is dict and type(nodes) is dict and result.keys() == nodes.keys():
            return {key: self._paired(item, nodes[key], source) for key, item in result.items()}
        if type(result) in (list, tuple) and type(nodes) is type(result) and len(nodes) == len(result):
            return type(result)(self._paired(*each, source) for each in zip(result, nodes, strict=True))
        nodes = np.asarray(nodes)
        if nodes.dtype != np.int64:
            if nodes.dtype.kind not in "iu":
                return self.lost(result, "noisy values are rearranged in a way that cannot be followed")
            nodes = nodes.astype(np.int64)
        is_a_view = source is not None and type(result) is np.ndarray and _shares_memory(result, source._value)
        if source is not None and is_a_view != (type(result) is np.ndarray and _shares_memory(nodes, source._nodes)):
            if is_a_view and not is_pandas(source._value):
                self.escape("a view of noisy values cannot be followed")
            nodes = nodes.copy()
        return self.proxy(result, nodes, is_a_view)

    def cast(self, noisy: Any, convert: Callable[[Any], Any], exact: bool) -> Any:
        """Pure noise that is rounded is still followed, for the bill."""
        result = convert(plain(noisy))
        if not exact:
            self.escape("a noisy value is rounded")
        nodes = np.asarray(self.nodes_of(noisy))
        if not is_numeric(result) or nodes.size != np.size(result) or np.asarray(result).dtype.kind == "b":
            return self.lost(result, "a noisy value is converted to a type that cannot be followed")
        if isinstance(noisy, Noisy) and result is noisy._value:
            return noisy
        if not exact and (self.tape.roots[nodes] < 0).any():
            return result
        return self._paired(result, nodes.reshape(np.shape(result)), noisy if isinstance(noisy, Noisy) else None)

    def as_floats(self, value: Any) -> Any:
        """A float or an array of them, as numpy reads the location of a draw."""
        if not holds_noise(value):
            return floats(value) if np.ndim(value) else float(value)
        if not isinstance(value, Noisy) or is_pandas(value._value):
            value = self.moved(np.array, value)
        return self.cast(value, floats if np.ndim(value) else float, exact=True)

    def attribute(self, noisy: Noisy, name: str) -> Any:
        found = getattr(noisy._value, name)
        if name in _BLIND_ATTRIBUTES:
            return found
        is_a_column = is_pandas(noisy._value) and is_pandas(found) and name in getattr(noisy._value, "columns", ())
        if name in _MOVING_ATTRIBUTES or is_a_column:
            return self.moved(operator.attrgetter(name), noisy)
        if name in ("loc", "iloc"):
            return _Indexer(self, noisy, name)
        if name in _MOVING_METHODS or name in _METHODS_AS_FUNCTIONS or name in ("astype", "items"):
            return partial(self._method, noisy, name)
        return getattr(self.read(noisy, f".{name}"), name)

    def _method(self, noisy: Noisy, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        call = operator.methodcaller(name, *arguments, **keywords)
        is_a_frame = is_pandas(noisy._value) and noisy._value.ndim > 1
        if name in _METHODS_AS_FUNCTIONS and not (is_a_frame or (is_pandas(noisy._value) and arguments)):
            if self._followed(_METHODS_AS_FUNCTIONS[name], (noisy, *arguments), keywords):
                return self.function(_METHODS_AS_FUNCTIONS[name], (noisy, *arguments), keywords)
        elif not holds_noise((arguments, keywords)):
            if name == "astype":
                return self.cast(noisy, call, exact=True)
            if name == "items" and not is_a_frame:
                return zip(noisy._value.index, self.entries(noisy), strict=True)
            is_plain = keywords.keys() <= _HARMLESS_KEYWORDS and not any(map(_may_be_written, arguments[1:]))
            if name in _MOVING_METHODS and is_plain:
                return self.moved(call, noisy)
        return self._unlisted(getattr(self.read(noisy, f".{name}"), name), *arguments, **keywords)

    def entries(self, noisy: Noisy) -> Iterator[Any]:
        if not is_pandas(noisy._value):
            return map(partial(self.item, noisy), range(len(noisy._value)))
        return iter(noisy._value if noisy._value.ndim > 1 else self.moved(list, noisy))

    def item(self, noisy: Noisy, key: Any) -> Any:
        if holds_noise(key) or callable(key):
            return self._unlisted(operator.getitem, noisy, key)
        return self.moved(operator.itemgetter(key), noisy)

    def store(self, target: Noisy, key: Any, value: Any) -> None:
        key = self.read(key, "an index")
        if callable(key):
            self.escape("a function chooses where a noisy value is stored")
        # A table may gain a column.
        nodes = self.nodes_of(target)
        target._value[key] = plain(value)
        try:
            nodes[key] = scalar_or_itself(self.nodes_of(value))
            if is_pandas(nodes):
                target._nodes = np.nan_to_num(floats(nodes)).astype(np.int64)
        except Exception:
            self.escape("noisy values are stored in a way that cannot be followed")
            target._nodes = np.zeros(np.shape(target._value), dtype=np.int64)
        # It checks the type that the numbers now have.
        self.proxy(target._value, target._nodes)

    def in_place(self, name: str, target: Any, other: Any) -> Any:
        """What the name on the left of the operator is bound to afterwards."""
        function = getattr(operator, f"i{name}")
        if not is_container(plain(target)) or not (isinstance(target, Noisy) or holds_noise(other)):
            return function(target, other)
        result = self.arithmetic(name, lambda left, right: function(_copy(left), right), (target, other))
        if isinstance(result, Noisy):
            target = self.able_to_hold_noise(target)
        entries = plain(target)
        if is_pandas(entries):
            # The operator itself gives the dtype.
            function(entries, plain(other))
            entries.iloc[:] = np.asarray(plain(result))
        else:
            entries[...] = plain(result)
        if isinstance(target, Noisy):
            nodes = np.asarray(self.nodes_of(result))
            if is_pandas(entries):
                target._nodes = nodes.copy()
            else:
                target._nodes[...] = nodes
        return target

    def without_noise(self, container: Any) -> Noisy:
        """A proxy whose entries are all constants."""
        like = np.empty(container.shape) if is_pandas(container) else container
        return NoisyContainer(container, np.zeros_like(like, dtype=np.int64), self)

    def able_to_hold_noise(self, target: Any) -> Any:
        """A proxy for a copy of a plain container. `settle` must follow, once its name is bound to the proxy."""
        if not is_container(target):
            return target
        base = None if is_pandas(target) else target.base
        if base is not None and (type(base) is not np.ndarray or base.base is not None or not base.flags.forc):
            self.escape("noise is written into memory that is shared")
            return self.without_noise(target)
        proxy = self.without_noise(_copy(target))
        self._replaced = proxy, weakref.ref(target) if base is None else _weak_view(target, base)
        return proxy

    def settle(self) -> None:
        """If another name still has the plain container, the noise must show there too, where it is not followed."""
        if self._replaced is None:
            return
        (proxy, survivor), self._replaced = self._replaced, None
        if (original := survivor()) is None:
            return
        self.escape("noise is written into an array that has another name")
        if is_pandas(original):
            original._update_inplace(proxy._value)
        else:
            original[...] = proxy._value
        proxy._value = original


class _Indexer:
    """pandas's `loc` or `iloc`."""

    def __init__(self, operations: Operations, noisy: Noisy, name: str) -> None:
        self._operations = operations
        self._noisy = noisy
        self._name = name

    def __getitem__(self, key: Any) -> Any:
        parts = key if type(key) is tuple else (key,)
        if holds_noise(key) or any(map(callable, parts)):
            noisy, key = self._operations.read((self._noisy, key), f".{self._name}")
            return getattr(noisy, self._name)[key]
        return self._operations.moved(lambda value: getattr(value, self._name)[key], self._noisy)

    def __setitem__(self, key: Any, value: Any) -> None:
        noisy, key, value = self._operations.read((self._noisy, key, value), f".{self._name}")
        getattr(noisy, self._name)[key] = value


def _may_be_written(argument: Any) -> bool:
    """Whether it could be an `out` or a dtype that is given by position."""
    return isinstance(argument, np.ndarray | np.dtype | type)


def _copy(container: Any) -> Any:
    return container.copy() if is_pandas(container) else container.copy(order="K")


def _shares_memory(first: np.ndarray, second: Any) -> bool:
    if type(second) is np.ndarray:
        return np.may_share_memory(first, second)
    return is_pandas(second) and first.base is not None


def _weak_view(view: np.ndarray, base: np.ndarray) -> Callable[[], np.ndarray | None]:
    """Makes the view again for as long as its memory is in use, without keeping that alive."""
    memory = weakref.ref(base)
    shape, dtype, strides = view.shape, view.dtype, view.strides
    offset = view.ctypes.data - base.ctypes.data

    def again() -> np.ndarray | None:
        owner: Any = memory()
        return None if owner is None else np.ndarray(shape, dtype, owner, offset, strides)

    return again
