"""The derivative of the Dirichlet problem: one solve with the Jacobian."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..geometry.triangulation import Triangulation
from ..newton.options import Options
from ..newton.source import DependentSource
from ..newton.stages import Attempt
from ..taping.block import Derivative
from ..taping.reading import Reading
from ..taping.solves import jacobian, load_by_source


class OfDirichlet(Derivative):
    """u in f and g, at the stage that was returned. Without an interior node there is none."""

    def __init__(
        self, geometry: Triangulation, attempt: Attempt | None, f: Any, g: Any, options: Options
    ) -> None:
        self._geometry = geometry
        self._jacobian = None
        self._by_source = np.empty(0)
        if attempt:
            self._jacobian = jacobian(attempt, options)
            self._by_source = load_by_source(attempt)
            source = attempt.context.data.source
            if isinstance(source, DependentSource):
                scheme = attempt.context.scheme
                f = source.held_at(scheme, scheme.ghosts.extend(attempt.values))
        self.readings = [
            Reading(geometry, f, geometry.interior),
            Reading(geometry, g, geometry.exterior),
        ]

    def tangent(self, changes: Sequence[Floats]) -> list[Floats]:
        load = np.empty(self._geometry.owned)
        load[self._geometry.interior] = self._by_source * changes[0]
        load[self._geometry.exterior] = changes[1]
        return [self._jacobian.solve(load) if self._jacobian else load]

    def adjoint(self, weights: Sequence[Floats]) -> list[Floats]:
        (z,) = weights
        if self._jacobian:
            z = self._jacobian.solve(z, transposed=True)
        return [self._by_source * z[self._geometry.interior], z[self._geometry.exterior]]
