"""A moving density on grids, and the files that hold it. Nothing here imports Firedrake."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import meshio
import numpy as np

from ..core.arrays import Floats

STILLS = "motion.npz"
SERIES = "motion.pvd"
TIMES = (0, 1 / 3, 2 / 3, 1)
# Frames share their axes and colours unless the whole path is this much longer than one of them,
# which would then be a speck.
FARTHEST = 4
# The corners of a square and of a cube, in VTK's order.
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = [(*corner, height) for height in (0, 1) for corner in SQUARE]


class Frame(NamedTuple):
    """The density at `time`, as its means around the points of a grid with these `axes`."""

    time: float
    axes: list[Floats]
    values: Floats

    def as_mesh(self) -> meshio.Mesh:
        dim = len(self.axes)
        points = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, dim)
        numbers = np.arange(len(points), dtype=np.int32).reshape(self.values.shape)
        firsts = numbers[(slice(-1),) * dim].reshape(-1, 1)
        kind, corners = ("quad", SQUARE) if dim == 2 else ("hexahedron", CUBE)
        cells = firsts + [numbers[corner] for corner in corners]
        in_space = np.pad(points, ((0, 0), (0, 3 - dim)))
        return meshio.Mesh(in_space, [(kind, cells)], point_data={"density": self.values.ravel()})


def save_stills(folder: Path, frames: Sequence[Frame]) -> None:
    arrays = {"times": np.array([frame.time for frame in frames])}
    for k, frame in enumerate(frames):
        arrays[f"density{k}"] = frame.values
        arrays |= {f"{name}{k}": axis for name, axis in zip("xyz", frame.axes, strict=False)}
    np.savez_compressed(folder / STILLS, allow_pickle=False, **arrays)


def load_stills(folder: Path) -> list[Frame]:
    """None, as an empty list, if the folder has no such file."""
    if not (folder / STILLS).exists():
        return []
    frames = []
    with np.load(folder / STILLS) as arrays:
        for k, time in enumerate(arrays["times"]):
            values = arrays[f"density{k}"]
            frames.append(
                Frame(time, [arrays[f"{name}{k}"] for name in "xyz"[: values.ndim]], values)
            )
    return frames


def save_series(folder: Path, frames: Sequence[Frame]) -> None:
    """For ParaView."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for k, frame in enumerate(frames):
        name = f"motion_{k:03d}.vtu"
        frame.as_mesh().write(folder / name)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(float(frame.time)), file=name)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(folder / SERIES, xml_declaration=True)


def series(folder: Path) -> list[tuple[float, Path]]:
    """The times and files of the folder's series, if it has one."""
    if not (folder / SERIES).exists():
        return []
    entries = ElementTree.parse(folder / SERIES).iter("DataSet")
    return [(float(each.attrib["timestep"]), folder / each.attrib["file"]) for each in entries]
