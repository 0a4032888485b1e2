"""A mesh that follows a front, as a flow carries it across a disk.

We solve ∂c/∂t + v·∇c = ε Δc with P1 elements, twice: on a fixed mesh, and on the same mesh moved
before each time step to where the computed c is steep. The front is narrower than a cell of the
fixed mesh. The exact solution is known, so both errors can be measured.
"""

import firedrake as fd
from firedrake.petsc import PETSc

from firedrake_ma import MeshMover, domains, plotting

options = PETSc.Options()
STEPS = options.getInt("steps", 160)
DT = options.getReal("dt", 0.005)
EPSILON = 2e-4
VELOCITY = fd.Constant((0.8, 0.6))


def front(mesh, t):
    """The exact solution: a straight front that starts off centre, and widens as it travels."""
    ahead = fd.dot(VELOCITY, fd.SpatialCoordinate(mesh)) + 0.4 - t
    return (1 - fd.erf(ahead / fd.sqrt(4 * EPSILON * (t + 1)))) / 2


def steepness_monitor(c):
    """A function that returns 1 + |∇c|, smoothed so that it reaches a little ahead of the front."""
    V = c.function_space()
    monitor, m, test = fd.Function(V), fd.TrialFunction(V), fd.TestFunction(V)
    smoothing = (m * test + 0.03**2 * fd.dot(fd.grad(m), fd.grad(test))) * fd.dx
    steepness = fd.sqrt(fd.dot(fd.grad(c), fd.grad(c)))
    problem = fd.LinearVariationalProblem(smoothing, steepness * test * fd.dx, monitor)
    solver = fd.LinearVariationalSolver(problem)

    def read(mesh):
        solver.solve()
        return 1 + abs(monitor)

    return read


def simulate(moving):
    """c at the end, its error, and the reports of the moves."""
    mesh = domains.disk(h=0.07)
    V = fd.FunctionSpace(mesh, "CG", 1)
    t = fd.Constant(0)
    exact = front(mesh, t)
    c = fd.Function(V).interpolate(exact)

    if moving:
        # Make the mover once: it keeps its set-up, and starts each move from its last solution.
        mover = MeshMover(mesh, steepness_monitor(c), options_prefix="")
        # A Function's values travel with the nodes, so the initial data are set again.
        for _ in range(4):
            mover.move()
            c.interpolate(exact)

    # BDF2 follows each node, so the flow counts only as far as it is faster than the mesh.
    x = mesh.coordinates
    earlier_c = [fd.Function(V).interpolate(front(mesh, t - k * DT)) for k in (0, 1)]
    earlier_x = [x.copy(deepcopy=True) for _ in (0, 1)]

    def rate(now, earlier):
        return (3 * now - 4 * earlier[0] + earlier[1]) / (2 * DT)

    test = fd.TestFunction(V)
    carried = rate(c, earlier_c) + fd.dot(VELOCITY - rate(x, earlier_x), fd.grad(c))
    residual = (carried * test + EPSILON * fd.dot(fd.grad(c), fd.grad(test))) * fd.dx
    problem = fd.NonlinearVariationalProblem(residual, c, fd.DirichletBC(V, exact, "on_boundary"))
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_type": "ksponly"})

    reports = []
    for step in range(1, STEPS + 1):
        if moving:
            reports.append(mover.move())
        t.assign(step * DT)
        solver.solve()
        for now, earlier in ((c, earlier_c), (x, earlier_x)):
            earlier[1].assign(earlier[0])
            earlier[0].assign(now)
    return c, fd.assemble((c - exact) ** 2 * fd.dx(degree=8)) ** 0.5, reports


_, fixed_error, _ = simulate(moving=False)
c, moving_error, reports = simulate(moving=True)
most_steps = max(report.newton_steps for report in reports)

PETSc.Sys.Print(f"L2 error on {c.function_space().dim()} nodes at t = {STEPS * DT:g}")
PETSc.Sys.Print(f"  fixed mesh   {fixed_error:.2e}")
PETSc.Sys.Print(f"  moving mesh  {moving_error:.2e}, with at most {most_steps} Newton steps a move")
plotting.mesh(c.function_space().mesh(), "moving_front.png", title="The mesh at the end")
