"""What dp_accounting says of Poisson-sampled Gaussian steps."""

import numpy as np

from dpwitness.audits._model.profiles import StoredProfile
from dpwitness.audits._model.training import TrainingKeywords
from dpwitness.estimators import InputError

# Losses are rounded up to a grid. It is this share of what one step can lose, within these limits.
_SHARE_OF_A_STEP = 0.01
_RANGE_OF_THE_GRID = (1e-4, 0.1)
# Beside the stated δ, the final weights are tested at these.
_DELTAS = np.geomspace(0.3, 1e-4, 12)
_ROUNDING = 1e-9


def accounted(keywords: TrainingKeywords) -> tuple[float, StoredProfile]:
    """ε at the stated δ, and more points of the curve."""
    import dp_accounting

    sigma, rate = keywords.noise_multiplier, keywords.sampling_rate
    step = dp_accounting.PoissonSampledDpEvent(rate, dp_accounting.GaussianDpEvent(sigma))
    grid = float(np.clip(_SHARE_OF_A_STEP * max(rate / sigma, (1 / sigma - 1) / sigma / 10), *_RANGE_OF_THE_GRID))
    accountant = dp_accounting.pld.PLDAccountant(value_discretization_interval=grid)
    accountant.compose(step, keywords.steps)
    epsilon, *others = (float(accountant.get_epsilon(delta)) + _ROUNDING for delta in (keywords.delta, *_DELTAS))
    if not np.isfinite([epsilon, *others]).all():
        raise InputError(f"the accountant gives this training no finite ε at δ = {keywords.delta:g}")
    points = [[each, delta] for each, delta in zip(others, _DELTAS.tolist(), strict=True) if each > _ROUNDING]
    return epsilon, StoredProfile("dp_accounting's PLD accountant", points or [[epsilon, keywords.delta]])
