"""Transport on several ranks against one."""

import firedrake as fd
import numpy as np
import pytest
from common import nodal, points, space, values
from mpi4py import MPI
from scipy.spatial import KDTree

from firedrake_ma import DataError, MeshError, TransportProblem, TransportSolver
from firedrake_ma.transport import defaults, multigrid


def solved(dim, comm, kind, order):
    if dim == 2:
        mesh, target = fd.UnitDiskMesh(3, comm=comm), fd.UnitSquareMesh(6, 6, comm=comm)
    else:
        mesh, target = fd.UnitCubeMesh(5, 5, 5, comm=comm), fd.BoxMesh(2, 2, 2, 1, 2, 1, comm=comm)
    y = fd.SpatialCoordinate(target)
    density = fd.exp(y[0]) if kind == "formula" else nodal(target, lambda y: 1 + 5 * y[:, 0] ** 4)
    source = nodal(mesh, lambda x: 2 + x[:, 1])
    problem = TransportProblem(fd.Function(space(mesh)), source, target, density)
    solver = TransportSolver(problem, solver_parameters={"ma_order": order})
    report = solver.solve()
    assert report.order == order
    is_multigrid = solver._stages.newtons[2].snes.ksp.pc.getType() == "python"
    assert is_multigrid == (dim == 2)
    return points(mesh), np.column_stack([values(problem.u), values(solver.map)]), report.distance


@pytest.mark.parallel(3)
def test_ranks_agree_with_one_and_all_raise(monkeypatch):
    # The disk then takes multigrid at order 2. Its monotone stage and the cube keep ILU.
    monkeypatch.setitem(defaults.MULTIGRID_ABOVE, 2, 10)
    monkeypatch.setitem(multigrid.COARSENING, "pc_gamg_coarse_eq_limit", 20)
    runs = [(2, "function", 2), (2, "formula", 1), (3, "formula", 2)]
    dim, *own = runs[MPI.COMM_WORLD.rank]
    alone = MPI.COMM_WORLD.allgather(solved(dim, MPI.COMM_SELF, *own))
    for run, (whole, expected, expected_distance) in zip(runs, alone, strict=True):
        x, found, distance = solved(run[0], MPI.COMM_WORLD, *run[1:])
        gap = abs(found - expected[KDTree(whole).query(x)[1]]).max(initial=0)
        assert MPI.COMM_WORLD.allreduce(gap, op=MPI.MAX) < 1e-6
        assert distance == pytest.approx(expected_distance, rel=1e-6)

    mesh = fd.UnitSquareMesh(8, 8)
    u = fd.Function(space(mesh))
    in_one_corner = nodal(mesh, lambda x: x.sum(axis=1) - 0.1)
    for source, density in ((in_one_corner, 1), (1, in_one_corner)):
        with pytest.raises(DataError, match="negative|positive"):
            TransportSolver(TransportProblem(u, source, mesh, density)).solve()
    dented = fd.UnitSquareMesh(2, 2)
    dented.coordinates.dat.data[(points(dented) == (0.5, 0)).all(axis=1)] = (0.5, 0.2)
    with pytest.raises(MeshError, match="swap"):
        TransportSolver(TransportProblem(u, 1, dented))
