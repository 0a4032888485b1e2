"""A letter C flows into a star, along the paths that cost least. Both are shapes on black."""

import firedrake as fd
from firedrake.petsc import PETSc

from firedrake_ma import TransportProblem, TransportSolver, domains, plotting

mesh = domains.disk(h=PETSc.Options().getReal("size", 0.015))
x, y = fd.SpatialCoordinate(mesh)
radius = fd.sqrt(x**2 + y**2)
angle = fd.atan2(y, x)

letter = fd.conditional(fd.And(abs(radius - 0.65) < 0.25, abs(angle) > 0.6), 1, 0)
star = fd.conditional(radius < 0.68 + 0.25 * fd.sin(5 * angle), 1, 0)

u = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
problem = TransportProblem(u, source=letter, target=mesh, target_density=star)
solver = TransportSolver(problem, options_prefix="")
report = solver.solve()

# The particle at x moves straight to solver.map there. How much of the letter ends on the star?
image = fd.replace(star, {fd.SpatialCoordinate(mesh): solver.map})
dx = fd.dx(degree=6)
arrived = fd.assemble(letter * image * dx) / fd.assemble(letter * dx)
PETSc.Sys.Print(f"the distance is {report.distance:.4f}; {arrived:.1%} of the mass is on the star")

plotting.transport(solver, "shape_map.png", title="From a letter to a star")
plotting.motion(solver, "shape_flow.png", title="A letter flows into a star")
