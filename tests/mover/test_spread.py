"""A moved mesh of any kind follows its monitor, and never folds."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from common import ROOT, nodal, points
from mover_table import SHAPES, SQUARES, band, front, integrals, measure, peak, ring
from moving import corners, move, signed_volumes, slow

from firedrake_ma import MongeAmpereWarning, domains

# Those of the last release, on each of SQUARES.
RELEASED_SPREADS = [0.035, 0.018, 0.068, 0.036, 0.160, 0.104, 0.071]


@pytest.mark.parametrize("row, released", list(zip(SQUARES, RELEASED_SPREADS, strict=True)))
def test_cells_of_a_square_are_even_within_fifteen_steps(row, released):
    *numbers, n = row
    mesh = fd.UnitSquareMesh(n, n)
    report, spread = measure(mesh, ring(mesh, *numbers))
    assert report.newton_steps <= 15 and spread < released
    assert report.spread == pytest.approx(spread, rel=0.1)


@pytest.mark.parametrize("name", [*list(SHAPES)[:7], *map(slow, list(SHAPES)[7:])])
def test_cells_of_any_shape_are_even_within_twenty_steps(name):
    make, monitor, fixed = SHAPES[name]
    mesh = make()
    volumes = signed_volumes(mesh)
    report, spread = measure(mesh, monitor(mesh), fixed)
    assert 0 < report.newton_steps <= 20 and spread <= 0.05 and report.stretch < 12
    assert report.spread == pytest.approx(spread, rel=0.02) and report.strength == 1
    assert (signed_volumes(mesh) / volumes > 0).all()


@pytest.mark.parametrize("dim, n", [(2, 16), (3, 7)])
def test_nodes_lie_within_a_tenth_of_a_cell_of_the_closed_form(dim, n):
    mesh = fd.UnitSquareMesh(n, n) if dim == 2 else fd.UnitCubeMesh(n, n, n)
    first, _ = move(mesh, nodal(mesh, lambda x: 1 + 2 * x[:, 0]))
    # y + y² = 2 x.
    first[:, 0] = (np.sqrt(1 + 8 * first[:, 0]) - 1) / 2
    assert abs(points(mesh) - first).max() < 0.1 / n


def test_the_seam_of_a_periodic_mesh_is_no_wall():
    shapes = []
    for centre in (0.5, 0.125):
        mesh = fd.PeriodicUnitSquareMesh(16, 16)
        x, y = fd.SpatialCoordinate(mesh) * 2 * np.pi
        first = corners(mesh)
        waves = fd.cos(x - fd.Constant(2 * np.pi * centre)) + fd.cos(y)
        assert move(mesh, 1 + 10 * fd.exp(4 * (waves - 2)))[1].spread < 0.05
        shapes.append(np.sort(abs(signed_volumes(mesh))))
        assert shapes[-1].sum() == pytest.approx(2, rel=1e-12)
    assert shapes[0] == pytest.approx(shapes[1], rel=1e-6)
    assert abs(corners(mesh) - first)[first[..., 0] == 0, 0].max() > 0.03


def test_a_periodic_channel_keeps_its_walls():
    mesh = fd.PeriodicRectangleMesh(20, 10, 2, 1, direction="x")
    first, report = move(mesh, peak(mesh, 4, 0.25, (0.7, 0.1)))
    on_wall = first[:, 1] % 1 == 0
    assert report.spread < 0.05 and (points(mesh)[on_wall, 1] == first[on_wall, 1]).all()
    assert abs(points(mesh) - first)[on_wall & (first[:, 0] == 0)].max() > 0.01


def test_a_periodic_box_keeps_its_volume():
    mesh = fd.PeriodicUnitCubeMesh(6, 6, 6)
    assert move(mesh, peak(mesh, 4, 0.25, 0.5))[1].spread < 0.1
    assert abs(signed_volumes(mesh)).sum() == pytest.approx(6, rel=1e-12)


@pytest.mark.parametrize("make", [fd.UnitCubedSphereMesh, slow(fd.UnitOctahedralSphereMesh)])
def test_nodes_stay_on_a_sphere_and_on_its_rim(make):
    mesh = make(3) if make is fd.UnitCubedSphereMesh else make(3, hemisphere="north")
    first, report = move(mesh, band(mesh))
    assert report.spread < 0.15 and abs(points(mesh) - first).max() > 0.2
    assert np.linalg.norm(points(mesh), axis=1) == pytest.approx(1, rel=1e-12)
    if make is fd.UnitOctahedralSphereMesh:
        on_rim = abs(first[:, 2]) < 1e-12
        assert abs(points(mesh)[on_rim, 2]).max() < 1e-12 < abs(points(mesh) - first)[on_rim].max()


def test_thin_cells_without_layers_follow_too_and_are_warned_of():
    mesh = domains.box(1, 1, h=0.07)
    mesh.coordinates.dat.data[:] = (points(mesh) + 0.5) * (1000, 1)
    with pytest.warns(MongeAmpereWarning, match="too distorted"):
        assert move(mesh, front(mesh, 1000))[1].spread < 0.1


def test_the_smallest_cells_of_a_graded_mesh_follow_too():
    mesh = domains.load(ROOT / "meshes/graded_square.geo")
    assert move(mesh, ring(mesh, 10, 60, 0.3, (0.3, 0.4)))[1].spread < 0.05


def test_each_piece_is_evened_out_on_its_own(tmp_path):
    source = "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 1};"
    (tmp_path / "two.geo").write_text('SetFactory("OpenCASCADE");' + source)
    mesh = domains.load(tmp_path / "two.geo", h=0.1)
    monitor = peak(mesh, 40, 1, (2.8, 0.5))
    volumes = integrals(mesh, 1)
    assert move(mesh, monitor)[1].spread > 0.8
    masses = integrals(mesh, monitor) / volumes
    for is_in in (corners(mesh)[:, 0, 0] < 1.5, corners(mesh)[:, 0, 0] > 1.5):
        assert masses[is_in].std() < 0.05 * masses[is_in].mean()


def test_a_mesh_too_distorted_to_compute_on_is_warned_of():
    mesh = fd.UnitSquareMesh(8, 8)
    with pytest.warns(MongeAmpereWarning, match="stretched .* to 1"):
        _, report = move(mesh, ring(mesh, 1e4, 100, 0, (0.3, 0.1)))
    assert report.stretch > 50 and report.spread < 1


def test_a_mesh_that_cannot_follow_is_warned_of():
    mesh = fd.RectangleMesh(17, 1, 17, 1)
    with pytest.warns(MongeAmpereWarning, match="follow the monitor poorly"):
        first, _ = move(mesh, peak(mesh, 100, 1, 0), fixed="on_boundary")
    assert (points(mesh) == first).all()


@pytest.mark.parametrize("seed", range(5))
def test_no_cell_folds_for_a_rough_monitor(seed):
    mesh = [
        lambda: fd.UnitSquareMesh(10, 10),
        lambda: fd.UnitDiskMesh(2),
        lambda: fd.UnitCubeMesh(4, 4, 4),
        lambda: fd.UnitSquareMesh(8, 8, quadrilateral=True),
        lambda: fd.UnitIcosahedralSphereMesh(2),
    ][seed]()
    noise = np.random.default_rng(seed).normal(size=len(points(mesh)))
    with warnings.catch_warnings(action="ignore", category=MongeAmpereWarning):
        first, _ = move(mesh, nodal(mesh, np.exp(3 * noise)))
    assert abs(points(mesh) - first).max() > 0.01
