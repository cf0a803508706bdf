"""Mahalanobis norms that stay meaningful on singular, huge and non-finite data.

A covariance is held as a triangular factor F with F'F = Σ, which needs half the digits of Σ itself.
"""

import numpy as np

# A pair with a larger or non-finite cell is outside every good subset. The rule looks at that pair alone.
LARGEST_CELL = 1e100
_ROUNDING = 1e-13
_SMALLEST_VARIANCE = 1e-200


def usable(y: np.ndarray) -> np.ndarray:
    return (np.abs(y) <= LARGEST_CELL).all(axis=1)


def upper_factor(rows: np.ndarray) -> np.ndarray:
    """The R of QR."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def triangular_factor(rows: np.ndarray) -> np.ndarray:
    """F with F'F = rows'rows, plus a ridge just above the rounding error, so that F is always invertible."""
    ridge = np.diag(1e-14 * np.sqrt(squared_norms(rows.T)) + 1e-120)
    factor = upper_factor(np.concatenate([rows, ridge]))
    # A positive diagonal makes the factor unique, so that a seed gives the same noise however it was computed.
    return factor * np.copysign(1.0, factor.diagonal())[:, None]


def squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


class Norm:
    """The Mahalanobis norm of Σ = F'F."""

    def __init__(self, factor: np.ndarray) -> None:
        self.factor = factor
        self.inverse = np.linalg.inv(factor)
        self._precisions = squared_norms(self.inverse)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        return rows * self.inverse if len(self.inverse) == 1 else rows @ self.inverse

    def squared(self, rows: np.ndarray) -> np.ndarray:
        """Infinite for a row that is not finite."""
        return np.fmin(squared_norms(self.whiten(rows)), np.inf)

    def leverage(self, y: np.ndarray, lambda0: float) -> np.ndarray:
        """y'Σ⁻¹y, or the leverage of y's rounding error where that is larger.

        The second is what refuses singular data. A cut-off on the condition number would let one row move the
        score from 0 to k; this is a quadratic form in Σ⁻¹ like the first, so the ladder absorbs its changes too.
        """
        rounding = (_ROUNDING * lambda0 * y * y + _SMALLEST_VARIANCE) @ self._precisions
        return np.maximum(self.squared(y), rounding)

    def leverage_bound(self, squared: np.ndarray, lambda0: float) -> np.ndarray:
        """The most that `leverage` can be for a vector of this squared norm."""
        inflation = max(1.0, _ROUNDING * lambda0 * self.collinearity)
        return squared * inflation + _SMALLEST_VARIANCE * self._precisions.sum()

    @property
    def collinearity(self) -> float:
        """The sum of the variance inflation factors."""
        return float(squared_norms(self.factor.T) @ self._precisions)

    def stretch_from(self, other: "Norm") -> tuple[float, float]:
        """The least and the most that a length in this norm can be, over the same length in `other`."""
        if other is self:
            return 1.0, 1.0
        change = other.factor @ self.inverse
        if not np.isfinite(change).all():
            return 0.0, np.inf
        values = np.linalg.svd(change, compute_uv=False)
        return float(values[-1]), float(values[0])
