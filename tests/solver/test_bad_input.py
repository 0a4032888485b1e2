import firedrake as fd
import numpy as np
import pytest
from common import inside, may_be_far_off, nodal, points, solve, solver_for, space, square, values

from firedrake_ma import (
    DataError,
    MeshError,
    MongeAmpereProblem,
    MongeAmpereSolver,
    MongeAmpereWarning,
    TwoScaleOperator,
)
from firedrake_ma.core import internals


def spike(place, value, elsewhere=1.0):
    return np.where((points(square()) == place).all(axis=1), value, elsewhere)


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("f", (0.25, 0.5), -0.3, r"f is negative at 1 interior node.*-0.3 at \(0.25, 0.5\)"),
        ("f", (0.25, 0.5), np.nan, r"f is not finite.*\(0.25, 0.5\)"),
        ("f", (0.25, 0.5), np.inf, r"f is not finite.*\(0.25, 0.5\)"),
        ("g", (1, 0.5), np.nan, r"g is not finite.*\(1, 0.5\)"),
    ],
)
def test_bad_values_are_located_and_u_is_kept(name, place, value, message):
    u, solver = solver_for(square(), **{"f": 1, "g": 0, name: spike(place, value)})
    u.assign(7)
    with pytest.raises(DataError, match=message):
        solver.solve()
    assert (values(u) == 7).all()


@may_be_far_off
@pytest.mark.parametrize("residual", ["shift", "product"])
def test_values_that_are_not_used_and_rounding_are_forgiven(residual):
    within = inside(square())
    f, g = np.where(within, spike((0.5, 0.5), -1e-16), np.inf), np.where(within, np.nan, 0)
    found = solve(square(), f, g, ma_residual=residual)[0]
    assert np.allclose(found, solve(square(), spike((0.5, 0.5), 0), 0)[0], atol=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda mesh: fd.FunctionSpace(mesh, "CG", 2),
        lambda mesh: fd.FunctionSpace(mesh, "DG", 1),
        lambda mesh: fd.FunctionSpace(mesh, "CR", 1),
        lambda mesh: fd.VectorFunctionSpace(mesh, "CG", 1),
        lambda mesh: space(mesh) * space(mesh),
    ],
)
def test_space_must_be_scalar_p1(make):
    with pytest.raises(DataError, match="scalar P1"):
        MongeAmpereProblem(fd.Function(make(square())), 1, 0)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda m: fd.RestrictedFunctionSpace(space(m), ["on_boundary"]),
            "RestrictedFunctionSpace",
        ),
        (lambda m: fd.FunctionSpace(m, "CG", 1, variant="alfeld"), "variant, alfeld"),
    ],
)
def test_space_that_only_looks_like_p1_is_refused_for_the_real_cause(make, cause):
    with pytest.raises(DataError, match=cause):
        MongeAmpereProblem(fd.Function(make(square())), 1, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda u: (nodal(square(8), 1), 0), "f is defined on another mesh"),
        (lambda u: (1, fd.SpatialCoordinate(square(8))[0]), "g is defined on another mesh"),
        (lambda u: (fd.div(fd.grad(u)), 0), "second derivatives"),
        (lambda u: (u.dx(0).dx(1) ** 2, 0), "second derivatives"),
        (lambda u: (1, u), "g contains u"),
        (lambda u: ("1", 0), "not str"),
        (lambda u: (fd.grad(u), 0), "scalar"),
    ],
)
def test_data_of_the_wrong_kind(make, message):
    u = nodal(square(), 0)
    with pytest.raises(DataError, match=message):
        MongeAmpereProblem(u, *make(u))


def without_cells(unwanted):
    x, cells = points(square(8)), space(square(8)).cell_node_map().values
    used, kept = np.unique(cells[~unwanted(x[cells].mean(axis=1))], return_inverse=True)
    return internals.mesh_from_arrays(x[used], kept.reshape(-1, 3), fd.COMM_WORLD)


def discontinuous():
    V = fd.VectorFunctionSpace(square(4), "DG", 1, variant="equispaced")
    return fd.Mesh(fd.Function(V).interpolate(fd.SpatialCoordinate(square(4))))


def curved():
    V = fd.VectorFunctionSpace(square(4), "CG", 2)
    return fd.Mesh(fd.Function(V).interpolate(fd.SpatialCoordinate(square(4))))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: without_cells(lambda x: (x > 0.5).all(axis=1)), r"not convex.*\(0.5, 0.5\)"),
        (lambda: without_cells(lambda x: (abs(x - 0.5) < 0.125).all(axis=1)), "hole"),
        (lambda: fd.PeriodicUnitSquareMesh(4, 4, direction="x"), "periodic"),
        (discontinuous, r"discontinuous \(DG\).*give it continuous ones"),
        (lambda: fd.UnitIcosahedralSphereMesh(1), "surface"),
        (curved, "curved"),
        (lambda: fd.UnitSquareMesh(4, 4, quadrilateral=True), "simplices"),
        (lambda: fd.ExtrudedMesh(square(4), 2), "extruded"),
        (lambda: fd.UnitIntervalMesh(4), "dimension 1"),
    ],
)
def test_unsuitable_mesh(make, message):
    with pytest.raises(MeshError, match=message):
        MongeAmpereSolver(MongeAmpereProblem(fd.Function(space(make())), 1, 0))


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ({"delta": 0}, "delta must be a positive"),
        ({"delta": np.nan}, "delta must be a positive"),
        ({"theta": -1}, "theta must be a positive"),
        ({"theta": 0.1, "bases": 4}, "not both"),
        ({"bases": 0}, "at least 1"),
        ({"bases": [[[1, 0], [1, 1]]]}, r"bases\[0\] is not orthonormal"),
        ({"bases": np.eye(3)[None]}, "shape"),
        ({"theta": 1e-12}, "GB of memory"),
        ({"bases": 10**12}, "GB of memory"),
    ],
)
def test_bad_scales(scales, message):
    with pytest.raises(DataError, match=message):
        TwoScaleOperator(space(square()), **scales)


def test_delta_no_larger_than_h_is_warned_about():
    with pytest.warns(MongeAmpereWarning, match="inconsistent") as caught:
        TwoScaleOperator(space(square()), delta=1 / 16)
    assert caught.pop(MongeAmpereWarning).filename == __file__


@pytest.mark.parametrize("make", [lambda: 3.0, lambda: nodal(square(), np.nan)])
def test_bad_initial_guess(make):
    with pytest.raises(DataError, match="initial_guess"):
        solve(square(), 1, 0, guess=make())


def test_slightly_negative_source_is_more_than_rounding():
    with pytest.raises(DataError, match="f is negative"):
        solve(square(), spike((0.5, 0.5), -1e-9), 0)
