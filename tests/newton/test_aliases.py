"""f and g that name u's values in another way. The solution is |x|²/2 each time."""

import firedrake as fd
import pytest
from common import DIRECT, nodal, norm2, space, square, values

from firedrake_ma import DataError, MongeAmpereProblem, MongeAmpereSolver


def part_of_mixed(V):
    w = fd.Function(fd.VectorFunctionSpace(V.mesh(), "DG", 0) * V)
    return w.sub(1), fd.split(w)[1]


def component_of_vector(V):
    w = fd.Function(fd.VectorFunctionSpace(V.mesh(), "CG", 1))
    return w.sub(1), w[1]


def component_of_mixed(V):
    w = fd.Function(V * fd.TensorFunctionSpace(V.mesh(), "CG", 1))
    return w.sub(1).sub(2), fd.split(w)[1][1, 0]


def twin(V):
    u = fd.Function(V)
    return u, fd.Function(V, val=u.dat)


@pytest.mark.parametrize("make", [part_of_mixed, component_of_vector, component_of_mixed, twin])
def test_another_name_for_u_is_u(make):
    mesh = square(8)
    u, alias = make(space(mesh))
    exact = nodal(mesh, lambda x: norm2(x) / 2)
    f = fd.exp(alias - exact + alias.dx(0) - fd.SpatialCoordinate(mesh)[0])
    problem = MongeAmpereProblem(u, f, exact)
    MongeAmpereSolver(problem, solver_parameters=DIRECT | {"ma_order": 2}).solve()
    assert abs(values(u) - values(exact)).max() < 1e-8
    with pytest.raises(DataError, match="g contains u"):
        MongeAmpereProblem(u, 1, alias)


def test_the_other_parts_of_a_mixed_function_are_plain_data():
    V = space(square(8))
    w = fd.Function(V * V)
    w.sub(1).assign(nodal(square(8), lambda x: norm2(x) / 2))
    problem = MongeAmpereProblem(w.sub(0), 1, fd.split(w)[1])
    MongeAmpereSolver(problem, solver_parameters=DIRECT | {"ma_order": 2}).solve()
    assert abs(values(w.sub(0)) - values(w.sub(1))).max() < 1e-8
