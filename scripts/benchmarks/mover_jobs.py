"""Timings of mesh movement. Each job runs in a process of its own."""

from typing import Any

import firedrake as fd
from mover_table import l_shape, ring
from timing import best
from transport_jobs import poisson_on

from firedrake_ma import MeshMover

MESHES = {
    "square": lambda cells: fd.UnitSquareMesh(cells, cells),
    "L": lambda cells: l_shape(2 / cells),
}


def move(shape: str, cells: int, a: float, b: float, R: float, centre: Any) -> dict[str, float]:
    """The ring of mover_table.py. For a later move it widens by a fifth of its own width."""
    mesh = MESHES[shape](cells)
    uniform = mesh.coordinates.dat.data_ro.copy()
    radius = fd.Constant(R)
    monitor = ring(mesh, a, b, radius, centre)
    width = 1 / (2 * b * R)
    movers = []

    def first() -> None:
        mesh.coordinates.dat.data[:] = uniform
        radius.assign(R)
        movers.append(MeshMover(mesh, monitor))
        movers[0].move()

    def later() -> None:
        radius.assign(R + width / 5)
        movers.pop().move()

    seconds = best(6, first=first, later=later, poisson=poisson_on(MESHES[shape](cells)))
    return seconds | {"nodes": fd.FunctionSpace(mesh, "CG", 1).dim()}
