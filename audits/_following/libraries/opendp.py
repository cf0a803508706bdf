"""OpenDP's measurements. Each remembers the call that built it, so a chain can be run one link at a time."""

import sys
import weakref
from typing import Any

from dpwitness.audits._following.call import Call
from dpwitness.audits._model.noise import Family

from .hooks import Function, Hook
from .reporting import billed, opaque, replayed

_NOISE = {"make_laplace": Family.LAPLACE, "make_gaussian": Family.GAUSSIAN, "make_geometric": Family.GEOMETRIC}
_NOISE_BY_MEASURE = {"MaxDivergence": Family.LAPLACE, "ZeroConcentratedDivergence": Family.GAUSSIAN}
# These change the guarantee that a measurement states, and not what it does.
_RESTATEMENTS = frozenset(
    {"make_approximate", "make_fix_delta", "make_fixed_approxDP_to_approxDP", "make_population_amplification"}
    | {"make_pureDP_to_zCDP", "make_zCDP_to_approxDP"}
)
_COMPOSITIONS = frozenset({"make_composition", "make_basic_composition"})
# These give a queryable, which runs each measurement that it is sent on their data.
_COMPOSITORS = frozenset(f"make_{kind}_composition" for kind in ("adaptive", "sequential", "fully_adaptive"))
_POSTPROCESSORS = frozenset({"new_function", "transformation_function"})

_data_of_queryables: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def _recipe(built: Any) -> tuple[str | None, dict[str, Any]]:
    """The function that built it, and that function's arguments."""
    recipe = getattr(built, "__opendp_dict__", {})
    return recipe.get("__function__"), recipe.get("__kwargs__", {})


def _family(measurement: Any) -> Family | None:
    match _recipe(measurement):
        case "make_noise", {"output_measure": measure, "scale": _}:
            return _NOISE_BY_MEASURE.get(str(measure))
        case str(maker), {"scale": _}:
            return _NOISE.get(maker)
    return None


def _has_a_bill(measurement: Any) -> bool:
    """Only then is it taken apart, since not every value between two links can pass through Python."""
    match _recipe(measurement):
        case "make_chain_mt", {"measurement1": inner, "transformation0": _}:
            return _has_a_bill(inner)
        case "make_chain_pm", {"measurement0": inner, "postprocess1": postprocessor}:
            return _recipe(postprocessor)[0] in _POSTPROCESSORS and _has_a_bill(inner)
        case maker, {"measurement": inner} if maker in _RESTATEMENTS:
            return _has_a_bill(inner)
        case maker, {"measurements": parts} if maker in _COMPOSITIONS:
            return any(map(_has_a_bill, parts))
    return _family(measurement) is not None


def _is_a_compositor(measurement: Any) -> bool:
    match _recipe(measurement):
        case maker, {"measurement": inner} if maker in _RESTATEMENTS:
            return _is_a_compositor(inner)
        case "make_privacy_filter", {"odometer": inner}:
            return _is_a_compositor(inner)
    return _recipe(measurement)[0] in _COMPOSITORS


def _invoked(call: Call, real: Function, this: Any, arg: Any) -> Any:
    """The last two have the library's names for the measurement and the data."""
    family = _family(this)
    if family is None and _has_a_bill(this):
        return _link_by_link(this, arg)
    with call.paused():
        result = real(this, arg)
    if family is not None:
        return billed(call, family, arg, _recipe(this)[1]["scale"], result)
    if _is_a_compositor(this):
        _data_of_queryables[result] = arg
    return _replayed_unless_live(call, result)


def _link_by_link(measurement: Any, data: Any) -> Any:
    """Each measurement that is called here comes back to the hook."""
    maker, parts = _recipe(measurement)
    if maker == "make_chain_mt":
        return parts["measurement1"](parts["transformation0"](data))
    if maker == "make_chain_pm":
        return _postprocessed(parts["postprocess1"], parts["measurement0"](data))
    if maker in _COMPOSITIONS:
        return [part(data) for part in parts["measurements"]]
    return parts["measurement"](data)


def _postprocessed(postprocessor: Any, release: Any) -> Any:
    maker, parts = _recipe(postprocessor)
    if maker == "transformation_function":
        return parts["this"](release)
    return sys.modules["opendp.core"].function_eval(postprocessor, release, "ExtrinsicObject")


def _queried(call: Call, real: Function, queryable: Any, query: Any) -> Any:
    # The real query comes first, so that the budget is checked and spent.
    with call.paused():
        answer = real(queryable, query)
    if queryable in _data_of_queryables and _has_a_bill(query):
        return query(_data_of_queryables[queryable])
    return _replayed_unless_live(call, answer)


def _evaluated(call: Call, real: Function, function: Any, arg: Any) -> Any:
    maker, parts = _recipe(function)
    return parts["this"](arg) if maker == "measurement_function" else real(function, arg)


def _replayed_unless_live(call: Call, result: Any) -> Any:
    """A queryable holds its own data and budget, so the earlier call's cannot stand in. Its answers are replayed."""
    return result if _is_live(result) else replayed(call, result)


def _is_live(result: Any) -> bool:
    if isinstance(result, list | tuple):
        return any(map(_is_live, result))
    return type(result).__name__ in ("Queryable", "OdometerQueryable", "OnceFrame")


HOOKS = [
    Hook("opendp.core", "measurement_invoke", _invoked),
    Hook("opendp.core", "odometer_invoke", _invoked),
    Hook("opendp.mod", "Function.__call__", _evaluated),
    Hook("opendp.mod", "Queryable.__call__", _queried),
    Hook("opendp.mod", "OdometerQueryable.__call__", _queried),
    Hook("opendp.mod", "OdometerQueryable.invoke", _queried),
    Hook("opendp.extras.polars", "OnceFrame.collect", opaque),
]
