"""The paper's discrete barriers: P1 functions p with T[p] ≥ bound, and p ≤ 0 on the boundary.

Both interpolate bound^(1/d)·(|x − c|² − R²)/2 for a ball that holds the mesh.
"""

from typing import Any

import firedrake as fd
import numpy as np
from scipy.optimize import nnls

from .core import tape
from .core.arrays import Floats
from .errors import DataError, MeshError, format_point, positive
from .geometry import spaces
from .geometry.triangulation import Triangulation

# A ball whose radius is above 1 / FLAT of the domain's width counts as a half-space. A larger value
# refuses gently curved sides; a smaller one takes the rounding of a flat side's nodes for a curve.
FLAT = 1e-5


def interior_barrier(V: fd.FunctionSpace, bound: float = 1) -> fd.Function:
    """The barrier of the paper's Lemma 5.2: a p ≤ 0 with T[p] ≥ `bound`.

    T is the two-scale operator. In d dimensions, p interpolates bound^(1/d)·(|x − c|² − R²)/2,
    for a ball of centre c and radius R that holds the mesh.

    Args:
        V: A scalar P1 space.
        bound: The least value of T on the barrier, a positive number.

    Returns:
        p as a new Function in `V`. It is at most bound^(1/d)·R²/2 in size.

    Raises:
        DataError: `V` is not scalar P1, or `bound` is not positive and finite.
        MeshError: The mesh is not made of straight triangles or tetrahedra.

    Example:
        >>> from firedrake import FunctionSpace, UnitDiskMesh
        >>> from firedrake_ma import evaluate, interior_barrier
        >>> p = interior_barrier(FunctionSpace(UnitDiskMesh(2), "CG", 1), bound=4)
        >>> print(f"{evaluate(p, (0, 0)):.3f}")
        -1.000
    """
    spaces.check_space(V, "the space")
    geometry = Triangulation(V)
    rim = geometry.boundary.points
    centre = (rim.min(axis=0) + rim.max(axis=0)) / 2
    return _paraboloid(geometry, centre, bound)


def boundary_barrier(V: fd.FunctionSpace, point: Any, bound: float = 1) -> fd.Function:
    """The barrier of the paper's Lemma 5.1: a p ≤ 0 with T[p] ≥ `bound`, 0 at a boundary node.

    T is the two-scale operator. In d dimensions, p interpolates bound^(1/d)·(|x − c|² − R²)/2,
    for the smallest ball that holds the mesh and has the node on its surface.

    Args:
        V: A scalar P1 space.
        point: d coordinates. The node is the boundary node closest to them.
        bound: The least value of T on the barrier, a positive number.

    Returns:
        p as a new Function in `V`.

    Raises:
        DataError: `V` is not scalar P1, `point` is not d finite numbers, or `bound` is not
            positive and finite.
        MeshError: The boundary is flat at the node, so that there is no such ball, or the mesh is
            not made of straight triangles or tetrahedra.

    Example:
        >>> from firedrake import FunctionSpace, UnitDiskMesh
        >>> from firedrake_ma import boundary_barrier, evaluate
        >>> p = boundary_barrier(FunctionSpace(UnitDiskMesh(2), "CG", 1), (1, 0))
        >>> print(abs(evaluate(p, [(1, 0), (0, 0)])).round(3))
        [0.  0.5]
    """
    spaces.check_space(V, "the space")
    geometry = Triangulation(V)
    if np.shape(point) != (geometry.dim,) or not np.isfinite(point).all():
        raise DataError(f"point must be {geometry.dim} finite coordinates, not {point!r}")
    rim = geometry.boundary.points
    node = rim[np.linalg.norm(rim - point, axis=1).argmin()]
    # The least |c| with 2 x·c ≥ |x|² for all boundary nodes x, by its dual problem.
    x = (rim - node) / geometry.length
    matrix = np.vstack([2 * x.T, (x**2).sum(axis=1)])
    target = np.append(np.zeros(geometry.dim), 1)
    multipliers, _ = nnls(matrix, target)
    rest = matrix @ multipliers - target
    if np.linalg.norm(rest) < FLAT:
        raise MeshError(
            f"the boundary is flat at {format_point(node)}; the boundary barrier needs a "
            "uniformly convex domain"
        )
    centre = node - geometry.length * rest[:-1] / rest[-1]
    return _paraboloid(geometry, centre, bound)


def _paraboloid(geometry: Triangulation, centre: Floats, bound: float) -> fd.Function:
    radius2 = ((geometry.boundary.points - centre) ** 2).sum(axis=1).max()
    distance2 = ((geometry.owned_points - centre) ** 2).sum(axis=1)
    curvature = positive("bound", bound) ** (1 / geometry.dim)
    with tape.undifferentiated("a barrier", [geometry.mesh, bound], geometry.comm) as outputs:
        outputs.append(geometry.function(curvature * (distance2 - radius2) / 2, "barrier"))
    return outputs[0]
