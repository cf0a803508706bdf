"""Gaussian noise that is a little short, where counts cannot see it. `factor` 1 gives just enough noise."""

import numpy as np

from dpwitness.audits._model.guarantees import ApproxDP


def _least_sigma(epsilon, delta):
    return 1 / ApproxDP(epsilon, delta).of_gaussian_noise().mu


def histogram(epsilon, delta, factor):
    sigma = factor * _least_sigma(epsilon, delta)

    def release(data, rng):
        counts = np.bincount(data, minlength=10)
        return counts + rng.normal(0, sigma, 10)

    domain = {"adjacency": "add-remove", "rows": (1, 100), "bounds": (0, 9), "integers": True}
    return release, {"epsilon": epsilon, "delta": delta, **domain}


def descent(epsilon, delta, factor, rows=(0, 50), reach=100):
    """Fifty steps of least squares with clipped gradients. Only the final model is released."""
    sigma = factor * np.sqrt(50) * _least_sigma(epsilon, delta)

    def release(data, rng):
        features, labels = data[:, :3], data[:, 3]
        model = np.zeros(3)
        for _ in range(50):
            gradients = (features @ model - labels)[:, None] * features
            gradients /= np.maximum(np.linalg.norm(gradients, axis=1), 1.0)[:, None]
            model -= 0.01 * (gradients.sum(axis=0) + rng.normal(0, sigma, 3))
        return model

    domain = {"adjacency": "add-remove", "rows": rows, "columns": 4, "bounds": (-reach, reach)}
    return release, {"epsilon": epsilon, "delta": delta, **domain}


# name: how to build it, its claim, and the factor of its fault
SHORT = {
    "histogram, 2% short": (histogram, 1, 1e-6, 0.98),
    "histogram, 10% short at ε = 20": (histogram, 20, 1e-9, 0.9),
    "descent, 25% short": (descent, 1, 1e-6, 0.75),
    "descent, 10% short at ε = 20": (descent, 20, 1e-9, 0.9),
}
