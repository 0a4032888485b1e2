"""What a walk from cell to cell, in kernels/walk.c, needs to know of a mesh."""

from typing import NamedTuple

import numpy as np

from ..core import memory
from ..core.arrays import Floats, Indices
from ..kernels import Kernels


class Connected(NamedTuple):
    maps: Floats  # (cells, dim + 1, dim): vertex 0, then the gradients of the others' weights
    neighbours: Indices  # (cells, dim + 1): the cell opposite each vertex, or -1
    home: Indices  # (points,): a cell at each


def connected(kernels: Kernels, points: Floats, cells: Indices) -> Connected:
    """`kernels` must have cells.c. Ranks do not talk."""
    memory.check_index(cells.size, "vertices of cells")
    result = Connected(
        maps=np.empty((*cells.shape, points.shape[1])),
        neighbours=np.empty_like(cells),
        home=np.zeros(len(points), dtype=np.int32),
    )
    kernels.cell_maps(cell_count=len(cells), cells=cells, points=points, maps=result.maps)
    kernels.connect_cells(
        cell_count=len(cells),
        cells=cells,
        point_count=len(points),
        first=np.zeros(len(points) + 2, dtype=np.int32),
        around=np.empty_like(cells),
        neighbours=result.neighbours,
        home=result.home,
    )
    return result
