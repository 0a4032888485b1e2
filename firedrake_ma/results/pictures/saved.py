"""The pictures of a run's folder."""

import hashlib
import io
from pathlib import Path

import numpy as np
import pyvista as pv

from ...core.arrays import Floats, Indices
from .. import frames
from . import cells, envelopes, fields, maps, movement, page

# The last picture of a mesh, under the mesh's digest.
_last_mesh: dict[bytes, bytes] = {}


def draw(source: str, folder: str, title: str) -> None:
    """Draw the grid in the file `source` into `folder`."""
    grid = pv.read(source)
    if "map" in grid.point_data:
        run = Path(source).parent
        stills = frames.load_stills(run)
        subject = maps.transport(grid, pv.read(run / "target.vtu"), stills)
        motion = maps.stills(stills) if stills else maps.motion(grid)
        page.draw(motion, Path(folder, "motion.png"), title)
        if series := frames.series(run):
            maps.animate(series, Path(folder, "motion.gif"))
    elif "monitor" in grid.point_data:
        subject = movement.moved(grid)
    elif "w" in grid.point_data:
        subject = envelopes.envelope(grid)
    else:
        subject = fields.solution(grid)
    page.draw(subject, Path(folder, "solution.png"), title)
    Path(folder, "mesh.png").write_bytes(_mesh_picture(grid))
    if "error" in grid.point_data:
        page.draw(fields.error(grid), Path(folder, "error.png"), "Nodal error")


def prepare_mesh(points: Floats, simplices: Indices) -> None:
    """Draw a mesh now, so that `draw` need not if its grid has the same one."""
    kind = pv.CellType.TRIANGLE if simplices.shape[1] == 3 else pv.CellType.TETRA
    _mesh_picture(pv.UnstructuredGrid({kind: simplices}, points))


def _mesh_picture(grid: pv.UnstructuredGrid) -> bytes:
    connectivity = grid.cell_connectivity.astype(np.int64)
    digest = hashlib.sha256(grid.points.tobytes() + connectivity.tobytes()).digest()
    if digest not in _last_mesh:
        picture = io.BytesIO()
        page.draw(cells.mesh(grid), picture, "Mesh")
        _last_mesh.clear()
        _last_mesh[digest] = picture.getvalue()
    return _last_mesh[digest]
