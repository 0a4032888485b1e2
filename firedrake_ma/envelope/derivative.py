"""The derivative of the envelope: one solve with the Jacobian."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..geometry.triangulation import Triangulation
from ..newton.options import Options
from ..newton.stages import Attempt
from ..taping.block import Derivative
from ..taping.reading import Reading
from ..taping.solves import jacobian
from .faces import Lowered


class OfEnvelope(Derivative):
    """The envelope follows w where it touches it, and on the boundary as `lowered` says."""

    def __init__(
        self,
        geometry: Triangulation,
        attempt: Attempt | None,
        w: Any,
        lowered: Lowered,
        options: Options,
    ) -> None:
        self._geometry = geometry
        self._jacobian = jacobian(attempt, options) if attempt else None
        self._contact = np.empty(0, dtype=bool)
        if attempt:
            self._contact = np.asarray(attempt.context.evaluate(attempt.values).slant.by_value) < 0
        self._own = geometry.own_boundary_places()
        self._vertices = lowered.vertices[self._own]
        self._weights = lowered.weights[self._own]
        self.readings = [Reading(geometry, w)]

    def tangent(self, changes: Sequence[Floats]) -> list[Floats]:
        geometry = self._geometry
        (change,) = changes
        on_boundary = geometry.boundary.gather(change[geometry.exterior])
        load = np.empty(geometry.owned)
        load[geometry.interior] = self._contact * change[geometry.interior]
        load[geometry.exterior] = (self._weights * on_boundary[self._vertices]).sum(axis=1)
        return [self._jacobian.solve(load) if self._jacobian else load]

    def adjoint(self, weights: Sequence[Floats]) -> list[Floats]:
        geometry = self._geometry
        (z,) = weights
        if self._jacobian:
            z = self._jacobian.solve(z, transposed=True)
        shares = self._weights * z[geometry.exterior, None]
        count = len(geometry.boundary.numbers)
        on_boundary = np.bincount(self._vertices.ravel(), shares.ravel(), count)
        result = np.empty(geometry.owned)
        result[geometry.interior] = self._contact * z[geometry.interior]
        result[geometry.exterior] = geometry.comm.allreduce(on_boundary.astype(float))[self._own]
        return [result]
