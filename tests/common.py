"""Meshes and shorthands. Data are mostly NumPy formulas, which need no compiling."""

import contextlib
import functools
from pathlib import Path

import firedrake as fd
import matplotlib.image
import numpy as np
import pytest
from firedrake.petsc import PETSc
from paper_cases import CASES, nodal_error
from scipy.spatial import Delaunay

from firedrake_ma import (
    MongeAmpereProblem,
    MongeAmpereSolver,
    TransportProblem,
    TransportSolver,
    TwoScaleOperator,
    domains,
)
from firedrake_ma.core import internals

ROOT = Path(__file__).parent.parent
DIRECT = {"ma_locate": "direct"}
# For a test of the discrete problem, on a mesh so coarse or data so rough that the solver says so.
may_be_far_off = pytest.mark.filterwarnings("ignore:u may be far off")


@functools.cache
def disk(h=0.1):
    return domains.disk(h=h)


@functools.cache
def ball(h=0.3):
    return domains.ball(h=h)


@functools.cache
def square(n=16):
    return fd.UnitSquareMesh(n, n)


@functools.cache
def ring_disk(rings):
    """Ring k has 6k nodes, so 16, 32 and 64 rings have 817, 3,169 and 12,481."""
    z = [k / rings * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1)]
    x = np.concatenate([[0j], *z]).view(float).reshape(-1, 2)
    return internals.mesh_from_arrays(x, Delaunay(x).simplices, fd.COMM_WORLD)


def round_mesh(dim):
    return disk() if dim == 2 else ball()


@functools.cache
def operator(dim):
    return TwoScaleOperator(space(round_mesh(dim)), locate="direct")


def space(mesh):
    return fd.FunctionSpace(mesh, "CG", 1)


def points(mesh):
    return mesh.coordinates.dat.data_ro


def values(u):
    return u.dat.data_ro


def norm2(x):
    return (x**2).sum(axis=-1)


def inside(mesh):
    mask = np.ones(len(mesh.coordinates.dat.data_ro_with_halos), dtype=bool)
    mask[fd.DirichletBC(space(mesh), 0, "on_boundary").nodes] = False
    return mask[: len(points(mesh))]


def nodal(mesh, data):
    """A P1 Function from a number, an array, or a function of the points (nodes, dim)."""
    u = fd.Function(space(mesh))
    u.dat.data[:] = data(points(mesh)) if callable(data) else data
    return u


def solver_for(mesh, f, g, scales=None, **options):
    """u and its solver. f and g are UFL, or whatever `nodal` takes."""
    f, g = (d if hasattr(d, "ufl_shape") else nodal(mesh, d) for d in (f, g))
    problem = MongeAmpereProblem(fd.Function(space(mesh)), f, g)
    return problem.u, MongeAmpereSolver(problem, **scales or {}, solver_parameters=DIRECT | options)


def solve(mesh, f, g, scales=None, guess=None, **options):
    """The nodal values and the report."""
    u, solver = solver_for(mesh, f, g, scales, **options)
    report = solver.solve(guess)
    return values(u), report


def transport(mesh, source, target, density=1, **options):
    """u, its solver, and the report."""
    problem = TransportProblem(fd.Function(space(mesh)), source, target, density)
    solver = TransportSolver(problem, solver_parameters=options)
    return problem.u, solver, solver.solve()


def run_case(name, mesh, scales=None, **options):
    """The error and the report of one of the paper's cases."""
    problem = CASES[name].problem(mesh)
    solver = MongeAmpereSolver(problem, **scales or {}, solver_parameters=DIRECT | options)
    report = solver.solve()
    return nodal_error(problem), report


def shared_out(jobs):
    """The results of functions that need one rank alone, on all ranks. They take turns."""
    comm = fd.COMM_WORLD
    results = comm.allgather([job() for job in jobs[comm.rank :: comm.size]])
    return [results[k % comm.size][k // comm.size] for k in range(len(jobs))]


def is_drawn(path):
    pixels = matplotlib.image.imread(path)[..., :3]
    return (np.ptp(pixels, axis=2) > 0.1).mean() > 0.0005


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def jacobian_defect(solver, state, seed=0):
    """The Jacobian's relative distance from a central difference, along a random direction."""
    snes = solver.snes
    matrix = snes.getJacobian()[0]
    x, above = matrix.createVecs()
    direction, below = matrix.createVecs()
    direction.array[:] = np.random.default_rng(seed).normal(size=len(state))
    for sign, residual in ((1, above), (-1, below)):
        x.array[:] = state + sign * 1e-8 * direction.array
        snes.computeFunction(x, residual)
    x.array[:] = state
    snes.computeJacobian(x, matrix, matrix)
    matrix.mult(direction, x)
    return (x - (above - below) / 2e-8).norm() / x.norm()


@contextlib.contextmanager
def counting(event):
    """Gives a function that says how often PETSc has logged the event since the block began."""
    PETSc.Log.begin()
    before = PETSc.Log.Event(event).getPerfInfo()["count"]
    yield lambda: PETSc.Log.Event(event).getPerfInfo()["count"] - before
