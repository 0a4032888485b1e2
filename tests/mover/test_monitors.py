"""A monitor is a field in space, read as it is; and those that are made from a solution."""

import firedrake as fd
import numpy as np
import pytest
from common import nodal, norm2, points, space, values
from mover_table import integrals
from moving import field, move

from firedrake_ma import DataError, MeshMover, monitors


def test_a_function_is_a_field_in_space_as_it_stands_at_each_move():
    mesh = fd.UnitSquareMesh(12, 12)
    first = points(mesh).copy()
    x, y = fd.SpatialCoordinate(mesh)
    # P1 holds this exactly on any mesh.
    linear = 1 + 3 * x + y
    monitor = fd.Function(space(mesh)).interpolate(linear)
    mover = MeshMover(mesh, monitor)
    mover.move()
    once = points(mesh).copy()
    data = nodal(fd.UnitSquareMesh(3, 5, quadrilateral=True), lambda x: 3 * x[:, 0])
    square = field(fd.UnitSquareMesh(2, 2), lambda x: x[:, 0] ** 2, degree=2)
    mixed = (1 + data + y, 1 + 1.5 * square.dx(0) + y)
    for same in (monitor.interpolate(linear), linear, lambda _: 1e-9 * linear, *mixed):
        mover.monitor = same
        mover.move()
        assert abs(points(mesh) - once).max() < 1e-5 < 0.05 < abs(once - first).max()
    mover.monitor = 2
    assert mover.move().newton_steps == 0 and (points(mesh) == first).all()


def test_a_kept_formula_reads_its_real_function_afresh():
    mesh = fd.UnitSquareMesh(8, 8)
    first = points(mesh).copy()
    slope = fd.Function(fd.FunctionSpace(mesh, "R", 0)).assign(2)
    mover = MeshMover(mesh, 1 + slope * fd.SpatialCoordinate(mesh)[0])
    mover.move()
    assert abs(points(mesh) - first).max() > 0.05
    slope.assign(0)
    mover.move()
    assert abs(points(mesh) - first).max() < 1e-4


@pytest.mark.parametrize("fixed", [(), 1])
@pytest.mark.parametrize("cells, degree", [(16, 3), (90, 1)])
def test_a_peak_between_the_nodes_is_seen(cells, degree, fixed):
    mesh = fd.UnitSquareMesh(16, 16)
    data = mesh if cells == 16 else fd.UnitSquareMesh(cells, cells)
    monitor = field(data, lambda x: 1 + 30 * np.exp(-norm2(x - 0.34) / 0.05**2), degree=degree)
    _, report = move(mesh, monitor, fixed=fixed)
    x = fd.SpatialCoordinate(mesh) - fd.as_vector([0.34, 0.34])
    masses = integrals(mesh, 1 + 30 * fd.exp(-fd.dot(x, x) / 0.05**2))
    assert masses.std() / masses.mean() < 0.15 and report.spread < 0.15


@pytest.mark.parametrize("fixed", [(), 1])
def test_a_monitor_that_jumps_gathers_its_share_of_the_cells(fixed):
    mesh = fd.UnitSquareMesh(20, 20)
    x, _ = fd.SpatialCoordinate(mesh)
    move(mesh, fd.conditional(x > 0.7, 7, 1), fixed=fixed)
    assert (values(field(mesh, lambda x: x[:, 0], "DG", 0)) > 0.7).mean() == pytest.approx(
        0.75, abs=0.03
    )


def test_a_monitor_on_another_mesh_must_cover_the_domain():
    mesh = fd.UnitDiskMesh(3)
    assert move(mesh, nodal(fd.UnitDiskMesh(1), lambda x: 2 + x[:, 0]))[1].spread < 0.05
    with pytest.raises(DataError, match=r"no value at \(.*must cover"):
        move(mesh, nodal(fd.UnitSquareMesh(4, 4), 1))
    with pytest.raises(DataError, match="in 3D"):
        move(mesh, nodal(fd.UnitCubeMesh(1, 1, 1), 1))


@pytest.mark.parametrize("family, degree", [("CG", 1), ("CG", 3), ("DG", 0)])
def test_the_gradient_peaks_on_a_front_and_the_hessian_at_a_kink(family, degree):
    mesh = fd.UnitSquareMesh(24, 4)
    x = points(mesh)[:, 0]
    step = field(mesh, lambda x: np.tanh(30 * (x[:, 0] - 0.25)), family, degree)
    kink = field(mesh, lambda x: np.hypot(x[:, 0] - 0.5, 0.02), family, degree)
    for found, place in ((monitors.gradient(step, 7), 0.25), (monitors.hessian(kink, 7), 0.5)):
        assert values(found).min() >= 1 and values(found).max() == pytest.approx(7)
        assert x[values(found).argmax()] == pytest.approx(place, abs=0.05)
        # In DG0 a slope at the boundary looks like a kink.
        if degree or place == 0.25:
            assert values(found)[abs(x - place - 0.4) < 0.03].max() < 1.5


def test_rounding_is_not_magnified_into_a_monitor():
    mesh = fd.UnitDiskMesh(2)
    assert (values(monitors.gradient(nodal(mesh, 1e6 / 3))) == 1).all()
    assert (values(monitors.hessian(nodal(mesh, lambda x: 5 + x @ (0.3, 7)))) == 1).all()


def test_bad_arguments_of_a_monitor_are_refused():
    mesh = fd.UnitSquareMesh(2, 2)
    u = nodal(mesh, 1)
    for arguments, message in [
        ((2 * u,), "interpolate it first"),
        ((fd.Function(space(mesh) * space(mesh)),), "one part"),
        ((nodal(mesh, np.inf),), "not finite"),
        ((u, 0.5), "at least 1"),
    ]:
        with pytest.raises(DataError, match=message):
            monitors.gradient(*arguments)
