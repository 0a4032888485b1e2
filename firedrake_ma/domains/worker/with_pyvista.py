"""Reads the VTK formats, with all their pieces and blocks."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyvista
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from vtkmodules.vtkIOXML import vtkXMLPPolyDataReader, vtkXMLPStructuredGridReader

from . import Block, Found, tags

# Points are one if they are closer than this share of the largest coordinate: 50 ulps.
ROUNDING = 1e-14
# The corners that come first in a cell of any order, by a word in the name of its type.
CORNERS = {"line": 2, "edge": 2, "curve": 2, "triangle": 3, "quad": 4, "tetra": 4}
PARALLEL_READERS = {".pvtp": vtkXMLPPolyDataReader, ".pvts": vtkXMLPStructuredGridReader}


def read(path: str) -> Found:
    grid = _grid(path)
    points = np.array(grid.points, dtype=float)
    merged = _first_twins(points)
    field = next((name for name in tags.FIELDS if name in grid.cell_data), None)
    numbers = np.asarray(grid.cell_data[field]) if field else np.zeros(grid.n_cells)
    connectivity = merged[grid.cell_connectivity]
    starts, counts = grid.offset[:-1], np.diff(grid.offset)
    blocks: list[Block] = []
    for kind, count in np.unique(np.column_stack([grid.celltypes, counts]), axis=0):
        chosen = (grid.celltypes == kind) & (counts == count)
        cells = connectivity[starts[chosen, None] + np.arange(count)]
        groups = tags.masks(numbers[chosen])
        name = pyvista.CellType(kind).name.lower()
        blocks += [(shape, corners, groups) for shape, corners in _corners(name, cells)]
    return points, blocks, []


def reader_for(path: str) -> Any:
    """pyvista's reader, or VTK's own for the two parallel forms that pyvista does not know."""
    make = PARALLEL_READERS.get(Path(path).suffix.lower())
    if make is None:
        return pyvista.get_reader(path)

    def read() -> Any:
        reader = make()
        reader.SetFileName(path)
        reader.Update()
        return pyvista.wrap(reader.GetOutput())

    return SimpleNamespace(read=read)


def _grid(path: str) -> pyvista.UnstructuredGrid:
    # VTK returns what it has read so far, and only logs the reason.
    complaints = []
    with pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
        try:
            data = reader_for(path).read()
        except RuntimeError as error:
            complaints.append(str(error))
    # The first is the cause.
    complaints = [event.alert for event in catcher.events] + complaints
    if complaints:
        raise ValueError(_reason(complaints[0]))
    if isinstance(data, pyvista.MultiBlock):
        return data.combine()
    return data.cast_to_unstructured_grid()


def _reason(alert: str) -> str:
    """VTK's complaint, without the place in its source and the addresses of its objects."""
    alert = re.sub(r"(ERROR|Warning): In \S+, line \d+|\w+ ?\(0x\w+\):?", "", alert).strip()
    if re.search("Error reading (ascii|binary) data|Premature EOF", alert):
        return f"it ends before its data do, so it is truncated or miscounted ({alert})"
    return alert


def _first_twins(points: Any) -> Any:
    """For each point, the first that is in the same place. Each piece has its own copy."""
    reach = ROUNDING * abs(points).max(initial=0)
    first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
    twins = coo_array((np.ones(len(first)), (first, second)), shape=(len(points), len(points)))
    _, place = connected_components(twins, directed=False)
    _, first_in_place = np.unique(place, return_index=True)
    return first_in_place[place]


def _corners(name: str, cells: Any) -> list[tuple[str, Any]]:
    """Cells (cells, nodes) of one type, as plain shapes whose corners go round in order."""
    count = cells.shape[1]
    name = re.sub("(bi|tri)?quadratic_(linear_)?", "", name)
    if name == "triangle_strip":
        return [("triangle", cells[:, k : k + 3]) for k in range(count - 2)]
    if name == "poly_line":
        return [("line", cells[:, k : k + 2]) for k in range(count - 1)]
    if name == "pixel":
        return [("quad", cells[:, [0, 1, 3, 2]])]
    if name == "voxel":
        return [("hexahedron", cells)]
    if name == "polygon" and count in (3, 4):
        name = "triangle" if count == 3 else "quad"
    for word, corners in CORNERS.items():
        if re.search(rf"(^|_){word}", name):
            return [("line" if corners == 2 else word, cells[:, :corners])]
    return [(name, cells)]
