"""Where each canary's gradient lies among the probe's parameters.

The canaries' directions are orthogonal, and each is spread over two weights in each of two layers. So clipping by
value, or layer by layer, leaves a longer gradient than clipping by norm does.
"""

from dataclasses import dataclass

import numpy as np

_LAYERS = 2
_WEIGHTS_IN_A_LAYER = 2
# Four canaries share four weights. Each row is a direction: its first half is in the first layer.
_DIRECTIONS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) / 2
_BLOCK = len(_DIRECTIONS)
# No row pushes on so many weights of each layer, so they show its noise alone.
_IDLE_WEIGHTS = 32


@dataclass(frozen=True)
class Layout:
    """The parameters are read as one vector, with each layer's weights and then its bias."""

    directions: int

    @property
    def _used(self) -> int:
        return -(-self.directions // _BLOCK) * _WEIGHTS_IN_A_LAYER

    @property
    def width(self) -> int:
        return self._used + _IDLE_WEIGHTS

    def inputs(self, directions: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """For each layer, a row for each gain. Together they are that multiple of its direction."""
        inputs = np.zeros((_LAYERS, len(gains), self.width), dtype=np.float32)
        rows = np.flatnonzero(gains)
        blocks, places = np.divmod(directions[rows], _BLOCK)
        columns = blocks[:, None] * _WEIGHTS_IN_A_LAYER + np.arange(_WEIGHTS_IN_A_LAYER)
        values = gains[rows, None] * _DIRECTIONS[places]
        inputs[:, rows[:, None], columns] = values.reshape(-1, _LAYERS, _WEIGHTS_IN_A_LAYER).swapaxes(0, 1)
        return inputs

    def along_the_directions(self, parameters: np.ndarray) -> np.ndarray:
        weights = _by_layer(parameters)[:, : self._used].reshape(_LAYERS, -1, _WEIGHTS_IN_A_LAYER)
        return (weights.swapaxes(0, 1).reshape(-1, _BLOCK) @ _DIRECTIONS.T).ravel()

    def idle(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        """Those with no gradient, or nearly none, by the words for them."""
        first, second = layers = _by_layer(parameters)[:, self._used :]
        return {"first layer's weights": first[:-1], "second layer's weights": second[:-1], "biases": layers[:, -1]}


def _by_layer(parameters: np.ndarray) -> np.ndarray:
    return np.nan_to_num(parameters).astype(np.float64).reshape(_LAYERS, -1)
