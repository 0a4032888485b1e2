"""A streak of dye, carried past a cylinder on a mesh that follows it.

We solve ∂c/∂t + v·∇c = 0 in the potential flow v, with P2 elements and the midpoint rule. The
streak is narrower than a cell of the first mesh. Its exact path is known, so the error can be
measured, and compared with that on fixed meshes of the sizes in -fixed.
"""

import time
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.integrate import solve_ivp

from firedrake_ma import MeshMover, domains, monitors, plotting

options = PETSc.Options()
STEPS = options.getInt("steps", 110)
SIZE = options.getReal("size", 0.06)
FIXED_SIZES = options.getRealArray("fixed", [0.06, 0.025, 0.018])
DT = 0.02
RADIUS = 0.25


def velocity(x, y):
    """For UFL and for arrays."""
    scale = RADIUS**2 / (x**2 + y**2) ** 2
    return 1 - scale * (x**2 - y**2), -2 * scale * x * y


def traced_back(points, t):
    def rate(_, places):
        return np.concatenate(velocity(*places.reshape(2, -1)))

    # The cylinder's straight facets leave some points just inside it.
    outside = points * np.maximum(1, 1.001 * RADIUS / np.hypot(*points.T))[:, None]
    path = solve_ivp(rate, (t, 0), outside.T.ravel(), t_eval=[0], rtol=1e-7, atol=1e-8)
    return path.y.reshape(2, -1)


def set_exactly(c, t):
    """At the start, the streak lies upstream and just above the axis."""
    mesh = c.function_space().mesh()
    nodes = fd.Function(fd.VectorFunctionSpace(mesh, c.ufl_element())).interpolate(mesh.coordinates)
    x, y = traced_back(nodes.dat.data_ro, t) if t else nodes.dat.data_ro.T
    c.dat.data[:] = np.exp(-(((x + 1.2) / 0.25) ** 2) - ((y - 0.12) / 0.025) ** 2)
    return c


def simulate(mesh, moving):
    """c at the end."""
    V = fd.FunctionSpace(mesh, "CG", 2)
    c = set_exactly(fd.Function(V), 0)
    new, test = fd.TrialFunction(V), fd.TestFunction(V)
    flow = fd.as_vector(velocity(*fd.SpatialCoordinate(mesh)))
    step = ((new - c) / DT + fd.dot(flow, fd.grad(new + c)) / 2) * test * fd.dx(degree=4)
    clean = fd.DirichletBC(V, 0, "on_boundary")
    # The matrix is factored once for each placement of the nodes.
    problem = fd.LinearVariationalProblem(*fd.system(step), c, clean, constant_jacobian=True)
    solver = fd.LinearVariationalSolver(problem)

    if moving:
        mover = MeshMover(mesh, lambda mesh: monitors.gradient(c, ratio=30))
        # The first mesh cannot hold the streak, so that is set again as the mesh closes in.
        for _ in range(4):
            mover.move()
            set_exactly(c, 0)

    for k in range(STEPS):
        if moving and k % 2 == 0:
            mover.move(carry=[c])
            solver.invalidate_jacobian()
        solver.solve()
    return c


def run(size, moving):
    mesh = domains.load(Path(__file__).with_name("cylinder.geo"), h=size)
    began = time.perf_counter()
    c = simulate(mesh, moving)
    seconds = time.perf_counter() - began
    exact = set_exactly(fd.Function(fd.FunctionSpace(mesh, "CG", 3)), STEPS * DT)
    error = fd.norm(c - exact) / fd.norm(exact)
    nodes = fd.FunctionSpace(mesh, "CG", 1).dim()
    PETSc.Sys.Print(f"{'moving' if moving else 'fixed':6} {nodes:7} {error:8.3f} {seconds:7.1f}")
    return mesh, error


PETSc.Sys.Print("mesh     nodes L2 error seconds")
fixed_errors = [run(size, moving=False)[1] for size in FIXED_SIZES]
mesh, moving_error = run(SIZE, moving=True)
plotting.mesh(mesh, "tracer_past_cylinder.png", title="The mesh at the end")
