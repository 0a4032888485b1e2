"""The derivative of a recovered gradient or Hessian, which is linear in u."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..scheme.weights import Weights
from .block import Derivative
from .reading import Reading


class OfRecovery(Derivative):
    """`columns` says which of the `fits`' derivatives each of the output's components is."""

    def __init__(self, fits: Weights, columns: np.ndarray, u: Any) -> None:
        self._fits = fits
        self._columns = columns
        self.readings = [Reading(fits.geometry, u)]

    def tangent(self, changes: Sequence[Floats]) -> list[Floats]:
        table = self._fits(self._fits.ghosts.extend(changes[0]))
        return [table[:, self._columns]]

    def adjoint(self, weights: Sequence[Floats]) -> list[Floats]:
        factors = np.zeros((len(self._fits.nodes), self._fits.width))
        for component, column in np.ndenumerate(self._columns):
            factors[:, column] += weights[0][:, *component]
        return [self._fits.transposed(factors)]
