"""The steps, the spread and the stretch of moved meshes, on convex domains and on others."""

from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from firedrake_ma import MeshMover, domains

GEOMETRIES = Path(__file__).parent
# The monitor's a, b and R, and the cells along a side of the unit square.
SQUARES = [
    (5, 30, 0.3, 40),
    (5, 30, 0.3, 80),
    (10, 200, 0.25, 40),
    (10, 200, 0.25, 80),
    (20, 200, 0.4, 20),
    (20, 200, 0.4, 40),
    (50, 100, 0, 40),
]


def squared_distance(mesh, centre):
    x = fd.SpatialCoordinate(mesh) - fd.Constant(np.full(mesh.geometric_dimension, centre))
    return fd.dot(x, x)


def ring(mesh, a, b, R, centre=0.5):
    """1 + a / cosh²(b (r² − R²)). With Constants, one compiled kernel serves all numbers."""
    a, b, R = (
        value if isinstance(value, fd.Constant) else fd.Constant(value) for value in (a, b, R)
    )
    return 1 + a / fd.cosh(b * (squared_distance(mesh, centre) - R**2)) ** 2


def peak(mesh, a, width, centre):
    return 1 + fd.Constant(a) * fd.exp(-squared_distance(mesh, centre) / fd.Constant(width**2))


def wake(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    across = (y - 0.2 - 0.05 * fd.sin(10 * x)) / 0.05
    return 1 + 8 * fd.exp(-(across**2) - ((x - 0.6) / 0.5) ** 2)


def band(mesh):
    x, y, z = fd.SpatialCoordinate(mesh)
    return 1 + 10 / fd.cosh(12 * (z - 0.5 - 0.2 * x * y)) ** 2


def front(mesh, length):
    return 1 + 10 / fd.cosh(25 * (fd.SpatialCoordinate(mesh)[0] / fd.Constant(length) - 0.4)) ** 2


def integrals(mesh, expression):
    """Over each cell, by Firedrake's own quadrature."""
    cell = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    own = fd.assemble(expression * cell * fd.dx(degree=10)).dat.data_ro
    return np.concatenate(mesh.comm.allgather(own))


def measure(mesh, monitor, fixed=()):
    """Move the mesh. Returns the report, and the spread as measured without the mover's help."""
    volumes = integrals(mesh, 1)
    report = MeshMover(mesh, monitor, fixed=fixed, options_prefix="").move()
    masses = integrals(mesh, monitor) / volumes
    return report, masses.std() / masses.mean()


def regular_polygon(sides, h):
    angles = 2 * np.pi * np.arange(sides) / sides
    return domains.polygon(np.column_stack([np.cos(angles), np.sin(angles)]), h=h)


def l_shape(h=0.05):
    return domains.load(GEOMETRIES / "l_shape.geo", h=h)


def channel(h=0.02):
    return domains.load(GEOMETRIES / "channel.geo", h=h)


def rings():
    for a, b, R, n in SQUARES:
        yield f"square {n}", fd.UnitSquareMesh(n, n), (a, b, R, 0.5)
    yield "disk", domains.disk(h=0.05), (10, 20, 0.5, (0.6, 0))
    yield "hexagon", regular_polygon(6, 0.05), (10, 20, 0.5, (0.3, 0.1))
    yield "hexagon", regular_polygon(6, 0.05), (20, 10, 0, (0.9, 0))
    yield "cube", domains.box(1, 1, 1, h=0.08), (5, 20, 0.3, 0)
    yield "ball", domains.ball(h=0.15), (5, 5, 0.5, (0.4, 0, 0))


# A mesh, its monitor, and the walls that are fixed.
SHAPES = {
    "gmsh's square, narrow ring": (
        lambda: domains.box(1, 1, h=0.0265),
        lambda mesh: ring(mesh, 10, 200, 0.25, 0),
        (),
    ),
    "the same, fixed, wide ring": (
        lambda: domains.box(1, 1, h=0.0265),
        lambda mesh: ring(mesh, 5, 30, 0.3, 0),
        "on_boundary",
    ),
    "L, peak at the inner corner": (l_shape, lambda mesh: peak(mesh, 20, 0.2, 0), ()),
    "L, ring across the walls": (l_shape, lambda mesh: ring(mesh, 10, 15, 0.6, (-0.1, 0.1)), ()),
    "channel, wake": (channel, wake, ()),
    "sphere, band": (lambda: fd.UnitIcosahedralSphereMesh(4), band, ()),
    "200:1 section, front": (lambda: fd.RectangleMesh(40, 20, 200, 1), lambda m: front(m, 200), ()),
    "1000:1 slab, front": (
        lambda: fd.BoxMesh(40, 8, 5, 1000, 1000, 1),
        lambda mesh: front(mesh, 1000),
        (),
    ),
    "periodic square, narrow ring": (
        lambda: fd.PeriodicUnitSquareMesh(40, 40),
        lambda mesh: ring(mesh, 10, 200, 0.25),
        (),
    ),
    "quadrilaterals, narrow ring": (
        lambda: fd.UnitSquareMesh(40, 40, quadrilateral=True),
        lambda mesh: ring(mesh, 10, 200, 0.25),
        (),
    ),
}


def print_row(name, mesh, monitor, fixed=()):
    report, spread = measure(mesh, monitor, fixed)
    nodes = fd.FunctionSpace(mesh, "CG", 1).dim()
    PETSc.Sys.Print(
        f"{name:36} {nodes:5} {report.newton_steps:5} {spread:6.3f} {report.stretch:7.1f}"
    )


if __name__ == "__main__":
    PETSc.Sys.Print(f"{'mesh, and a, b, R, centre':36} nodes steps spread stretch")
    for name, mesh, numbers in rings():
        print_row(f"{name:10} {', '.join(map(str, numbers))}", mesh, ring(mesh, *numbers))
    for name, (make, monitor, fixed) in SHAPES.items():
        mesh = make()
        print_row(name, mesh, monitor(mesh), fixed)
