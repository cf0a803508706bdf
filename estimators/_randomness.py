"""The one home of randomness: an exact coin, and Gaussian and Wishart releases that are rounded only once."""

import os
import warnings
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from flint import arb, arb_mat, ctx

from ._errors import InputError, NotPrivateWarning, whole_number

Seed = np.random.Generator | int | None
_BITS = 192
_FEWEST_RUNS, _LONGEST_RUN = 10**6, 32


class Randomness:
    def __init__(self, rng: Seed) -> None:
        if isinstance(rng, int | np.integer):
            seed = whole_number("the seed", rng, 0, 2**128)
            warnings.warn(
                "this release is seeded, so it is not for publication: whoever knows the seed can remove the noise",
                NotPrivateWarning,
                stacklevel=4,
            )
            rng = np.random.default_rng(seed)
        if rng is not None and not isinstance(rng, np.random.Generator):
            raise InputError(f"rng must be None, a seed or a numpy Generator, not {type(rng).__name__}")
        self._bytes: Callable[[int], bytes] = os.urandom if rng is None else rng.bytes
        # Privacy holds for every order and reference set, so these need no secure generator.
        self._public = np.random.default_rng(rng)

    def order(self, n: int) -> np.ndarray:
        """In a large table, short runs of rows stay together, because single rows would each miss the cache."""
        run = min(max(1, n // _FEWEST_RUNS), _LONGEST_RUN)
        order = np.arange(n, dtype=np.int32 if n < 2**31 else np.int64)
        starts = order[: n - n % run : run].copy()
        self._public.shuffle(starts)
        np.add(starts[:, None], np.arange(run, dtype=order.dtype), out=order[: n - n % run].reshape(-1, run))
        return order

    def subset(self, n: int, size: int) -> np.ndarray:
        return self._public.choice(n, size, replace=False, shuffle=False)

    def _bits(self, count: int) -> int:
        return int.from_bytes(self._bytes(count // 8 + 1)) & ((1 << count) - 1)

    def coin(self, probability: Fraction) -> bool:
        """True with exactly this probability, whose denominator is a power of two."""
        width = max(probability.denominator.bit_length(), _BITS)
        return self._bits(width) < probability * 2**width

    def _uniforms(self, count: int) -> list[arb]:
        size = _BITS // 8
        data, unit = self._bytes(size * count), arb(2) ** -(_BITS + 1)
        return [(2 * int.from_bytes(data[i : i + size]) + 1) * unit for i in range(0, len(data), size)]

    def _normals(self, count: int) -> list[arb]:
        """Box and Muller's transform."""
        uniforms, normals = self._uniforms(count + count % 2), []
        for length, turn in zip(uniforms[::2], uniforms[1::2], strict=True):
            radius = (-2 * length.log()).sqrt()
            normals += [radius * part for part in (2 * turn).sin_cos_pi()]
        return normals[:count]

    def _chi(self, freedom: int) -> arb:
        """Marsaglia and Tsang's rejection sampler, for at least 2 degrees of freedom."""
        shape = arb(freedom) / 2 - arb(1) / 3
        while True:
            (z,), (u,) = self._normals(1), self._uniforms(1)
            v = (1 + z / (9 * shape).sqrt()) ** 3
            if v > 0 and u.log() < z * z / 2 + shape * (1 - v + v.log()):
                return (2 * shape * v).sqrt()

    def gaussian(self, centre: np.ndarray, offset: np.ndarray, factor: np.ndarray, scale: float) -> np.ndarray:
        """A draw from N(centre + offset, scale² F'F)."""
        with ctx.workprec(_BITS + 64):
            noise = (arb_mat([self._normals(len(centre))]) * arb_mat(factor.tolist())).entries()
            parts = zip(centre.tolist(), offset.tolist(), noise, strict=True)
            return np.array([float(z * scale + small + large) for large, small, z in parts])

    def second_moment(self, factor: np.ndarray, samples: int) -> np.ndarray:
        """The mean of zz' over `samples` draws z from N(0, F'F), by Bartlett's decomposition."""
        d = len(factor)
        with ctx.workprec(_BITS + 64):
            if samples > d:
                draws = [[0] * i + [self._chi(samples - i), *self._normals(d - 1 - i)] for i in range(d)]
            else:
                draws = [self._normals(d) for _ in range(samples)]
            root = arb_mat(draws) * arb_mat(factor.tolist())
            moment = np.array([float(cell) for cell in (root.transpose() * root / samples).entries()]).reshape(d, d)
        return np.triu(moment) + np.triu(moment, 1).T
