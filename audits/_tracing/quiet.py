"""Pairs of a quiet dataset and a neighbour. On no rows, or on rows of zeros, even adaptive code is often straight."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dpwitness.audits._model.domain import Domain, Pair
from dpwitness.audits._pairs.row_space import Edit, RowSpace

# A proposed row differs from the best so far in one cell, and in each other cell with this chance.
_CHANCE_OF_ANOTHER_CELL = 0.25
# A cell is drawn afresh, or else multiplied by one of these.
_CHANCE_OF_A_FRESH_CELL = 0.5
_FACTORS = (-1.0, 0.0, 0.1, 0.3, 3.0, 10.0)
# In a lopsided row one cell is at its bound, and the others at such a share of theirs.
_SHARES_OF_A_LOPSIDED_ROW = (0.1, 0.03, 0.003)
_MOST_LOPSIDED_CELLS = 6


class QuietPairs:
    def __init__(self, domain: Domain) -> None:
        self._space = space = RowSpace(domain)
        self._zeros = self._nearest(np.zeros(len(space.columns)))
        self._base = space.copies(self._zeros, space.least - 1)
        self.quiet = self.with_row(self._zeros).second

    def with_row(self, row: np.ndarray) -> Pair:
        """The quiet dataset is the second."""
        space = self._space
        edit = Edit(self._base, space.copies(self._zeros, 1), space.copies(row, 1), len(self._base))
        return space.pair_of(edit).swapped()

    def first_rows(self, suspects: Sequence[Pair]) -> Iterator[np.ndarray]:
        """Those that made a bill high, the extreme ones, and lopsided ones, which keep pulling on a model far out."""
        for pair in suspects:
            for one, other in ((pair.second, pair.first), (pair.first, pair.second)):
                shared = {row.tobytes() for row in other}
                yield from [row for row in one if row.tobytes() not in shared][:1]
        high = self._space.high
        yield from (high, self._space.low)
        places = np.linspace(0, len(high) - 1, _MOST_LOPSIDED_CELLS).round().astype(int)
        for share, place in itertools.product(_SHARES_OF_A_LOPSIDED_ROW, np.unique(places).tolist()):
            row = self._nearest(share * high)
            row[place] = high[place]
            yield row

    def _nearest(self, row: np.ndarray) -> np.ndarray:
        cells = zip(self._space.columns, row, strict=True)
        return np.array([float(column.nearest(np.array(cell))) for column, cell in cells])

    def mutated(self, row: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        changes = rng.random(len(row)) < _CHANCE_OF_ANOTHER_CELL
        changes[rng.integers(len(row))] = True
        row = row.copy()
        for place in np.flatnonzero(changes).tolist():
            column = self._space.columns[place]
            is_fresh = rng.random() < _CHANCE_OF_A_FRESH_CELL or not np.isfinite(row[place])
            row[place] = column.random(rng) if is_fresh else column.nearest(np.array(row[place] * rng.choice(_FACTORS)))
        return row
