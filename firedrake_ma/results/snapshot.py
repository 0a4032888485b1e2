"""A mesh and its P1 Functions, gathered on rank 0 for files and pictures."""

from collections.abc import Mapping

import firedrake as fd
import meshio
import numpy as np

from ..core.arrays import Floats
from ..geometry import whole
from ..geometry.triangulation import Triangulation


def gather(V: fd.FunctionSpace, fields: Mapping[str, fd.Function]) -> meshio.Mesh | None:
    """None on the other ranks. Points and vectors have three coordinates, as VTK wants."""
    geometry = Triangulation(V)
    gathered = whole.on_root(geometry, *(field.dat.data_ro for field in fields.values()))
    if gathered is None:
        return None
    points, cells, values = gathered
    cell_type = "triangle" if geometry.dim == 2 else "tetra"
    return meshio.Mesh(
        _in_space(points),
        [(cell_type, cells)],
        point_data=dict(zip(fields, map(_in_space, values), strict=True)),
    )


def _in_space(array: Floats) -> Floats:
    return array if array.ndim == 1 else np.pad(array, ((0, 0), (0, 3 - array.shape[1])))
