"""Hooks on the samplers of privacy libraries. They give bills and leads, and never a verdict."""

import contextlib
from collections.abc import Iterator

from dpwitness.audits._following.call import Call, Depth

from . import diffprivlib, opacus, opendp, pipeline_dp, python_dp
from .hooks import installed

_HOOKS = (*diffprivlib.HOOKS, *opendp.HOOKS, *pipeline_dp.HOOKS, *python_dp.HOOKS, *opacus.HOOKS)
_SEED_BITS = 63


@contextlib.contextmanager
def hooked(call: Call) -> Iterator[None]:
    """For one call. Only libraries that are already imported are hooked."""
    # Every call draws it, so that the entropy that follows depends on neither the depth nor what is imported.
    seed = call.sources.entropy(_SEED_BITS)
    with opacus.torch_seeded(seed), installed(() if call.depth is Depth.UNTOUCHED else _HOOKS):
        yield
