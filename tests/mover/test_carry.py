"""A carried Function is the same field in space after a move, with the same integral."""

import firedrake as fd
import numpy as np
import pytest
from common import nodal, norm2, points, values
from mover_table import peak
from moving import field, move, slow

from firedrake_ma import DataError, MeshMover
from firedrake_ma.mover.carry import Cargo


def integral(u):
    scalar = fd.FunctionSpace(
        u.function_space().mesh(), (u.ufl_element().sub_elements or [u.ufl_element()])[0]
    )
    own = values(fd.assemble(fd.TestFunction(scalar) * fd.dx)) @ values(u)
    return u.comm.allreduce(own)


def bump(mesh):
    return peak(mesh, 6, 0.3, (0.6, 0.4, 0.7)[: mesh.geometric_dimension])


def wave(x):
    return 2 + np.sin(2 * np.pi * x[:, 0]) * np.cos(2 * np.pi * x[:, 1])


@pytest.mark.parametrize(
    "make, family, degree",
    [
        (lambda: fd.UnitSquareMesh(6, 6), "CG", 4),
        (lambda: fd.UnitSquareMesh(6, 6, quadrilateral=True), "DQ", 2),
        pytest.param(lambda: fd.UnitCubeMesh(3, 3, 3), "CG", 2, marks=pytest.mark.slow),
    ],
)
def test_polynomials_of_the_degree_are_kept_exactly(make, family, degree):
    def polynomial(x):
        return np.column_stack([(x.sum(axis=1) - 0.7) ** degree, x[:, 0]])

    mesh = make()
    u = field(mesh, polynomial, family, degree)
    first, _ = move(mesh, bump(mesh), u)
    assert abs(points(mesh) - first).max() > 0.05
    assert abs(values(u) - values(field(mesh, polynomial, family, degree))).max() < 1e-9


@pytest.mark.parametrize("dim, family, degree", [(2, "DG", 0), slow(2, "CG", 2), slow(3, "DG", 1)])
def test_rough_data_agree_with_firedrakes_supermesh_projection(dim, family, degree):
    mesh, old = (fd.UnitSquareMesh(6, 6) if dim == 2 else fd.UnitCubeMesh(2, 2, 2) for _ in "ab")
    u, twin = (fd.Function(fd.FunctionSpace(each, family, degree)) for each in (mesh, old))
    u.dat.data[:] = twin.dat.data[:] = np.random.default_rng(0).normal(size=len(values(u)))
    move(mesh, bump(mesh), [u])
    exactly = {"ksp_type": "preonly", "pc_type": "lu"}
    expected = fd.project(twin, u.function_space(), solver_parameters=exactly)
    assert abs(values(u) - values(expected)).max() < 1e-8


CURVED = {
    "disk": lambda comm: fd.UnitDiskMesh(4, comm=comm),
    "periodic": lambda comm: fd.PeriodicUnitSquareMesh(16, 16, comm=comm),
    "sphere": lambda comm: fd.UnitIcosahedralSphereMesh(4, comm=comm),
    "cubed sphere": lambda comm: fd.UnitCubedSphereMesh(4, comm=comm),
}


def assert_carried(mesh):
    u, one = field(mesh, wave), field(mesh, lambda x: np.ones(len(x)))
    before = integral(u), integral(one)
    stale = values(u).copy()
    move(mesh, bump(mesh), [u, one])
    assert (integral(u), integral(one)) == pytest.approx(before, rel=1e-13)

    def error(found):
        return mesh.comm.allreduce(norm2(found - values(field(mesh, wave)))) ** 0.5

    assert error(values(u)) < 0.1 * error(stale) and abs(values(one) - 1).max() < 2e-3


@pytest.mark.parametrize("name", ["disk", "periodic", "sphere", slow("cubed sphere")])
def test_the_integral_is_kept_where_the_cells_cover_another_set(name):
    assert_carried(CURVED[name](fd.COMM_WORLD))


@pytest.mark.parallel(2)
def test_the_integral_is_kept_on_two_ranks():
    for name in ("disk", "periodic"):
        assert_carried(CURVED[name](fd.COMM_WORLD))


def test_a_step_stays_in_place_and_in_bounds_through_many_small_moves():
    mesh = fd.UnitSquareMesh(12, 12)
    u = field(mesh, lambda x: 1.0 * (x[:, 0] < 0.5), "DG", 0)
    height = fd.Constant(0)
    mover = MeshMover(mesh, 1 + height * fd.SpatialCoordinate(mesh)[0], fixed=1)
    for step in range(1, 11):
        height.assign(step / 2)
        mover.move(u)
    x = values(field(mesh, lambda x: x[:, 0], "DG", 0))
    assert integral(u) == pytest.approx(0.5, rel=1e-13)
    assert values(u).min() > -1e-12 and values(u).max() < 1 + 1e-12
    assert values(u)[x < 0.35].min() > 0.9 and values(u)[x > 0.65].max() < 0.1


def test_parts_of_mixed_and_vector_functions_are_carried_once_and_no_others():
    mesh = fd.UnitSquareMesh(6, 6)
    vectors = fd.VectorFunctionSpace(mesh, "CG", 1)
    w = fd.Function(vectors * fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "R", 0))
    v, pressure, number = w.subfunctions
    half = fd.Function(vectors)
    v.dat.data[:] = half.dat.data[:] = points(mesh)
    pressure.dat.data[:] = points(mesh)[:, 1]
    number.assign(3)
    first, _ = move(mesh, bump(mesh), [w, pressure, half.sub(0)])
    assert np.allclose(values(v), points(mesh)) and values(number) == 3
    assert np.allclose(values(pressure), points(mesh)[:, 1])
    assert np.allclose(values(half), np.column_stack([points(mesh)[:, 0], first[:, 1]]))


def test_after_any_error_the_mesh_and_the_fields_are_as_they_were(monkeypatch):
    mesh = fd.UnitSquareMesh(6, 6)
    first = points(mesh).copy()
    u, v = nodal(mesh, wave), nodal(mesh, wave)
    mover = MeshMover(mesh, bump(mesh))

    def fails(other, error, message):
        with pytest.raises(error, match=message):
            mover.move([u, other])
        assert (points(mesh) == first).all() and (values(u) == wave(first)).all()
        assert not values(mover.displacement).any()

    fails(2 * u, DataError, "takes Functions")
    fails(nodal(fd.UnitSquareMesh(2, 2), 1), DataError, "another mesh")
    fails(mesh.coordinates, DataError, "own coordinates")
    fails(nodal(mesh, np.nan), DataError, "not finite")
    fails(fd.Function(fd.FunctionSpace(mesh, "RT", 1)), DataError, "RT.*project it to DG")
    fails(fd.Function(fd.FunctionSpace(mesh, "CG", 1, variant="iso")), DataError, "plain CG")

    projected = Cargo.projected

    def interrupted(cargo, places):
        if cargo.function.dat is v.dat:
            raise KeyboardInterrupt
        return projected(cargo, places)

    monkeypatch.setattr(Cargo, "projected", interrupted)
    fails(v, KeyboardInterrupt, None)
