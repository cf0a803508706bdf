"""StableCovariance in about two passes over the data.

It walks down the ladder, because each largest good subset lies inside the one above. Only a short watch list
is examined at each level. The rest, the bulk, is summarised by one factor and one bound on its leverage.
"""

from dataclasses import dataclass

import numpy as np

from ._geometry import LARGEST_CELL, Norm, triangular_factor, upper_factor, usable
from ._levels import score_of, window_counts
from ._scan import Scan

# Pairs above this fraction of λ0 are watched, so that small changes of the covariance need no new pass.
_WATCH_FROM = 0.8
# A Gram matrix loses twice the digits that QR does. Past this collinearity that is too many.
_GRAM_LIMIT = 1e6


@dataclass(frozen=True)
class GoodSubsets:
    """Every pair that is not in `watched` is in the largest good subset from level 0."""

    m: int
    bulk_factor: np.ndarray
    watched: np.ndarray
    points: np.ndarray
    entry: np.ndarray

    def score(self, k: int) -> int:
        entered = np.bincount(self.entry, minlength=k + 1)
        entered[0] += self.m - len(self.entry)
        return score_of(entered, self.m, k)

    def covariance(self, k: int, window: int) -> Norm:
        """The estimate. It is defined only where the score is below k."""
        weights = window_counts(self.entry, k, window) / (window * self.m)
        kept = weights > 0
        weighted = np.sqrt(weights[kept, None]) * self.points[kept]
        return Norm(triangular_factor(np.concatenate([self.bulk_factor, weighted])))


class _Bulk:
    """The pairs that are not watched. A block is summed again when a pair leaves: subtraction would cancel."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.blocks = list(scan.blocks(scan.m))
        self.inside = np.ones(scan.m, bool)
        self.factors: dict[int, np.ndarray] = {}
        self.grams: list[np.ndarray] = []
        gross = np.full(scan.d, LARGEST_CELL)
        for block in self.blocks:
            differences = scan.differences(block)
            if block.start == 0 and len(self.blocks) > 1:
                typical = np.sort(np.abs(differences[:256]), axis=0)[230] * 4 * np.sqrt(scan.block)
                gross = np.where(typical > 0, np.fmin(typical, gross), gross)
            gram = differences.T @ differences
            if not (gram.diagonal() <= gross**2).all():
                # Setting gross outliers aside now saves the pass that would find them.
                self.inside[block] = (np.abs(differences) <= gross).all(axis=1)
                differences = differences[self.inside[block]]
                gram = differences.T @ differences
            self.grams.append(gram)

    def _differences(self, index: int) -> np.ndarray:
        return self.scan.differences(self.blocks[index])[self.inside[self.blocks[index]]]

    def remove(self, pairs: np.ndarray) -> None:
        self.inside[pairs] = False
        for index in np.unique(pairs // self.scan.block).tolist():
            differences = self._differences(index)
            self.grams[index] = differences.T @ differences
            self.factors.pop(index, None)

    def factor(self) -> np.ndarray:
        scale = 1 / np.sqrt(2 * self.scan.m)
        gram = np.sum(self.grams, axis=0)
        try:
            factor = np.linalg.cholesky(gram).T
            if gram.diagonal().min() > 1e-180 and Norm(factor).collinearity < _GRAM_LIMIT:
                return factor * scale
        except np.linalg.LinAlgError:
            pass
        for index in range(len(self.blocks)):
            if index not in self.factors:
                self.factors[index] = upper_factor(self._differences(index))
        return upper_factor(np.concatenate([self.factors[i] for i in range(len(self.blocks))])) * scale

    def examine(self, norm: Norm, lambda0: float, threshold: float, most_out: int) -> tuple[np.ndarray, float] | None:
        """The pairs to watch and a bound on the others' leverage, or None once `most_out` exceed `threshold`."""
        scan = self.scan
        radii = scan.measure(norm).radii
        suspects, bound = [], 0.0
        for block in self.blocks:
            reach = radii.take(scan.first[block]).astype(np.float64) + radii.take(scan.second[block])
            leverage = np.where(self.inside[block], norm.leverage_bound(reach**2 / 2, lambda0), 0.0)
            unsure = np.flatnonzero(~(leverage <= _WATCH_FROM * lambda0))
            if len(unsure):
                leverage[unsure] = norm.leverage(scan.differences(block.start + unsure) / np.sqrt(2), lambda0)
                most_out -= int((leverage > threshold).sum())
                if most_out <= 0:
                    return None
            high = ~(leverage <= _WATCH_FROM * lambda0)
            suspects.append(block.start + np.flatnonzero(high))
            bound = max(bound, float(leverage.max(where=~high, initial=0.0)))
        return np.concatenate(suspects), bound


def good_subsets(scan: Scan, ladder: np.ndarray, k: int) -> GoodSubsets:
    """Exact down to the first level with k pairs outside. Lower levels cannot affect a score below k."""
    lambda0, level = float(ladder[0]), len(ladder) - 1
    bulk = _Bulk(scan)
    watched = np.flatnonzero(~bulk.inside)
    points = scan.differences(watched) / np.sqrt(2)
    entry = np.where(usable(points), 0, level + 1)
    factor, examined_in, bulk_bound = bulk.factor(), None, np.inf
    while level >= 0 and (outside := np.count_nonzero(entry)) < k:
        active = np.flatnonzero(entry == 0)
        norm = Norm(triangular_factor(np.concatenate([factor, points[active] / np.sqrt(scan.m)])))
        leverage = norm.leverage(points[active], lambda0)
        if (out := leverage > ladder[level]).any():
            entry[active[out]] = level + 1
            continue
        bound = bulk_bound * np.square(norm.stretch_from(examined_in)[1]) if examined_in else np.inf
        if not bound <= lambda0:
            if (found := bulk.examine(norm, lambda0, ladder[level], k - int(outside))) is None:
                break
            suspects, bulk_bound = found
            examined_in = norm
            if len(suspects):
                bulk.remove(suspects)
                factor = bulk.factor()
                watched = np.concatenate([watched, suspects])
                points = np.concatenate([points, scan.differences(suspects) / np.sqrt(2)])
                entry = np.concatenate([entry, np.zeros(len(suspects), entry.dtype)])
                continue
        level = int(np.searchsorted(ladder, leverage.max(initial=0.0))) - 1
    if level >= 0:
        # Stopped early with k pairs outside this level. Marking k of them gives every lower level a score of k.
        spare = np.flatnonzero(bulk.inside)[:k]
        entry[entry == 0] = level + 1
        watched, entry = np.concatenate([watched, spare]), np.concatenate([entry, np.full(len(spare), level + 1)])
        points = np.concatenate([points, scan.differences(spare) / np.sqrt(2)])
        bulk.remove(spare)
        factor = bulk.factor() if level < k else factor
    return GoodSubsets(scan.m, factor, watched, points, entry)
