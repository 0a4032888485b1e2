"""Exceptions on their way through PETSc, and errors on one rank alone."""

import signal

import firedrake as fd
import numpy as np
import pytest
from common import disk, norm2, solve, solver_for, square, values
from mpi4py import MPI

from firedrake_ma import DataError
from firedrake_ma.core import memory

WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("kind", [KeyboardInterrupt, MemoryError, ZeroDivisionError])
@pytest.mark.parametrize("within", ["snes", "ksp"])
def test_exception_in_a_callback_comes_out_as_itself_and_the_solver_still_works(kind, within):
    u, solver = solver_for(disk(), 1, norm2)
    pending = [kind("mine")]

    def monitor(*_):
        if pending:
            raise pending.pop()

    (solver.snes if within == "snes" else solver.snes.ksp).setMonitor(monitor)
    with pytest.raises(kind, match="mine"):
        solver.solve()
    assert not values(u).any()
    solver.solve()
    assert np.allclose(values(u), solve(disk(), 1, norm2)[0])


def test_signal_ends_a_long_krylov_solve():
    most = 3_000_000
    endless = {"ksp_type": "richardson", "ksp_richardson_scale": 1e-9, "ksp_max_it": most}
    solver = solver_for(square(8), 1, norm2, **endless)[1]
    solver.snes.setMonitor(lambda *_: signal.setitimer(signal.ITIMER_VIRTUAL, 0.05))
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.solve()
    finally:
        signal.signal(signal.SIGVTALRM, before)
    assert solver.snes.ksp.getIterationNumber() < most


@pytest.mark.parallel(2)
def test_what_fails_on_one_rank_within_petsc_raises_on_all(monkeypatch):
    mesh = fd.UnitSquareMesh(8, 8)
    for key in ("snes_monitor", "guess_ksp_view", "log_view"):
        with pytest.raises(DataError, match=f"{key} cannot write to missing/file"):
            solve(mesh, 1, 0, **{key: ":missing/file"})
    u, solver = solver_for(mesh, 1, 0)
    if WORLD.rank == 1:
        monkeypatch.setattr(memory, "INDEX_LIMIT", 10)
    with pytest.raises(DataError, match="entries of the Jacobian"):
        solver.solve()
    assert not values(u).any()
