"""Plane shapes whose boundary nodes are placed here, on the exact curve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..core.arrays import Floats, determinants
from ..errors import MeshError, positive
from .child import Size, checked_size
from .shapes import mesh_outline, plane_points
from .simplices import MeshArrays, distribute
from .worker import limits

TURN = 2 * np.pi
# A whole turn has at least this many nodes, as in gmsh.
FEWEST_PER_TURN = 7
# The size is sampled this often between two nodes of an arc, so a dip between them is seen.
SAMPLES = 4
# Each round of placing nodes resolves sizes at least SAMPLES times smaller than the last.
MOST_ROUNDS = 30


class Arc(NamedTuple):
    """A curve as a function of its normal's angle, from the angle `start` to `end`."""

    curve: Callable[[Floats], Floats]
    start: float
    end: float
    tag: int


def disk_intersection(
    centres: Any, radii: Any, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """What some disks have in common. The boundary on the k-th circle has the tag k, from 1.

    Args:
        centres: Their centres (count, 2).
        radii: Their radii (count,), or one number for all.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles.

    Raises:
        MeshError: If the disks share no interior point, or if `h` is no positive size or asks for
            too many nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.disk_intersection([(0, 0), (1, 0)], [1, 2], h=0.2)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [1.0, 1.0]
    """
    centres = plane_points(centres, "centres")
    if np.ndim(radii) == 0:
        radii = [radii] * len(centres)
    if len(radii) != len(centres):
        raise MeshError(f"there are {len(centres)} centres but {len(radii)} radii")
    radii = [positive("a radius", radius, MeshError) for radius in radii]
    disks, given_at = np.unique(np.column_stack([centres, radii]), axis=0, return_index=True)
    arcs = []
    for disk, index in zip(disks, given_at, strict=True):
        arcs += _arcs(disk, disks, tag=int(index) + 1)
    arcs.sort(key=lambda arc: arc.start)
    if not arcs:
        raise MeshError("the disks have no interior point in common")
    return distribute(lambda: _mesh_arcs(arcs, h), comm)


def lens(
    radius: float = 1, distance: float | None = None, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """What two equal disks share, whose centres lie on the x-axis on both sides of the origin.

    Its left side has the tag 1, and its right side 2.

    Args:
        radius: The radius of the disks.
        distance: The distance between their centres; by default `radius`.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles.

    Raises:
        MeshError: If the distance is not between 0 and twice the radius, or if `h` is no positive
            size or asks for too many nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.lens(h=0.2)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [0.5, 0.9]
    """
    radius = positive("radius", radius, MeshError)
    if distance is None:
        distance = radius
    half = positive("distance", distance, MeshError) / 2
    return disk_intersection([(half, 0), (-half, 0)], radius, h=h, comm=comm)


def reuleaux(width: float = 1, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """The Reuleaux triangle about the origin, with a corner at the top.

    Its sides have the tags 1, 2 and 3, anticlockwise from the bottom.

    Args:
        width: Its width, which is the same in every direction.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles.

    Raises:
        MeshError: If the width is not positive, or if `h` is no positive size or asks for too many
            nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.reuleaux(h=0.2)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [0.5, 0.6]
    """
    width = positive("width", width, MeshError)
    angles = TURN * (1 / 4 + np.arange(3) / 3)
    corners = width / np.sqrt(3) * _normals(angles)
    return disk_intersection(corners, width, h=h, comm=comm)


def support_curve(
    support: Callable[[float], float], *, h: Size, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """The shape {x : x·(cos t, sin t) ≤ p(t) for all t}. Its boundary has the tag 1.

    Args:
        support: The function p of the angle. It is smooth, has period 2π, and has p + p″ > 0,
            which is the radius of curvature.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles.

    Raises:
        MeshError: If p lacks the period 2π, if p + p″ is not positive, or if `h` is no positive
            size or asks for too many nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> from math import cos
        >>> mesh = domains.support_curve(lambda t: 1 + 0.1 * cos(2 * t), h=0.2)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [1.1, 0.9]
    """
    if not callable(support):
        raise MeshError("support must be a function of the angle")
    p = np.vectorize(support, otypes=[float])

    def curve(t: Floats) -> Floats:
        # An error in p′ moves a point along the tangent, so it hardly leaves the curve.
        slope = (p(t + 1e-5) - p(t - 1e-5)) / 2e-5
        return p(t)[:, None] * _normals(t) + slope[:, None] * _normals(t + TURN / 4)

    def make() -> MeshArrays:
        _check_support(p)
        return _mesh_arcs([Arc(curve, 0, TURN, tag=1)], h)

    return distribute(make, comm)


def _check_support(p: Callable[[Floats], Floats]) -> None:
    t, step = np.linspace(0, TURN, 2048, endpoint=False, retstep=True)
    values = p(t)
    if not np.isfinite(values).all():
        raise MeshError("the support function is not finite at every angle")
    if not np.allclose(p(t + TURN), values, rtol=0, atol=1e-9 * abs(values).max()):
        raise MeshError("the support function must have period 2π")
    # This difference for p + p″ is exactly 0 on a cos t + b sin t, which only moves the shape.
    neighbours = np.roll(values, 1) + np.roll(values, -1)
    radius = (neighbours - 2 * np.cos(step) * values) / step**2
    if radius.min() <= 0:
        raise MeshError(
            f"the curve is not convex: p + p'' is {radius.min():.3g} at the angle "
            f"{t[radius.argmin()]:.3g}, and must be positive"
        )


def _normals(angles: Floats) -> Floats:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def _arcs(disk: Floats, disks: Floats, tag: int) -> list[Arc]:
    """The parts of one circle that lie in all the disks. A disk is (x, y, radius)."""
    centre, radius = disk[:2], disk[2]
    others = disks[(disks != disk).any(axis=1)]
    other_centres, other_radii = others[:, :2], others[:, 2]

    def circle(angles: Floats) -> Floats:
        return centre + radius * _normals(angles)

    offsets = other_centres - centre
    apart = np.linalg.norm(offsets, axis=1)
    # By the law of cosines. It is not finite for a circle that this one does not cross.
    with np.errstate(all="ignore"):
        half = np.arccos((radius**2 + apart**2 - other_radii**2) / (2 * radius * apart))
    towards = np.arctan2(offsets[:, 1], offsets[:, 0])
    cuts = np.concatenate([towards - half, towards + half])
    cuts = cuts[np.isfinite(cuts)]
    starts = np.sort(cuts % TURN) if len(cuts) else np.zeros(1)
    ends = np.append(starts[1:], starts[0] + TURN)
    middles = circle((starts + ends) / 2)
    distances = np.linalg.norm(middles[:, None] - other_centres, axis=2)
    inside = (distances < other_radii).all(axis=1)
    keep = inside & (ends - starts > 1e-7)
    spans = zip(starts[keep], ends[keep], strict=True)
    return [Arc(circle, start, end, tag) for start, end in spans]


def _mesh_arcs(arcs: list[Arc], h: Size) -> MeshArrays:
    size = checked_size(h)
    area, perimeter = _measures(arcs)
    if not callable(size):
        limits.check_nodes(limits.nodes_in(area, 2, size), MeshError)
        limits.check_thickness(2, area, perimeter, perimeter / size, MeshError)
    size_at = size if callable(size) else lambda _: size
    nodes = [_place(arc, size_at) for arc in arcs]
    tags = np.repeat([arc.tag for arc in arcs], [len(part) for part in nodes])
    limits.check_thickness(2, area, perimeter, len(tags), MeshError)
    return mesh_outline(np.concatenate(nodes), tags.tolist(), h, fixed=True)


def _measures(arcs: list[Arc]) -> tuple[float, float]:
    """Roughly the area that the arcs enclose, and their length."""
    outline = np.concatenate([arc.curve(np.linspace(arc.start, arc.end, 64)) for arc in arcs])
    fan = np.stack([outline[:-1], outline[1:]], axis=1) - outline[0]
    return determinants(fan).sum() / 2, np.linalg.norm(np.diff(outline, axis=0), axis=1).sum()


def _place(arc: Arc, size: Callable[[Floats], float]) -> Floats:
    """Nodes along an arc, but for its end, about `size` apart."""
    fewest = max(int(np.ceil(FEWEST_PER_TURN * (arc.end - arc.start) / TURN)), 2)
    angles = np.linspace(arc.start, arc.end, 257)
    # Each round samples where the last one put its nodes, so steep grading is resolved.
    for rounds in range(1, MOST_ROUNDS + 1):
        points = arc.curve(angles)
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        sizes = [size(middle) for middle in (points[1:] + points[:-1]) / 2]
        # The distance along the arc, counted in cells.
        steps = lengths / sizes
        progress = np.append(0, np.cumsum(steps))
        if progress[-1] > 200_000:
            # A disk has about a tenth of the square of its boundary nodes.
            limits.check_nodes(progress[-1] ** 2 / 10, MeshError)
        count = max(int(np.ceil(progress[-1] - 1e-6)), fewest)
        even = np.linspace(0, progress[-1], SAMPLES * count + 1)
        angles = np.interp(even, progress, angles)
        if rounds >= 4 and steps.max() < 1.2 / SAMPLES:
            break
    return arc.curve(angles[:-1:SAMPLES])
