"""The public form of an audit's result, which holds plain dictionaries."""

import copy
from dataclasses import dataclass, field, fields
from typing import Any

from dpwitness.estimators._internal import plain

from ._evidence.record import AuditRecord


@dataclass(frozen=True)
class AuditResult:
    """One audit. The fields are those of the JSON report; see docs/reports.md.

    `verdict` is "violation", "no-violation-found", "inconclusive" or "error", and `reason` explains it.
    `lower` is the lower bound, in the unit of the `claim`, and `ceiling` the most that the budget could have shown.
    `epsilon_lower` is the bound on ε at the claim's δ, or at δ = 0 for a claim that has none.
    `bounded` is the order or the point of the claim that `lower` is for.
    `gaussian_doubt` is set where an (ε, δ) claim passed, but Gaussian noise that met it could not give the counts.
    `basis` is the method behind the bound: "counts", "trace" or "canaries".
    `trace` has the bill (`lines`) and the `leads` of the costliest pair that was traced, or is None.
    `canaries` has the guesses behind a bound from canaries, and `training` what was seen of a training run.
    Where nothing was found, `power` says which faults the budget would have caught.
    """

    name: str
    verdict: str
    reason: str
    epsilon_lower: float
    calls: int
    witness: dict[str, Any] | None = field(repr=False)
    floating_point: dict[str, Any] | None = field(repr=False)
    ceiling: float
    settings: dict[str, Any] = field(repr=False)
    target: dict[str, Any] | None = field(repr=False)
    unit: str = field(repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    seconds: float = 0.0
    checkpoint: dict[str, Any] | None = field(default=None, repr=False)
    replayed: dict[str, Any] | None = field(default=None, repr=False)
    advised: bool = field(default=False, repr=False)
    holds_user_rows: bool = field(default=False, repr=False)
    power: dict[str, Any] | None = field(default=None, repr=False)
    outputs: list[dict[str, Any]] = field(default_factory=list, repr=False)
    unlisted_outputs: int = field(default=0, repr=False)
    claim: dict[str, Any] = field(default_factory=dict)
    lower: float | None = None
    bounded: dict[str, Any] = field(default_factory=dict)
    basis: str = field(default="counts", repr=False)
    gaussian_doubt: dict[str, Any] | None = field(default=None, repr=False)
    trace: dict[str, Any] | None = field(default=None, repr=False)
    canaries: dict[str, Any] | None = field(default=None, repr=False)
    training: dict[str, Any] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result as it stands in a JSON report."""
        names = [item.name for item in fields(self) if item.name != "training" or self.training]
        return {"kind": "audit"} | {name: copy.deepcopy(getattr(self, name)) for name in names}


def result_of(record: AuditRecord) -> AuditResult:
    values = plain(record)
    del values["kind"]
    return AuditResult(**values)
