import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

from firedrake_ma import domains
from firedrake_ma.core.arrays import determinants
from firedrake_ma.domains import shapes
from firedrake_ma.domains.adjusting import adjusted
from firedrake_ma.geometry import untangling
from firedrake_ma.geometry.size_field import SizeField
from firedrake_ma.geometry.squeeze import Squeeze

SQUARE = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)])


def regular(count):
    return np.exp(2j * np.pi * np.arange(count) / count).view(float).reshape(-1, 2)


def hull_of_random(count):
    points = np.random.default_rng(count).normal(size=(count, 2)) / 3
    return points[ConvexHull(points).vertices]


def meshed(corners, h, fixed=False):
    return shapes.mesh_outline(corners, range(1, len(corners) + 1), h, fixed)


def areas(points, cells):
    return determinants(points[cells[:, 1:]] - points[cells[:, :1]]) / 2


def least_depths(corners, arrays, points):
    """Of the interior nodes, from each side."""
    inner = np.delete(points, untangling.boundary_nodes(arrays.cells), axis=0)
    normals = (np.roll(corners, -1, axis=0) - corners)[:, ::-1] * (-1, 1)
    return ((inner[:, None] - corners) * normals).sum(axis=2).min(axis=0)


@pytest.mark.parametrize(
    "corners",
    [
        regular(3),
        regular(12) + 1000,
        np.array([(0, 0), (1, 0), (1, 0.9999), (0.9999, 1), (0, 1)]),
        hull_of_random(5),
        hull_of_random(100),
    ],
    ids=["triangle", "far off", "chipped", "random", "many sides"],
)
def test_squeezed_polygon_is_filled_once_and_its_nodes_can_be_traced_back(corners):
    arrays = meshed(corners, 0.05)
    squeeze = Squeeze(corners, np.ones(len(corners), dtype=bool))
    points, cells = squeeze.applied(arrays.points, arrays.cells)
    assert areas(points, cells).min() > 0
    assert areas(points, cells).sum() == pytest.approx(ConvexHull(corners).volume, rel=1e-10)
    before, after = (least_depths(corners, arrays, x) for x in (arrays.points, points))
    assert np.median(after / before) < 0.2
    assert np.array_equal(squeeze.origins(points[::-1]), arrays.points[::-1])


def test_only_the_steep_sides_are_squeezed_toward():
    arrays = meshed(SQUARE, 0.05)
    points, _ = Squeeze(SQUARE, np.arange(4) == 0).applied(arrays.points, arrays.cells)
    ratios = least_depths(SQUARE, arrays, points) / least_depths(SQUARE, arrays, arrays.points)
    assert ratios[0] < 0.1 and ratios[1:].min() > 0.9


def test_geometry_file_is_squeezed_too(tmp_path):
    path = tmp_path / "square.geo"
    path.write_text('SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};')
    h = SizeField(SQUARE, np.array([(0, 1, 2), (0, 2, 3)]), np.full(4, 0.1))
    h.squeeze = Squeeze(SQUARE, np.ones(4, dtype=bool))
    heights = domains.load(path, h=h).coordinates.dat.data_ro[:, 1]
    assert heights[heights > 1e-9].min() < 0.02


def test_nodes_of_a_curve_stay_on_it():
    arrays = meshed(regular(100), 0.063, fixed=True)
    squeeze = Squeeze(regular(30), np.ones(30, dtype=bool))
    points, cells = squeeze.applied(arrays.points, arrays.cells)
    radii = np.sort(np.linalg.norm(points, axis=1))
    assert radii[-100:] == pytest.approx(1, abs=1e-14) and radii[-101] > 0.99
    assert areas(points, cells).min() > 0


def test_flip_mends_a_fold_and_cannot_mend_a_node_that_is_outside():
    points = np.vstack([SQUARE, [(0.5, 0.2), (0.45, 0.6), (0.8, 0.45)]])
    cells = Delaunay(points).simplices
    points[4] = 0.68, 0.56
    assert areas(points, cells).min() < 0
    copies = np.vstack([cells + 7 * k for k in range(10)])
    sound = np.vstack([points, *[np.vstack([SQUARE, [(0.5, 0.2), *points[5:]]])] * 9])
    assert areas(sound, untangling.unfolded(sound, copies)).min() > 0
    sound[4] = 0.5, -0.1
    assert untangling.unfolded(sound, copies) is None


def test_pin_gets_an_interior_node_and_no_other_moves():
    arrays = meshed(SQUARE, 0.2)
    h = SizeField(arrays.points, arrays.cells, np.full(len(arrays.points), 0.2))
    h.pins = [np.array([0.41, 0.63]), np.array([0.5, 0.02])]
    points = adjusted(arrays, h).points
    moved = np.flatnonzero((points != arrays.points).any(axis=1))
    assert sorted(points[moved].tolist()) == [[0.41, 0.63], [0.5, 0.02]]
    assert not set(moved) & set(untangling.boundary_nodes(arrays.cells))
    assert areas(points, arrays.cells).min() > 0
