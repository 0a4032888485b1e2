"""The two-scale operator T."""

from typing import Any

import firedrake as fd
import numpy as np

from .core import parallel, tape
from .core.arrays import Floats
from .geometry import scales, spaces
from .geometry.triangulation import GeometryCache
from .scheme.wide import StencilCache, WideStencil, checked_request


class TwoScaleOperator:
    """T[u](x_i) = min over the bases of ∏ a_j⁺ − Σ a_j⁻, the discrete det D²u.

    a_j is the centred second difference of u along a basis's j-th vector, with the step
    min(δ_i, distance to the boundary).

    Args:
        V: A scalar P1 space on a convex mesh.
        delta: δ, a positive number or a P1 Function. The default is √(h_i L).
        theta: How closely the net of bases covers all bases.
        bases: In place of `theta`, a (K, d, d) array with one unit vector per row, or in 2D a
            count.
        locate: As the option `ma_locate`.

    Example:
        >>> from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
        >>> from firedrake_ma import TwoScaleOperator, evaluate
        >>> V = FunctionSpace(UnitSquareMesh(8, 8), "CG", 1)
        >>> x, y = SpatialCoordinate(V.mesh())
        >>> u = Function(V).interpolate(x**2 + y**2)
        >>> T = TwoScaleOperator(V, delta=0.25, bases=1)
        >>> print(f"{evaluate(T.apply(u), (0.5, 0.5)):.3f}", T.is_convex(u))
        4.000 True
    """

    def __init__(
        self,
        V: fd.FunctionSpace,
        *,
        delta: Any = None,
        theta: float | None = None,
        bases: Any = None,
        locate: str = "auto",
    ) -> None:
        spaces.check_space(V, "the space")
        request = checked_request(delta, theta, bases, locate)
        self._stencils = StencilCache(GeometryCache(V), request)
        self._stencils.current()

    @property
    def bases(self) -> Floats:
        """(K, d, d): `bases[k, j]` is the j-th unit vector of basis k."""
        return self._stencils.last.bases

    @property
    def theta(self) -> float | None:
        """The θ that the bases cover to; None for an array of the user's."""
        return self._stencils.last.theta

    @property
    def delta(self) -> float:
        """δ, or its mean over the interior nodes where it varies."""
        return self._stencils.last.mean_delta

    def apply(self, u: fd.Function) -> fd.Function:
        """T[u] as a new Function, 0 at the boundary nodes.

        Args:
            u: A P1 Function on the operator's mesh.
        """
        stencil = self._stencil_for(u)
        geometry = stencil.geometry
        extended = stencil.ghosts.extend(u.dat.data_ro)
        values = np.zeros(geometry.owned)
        values[geometry.interior] = stencil.minimum("product", extended).value
        inputs = [u, geometry.mesh, self._stencils.request.delta]
        with tape.undifferentiated("TwoScaleOperator.apply", inputs, geometry.comm) as outputs:
            outputs.append(geometry.function(values, "T"))
        return outputs[0]

    def is_convex(self, u: fd.Function, *, tolerance: float = 1e-6) -> bool:
        """Whether no second difference is negative, but for rounding.

        Args:
            u: A P1 Function on the operator's mesh.
            tolerance: The share of osc(u)/L² that is forgiven too, so that a computed solution
                with f = 0 counts as convex.
        """
        stencil = self._stencil_for(u)
        geometry = stencil.geometry
        values = u.dat.data_ro
        size = scales.oscillation(geometry.comm, geometry.owned_points, values)
        noise = 16 * scales.rounding(geometry, values) / stencil.steps[:, 0] ** 2
        least = stencil.minimum("shift", stencil.ghosts.extend(values)).value
        convex = least >= -tolerance * size / geometry.length**2 - noise
        return not parallel.anywhere(geometry.comm, not convex.all())

    def _stencil_for(self, u: fd.Function) -> WideStencil:
        spaces.check_function(u, "u", self._stencils.last.geometry.mesh)
        return self._stencils.current()


# These two let the package's other modules past the operator's public face.


def operator_on(stencils: StencilCache) -> TwoScaleOperator:
    """An operator that shares a solver's stencil."""
    operator = object.__new__(TwoScaleOperator)
    operator._stencils = stencils
    return operator


def current_stencil(operator: TwoScaleOperator) -> WideStencil:
    """The stencil behind `operator`, for the mesh as it now stands."""
    return operator._stencils.current()
