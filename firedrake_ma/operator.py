"""The two-scale operator T."""

from typing import Any

import firedrake as fd
import numpy as np

from .core import parallel, tape
from .core.arrays import Floats
from .geometry import scales, spaces
from .geometry.triangulation import GeometryCache
from .scheme.wide import StencilCache, WideStencil, checked_request

# A second difference sums about this many rounded terms. With less, an affine u may fail the test
# of convexity; with more, the test is blind to more beside the boundary, where steps are short.
ROUNDINGS = 16


class TwoScaleOperator:
    """The paper's discrete det D²u, called T.

    At an interior node, T[u] is the minimum over the bases of ∏ a_j⁺ − Σ a_j⁻. Here a_j is the
    centred second difference of u along a basis's j-th vector, with the step min(δ, distance to
    the boundary).

    Args:
        V: A scalar P1 space on a convex mesh of triangles or tetrahedra.
        delta: δ, the radius of the wide stencil, as a positive number, a Constant or a P1 Function.
            The default is √(h L) at each node, for cells of size h in a domain of width L.
        theta: θ, the spacing of the stencil's directions, in radians. For cells of mean size h and
            a domain of width L, the default is √(h/L) in 2D, and 1.6 √(h/L) in 3D.
        bases: In place of `theta`, the directions themselves: a (K, d, d) array of K orthonormal
            bases in d dimensions, with a vector in each row. In 2D it may be just the count K.
        locate: How the stencil's points are found in the mesh: `"vom"` with Firedrake's
            VertexOnlyMesh, `"direct"` by a walk from cell to cell, or `"auto"` by their number.

    Attributes:
        delta: δ, or its mean over the interior nodes where it varies.
        theta: θ, or None if `bases` was given as an array.
        bases: A read-only (K, d, d) array. `bases[k, j]` is the j-th unit vector of basis k.

    Raises:
        DataError: `V` is not scalar P1, another argument has a bad value, both `theta` and `bases`
            are given, or the stencil would not fit in the memory.
        MeshError: The mesh is not convex, or not made of straight triangles or tetrahedra.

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
        """Apply the operator to `u`.

        Args:
            u: A scalar P1 Function on the operator's mesh.

        Returns:
            T[u] as a new P1 Function, which is 0 at the boundary nodes.

        Raises:
            DataError: `u` is not a scalar P1 Function on that mesh.
            MeshError: The mesh has moved, and is no longer convex.

        Example:
            >>> from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
            >>> from firedrake_ma import TwoScaleOperator, evaluate
            >>> V = FunctionSpace(UnitSquareMesh(8, 8), "CG", 1)
            >>> x, y = SpatialCoordinate(V.mesh())
            >>> T = TwoScaleOperator(V, delta=0.25, bases=1)
            >>> determinant = T.apply(Function(V).interpolate(x**2 + 3 * y**2))
            >>> print(evaluate(determinant, [(0.5, 0.5), (0, 0)]).round(3))
            [12.  0.]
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
        """Test whether `u` is discretely convex.

        Args:
            u: A scalar P1 Function on the operator's mesh.
            tolerance: The share of a typical second difference that is forgiven, so that a
                computed solution with f = 0 counts as convex. Typical is u's oscillation over the
                square of the domain's width.

        Returns:
            Whether no second difference is negative, but for rounding and `tolerance`. All ranks
            get the same answer.

        Raises:
            DataError: `u` is not a scalar P1 Function on that mesh.
            MeshError: The mesh has moved, and is no longer convex.

        Example:
            >>> from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh
            >>> from firedrake_ma import TwoScaleOperator
            >>> V = FunctionSpace(UnitSquareMesh(8, 8), "CG", 1)
            >>> x, y = SpatialCoordinate(V.mesh())
            >>> TwoScaleOperator(V).is_convex(Function(V).interpolate(x**2 - y**2))
            False
        """
        stencil = self._stencil_for(u)
        geometry = stencil.geometry
        values = u.dat.data_ro
        size = scales.oscillation(geometry.comm, geometry.owned_points, values)
        noise = ROUNDINGS * scales.rounding(geometry, values) / stencil.steps[:, 0] ** 2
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
