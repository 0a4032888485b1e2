"""The whole mesh and values at its nodes, joined from the ranks' parts. Every rank calls these."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Indices
from .triangulation import Triangulation


class WholeMesh(NamedTuple):
    """Nodes are in the order of their global numbers, and cells in that of their ranks."""

    points: Floats  # (nodes, dim)
    cells: Indices  # (cells, dim + 1)
    values: list[NDArray]  # each (nodes, ...)


def on_every_rank(geometry: Triangulation, *values: NDArray) -> WholeMesh:
    """Each of `values` is given at the owned nodes."""
    return _joined(geometry.comm.allgather(_own_part(geometry, values)))


def on_root(geometry: Triangulation, *values: NDArray) -> WholeMesh | None:
    """Each of `values` is given at the owned nodes. All ranks but 0 get None."""
    parts = geometry.comm.gather(_own_part(geometry, values))
    return None if parts is None else _joined(parts)


def _own_part(geometry: Triangulation, values: tuple[NDArray, ...]) -> list[NDArray]:
    cells = geometry.halo.numbers[geometry.cells[: geometry.owned_cells]]
    return [geometry.owned_points, cells, *values]


def _joined(parts: list[list[NDArray]]) -> WholeMesh:
    points, cells, *values = map(np.concatenate, zip(*parts, strict=True))
    return WholeMesh(points, cells, values)
