"""The periods of a domain along the axes."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Indices
from .tree import bounds


class Periods(NamedTuple):
    """`lengths` is 0 along an axis that is not periodic. One period starts at `origin`."""

    origin: Floats
    lengths: Floats

    @property
    def exist(self) -> bool:
        return bool(self.lengths.any())

    def _counts(self, vectors: Floats) -> Floats:
        return vectors / np.where(self.lengths > 0, self.lengths, np.inf)

    def whole(self, vectors: Floats) -> Floats:
        """The nearest whole numbers of periods, as vectors."""
        return np.round(self._counts(vectors)) * self.lengths

    def shortest(self, vectors: Floats) -> Floats:
        return vectors - self.whole(vectors)

    def wrapped(self, points: Floats) -> Floats:
        """Their images in the first period."""
        if not self.exist:
            return points
        return points - np.floor(self._counts(points - self.origin)) * self.lengths

    def images(self, corners: Floats, box: Floats) -> tuple[Indices, Floats]:
        """The rows and the corners of the cells' images within their own size of `box`."""
        rows, shifts = [np.empty(0, dtype=int)], [np.empty((0, len(self.origin)))]
        if len(corners) and (box[0] <= box[1]).all():
            low, high = bounds(corners)
            sizes = np.linalg.norm(high - low, axis=1, keepdims=True)
            least, most = box[0] - high - sizes, box[1] - low + sizes
            first = np.ceil(self._counts(least.min(axis=0))).astype(int)
            last = np.floor(self._counts(most.max(axis=0))).astype(int)
            for counts in product(*map(range, first, last + 1)):
                shift = counts * self.lengths
                rows.append(np.flatnonzero(((least <= shift) & (shift <= most)).all(axis=1)))
                shifts.append(np.tile(shift, (len(rows[-1]), 1)))
        chosen = np.concatenate(rows)
        return chosen, corners[chosen] + np.concatenate(shifts)[:, None]
