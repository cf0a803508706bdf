"""The proxy of a noisy value. It is no float and no array, so that nothing can read it unseen."""

import math
import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .operations import Operations

_DEEPEST = 6
_COMPARISONS = ("lt", "le", "eq", "ne", "gt", "ge")


class Noisy:
    """`_value` is what the mechanism would have had, and `_nodes` has the node of each of its numbers."""

    __slots__ = ("__weakref__", "_nodes", "_operations", "_value")
    __array_priority__ = 1e6
    __pandas_priority__ = 10**6

    def __init__(self, value: Any, nodes: np.ndarray, operations: "Operations") -> None:
        object.__setattr__(self, "_value", value)
        object.__setattr__(self, "_nodes", nodes)
        object.__setattr__(self, "_operations", operations)

    _value: Any
    _nodes: np.ndarray
    _operations: "Operations"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return self._operations.ufunc(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, arguments: tuple[Any, ...], keywords: Any) -> Any:
        return self._operations.function(function, arguments, keywords)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._operations.read(self, "a conversion to an array"), dtype=dtype, copy=copy or None)

    def __getattr__(self, name: str) -> Any:
        # Libraries probe for private names to find out what they were given.
        if name.startswith("_"):
            raise AttributeError(name)
        return self._operations.attribute(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in Noisy.__slots__:
            object.__setattr__(self, name, value)
        else:
            setattr(self._operations.read(self, f"setting .{name}"), name, plain(value))

    def __round__(self, digits: int | None = None) -> Any:
        return self._operations.cast(self, lambda value: round(value, digits), exact=False)

    def __copy__(self) -> Any:
        return self.copy() if isinstance(self, NoisyContainer) else self

    def __deepcopy__(self, memo: Any) -> Any:
        return self.__copy__()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return operator.getitem, ([self._operations.read(self, "pickling")], 0)


class NoisyContainer(Noisy):
    __slots__ = ()

    def __len__(self) -> int:
        return len(self._value)

    def __iter__(self) -> Iterator[Any]:
        return self._operations.entries(self)

    def __getitem__(self, key: Any) -> Any:
        return self._operations.item(self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._operations.store(self, key, value)


def holds_noise(value: Any, depth: int = 0) -> bool:
    """Looks into lists, tuples and dictionaries. Noise that lies deeper is found when it is read."""
    kind = type(value)
    if kind in (list, tuple, dict):
        items = value.values() if kind is dict else value
        return depth < _DEEPEST and any(holds_noise(item, depth + 1) for item in items)
    return kind is Noisy or kind is NoisyContainer


def plain(value: Any) -> Any:
    """The value without proxies. The caller answers for whatever then reads it."""
    if isinstance(value, Noisy):
        return value._value
    if not holds_noise(value):
        return value
    return {key: plain(item) for key, item in value.items()} if type(value) is dict else type(value)(map(plain, value))


def _reading(function: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    name = function.__name__.strip("_")
    reader = "a comparison" if name in _COMPARISONS else f"{name}()"

    def method(self: Noisy, *others: Any) -> Any:
        operands = (*others, self) if reflected else (self, *others)
        return function(*self._operations.read(operands, reader))

    return method


def _arithmetic(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Noisy, *others: Any) -> Any:
        operands = (*others, self) if reflected else (self, *others)
        return self._operations.arithmetic(name, getattr(operator, name), operands)

    return method


def _in_place(name: str) -> Callable[..., Any]:
    return lambda self, other: self._operations.in_place(name, self, other)


def _define_operators() -> None:
    for name in ("neg", "pos"):
        setattr(Noisy, f"__{name}__", _arithmetic(name))
    for name in ("add", "sub", "mul", "truediv", "matmul"):
        setattr(Noisy, f"__{name}__", _arithmetic(name))
        setattr(Noisy, f"__r{name}__", _arithmetic(name, reflected=True))
        setattr(NoisyContainer, f"__i{name}__", _in_place(name))
    for name in ("pow", "mod", "floordiv", "and", "or", "xor", "lshift", "rshift"):
        setattr(Noisy, f"__{name}__", _reading(getattr(operator, f"__{name}__")))
        setattr(Noisy, f"__r{name}__", _reading(getattr(operator, f"__{name}__"), reflected=True))
        setattr(NoisyContainer, f"__i{name}__", _reading(getattr(operator, f"__i{name}__")))
    for name in (*_COMPARISONS, "abs", "invert", "index"):
        setattr(Noisy, f"__{name}__", _reading(getattr(operator, name)))
    for function in (bool, int, float, complex, str, repr, format, hash, divmod, math.floor, math.ceil, math.trunc):
        setattr(Noisy, f"__{function.__name__}__", _reading(function))  # type: ignore[attr-defined, arg-type]
    for name in ("contains", "delitem"):
        setattr(NoisyContainer, f"__{name}__", _reading(getattr(operator, name)))


_define_operators()
