"""What only goes wrong on several ranks: waiting objects, and what one rank alone meets."""

import gc
import re

import firedrake as fd
import pytest
from common import may_be_far_off, nodal, norm2, points, solver_for, space, values
from firedrake.petsc import PETSc

import firedrake_ma as ma
from firedrake_ma.core import memory


def waiting(comm, capfd):
    """The number of this rank's objects that wait for all ranks. Rank 0 prints it for each."""
    gc.collect()
    capfd.readouterr()
    PETSc.garbage_view(comm)
    printed = comm.bcast(capfd.readouterr().out)
    return int(re.search(rf"Rank {comm.rank}:: Total entries: (\d+)", printed)[1])


@may_be_far_off
@pytest.mark.parallel(2)
def test_repeated_calls_leave_no_more_objects_waiting_than_one(capfd):
    mesh = fd.UnitSquareMesh(8, 8)
    u = nodal(mesh, norm2)
    operator = ma.TwoScaleOperator(space(mesh))
    problem = ma.TransportProblem(nodal(mesh, 0), 1, mesh, 1)
    transport = ma.TransportSolver(problem, solver_parameters={"ma_scheme": "laguerre"})
    transport.solve()
    calls = {
        "evaluate": lambda: ma.evaluate(u, (0.3, 0.4)),
        "recover_hessian": lambda: ma.recover_hessian(u),
        "point_mass": lambda: ma.point_mass(space(mesh), (0.5, 0.5), 1),
        "interior_barrier": lambda: ma.interior_barrier(space(mesh)),
        "TwoScaleOperator": lambda: ma.TwoScaleOperator(space(mesh)),
        "apply": lambda: operator.apply(u),
        "forward": lambda: transport.forward([(0.3, 0.4)]),
        "inverse": lambda: transport.inverse([(0.3, 0.4)]),
        "density_at": lambda: transport.density_at(0.5, space(mesh)),
    }
    for name, call in calls.items():
        counts = []
        for _ in range(3):
            call()
            counts.append(waiting(mesh.comm, capfd))
        assert counts[2] <= counts[1], name


@pytest.mark.parallel(2)
def test_index_limit_of_one_rank_ends_the_orders_on_all(monkeypatch):
    mesh = fd.UnitSquareMesh(16, 16)
    u, solver = solver_for(mesh, 4, norm2, ma_order=4)
    if mesh.comm.rank == 1:
        # Enough for the arrays of orders 1 and 2, but not for those of order 4.
        monkeypatch.setattr(memory, "INDEX_LIMIT", 22 * len(u.dat.data_ro))
    with pytest.warns(ma.MongeAmpereWarning, match="fourth-order stage cannot be built"):
        assert solver.solve().order == 2


@pytest.mark.parallel(2)
def test_a_solve_is_taped_though_only_one_rank_has_forgotten_an_old_copy(tape):
    mesh = fd.UnitSquareMesh(8, 8)
    u, solver = solver_for(mesh, 4, norm2, ma_order=2)
    solver.solve()
    if mesh.comm.rank == 1:
        mesh.clear_block_variable()
    solver.solve()
    assert values(u) == pytest.approx(norm2(points(mesh)), abs=1e-8)
