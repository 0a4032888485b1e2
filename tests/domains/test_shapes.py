from concurrent.futures import ThreadPoolExecutor

import gmsh
import numpy as np
import pytest
from common import ROOT, inside, norm2, points, space

from firedrake_ma import MeshError, domains
from firedrake_ma.domains import shapes
from firedrake_ma.domains.simplices import MeshArrays
from firedrake_ma.geometry.size_field import SizeField
from firedrake_ma.geometry.triangulation import Triangulation

CORNERS = np.array([(0, 1), (-(3**0.5) / 2, -0.5), (3**0.5 / 2, -0.5)]) / 3**0.5
PENTAGRAM = [(np.cos(angle), np.sin(angle)) for angle in 0.8 * np.pi * np.arange(5)]


def farthest(x, centres):
    return norm2(x[:, None] - centres).max(axis=1)


# Each shape's maker, a function that is 1 on its boundary, and its measure.
SHAPES = {
    "disk": (lambda: domains.disk(2e-5, h=2e-6), lambda x: norm2(x / 2e-5), np.pi * 4e-10),
    "ellipse": (lambda: domains.ellipse(0.5, 1, h=0.05), lambda x: norm2(x / (0.5, 1)), np.pi / 2),
    "ball": (lambda: domains.ball(3, h=0.6), lambda x: norm2(x / 3), 36 * np.pi),
    "ellipsoid": (
        lambda: domains.ellipsoid(1, 0.6, 0.8, h=0.15),
        lambda x: norm2(x / (1, 0.6, 0.8)),
        0.64 * np.pi,
    ),
    "thin ellipsoid": (
        lambda: domains.ellipsoid(1, 0.01, 0.8, h=0.08),
        lambda x: norm2(x / (1, 0.01, 0.8)),
        0.032 * np.pi / 3,
    ),
    "slender ellipsoid": (
        lambda: domains.ellipsoid(1, 0.3, 0.25, h=0.06),
        lambda x: norm2(x / (1, 0.3, 0.25)),
        0.1 * np.pi,
    ),
    "lens": (
        lambda: domains.lens(h=0.05),
        lambda x: farthest(x, [(-0.5, 0), (0.5, 0)]),
        2 * np.pi / 3 - 3**0.5 / 2,
    ),
    "reuleaux": (
        lambda: domains.reuleaux(h=0.05),
        lambda x: farthest(x, CORNERS),
        (np.pi - 3**0.5) / 2,
    ),
    "support": (
        lambda: domains.support_curve(lambda t: np.hypot(np.cos(t), np.sin(t) / 2), h=0.05),
        lambda x: norm2(x / (1, 0.5)),
        np.pi / 2,
    ),
    "polygon": (
        lambda: domains.polygon([(1, 0), (0, -1), (-1, 0), (0, 1)], h=0.2),
        lambda x: abs(x).sum(axis=1),
        2,
    ),
    "box": (lambda: domains.box(2, 4, 1, h=0.4), lambda x: abs(x / (1, 2, 0.5)).max(axis=1), 8),
    "disk.geo": (None, norm2, np.pi),
    "ellipse.geo": (None, lambda x: norm2(x / (1, 0.5)), np.pi / 2),
    "reuleaux.geo": (None, lambda x: farthest(x, CORNERS), (np.pi - 3**0.5) / 2),
    "ball.geo": (None, norm2, 4 * np.pi / 3),
    "ellipsoid.geo": (None, lambda x: norm2(x / (1, 0.75, 0.5)), np.pi / 2),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shape_is_filled_quietly_with_boundary_nodes_on_the_true_boundary(name, capfd):
    make, level, measure = SHAPES[name]
    mesh = make() if make else domains.load(ROOT / "meshes" / name)
    assert abs(level(points(mesh)[~inside(mesh)]) - 1).max() < 1e-9
    assert Triangulation(space(mesh)).volumes.sum() == pytest.approx(measure, rel=0.03)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "make",
    [
        domains.disk,
        domains.ball,
        domains.lens,
        lambda h: domains.load(ROOT / "meshes/disk.geo", h=h),
    ],
)
def test_size_may_be_a_function_of_the_point(make):
    def size(x):
        return 0.015 * len(x) ** 2 * (1 + 0.6 * x[1])

    mesh = Triangulation(space(make(h=size)))
    ratio = mesh.local_h / [size(x) for x in mesh.points]
    low, high = (np.median(ratio[side * mesh.points[:, 1] > 0.5]) for side in (-1, 1))
    assert 0.8 < low < 1.3 and high == pytest.approx(low, rel=0.15)


@pytest.mark.parametrize("at_nodes", [False, True])
def test_thin_ellipsoid_takes_its_size_where_the_cells_end_up(at_nodes):
    def size(x):
        return 0.1 + 4 * x[0]

    h = size
    if at_nodes:
        first = Triangulation(space(domains.ellipsoid(0.01, 1, 1, h=0.15)))
        h = SizeField(first.points, first.cells, size(first.points.T))
    mesh = domains.ellipsoid(0.01, 1, 1, h=h)
    x = points(mesh)[~inside(mesh)]
    middle = x[norm2(x) < 0.5**2]
    # There the faces lie at about x = ±0.0093, and an equilateral node takes √3 h² / 2.
    for side in (-1, 1):
        expected = np.pi * 0.5**2 / (3**0.5 / 2 * size([side * 0.0093]) ** 2)
        assert (side * middle[:, 0] > 0).sum() == pytest.approx(expected, rel=0.3)


def test_snapping_moves_the_boundary_nodes_and_no_others():
    near = np.array([(2 - 1e-7, 0), (0, 1 + 1e-7), (0, 1e-7 - 1)])
    arrays = MeshArrays(near, np.array([(0, 1, 2)]), {}, {1: np.array([(0, 1)])}, 2)
    snapped = shapes._snapped(arrays, np.array([2.0, 1.0])).points
    assert np.allclose(snapped, [(2, 0), (0, 1), near[2]], rtol=0, atol=1e-15)


def test_meshing_works_in_a_thread_and_leaves_the_callers_gmsh_alone():
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.01)
        with ThreadPoolExecutor(1) as pool:
            mesh = pool.submit(domains.disk, h=0.3).result()
        assert 30 < len(points(mesh)) < 100
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities(3)) == ("mine", [(3, 1)])
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.01
    finally:
        gmsh.finalize()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: domains.disk(h=0), "size h must be a positive"),
        (lambda: domains.disk(-1, h=0.1), "radius must be a positive"),
        (lambda: domains.disk(h=lambda x: x[0]), r"size h at \("),
        (lambda: domains.disk(h=1e-5), "limit of 5,000,000"),
        (lambda: domains.ball(h=lambda x: 1e-3), "limit of 5,000,000"),
        (lambda: domains.lens(h=1e-9), "limit of 5,000,000"),
        (lambda: domains.lens(1, 3, h=0.1), "no interior point in common"),
        (lambda: domains.polygon([(0, 0), (2, 0), (1, 0.5), (1, 2)], h=0.1), r"at \(1, 0.5\)"),
        (lambda: domains.support_curve(lambda t: 1 + np.cos(3 * t) / 2, h=0.1), "not convex"),
        (lambda: domains.support_curve(lambda t: 9 + t, h=1), "period 2π"),
        (lambda: domains.polygon(PENTAGRAM, h=0.3), "polygon is not convex"),
    ],
)
def test_bad_shape(make, message):
    with pytest.raises(MeshError, match=message):
        make()
