"""Shapes that gmsh knows: ellipses, ellipsoids, polygons and boxes."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..core.arrays import Floats, determinants
from ..errors import MeshError, format_point, positive
from ..geometry.size_field import SizeField
from . import child
from .adjusting import adjusted, stretch_for
from .child import Size
from .simplices import MeshArrays, distribute, simplices

CAD = 'SetFactory("OpenCASCADE");\n'
# The tags of a box's sides, in the order of Firedrake's meshes: least x, largest x, least y...
BOX_SIDES = range(1, 7)
# The same for a rectangle, anticlockwise from its bottom.
RECTANGLE_SIDES = (3, 2, 4, 1)
# Ratios of an ellipsoid's axis to its longest. With both others below this, its tips are sharp.
SLENDER = 0.6
# Below this gmsh often fails or does not end, so a plumper ellipsoid is meshed and then flattened.
FLAT = 0.2
# Below this its cells would be too flat to be of use.
TOO_FLAT = 1e-4


def disk(radius: float = 1, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """The disk about the origin. Its boundary has the tag 1.

    Args:
        radius: Its radius.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles.

    Raises:
        MeshError: If the radius is not positive, or if `h` is no positive size or asks for too many
            nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.disk(2, h=0.4)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [2.0, 2.0]
    """
    radius = positive("radius", radius, MeshError)
    return ellipse(radius, radius, h=h, comm=comm)


def ellipse(a: float, b: float, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """The ellipse about the origin. Its boundary has the tag 1.

    Args:
        a: The half-axis along x.
        b: The half-axis along y.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles.

    Raises:
        MeshError: If a half-axis is not positive, or if `h` is no positive size or asks for too
            many nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.ellipse(1, 0.5, h=0.2)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [1.0, 0.5]
    """
    axes = _lengths("a half-axis", a, b)
    # OpenCASCADE wants the longer axis first.
    source = CAD + f"Disk(1) = {{0, 0, 0, 1, {axes.min() / axes.max()}}};\n"
    if axes[0] < axes[1]:
        source += "Rotate {{0, 0, 1}, {0, 0, 0}, Pi / 2} { Surface{1}; }\n"
    source += "Physical Curve(1) = Curve{:}; Physical Surface(1) = {1};\n"
    return distribute(lambda: _snapped(mesh_source(source, h, axes.max()), axes), comm)


def ball(radius: float = 1, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """The ball about the origin. Its boundary has the tag 1.

    Args:
        radius: Its radius.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of tetrahedra.

    Raises:
        MeshError: If the radius is not positive, or if `h` is no positive size or asks for too many
            nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.ball(h=0.3)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [1.0, 1.0, 1.0]
    """
    radius = positive("radius", radius, MeshError)
    return ellipsoid(radius, radius, radius, h=h, comm=comm)


def ellipsoid(
    a: float, b: float, c: float, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """The ellipsoid about the origin. Its boundary has the tag 1.

    Args:
        a: The half-axis along x.
        b: The half-axis along y.
        c: The half-axis along z.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of tetrahedra.

    Raises:
        MeshError: If a half-axis is not positive or is under 1e-4 of the longest, or if `h` is no
            positive size or asks for too many nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.ellipsoid(1, 0.8, 0.6, h=0.25)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [1.0, 0.8, 0.6]
    """
    axes = _lengths("a half-axis", a, b, c)
    if axes.min() < TOO_FLAT * axes.max():
        raise MeshError(
            f"the ellipsoid is too thin: its shortest axis is under {TOO_FLAT:g} of its longest"
        )
    return distribute(lambda: _snapped(_mesh_ellipsoid(axes, h), axes), comm)


def _mesh_ellipsoid(axes: Floats, h: Size) -> MeshArrays:
    """Mesh a model that suits gmsh, and carry its nodes onto the ellipsoid."""
    longest = axes.max()
    source = CAD + "Sphere(1) = {0, 0, 0, 1};\n"
    carry = np.eye(3)
    if axes.min() < longest:
        order = _axes_for_gmsh(axes)
        model = np.maximum(axes[order], FLAT * longest)
        source += "Dilate {{0, 0, 0}, {" + _list(model / longest) + "}} { Volume{1}; }\n"
        carry = np.diag(axes[order] / model) @ carry[order]
    source += "Physical Surface(1) = Surface{:}; Physical Volume(1) = {1};\n"
    arrays = mesh_source(source, _size_before(carry, child.checked_size(h)), longest)
    return arrays._replace(points=arrays.points @ carry)


def _axes_for_gmsh(axes: Floats) -> list[int]:
    """Which axis to lay along x, y and z.

    gmsh fails where the sphere's seam, which crosses x, or its poles on z lie on a sharp bend.
    """
    longest, middle, shortest = np.argsort(-axes, kind="stable").tolist()
    if axes[middle] < SLENDER * axes[longest]:
        return [middle, longest, shortest]
    return [longest, middle, shortest]


def _size_before(carry: Floats, size: Size) -> Size:
    """At each point, the size at `point @ carry`."""
    if isinstance(size, SizeField):
        return SizeField(size.points @ np.linalg.inv(carry), size.cells, size.sizes)
    if callable(size):
        return lambda point: size(point @ carry)
    return size


def box(
    a: float, b: float, c: float | None = None, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """The rectangle, or the box, about the origin.

    Its sides have the tags 1 and 2 at the least and largest x, 3 and 4 for y, and 5 and 6 for z.

    Args:
        a: Its length along x.
        b: Its length along y.
        c: Its length along z, or None for a rectangle.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles, or of tetrahedra if `c` is given.

    Raises:
        MeshError: If a length is not positive, or if `h` is no positive size or asks for too many
            nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.box(2, 1, h=0.5)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [1.0, 0.5]
    """
    sides = (a, b) if c is None else (a, b, c)
    return block(_lengths("a side", *sides), 0.0, h, comm)


def block(sides: Floats, centre: float, h: Size, comm: MPI.Comm) -> fd.MeshGeometry:
    """The rectangle or box with these `sides`, about the point (centre, centre, ...)."""
    if len(sides) == 2:
        corners = centre + sides / 2 * [(-1, -1), (1, -1), (1, 1), (-1, 1)]
        return distribute(lambda: mesh_outline(corners, RECTANGLE_SIDES, h, fixed=False), comm)
    unit = sides / sides.max()
    source = CAD + f"Box(1) = {{{_list(-unit / 2)}, {_list(unit)}}};\n"
    # OpenCASCADE numbers the faces in the same order.
    source += _groups("Surface", BOX_SIDES) + "Physical Volume(1) = {1};\n"
    return distribute(lambda: mesh_source(source, h, sides.max(), centre), comm)


def polygon(vertices: Any, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """A convex polygon. The side from its k-th vertex to the next has the tag k, from 1.

    Args:
        vertices: Its corners (count, 2), in order either way round.
        h: The size of the cells, or a function of the point that gives it.
        comm: The ranks that share the mesh.

    Returns:
        A mesh of triangles.

    Raises:
        MeshError: If the vertices are not those of a convex polygon, or if `h` is no positive size
            or asks for too many nodes.

    Example:
        >>> from firedrake_ma import domains
        >>> mesh = domains.polygon([(0, 0), (2, 0), (0, 1)], h=0.5)
        >>> mesh.coordinates.dat.data_ro.max(axis=0).round(1).tolist()
        [2.0, 1.0]
    """
    corners = _corners(vertices)
    _check_turns(corners)
    return _mesh_polygon(corners, h, comm)


def simple_polygon(vertices: Any, *, h: Size, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """Any polygon whose sides do not meet, tagged like a convex one."""
    corners = _corners(vertices)
    _check_simple(corners)
    return _mesh_polygon(corners, h, comm)


def _corners(vertices: Any) -> Floats:
    corners = plane_points(vertices, "vertices")
    if len(corners) > 3 and (corners[0] == corners[-1]).all():
        corners = corners[:-1]
    if len(corners) < 3:
        raise MeshError(f"a polygon needs at least 3 vertices, not {len(corners)}")
    return corners


def _mesh_polygon(corners: Floats, h: Size, comm: MPI.Comm) -> fd.MeshGeometry:
    tags = range(1, len(corners) + 1)
    return distribute(lambda: mesh_outline(corners, tags, h, fixed=False), comm)


def _check_turns(corners: Floats) -> None:
    """A convex polygon turns the same way at each corner, and once round in all."""
    after = np.roll(corners, -1, axis=0) - corners
    before = np.roll(after, 1, axis=0)
    cross = determinants(np.stack([before, after], axis=1))
    dot = (before * after).sum(axis=1)
    turns = np.arctan2(cross, dot)
    turns *= np.sign(turns.sum())
    dented = turns < -1e-9
    doubles_back = turns > np.pi - 1e-12
    repeated = ~after.any(axis=1)
    bad = dented | doubles_back | repeated
    if bad.any() or abs(turns.sum() - 2 * np.pi) > 1e-6:
        raise MeshError(
            f"the polygon is not convex at {format_point(corners[bad.argmax()])}; "
            "list distinct vertices in order around it"
        )


def _check_simple(corners: Floats) -> None:
    """Sides may meet only their two neighbours, and those only in a corner."""
    starts = corners[:, 0] + 1j * corners[:, 1]
    ends = np.roll(starts, -1)

    def refuse(corner: int) -> NoReturn:
        raise MeshError(
            f"the polygon's side from {format_point(corners[corner])} meets another; "
            "list distinct vertices in order around it"
        )

    if (starts == ends).any():
        refuse(int((starts == ends).argmax()))
    for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
        # Here side k runs from 0 to 1 on the real axis, and the others follow it in order.
        path = (np.roll(starts, -k - 1) - start) / (end - start)
        on_axis = abs(path.imag) < 1e-12
        touches = on_axis & (abs(path.real - 0.5) < 0.5 + 1e-12)
        a, b = path[1:-2], path[2:-1]
        across = a.imag * b.imag < 0
        a, b = a[across], b[across]
        crossings = (a.real * b.imag - b.real * a.imag) / (b.imag - a.imag)
        if touches[1:-1].any() or (abs(crossings - 0.5) <= 0.5).any():
            refuse(k)


def plane_points(value: Any, name: str) -> Floats:
    """`value` as an array (count, 2). `name` is what an error calls it."""
    try:
        points = np.array(value, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (2,) or not len(points) or not np.isfinite(points).all():
        raise MeshError(f"{name} must be a list of finite points (x, y)")
    return points


def mesh_outline(corners: Floats, tags: Iterable[int], h: Size, fixed: bool) -> MeshArrays:
    """Mesh a polygon, with a tag for the side after each corner.

    If it is `fixed`, its corners are the only boundary nodes.
    """
    if not fixed and (carry := stretch_for(h)) is not None:
        arrays = mesh_outline(corners @ np.linalg.inv(carry), tags, _size_before(carry, h), fixed)
        return adjusted(arrays._replace(points=arrays.points @ carry), h)
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    # A power of two scales without rounding.
    scale = 2.0 ** np.round(np.log2(np.ptp(corners, axis=0).max()))
    unit_corners = (corners - centre) / scale
    count = len(corners)
    lines = [f"Point({k + 1}) = {{{_list(point)}, 0}};" for k, point in enumerate(unit_corners)]
    lines += [f"Line({k + 1}) = {{{k + 1}, {(k + 1) % count + 1}}};" for k in range(count)]
    lines += [f"Curve Loop(1) = {{1:{count}}};", "Plane Surface(1) = {1};"]
    lines += [_groups("Curve", tags), "Physical Surface(1) = {1};"]
    if fixed:
        lines.append(f"Transfinite Curve {{1:{count}}} = 2;")
    return mesh_source("\n".join(lines) + "\n", h, scale, centre, "outline")


def _groups(kind: str, tags: Iterable[int]) -> str:
    """.geo text that gives the entities 1, 2, ... of this kind these tags."""
    members: dict[int, list[str]] = {}
    for entity, tag in enumerate(tags, start=1):
        members.setdefault(tag, []).append(str(entity))
    return "".join(f"Physical {kind}({tag}) = {{{', '.join(members[tag])}}};\n" for tag in members)


def mesh_source(
    source: str, h: Size, scale: float, centre: Floats | float = 0.0, task: str = "geo"
) -> MeshArrays:
    """Mesh .geo text of unit size, to suit gmsh's absolute tolerances; then scale and move it."""
    scaled = _scaled_size(child.checked_size(h), scale, centre)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shape.geo")
        path.write_text(source)
        points, blocks, _ = child.run(task, path, scaled, "the shape cannot be meshed")
    arrays = simplices(points, blocks)
    return adjusted(arrays._replace(points=centre + scale * arrays.points), h)


def _scaled_size(size: Size, scale: float, centre: Floats | float) -> Size:
    if isinstance(size, SizeField):
        return size.in_units(scale, centre)
    if callable(size):
        return lambda point: float(size(centre + scale * point) / scale)
    return float(size / scale)


def _snapped(arrays: MeshArrays, axes: Floats) -> MeshArrays:
    """Move the boundary nodes from within OpenCASCADE's tolerance onto the ellipsoid itself."""
    points = arrays.points.copy()
    boundary = np.unique(arrays.facet_tags[1])
    points[boundary] /= np.linalg.norm(points[boundary] / axes, axis=1, keepdims=True)
    return arrays._replace(points=points)


def _lengths(name: str, *values: float) -> Floats:
    return np.array([positive(name, value, MeshError) for value in values])


def _list(values: Floats) -> str:
    return ", ".join(map(repr, values.tolist()))
