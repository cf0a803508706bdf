"""Hooks on the samplers of privacy libraries. They give bills and leads, and never a verdict."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def hooked() -> Iterator[None]:
    """For one followed call. Only libraries that are already imported are hooked."""
    yield
