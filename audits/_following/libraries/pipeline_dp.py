"""PipelineDP's local backend. Its noise is python-dp's.

It visits partitions in the order in which the rows name them. A replay pairs draws by their order, and would then
compare one partition with another. So a followed call visits them in an order that the data cannot change.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from dpwitness.audits._following.call import Call

from .hooks import Function, Hook


class _SortedGroups:
    """As lazy as the backend's own collections, which must not run before the budget is split."""

    def __init__(self, groups: Iterable[tuple[Any, Any]]) -> None:
        self._groups = groups

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        # Keys need not be comparable.
        yield from sorted(self._groups, key=lambda group: str(group[0]))


def _grouped(call: Call, real: Function, /, *arguments: Any, **keywords: Any) -> _SortedGroups:
    return _SortedGroups(real(*arguments, **keywords))


HOOKS = [Hook("pipeline_dp.pipeline_backend", "LocalBackend.group_by_key", _grouped)]
