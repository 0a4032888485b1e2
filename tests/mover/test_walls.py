"""Nodes slide along their walls, curved ones too, and corners and fixed nodes stay."""

import firedrake as fd
import numpy as np
import pytest
from common import inside, norm2, points, space
from mover_table import channel, front, peak, regular_polygon, ring
from moving import move, signed_volumes, tagged_square

from firedrake_ma import DataError, MeshMover, domains
from firedrake_ma.geometry.triangulation import Triangulation


def solid(tmp_path, shape, h):
    (tmp_path / "solid.geo").write_text(f'SetFactory("OpenCASCADE");\n{shape};\n')
    return domains.load(tmp_path / "solid.geo", h=h)


def volume(mesh):
    return abs(signed_volumes(mesh)).sum()


@pytest.mark.parametrize("dim", [2, 3])
def test_on_a_box_nodes_slide_exactly_within_their_sides(dim):
    mesh = domains.box(*[1] * dim, h=0.12)
    first, report = move(mesh, ring(mesh, 5, 5, 0, (0.4, 0.1, 0.2)[:dim]))
    on_side = abs(first) == 0.5
    assert (points(mesh)[on_side] == first[on_side]).all() and report.spread < 0.12
    for sides in range(1, dim):
        assert abs(points(mesh) - first)[on_side.sum(axis=1) == sides].max() > 0.05


@pytest.mark.parametrize("shape, h", [(domains.disk, 0.1), (domains.ball, 0.2)])
def test_on_a_round_boundary_all_nodes_slide_and_the_volume_stays(shape, h):
    mesh = shape(h=h)
    before = volume(mesh)
    first, report = move(mesh, ring(mesh, 5, 5, 0.5, (0.4, 0, 0)[: mesh.geometric_dimension]))
    outer = ~inside(mesh)
    assert norm2(points(mesh)[outer]) == pytest.approx(1, abs=1e-9) and report.spread < 0.12
    slid = norm2(points(mesh) - first)[outer] ** 0.5
    assert slid.min() > 0 and slid.max() > h and volume(mesh) > 0.992 * before
    Triangulation(space(mesh)).check_convex()


@pytest.mark.parametrize("dim", [2, 3])
def test_nodes_follow_a_wavy_wall_far_more_closely_than_its_facets_do(dim):
    def height(x):
        return 1 + 0.1 * np.sin(2 * np.pi * x[:, 0]) * np.cos(2 * x[:, 1:-1].sum(axis=1))

    mesh = fd.UnitSquareMesh(16, 6) if dim == 2 else fd.UnitCubeMesh(16, 6, 3)
    on_top = points(mesh)[:, -1] == 1
    mesh.coordinates.dat.data[:, -1] *= height(points(mesh))
    first, _ = move(mesh, peak(mesh, 5, 0.3, (0.3, 0.5, 1)[-dim:]))
    top = points(mesh)[on_top]
    # The facets lie up to 2e-3 off in 2D, and 6e-3 in 3D.
    assert abs(top[:, -1] - height(top)).max() < {2: 4e-4, 3: 2e-3}[dim]
    assert abs(top - first[on_top]).max() > 0.05


@pytest.mark.parametrize("sides, centre", [(3, (0.3, 0.1)), (6, (0.7, 0.4)), (16, (0.4, 0.1))])
def test_a_polygon_keeps_its_corners_and_its_sides(sides, centre):
    mesh = regular_polygon(sides, 0.07)
    before = volume(mesh)
    first, report = move(mesh, ring(mesh, 20, 10, 0, centre))
    corners = norm2(first) > 1 - 1e-9
    assert corners.sum() == sides and (points(mesh)[corners] == first[corners]).all()
    assert volume(mesh) == pytest.approx(before, rel=1e-12) and report.spread < 0.1


@pytest.mark.parametrize("top", [0.7, 0.3])
def test_a_cylinder_and_a_cone_keep_their_shapes(tmp_path, top):
    shape = f"Cone(1) = {{0, 0, 0, 0, 0, 1, 0.7, {top}}}"
    mesh = solid(tmp_path, "Cylinder(1) = {0, 0, 0, 0, 0, 1, 0.7}" if top == 0.7 else shape, 0.15)
    first, report = move(mesh, ring(mesh, 5, 5, 0, (0.4, 0.1, 0.2)))

    def off_side(x):
        return abs(norm2(x[:, :2]) ** 0.5 - (0.7 + (top - 0.7) * x[:, 2]))

    on_side = off_side(first) < 1e-9
    assert off_side(points(mesh))[on_side].max() < 1e-8 and report.spread < 0.15
    for height in (0, 1):
        on_lid = abs(first[:, 2] - height) < 1e-9
        assert points(mesh)[on_lid, 2] == pytest.approx(height, abs=1e-9)
        assert abs(points(mesh) - first)[on_lid & on_side].max() > 0.02
    Triangulation(space(mesh)).check_convex()


def test_a_prism_keeps_its_obtuse_ridges(tmp_path):
    corners = "For k In {1:6}\nPoint(k) = {Cos(k*Pi/3), Sin(k*Pi/3), 0};\nEndFor\n"
    sides = "For k In {1:6}\nLine(k) = {k, k%6 + 1};\nEndFor\n"
    prism = "Curve Loop(1) = {1:6}; Plane Surface(1) = {1}; Extrude {0, 0, 0.5} {Surface{1};}"
    mesh = solid(tmp_path, corners + sides + prism + "\nCoherence", 0.18)
    before = volume(mesh)
    _, report = move(mesh, ring(mesh, 10, 3, 0, (0.9, 0, 0.25)))
    assert report.spread < 0.15 and volume(mesh) == pytest.approx(before, rel=1e-9)


def test_a_thin_section_keeps_the_gentle_corners_of_its_shelf_and_its_columns():
    mesh = fd.RectangleMesh(30, 5, 1000, 1)
    x, y = mesh.coordinates.dat.data.T
    y[:] = (y - 1) * np.interp(x, [0, 300, 400, 1000], [1, 1, 0.3, 0.3])
    before = volume(mesh)
    first, report = move(mesh, front(mesh, 1000))
    assert volume(mesh) == pytest.approx(before, rel=1e-12) and report.stretch < 20
    assert abs(points(mesh) - first).max() > 50


def test_a_thin_slab_over_a_seamount_moves_and_keeps_its_volume():
    mesh = fd.BoxMesh(12, 12, 3, 1000, 1000, 1)
    x = mesh.coordinates.dat.data
    x[:, 2] = (x[:, 2] - 1) * (1 - 0.6 * np.exp(-norm2(x[:, :2] - 500) / 250**2))
    before = volume(mesh)
    _, report = move(mesh, peak(mesh, 5, 200, (400, 500, 0)))
    assert report.spread < 0.07 and volume(mesh) == pytest.approx(before, rel=0.005)


def test_the_facets_of_a_coarse_obstacle_grow_little():
    mesh = channel(0.025)
    nodes = fd.DirichletBC(space(mesh), 0, 4).nodes
    move(mesh, peak(mesh, 30, 0.05, (0.27, 0.2)))
    angles = np.sort(np.arctan2(*(points(mesh)[nodes] - 0.2).T))
    assert np.diff(angles, append=angles[0] + 2 * np.pi).max() < 2.4 * (2 * np.pi / len(nodes))


def test_tags_mark_the_same_sets_afterwards():
    mesh = tagged_square(16)
    x, y = fd.SpatialCoordinate(mesh)
    first, _ = move(mesh, ring(mesh, 4, 10, 0, (0.4, 0.3)))
    moments = fd.assemble((x + 10 * y) * fd.dx(7) + 100 * x * fd.ds(9))
    assert moments == pytest.approx(1 / 8 + 10 / 4 + 100 / 32, rel=1e-12)
    assert abs(points(mesh) - first)[first[:, 0] == 0.5].max() > 0.05


@pytest.mark.parametrize("fixed, still", [((), []), (4, [4]), (np.array([1, 3]), [1, 3])])
def test_only_the_fixed_walls_stay(fixed, still):
    mesh = channel(0.025)
    first, _ = move(mesh, peak(mesh, 5, 0.15, (0.3, 0.25)), fixed=fixed)
    for tag in (1, 3, 4):
        nodes = fd.DirichletBC(space(mesh), 0, tag).nodes
        gap = abs(points(mesh) - first)[nodes].max()
        assert gap == 0 if tag in still else gap > 0.005
    assert norm2(points(mesh)[nodes] - 0.2) ** 0.5 == pytest.approx(0.05, rel=1e-8)


@pytest.mark.parametrize("fixed", [5, [1, "top"], 1.0, True, [[1]]])
def test_a_fixed_tag_that_the_mesh_lacks_is_refused(fixed):
    with pytest.raises(DataError, match="tags no facet; the mesh has 1, 2, 3, 4, 'on_boundary'"):
        MeshMover(fd.UnitSquareMesh(2, 2), 1, fixed=fixed)
