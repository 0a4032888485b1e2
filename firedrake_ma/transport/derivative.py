"""The derivative of transport's potential, map and distance in the source's density."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..geometry import nodal
from ..newton.options import Options
from ..newton.stages import Attempt
from ..taping.block import Derivative
from ..taping.reading import AT_VERTICES, Reading
from ..taping.solves import jacobian, load_by_source
from . import source_density
from .gradient import FittedGradient
from .stages import Densities
from .target_density import may_jump


class OfTransport(Derivative):
    """The chain is: the source's nodal values, μ with mean 1, the stage's values, the outputs."""

    def __init__(
        self,
        attempt: Attempt,
        gradient: FittedGradient,
        densities: Densities,
        source: Any,
        distance: float,
        options: Options,
    ) -> None:
        geometry = self._geometry = attempt.context.geometry
        self._gradient = gradient
        self._scale = densities.target.frame.scale
        self._mu = densities.mu
        self._shares = geometry.lumped_mass() / geometry.length**geometry.dim
        self._mean = self._average(source_density.unscaled(geometry, source))
        rule = {"degree": source_density.DEGREE} if may_jump(source) else AT_VERTICES
        self._read = np.flatnonzero(np.isfinite(nodal.sampler(geometry, source)()))
        self.readings = [Reading(geometry, source, self._read, rule)]

        self._jacobian = jacobian(attempt, options)
        # f is proportional to μ, which the stage's data hold with a floor that keeps it positive.
        f_by_mu = attempt.f / attempt.context.data.f
        self._load_by_mu = load_by_source(attempt) * f_by_mu
        mapped = densities.target.frame.placed(gradient(attempt.values))
        self._distance_by_mu, self._distance_by_map = self._distance_slopes(mapped, distance)

    def _average(self, values: Floats) -> float:
        return parallel.total(self._geometry.comm, self._shares * values)

    def _distance_slopes(self, mapped: Floats, distance: float) -> tuple[Floats, Floats]:
        """The distance has a corner at 0, where its slope is taken to be 0."""
        geometry = self._geometry
        mu = geometry.function(self._mu)
        displacement = fd.Function(fd.VectorFunctionSpace(geometry.mesh, "CG", 1))
        displacement.dat.data[:] = mapped - geometry.owned_points
        cost = mu * fd.dot(displacement, displacement) * fd.dx
        by_cost = 1 / (2 * distance * geometry.length**geometry.dim) if distance else 0
        by_mu = fd.assemble(fd.derivative(cost, mu)).dat.data_ro
        by_map = fd.assemble(fd.derivative(cost, displacement)).dat.data_ro
        return by_cost * by_mu, by_cost * by_map

    def tangent(self, changes: Sequence[Floats]) -> list[Any]:
        geometry = self._geometry
        change = np.zeros(geometry.owned)
        change[self._read] = changes[0] / self._mean
        mu = change - self._mu * self._average(change)
        load = np.zeros(geometry.owned)
        load[geometry.interior] = self._load_by_mu * mu[geometry.interior]
        values = self._scale * self._jacobian.solve(load)
        mapped = self._gradient(values)
        distance = np.vdot(self._distance_by_mu, mu) + np.vdot(self._distance_by_map, mapped)
        return [values - self._average(values), mapped, parallel.total(geometry.comm, distance)]

    def adjoint(self, weights: Sequence[Any]) -> list[Floats]:
        geometry = self._geometry
        on_u, on_map, on_distance = weights
        on_values = on_u - self._shares * parallel.total(geometry.comm, on_u)
        on_values += self._gradient.transposed(on_map + on_distance * self._distance_by_map)
        on_load = self._jacobian.solve(self._scale * on_values, transposed=True)
        on_mu = on_distance * self._distance_by_mu
        on_mu[geometry.interior] += self._load_by_mu * on_load[geometry.interior]
        on_change = on_mu - self._shares * parallel.total(geometry.comm, on_mu * self._mu)
        return [on_change[self._read] / self._mean]
