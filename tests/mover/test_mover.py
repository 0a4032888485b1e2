"""A moved mesh follows its monitor, keeps its walls, and never folds."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from common import ROOT, inside, nodal, norm2, points, space
from mover_table import SQUARES, integrals, measure, regular_polygon, ring
from mpi4py import MPI
from scipy.spatial import KDTree

from firedrake_ma import DataError, MeshError, MeshMover, MongeAmpereWarning, domains
from firedrake_ma.core import internals
from firedrake_ma.geometry.triangulation import Triangulation
from firedrake_ma.scheme.stencil import Stencil
from firedrake_ma.transport.gradient import FittedGradient
from firedrake_ma.transport.target_density import Formula

# Of the package `movement`, on each of SQUARES.
PEER_SPREADS = [0.041, 0.019, 0.091, 0.041, 0.31, 0.155, 0.101]


def signed_volumes(mesh):
    corners = mesh.coordinates.dat.data_ro_with_halos[internals.cell_nodes(space(mesh))]
    return np.linalg.det(corners[:, 1:] - corners[:, :1])


def move(mesh, monitor):
    """The first points and the report, once no cell is seen to have folded."""
    first, volumes = points(mesh).copy(), signed_volumes(mesh)
    report = MeshMover(mesh, monitor).move()
    assert (signed_volumes(mesh) / volumes > 0).all()
    return first, report


def solid(tmp_path, shape, h):
    (tmp_path / "solid.geo").write_text(f'SetFactory("OpenCASCADE");\n{shape};\n')
    return domains.load(tmp_path / "solid.geo", h=h)


def tagged_square(n, comm=fd.COMM_WORLD):
    """The cells left of x = 1/2 have the tag 7, and the bottom up to x = 1/4 has the tag 9."""
    mesh = fd.UnitSquareMesh(n, n, comm=comm)
    x, y = fd.SpatialCoordinate(mesh)
    left = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(x < 0.5, 1, 0))
    inlet = fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0))
    inlet.interpolate(fd.conditional(fd.And(x < 0.25, y < 1e-9), 1, 0))
    return fd.RelabeledMesh(mesh, [left, inlet], [7, 9])


@pytest.mark.parametrize("row, peer", list(zip(SQUARES, PEER_SPREADS, strict=True)))
def test_cells_are_more_even_than_the_peers_within_fifteen_steps(row, peer):
    *numbers, n = row
    mesh = fd.UnitSquareMesh(n, n)
    report, spread = measure(mesh, ring(mesh, *numbers))
    assert report.newton_steps <= 15 and spread < peer
    assert report.spread == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize("dim, n", [(2, 16), (3, 7)])
def test_nodes_lie_within_a_tenth_of_a_cell_of_the_closed_form(dim, n):
    mesh = fd.UnitSquareMesh(n, n) if dim == 2 else fd.UnitCubeMesh(n, n, n)
    first, _ = move(mesh, nodal(mesh, lambda x: 1 + 2 * x[:, 0]))
    # y + y² = 2 x.
    first[:, 0] = (np.sqrt(1 + 8 * first[:, 0]) - 1) / 2
    assert abs(points(mesh) - first).max() < 0.1 / n


@pytest.mark.parametrize("dim", [2, 3])
def test_on_a_box_nodes_slide_exactly_within_their_sides(dim):
    mesh = domains.box(*[1] * dim, h=0.12)
    first, report = move(mesh, ring(mesh, 5, 5, 0, (0.4, 0.1, 0.2)[:dim]))
    on_side = abs(first) == 0.5
    assert (points(mesh)[on_side] == first[on_side]).all() and report.spread < 0.12
    for sides in range(1, dim):
        assert abs(points(mesh) - first)[on_side.sum(axis=1) == sides].max() > 0.05


@pytest.mark.parametrize("shape, h", [(domains.disk, 0.1), (domains.ball, 0.2)])
def test_on_a_curved_boundary_all_nodes_slide_and_the_mesh_stays_convex(shape, h):
    mesh = shape(h=h)
    first, report = move(mesh, ring(mesh, 5, 5, 0.5, (0.4, 0, 0)[: mesh.geometric_dimension]))
    outer = ~inside(mesh)
    radii = norm2(points(mesh)[outer]) ** 0.5
    assert 1 - h**2 / 2 < radii.min() and radii.max() < 1 + 1e-12 and report.spread < 0.12
    slid = norm2(points(mesh) - first)[outer] ** 0.5
    assert slid.min() > 0 and slid.max() > h
    Triangulation(space(mesh)).check_convex()


@pytest.mark.parametrize("sides, centre", [(3, (0.3, 0.1)), (6, (0.7, 0.4)), (16, (0.4, 0.1))])
def test_a_polygon_keeps_its_corners_and_its_sides(sides, centre):
    mesh = regular_polygon(sides, 0.07)

    def measures():
        return [fd.assemble(1 * fd.ds(k + 1, domain=mesh)) for k in range(sides)]

    before = measures()
    first, report = move(mesh, ring(mesh, 20, 10, 0, centre))
    corners = norm2(first) > 1 - 1e-9
    assert corners.sum() == sides and (points(mesh)[corners] == first[corners]).all()
    assert min(before) > 0 and measures() == pytest.approx(before, rel=1e-12)
    assert report.spread < 0.25


# Order 2 is unstable at the cone's acute rim.
ACUTE = pytest.mark.filterwarnings("ignore:.*without the optimal map")


@pytest.mark.parametrize("top", [0.7, pytest.param(0.3, marks=ACUTE)])
def test_the_rims_of_a_cylinder_and_of_a_cone_stay(tmp_path, top):
    shape = f"Cone(1) = {{0, 0, 0, 0, 0, 1, 0.7, {top}}}"
    mesh = solid(tmp_path, "Cylinder(1) = {0, 0, 0, 0, 0, 1, 0.7}" if top == 0.7 else shape, 0.15)
    first, report = move(mesh, ring(mesh, 5, 5, 0, (0.4, 0.1, 0.2)))
    for height, radius in ((0, 0.7), (1, top)):
        on_lid = abs(first[:, 2] - height) < 1e-9
        on_rim = on_lid & (norm2(first[:, :2]) > radius**2 - 1e-9)
        assert points(mesh)[on_lid, 2] == pytest.approx(height, abs=1e-9)
        assert norm2(points(mesh)[on_rim, :2]) ** 0.5 == pytest.approx(radius, abs=0.012)
        assert abs(points(mesh) - first)[on_rim].max() > 0.02
    assert report.spread < 0.15
    # The side's facets fold inwards.
    Triangulation(space(mesh)).check_convex()


@pytest.mark.parametrize("a, most", [(5, 0.15), (1e4, 1.5)])
def test_without_a_map_the_cells_are_evened_out_with_a_warning(a, most):
    mesh = fd.UnitSquareMesh(12, 12)
    hopeless = {"snes_max_funcs": 1}
    mover = MeshMover(mesh, ring(mesh, a, 10, 0, 0.2), solver_parameters=hopeless)
    volumes = signed_volumes(mesh)
    with pytest.warns(MongeAmpereWarning, match="without the optimal map"):
        report = mover.move()
    assert report.strength == 0 and report.spread < most
    assert (signed_volumes(mesh) / volumes > 0).all()


def test_the_smallest_cells_of_a_graded_mesh_follow_too():
    mesh = domains.load(ROOT / "meshes/graded_square.geo")
    assert move(mesh, ring(mesh, 10, 60, 0.3, (0.3, 0.4)))[1].spread < 0.05


def test_faces_follow_an_obtuse_ridge_that_is_put_back(tmp_path):
    corners = "For k In {1:6}\nPoint(k) = {Cos(k*Pi/3), Sin(k*Pi/3), 0};\nEndFor\n"
    sides = "For k In {1:6}\nLine(k) = {k, k%6 + 1};\nEndFor\n"
    prism = "Curve Loop(1) = {1:6}; Plane Surface(1) = {1}; Extrude {0, 0, 0.5} {Surface{1};}"
    mesh = solid(tmp_path, corners + sides + prism + "\nCoherence", 0.13)
    volume = integrals(mesh, 1).sum()
    with warnings.catch_warnings(action="ignore", category=MongeAmpereWarning):
        _, report = move(mesh, ring(mesh, 10, 3, 0, (0.9, 0, 0.25)))
    assert report.strength >= 0.8 and integrals(mesh, 1).sum() == pytest.approx(volume, rel=1e-9)


def test_tags_mark_the_same_sets_afterwards():
    mesh = tagged_square(16)
    x, y = fd.SpatialCoordinate(mesh)
    first, _ = move(mesh, ring(mesh, 4, 10, 0, (0.4, 0.3)))
    moments = [fd.assemble(form) for form in (x * fd.dx(7), y * fd.dx(7), x * fd.ds(9))]
    assert moments == pytest.approx([1 / 8, 1 / 4, 1 / 32], rel=1e-12)
    assert abs(points(mesh) - first)[first[:, 0] == 0.5].max() > 0.05


def test_a_monitor_that_would_fold_cells_is_weakened_with_a_warning():
    mesh = fd.UnitSquareMesh(8, 8)
    monitor = ring(mesh, 1e4, 100, 0, (0.3, 0.1))
    volumes = integrals(mesh, 1)
    with pytest.warns(MongeAmpereWarning, match="would fold, so the monitor was weakened"):
        first, report = move(mesh, monitor)
    assert report.strength < 1 and abs(points(mesh) - first).max() > 0.1
    masses = integrals(mesh, monitor) / volumes
    assert report.spread == pytest.approx(masses.std() / masses.mean(), rel=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_no_cell_folds_for_a_rough_monitor(seed):
    mesh = [fd.UnitSquareMesh(10, 10), fd.UnitDiskMesh(2), fd.UnitCubeMesh(4, 4, 4)][seed % 3]
    noise = np.random.default_rng(seed).normal(size=len(points(mesh)))
    with warnings.catch_warnings(action="ignore", category=MongeAmpereWarning):
        first, _ = move(mesh, nodal(mesh, np.exp(3 * noise)))
    assert abs(points(mesh) - first).max() > 0.01


def test_a_time_loop_builds_nothing_again_and_takes_four_steps(monkeypatch):
    mesh, fresh = fd.UnitSquareMesh(30, 30), fd.UnitSquareMesh(30, 30)
    radius = fd.Constant(0.25)
    mover = MeshMover(mesh, ring(mesh, 10, 60, radius))
    assert mover.move().newton_steps > 4
    with monkeypatch.context() as patch:
        for kind in (Stencil, FittedGradient, Formula):
            patch.delattr(kind, "__init__")
        for _ in range(4):
            radius.assign(float(radius) + 0.005)
            assert 0 < mover.move().newton_steps <= 4
        assert mover.move().newton_steps == 0
    move(fresh, ring(fresh, 10, 60, radius))
    assert abs(points(mesh) - points(fresh)).max() < 1e-4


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
    for same in (monitor.interpolate(linear), linear, lambda _: 1e-9 * linear):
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


def test_the_result_does_not_depend_on_units_or_place():
    meshes = [regular_polygon(6, 0.15) for _ in range(2)]
    monitors = [nodal(mesh, lambda x: np.exp(2 * x[:, 0] + x[:, 1])) for mesh in meshes]
    meshes[1].coordinates.dat.data[:] = 1e-3 * (points(meshes[1]) + 50)
    for mesh, monitor in zip(meshes, monitors, strict=True):
        move(mesh, monitor)
    assert abs(1e3 * points(meshes[1]) - 50 - points(meshes[0])).max() < 1e-4


def test_firedrake_finds_points_in_the_moved_mesh():
    mesh = fd.UnitSquareMesh(8, 8)
    fd.PointEvaluator(mesh, [(0.5, 0.5)])
    move(mesh, nodal(mesh, lambda x: 1 + 9 * x[:, 0]))
    found = fd.PointEvaluator(mesh, [(0.3, 0.4)]).evaluate(nodal(mesh, lambda x: x[:, 0]))
    assert found == pytest.approx(0.3)


def test_after_any_failure_the_mesh_is_as_it_was_and_the_mover_still_works():
    mesh = fd.UnitSquareMesh(8, 8)
    x, _ = fd.SpatialCoordinate(mesh)
    mover = MeshMover(mesh, 1 + x)
    mover.move()
    before = points(mesh).copy()

    def fails(monitor, error, message):
        mover.monitor = monitor
        with pytest.raises(error, match=message):
            mover.move()
        assert (points(mesh) == before).all()

    fails(x - 0.5, DataError, r"monitor is -0.5 at \(0, .*positive")
    fails(nodal(mesh, np.nan), DataError, "monitor is nan")
    fails(0, DataError, "monitor is 0")
    fails(lambda _: None, DataError, "monitor must be a real number")
    fails(ring(mesh, 1e4, 100, 0, (0.3, 0.1)), MongeAmpereWarning, "weakened")
    mover.monitor = 1 + x
    mover.move()
    assert abs(points(mesh) - before).max() < 1e-5


def test_options_reach_the_snes():
    mesh = fd.UnitSquareMesh(8, 8)
    first = points(mesh).copy()
    options = {"snes_max_it": 0, "ksp_type": "gmres"}
    mover = MeshMover(mesh, nodal(mesh, lambda x: 1 + x[:, 0]), solver_parameters=options)
    with pytest.raises(fd.ConvergenceError, match="not moved.*MAX_IT"):
        mover.move()
    assert mover.snes.getKSP().getType() == "gmres" and (points(mesh) == first).all()


def test_bad_arguments_are_refused_at_once():
    mesh, dented = fd.UnitSquareMesh(4, 4), fd.UnitSquareMesh(4, 4)
    dented.coordinates.dat.data[(points(dented) == (0.5, 0)).all(axis=1)] = (0.5, 0.1)
    for arguments, error, message in [
        ((space(mesh), 1), DataError, "must be a mesh"),
        ((mesh, nodal(dented, 1)), DataError, "another mesh"),
        ((mesh, mesh.coordinates), DataError, "scalar"),
        ((dented, 1), MeshError, "not convex"),
        ((fd.UnitSquareMesh(1, 1), 1), MeshError, "no interior node"),
        ((fd.UnitSquareMesh(4, 4, quadrilateral=True), 1), MeshError, "simplices"),
    ]:
        with pytest.raises(error, match=message):
            MeshMover(*arguments)
    with pytest.raises(DataError, match="ma_order 2 only"):
        MeshMover(mesh, 1, solver_parameters={"ma_order": 1})


def moved_twice(kind, comm):
    mesh = {
        "tags": lambda: tagged_square(12, comm),
        "disk": lambda: fd.UnitDiskMesh(3, comm=comm),
        "cube": lambda: fd.UnitCubeMesh(5, 5, 5, comm=comm),
    }[kind]()
    first = points(mesh).copy()
    mover = MeshMover(mesh, lambda _: nodal(mesh, lambda x: 1 + 4 * np.exp(-9 * norm2(x - 0.3))))
    mover.move()
    return first, mover.move().spread, points(mesh)


@pytest.mark.parallel(3)
def test_ranks_agree_with_one_and_all_raise():
    kinds = "tags", "disk", "cube"
    alone = MPI.COMM_WORLD.allgather(moved_twice(kinds[MPI.COMM_WORLD.rank], MPI.COMM_SELF))
    for kind, (whole, expected_spread, expected) in zip(kinds, alone, strict=True):
        first, spread, found = moved_twice(kind, MPI.COMM_WORLD)
        gap = abs(found - expected[KDTree(whole).query(first)[1]]).max(initial=0)
        assert MPI.COMM_WORLD.allreduce(gap, op=MPI.MAX) < 1e-3
        assert spread == pytest.approx(expected_spread, rel=0.01)

    mesh = fd.UnitSquareMesh(8, 8)

    with pytest.raises(DataError, match="positive"):
        MeshMover(mesh, nodal(mesh, lambda x: x.sum(axis=1) - 0.1)).move()
