"""Shapes on black whose distances are known, and a table of the errors in those."""

from typing import Any

import firedrake as fd
import numpy as np

from firedrake_ma import TransportProblem, TransportSolver


def offsets(mesh: fd.MeshGeometry, shift: float = 0) -> Any:
    """From the unit square's or cube's centre, moved along x."""
    centre = np.full(mesh.geometric_dimension, 0.5)
    centre[0] += shift
    return fd.SpatialCoordinate(mesh) - fd.Constant(centre)


def shell(x: Any, inner: float, outer: float) -> Any:
    radius = fd.sqrt(fd.dot(x, x))
    return fd.conditional(fd.And(radius >= fd.Constant(inner), radius < fd.Constant(outer)), 1, 0)


def bell(x: Any, width: float) -> Any:
    return fd.exp(-fd.dot(x, x) / fd.Constant(2 * width**2))


def shifted_mask(mesh: fd.MeshGeometry) -> tuple[Any, Any, float]:
    return shell(offsets(mesh, -0.1), 0, 0.15), shell(offsets(mesh, -0.05), 0, 0.15), 0.05


def narrow_gaussians(mesh: fd.MeshGeometry) -> tuple[Any, Any, float]:
    distance = np.sqrt(0.1**2 + mesh.geometric_dimension * 0.03**2)
    return bell(offsets(mesh, -0.1), 0.03), bell(offsets(mesh), 0.06), distance


def disk_to_ring(mesh: fd.MeshGeometry) -> tuple[Any, Any, float]:
    """The map is radial, and keeps the share of the mass within each radius."""
    dim = mesh.geometric_dimension
    shares = (np.arange(10_000) + 0.5) / 10_000
    moves = (0.3**dim + shares * (0.45**dim - 0.3**dim)) ** (1 / dim) - 0.3 * shares ** (1 / dim)
    x = offsets(mesh)
    return shell(x, 0, 0.3), shell(x, 0.3, 0.45), np.sqrt(np.mean(moves**2))


def split_disk(mesh: fd.MeshGeometry) -> tuple[Any, Any, float]:
    """Each half moves by 0.1."""
    x = offsets(mesh)
    back = fd.as_vector([abs(x[0]) - 0.1, *list(x)[1:]])
    return shell(x, 0, 0.3), fd.conditional(back[0] > 0, shell(back, 0, 0.3), 0), 0.1


CASES = {each.__name__: each for each in (shifted_mask, narrow_gaussians, disk_to_ring, split_disk)}

if __name__ == "__main__":
    print("case              nodes    error  misplaced  steps")
    for mesh in fd.UnitSquareMesh(64, 64), fd.UnitCubeMesh(15, 15, 15):
        V = fd.FunctionSpace(mesh, "CG", 1)
        for name, case in CASES.items():
            source, target, exact = case(mesh)
            report = TransportSolver(TransportProblem(fd.Function(V), source, mesh, target)).solve()
            error = report.distance / exact - 1
            figures = f"{error:+8.2%} {report.misplaced:10.1%} {report.newton_steps:6}"
            print(f"{name:16} {V.dim():6} {figures}")
