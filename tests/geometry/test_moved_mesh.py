import firedrake as fd
import numpy as np
import pytest
from common import may_be_far_off, nodal, norm2, points, solver_for, values

from firedrake_ma import evaluate


@may_be_far_off
@pytest.mark.parallel([1, 2])
def test_mesh_moved_through_an_earlier_array_is_seen_as_moved():
    mesh = fd.UnitSquareMesh(8, 8)
    view = mesh.coordinates.dat.data
    u, solver = solver_for(mesh, 1, 0, ma_locate="vom")
    solver.solve()
    before = values(u).copy()
    view *= 2
    assert evaluate(nodal(mesh, norm2), [1.5, 1.5]) == pytest.approx(4.5)
    solver.solve()
    assert np.allclose(values(u), 4 * before, rtol=0, atol=1e-8)
    assert mesh.comm.allreduce(points(mesh).max(), max) == 2
