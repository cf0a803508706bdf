"""StableMean without the n × |R| distances: the triangle inequality settles nearly every row from its radius."""

from dataclasses import dataclass

import numpy as np

from ._geometry import Norm, squared_norms
from ._levels import score_of, window_counts
from ._scan import Scan

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class StableMean:
    """The estimate is centre + offset; adding them here would lose digits far from the origin."""

    score: int
    centre: np.ndarray
    offset: np.ndarray
    partial_counts: dict[int, int]


class _References:
    """The whitened references, farthest from the centre first."""

    def __init__(self, whitened: np.ndarray, ladder: np.ndarray) -> None:
        squared = np.fmin(squared_norms(whitened), np.inf)
        order = np.argsort(-squared)
        self.squared = squared[order]
        self.points = np.where(np.isfinite(self.squared)[:, None], whitened[order], 0.0)
        self.radii = np.sqrt(self.squared)
        self.limits = 2 * ladder
        self.reach = np.sqrt(self.limits)
        # A point is outside level l exactly when its (l+1)-th largest distance exceeds that level's reach.
        self.central_level = int((self.radii[: len(ladder)] > self.reach).sum())

    def settled_radius(self) -> float:
        """Rows this near the centre enter at the same level as the centre."""
        level = self.central_level
        inside = self.reach[level] - self.radii[level] if level < len(self.reach) else np.inf
        outside = self.radii[level - 1] - self.reach[level - 1] if level else np.inf
        return float(min(inside, outside)) - 1e-9 * float(self.reach[0])

    def entry_levels(self, whitened: np.ndarray) -> np.ndarray:
        levels = len(self.limits)
        squared = squared_norms(whitened)
        entry = np.full(len(whitened), levels)
        near = np.flatnonzero(np.sqrt(squared) <= (self.radii[-levels] + self.reach[-1]) * (1 + 1e-9))
        near = near[np.argsort(squared[near])]
        for start in range(0, len(near), _ROWS_AT_ONCE):
            rows = near[start : start + _ROWS_AT_ONCE]
            relevant = int((self.radii + np.sqrt(squared[rows[-1]]) > self.reach[0] * (1 - 1e-9)).sum())
            distances = np.dot(whitened[rows], -2 * self.points[:relevant].T)
            distances += self.squared[:relevant]
            distances += squared[rows, None]
            entry[rows] = 0
            if (far := ~(distances <= self.limits[0]).all(axis=1)).any():
                largest = np.sort(distances[far], axis=1)[:, ::-1][:, :levels]
                entry[rows[far]] = (~(largest <= self.limits[: largest.shape[1]])).sum(axis=1)
        return entry


def stable_mean(scan: Scan, covariance: Norm, ladder: np.ndarray, k: int) -> StableMean | None:
    """None where the score is k."""
    frame, window = scan.frame, len(ladder) - 1 - k
    least, stretch = covariance.stretch_from(frame.norm) if frame else (0.0, np.inf)
    if frame is None or not stretch <= 1.25 * least:
        frame, stretch = scan.measure(covariance), 1.0
    references = _References(covariance.whiten(scan.references - frame.centre), ladder)
    settled_radius = references.settled_radius() / stretch
    entered = np.zeros(len(ladder) + 1, np.int64)
    total, partial_counts = np.zeros(scan.d), dict[int, int]()
    for block, block_sum in zip(scan.blocks(scan.n), frame.sums, strict=True):
        entry = np.full(block.stop - block.start, references.central_level)
        if len(unsettled := np.flatnonzero(~(frame.radii[block] < np.float64(settled_radius)))):
            whitened = covariance.whiten(scan.rows(block.start + unsettled) - frame.centre)
            entry[unsettled] = references.entry_levels(whitened)
        entered += np.bincount(entry, minlength=len(entered))
        if entered[k:].sum() >= k:
            return None
        if len(partial := np.flatnonzero(entry > k + 1)):
            counts = window_counts(entry, k, window)
            centred = scan.centred(block, frame.centre)
            centred[counts == 0] = 0.0
            block_sum = counts / window @ centred
            partial_counts.update(zip((block.start + partial).tolist(), counts[partial].tolist(), strict=True))
        total += block_sum
    if (score := score_of(entered, scan.n, k)) == k:
        return None
    weight = scan.n - sum(window - count for count in partial_counts.values()) / window
    return StableMean(score, frame.centre, total / weight, partial_counts)
