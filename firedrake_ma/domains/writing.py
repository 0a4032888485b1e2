"""Saves a mesh with its tags, as text in MSH 4.1.

Firedrake's `Mesh()` finds every tag of a facet in it. Of a cell's tags it finds the least, and
the others with the option -dm_plex_gmsh_multiple_tags. meshio cannot write several tags, and
gmsh's text has too few digits to give the same coordinates back.
"""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple, TextIO

import firedrake as fd
import numpy as np

from ..core import parallel
from ..core.arrays import Floats, Indices
from ..errors import MeshError
from .gathering import Gathered, gather
from .simplices import MeshArrays

# gmsh's numbers for the line, triangle, quadrilateral and tetrahedron, by dimension and corners.
ELEMENT_TYPES = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4}


class Entity(NamedTuple):
    """Elements of one dimension, and the tags that they all have."""

    dim: int
    number: int
    tags: list[int]
    elements: Indices  # (elements, corners)


def write_msh(mesh: fd.MeshGeometry, path: str | os.PathLike[str]) -> None:
    """Save a mesh of straight cells, with its present coordinates. All ranks call it.

    A file that is already at `path` is replaced only by a whole new one.
    """
    whole = gather(mesh)
    with parallel.together(mesh.comm):
        if whole:
            _save(whole, Path(path))


def _save(whole: Gathered, path: Path) -> None:
    arrays, twins = whole.arrays, whole.twins()
    entities = _facet_entities(arrays) + _cell_entities(arrays)
    points = np.zeros((len(arrays.points), 3))
    points[:, : arrays.points.shape[1]] = arrays.points
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            with draft.open("w") as file:
                file.write("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n")
                _write_entities(file, points, entities, has_twins=bool(len(twins)))
                _write_nodes(file, points, entities[-1])
                _write_elements(file, entities)
                if len(twins):
                    _write_twins(file, twins)
            draft.replace(path)
    except OSError as error:
        raise MeshError(f"{path}: cannot be written: {error.strerror}") from None


def _facet_entities(arrays: MeshArrays) -> list[Entity]:
    """One for each tag, so a facet is written once for each of its tags."""
    dim = arrays.dimension - 1
    entities = []
    for number, tag in enumerate(sorted(arrays.facet_tags), start=1):
        # Both cells of an interior facet have listed it.
        facets = np.unique(np.sort(arrays.facet_tags[tag], axis=1), axis=0)
        if len(facets):
            entities.append(Entity(dim, number, [tag], facets))
    return entities


def _cell_entities(arrays: MeshArrays) -> list[Entity]:
    """One for each set of tags that occurs, since a cell can be written only once."""
    tags = np.array(sorted(arrays.cell_tags), dtype=int)
    has_tag = np.zeros((len(arrays.cells), len(tags)), dtype=bool)
    for column, tag in enumerate(tags):
        has_tag[arrays.cell_tags[tag], column] = True
    tag_sets, which = np.unique(has_tag, axis=0, return_inverse=True)
    dim = arrays.dimension
    return [
        Entity(dim, k + 1, tags[tag_set].tolist(), arrays.cells[which.ravel() == k])
        for k, tag_set in enumerate(tag_sets)
    ]


def _write_entities(file: TextIO, points: Floats, entities: list[Entity], has_twins: bool) -> None:
    """The twins of a periodic mesh must belong to some entities, which are two bare points."""
    bare_points = [1, 2] if has_twins else []
    dims = [0] * len(bare_points) + [entity.dim for entity in entities]
    print("$Entities", file=file)
    print(*np.bincount(dims, minlength=4), file=file)
    for number in bare_points:
        print(number, *points[0], 0, file=file)
    for entity in entities:
        corners = points[entity.elements.ravel()]
        box = [*corners.min(axis=0), *corners.max(axis=0)]
        bounding_entities = 0
        print(entity.number, *box, len(entity.tags), *entity.tags, bounding_entities, file=file)
    print("$EndEntities", file=file)


def _write_nodes(file: TextIO, points: Floats, owner: Entity) -> None:
    """One block, on the entity `owner`."""
    count = len(points)
    file.write(f"$Nodes\n1 {count} 1 {count}\n{owner.dim} {owner.number} 0 {count}\n")
    np.savetxt(file, np.arange(1, count + 1), fmt="%d")
    np.savetxt(file, points, fmt="%.17g")
    file.write("$EndNodes\n")


def _write_elements(file: TextIO, entities: list[Entity]) -> None:
    total = sum(len(entity.elements) for entity in entities)
    file.write(f"$Elements\n{len(entities)} {total} 1 {total}\n")
    first = 1
    for entity in entities:
        count = len(entity.elements)
        print(
            entity.dim,
            entity.number,
            ELEMENT_TYPES[entity.dim, entity.elements.shape[1]],
            count,
            file=file,
        )
        numbers = np.arange(first, first + count)
        np.savetxt(file, np.column_stack([numbers, entity.elements + 1]), fmt="%d")
        first += count
    file.write("$EndElements\n")


def _write_twins(file: TextIO, twins: Indices) -> None:
    file.write(f"$Periodic\n1\n0 2 1\n0\n{len(twins)}\n")
    np.savetxt(file, twins + 1, fmt="%d")
    file.write("$EndPeriodic\n")
