"""Audits of a privacy claim, with a sound lower bound on its privacy loss. See docs/auditing.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dpwitness.estimators import InputError

if TYPE_CHECKING:
    from ._audit import Progress, audit, replay, resume
    from ._recorded import audit_samples
    from ._result import AuditResult
    from ._scores import audit_scores, canary_coins
    from ._training import audit_training

__all__ = [
    "AuditResult",
    "InputError",
    "Progress",
    "audit",
    "audit_samples",
    "audit_scores",
    "audit_training",
    "canary_coins",
    "replay",
    "resume",
]
_HOMES = {
    "AuditResult": "._result",
    "Progress": "._audit",
    "audit": "._audit",
    "audit_samples": "._recorded",
    "audit_scores": "._scores",
    "audit_training": "._training",
    "canary_coins": "._scores",
    "replay": "._audit",
    "resume": "._audit",
}


def __getattr__(name: str) -> Any:
    # Every worker imports this package. The search and scipy, which it does not need, would double its start.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
