"""Solve det D²u = f on a disk, where the exact solution is exp(|x|²/2)."""

from firedrake import Function, FunctionSpace, SpatialCoordinate, dot, errornorm, exp

from firedrake_ma import MongeAmpereProblem, MongeAmpereSolver, domains, plotting

mesh = domains.disk(h=0.025)
x = SpatialCoordinate(mesh)
u = Function(FunctionSpace(mesh, "CG", 1))
exact = exp(dot(x, x) / 2)
problem = MongeAmpereProblem(u, f=(1 + dot(x, x)) * exp(dot(x, x)), g=exact)
solver = MongeAmpereSolver(problem, solver_parameters={"ma_order": 2}, options_prefix="")
report = solver.solve()
print(f"{report.newton_steps} Newton steps, L2 error {errornorm(exact, u):.1e}")
plotting.solution(u, "quickstart.png")
