"""Point masses in the source."""

from typing import Any

import firedrake as fd
import numpy as np
from scipy.spatial import ConvexHull

from .core import tape
from .core.arrays import Floats
from .errors import DataError, format_point, positive
from .geometry import spaces
from .geometry.bump import unit_bump
from .geometry.triangulation import Triangulation


def point_mass(V: fd.FunctionSpace, point: Any, mass: float) -> fd.Function:
    """A point mass to add to f: a bump, a few cells in radius, whose integral is `mass`.

    With `ma_scheme laguerre`, which `adapt` takes for it, the mass is not spread: it lies on the
    point if that is a node, and else on the corners of its cell. The two-scale scheme reads the
    bump, and needs `ma_order` 2 or more. Its error at the tip is about the size of the cells there,
    times the cone's slope.

    Args:
        V: The scalar P1 space of u.
        point: The coordinates of the mass, inside the domain.
        mass: The measure of u's subdifferential there, a positive number. In 2D the cone |x| has π.

    Returns:
        The bump, as a new Function in `V`.

    Raises:
        DataError: `V` is not scalar P1, `mass` is not positive and finite, or `point` is not
            inside the mesh or has no interior node near it.
        MeshError: The mesh is not made of straight triangles or tetrahedra.

    Example:
        >>> from firedrake import FunctionSpace, UnitSquareMesh, assemble, dx
        >>> from firedrake_ma import point_mass
        >>> V = FunctionSpace(UnitSquareMesh(16, 16), "CG", 1)
        >>> print(f"{assemble(point_mass(V, (0.3, 0.5), 2) * dx):.6f}")
        2.000000
    """
    spaces.check_space(V, "V")
    with tape.undifferentiated("point_mass", [mass, point, V.mesh()], V.mesh().comm) as outputs:
        bump = _bump(V, point, positive("mass", mass))
        outputs.append(bump)
    return bump


def _bump(V: Any, point: Any, mass: float) -> fd.Function:
    geometry = Triangulation(V)
    centre = _checked_point(geometry, point)
    bump = unit_bump(geometry, centre)
    if bump is None:
        raise DataError(f"there is no interior node near {format_point(centre)}; use a finer mesh")
    bump.dat.data[:] *= mass
    return bump


def _checked_point(geometry: Triangulation, point: Any) -> Floats:
    try:
        centre = np.array(point.values() if isinstance(point, fd.Constant) else point, dtype=float)
    except (TypeError, ValueError):
        centre = np.empty(0)
    if centre.shape != (geometry.dim,) or not np.isfinite(centre).all():
        raise DataError(f"point must be {geometry.dim} finite coordinates, not {point!r}")
    # With the point as the origin, a face's offset is its height above that face. Rounding may
    # put a point of the boundary just inside, hence the margin.
    hull = ConvexHull((geometry.boundary.points - centre) / geometry.length)
    if hull.equations[:, -1].max() > -1e-12:
        raise DataError(
            f"the point {format_point(centre)} is not inside the mesh; "
            "a mass on the boundary or beyond it has no effect on u"
        )
    return centre
