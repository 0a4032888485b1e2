"""The solvers a user might pick instead, on the nodes of the unit square's mesh of size 1/n.

Each gives a function that solves, and returns the largest nodal error, or None on divergence.
"""

import contextlib
import io
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from paper_cases import CASES

Solve = Callable[[], float | None]


def _exact_and_source(case: str, x: Any) -> tuple[Any, Any]:
    """paper_cases in NumPy, for coordinates (2, ...)."""
    square = x[0] ** 2 + x[1] ** 2
    if case == "smooth":
        return np.exp(square / 2), (1 + square) * np.exp(square)
    if case == "degenerate":
        r = np.hypot(x[0] - 0.5, x[1] - 0.5).clip(0.2)
        return (r - 0.2) ** 2 / 2, 1 - 0.2 / r
    room = (2 - square).clip(1e-100)
    return -np.sqrt(room), 2 / room**2


def lattice_basis_reduction(case: str, n: int) -> Solve:
    """The MA-LBR scheme of the package agd, with the damping that its theory asks for."""
    from agd import Domain, Selling
    from agd.AutomaticDifferentiation import Optimization
    from agd.ExportedCode.Notebooks_NonDiv.MongeAmpere import SchemeMALBR, SchemeMALBR_Opt

    x = np.mgrid[: n + 1, : n + 1] / n
    exact, source = _exact_and_source(case, x)

    def solve() -> float | None:
        box = Domain.Box([[0, 1], [0, 1]])
        boundary = Domain.Dirichlet(box, lambda at: _exact_and_source(case, at)[0], x)
        inside = boundary.interior
        # The damping keeps the operator above f/2, which needs f > 0 and a start that is so.
        f = np.where(inside, source.clip(1e-6), 1)
        paraboloid = f.max() ** 0.5 * (x * (x - 1)).sum(axis=0) - 2

        def too_flat(u: Any, *data: Any) -> bool:
            return bool((SchemeMALBR(u, *data) >= f / 2)[inside].any())

        with contextlib.redirect_stdout(io.StringIO()):
            u = Optimization.newton_root(
                SchemeMALBR_Opt,
                paraboloid,
                (Selling.SuperbasesForConditioning(5), f, boundary),
                stop=Optimization.stop_default(
                    residue_tol=1e-7, niter_max=80, raise_on_abort=False
                ),
                damping=Optimization.damping_default(criterion=too_flat),
            )
        return None if u is None else float(abs(u - exact)[inside].max())

    return solve


def mixed_elements(case: str, n: int) -> Solve:
    """Newton's method and LU on P2 for u and P2 for its Hessian, from a Poisson guess."""
    mesh = fd.UnitSquareMesh(n // 2, n // 2)
    exact, f = CASES[case].formulas(fd.SpatialCoordinate(mesh))
    dx, normal = fd.dx(degree=6), fd.FacetNormal(mesh)
    options = {"snes_linesearch_type": "bt", "snes_max_it": 50, "mat_mumps_icntl_14": 200}

    def solve() -> float | None:
        scalars = fd.FunctionSpace(mesh, "CG", 2)
        space = scalars * fd.TensorFunctionSpace(mesh, "CG", 2, symmetry=True)
        state, boundary = fd.Function(space), fd.DirichletBC(space.sub(0), exact, "on_boundary")
        (u, hessian), (v, tau) = fd.split(state), fd.TestFunctions(space)
        by_parts = fd.dot(fd.grad(u), tau * normal) * fd.ds - fd.dot(fd.grad(u), fd.div(tau)) * dx
        recovery = fd.inner(hessian, tau) * dx - by_parts
        try:
            for equation in (fd.tr(hessian) - 2 * fd.sqrt(f), fd.det(hessian) - f):
                fd.solve(
                    recovery + equation * v * dx == 0, state, boundary, solver_parameters=options
                )
        except fd.ConvergenceError:
            return None
        return float(fd.Function(scalars).interpolate(abs(state.sub(0) - exact)).dat.data_ro.max())

    return solve
