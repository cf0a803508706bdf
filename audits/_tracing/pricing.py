"""What the shifts of a replay cost, by plain composition. A cost is a lead, and bounds nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpwitness.audits._following.places import Place
from dpwitness.audits._model.guarantees import Guarantee, SimpleGuarantee
from dpwitness.audits._model.noise import Family

from . import tuning


@dataclass(frozen=True)
class Charge:
    """All draws of one family at one line. Each of the `distances` is a shift over its scale, or a log ratio."""

    place: Place
    family: Family
    draws: int
    scale: float | None
    shift: float
    distances: np.ndarray


@dataclass(frozen=True)
class Bill:
    """The costliest line first, in the unit of `part`."""

    part: SimpleGuarantee
    lines: list[tuple[Charge, float]]
    cost: float

    def share_of(self, cost: float) -> float:
        if self.part.claimed:
            return cost / self.part.claimed
        return math.inf if cost else 0.0

    @property
    def share(self) -> float:
        return min(self.share_of(self.cost), tuning.LARGEST_SHARE)

    @property
    def is_overspent(self) -> bool:
        return self.share > tuning.OVERSPENT_ABOVE


def priced_parts(guarantee: Guarantee) -> list[SimpleGuarantee]:
    parts = guarantee.parts
    places = np.linspace(0, len(parts) - 1, tuning.MOST_PRICED_PARTS).round().astype(int)
    return [parts[place] for place in dict.fromkeys(places.tolist())]


def _cost(part: SimpleGuarantee, charges: Sequence[Charge]) -> float:
    gaussian = [each.distances for each in charges if each.family is Family.GAUSSIAN]
    pure = [each.distances for each in charges if each.family is not Family.GAUSSIAN]
    mu = float(np.linalg.norm(np.concatenate([np.zeros(0), *gaussian])))
    epsilons = np.concatenate([np.zeros(0), *pure])
    if not math.isfinite(mu + epsilons.sum()):
        return math.inf
    return part.cost(mu, epsilons)


def bill_of(charges: Sequence[Charge], parts: Sequence[SimpleGuarantee]) -> Bill:
    """Under the part of the claim that is pressed hardest."""
    with np.errstate(all="ignore"):
        total = max((Bill(part, [], _cost(part, charges)) for part in parts), key=lambda bill: bill.share)
        alone = np.array([_cost(total.part, [each]) for each in charges])
        costs = alone * (total.cost / alone.sum()) if 0 < total.cost + alone.sum() < math.inf and alone.any() else alone
    lines = sorted(zip(charges, costs.tolist(), strict=True), key=lambda line: -line[1])
    return Bill(total.part, lines, total.cost)
