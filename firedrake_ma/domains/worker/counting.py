"""Estimates from small trial meshes how many nodes gmsh would make, and refuses too many."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import gmsh
import numpy as np

from . import limits
from .quadrature import Point, count_nodes, measures

# The size at a point, given the point and the size that the model's points and fields ask for.
SizeAt = Callable[[Point, float], float]

# A trial's cells are at most the diameter over this. gmsh's own fields are quick to evaluate,
# so they are searched more finely for a small spot.
COARSE = {2: 12, 3: 12}
FINE = {2: 80, 3: 25}
# A trial is believed once the small sizes have added this many nodes to it. Fewer would be
# lost among those of the boundary.
ENOUGH = 2000
# Each trial has at most about this many times the nodes of the last, so none is much too large.
GROWTH = 6
# Trials run to their end, and make plain simplices of whatever size the callback gives.
TRIAL_OPTIONS = {
    "General.AbortOnError": 0,
    "Mesh.ElementOrder": 1,
    "Mesh.FlexibleTransfinite": 1,
    "Mesh.LcIntegrationPrecision": 1e-3,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.Optimize": 0,
    "Mesh.OptimizeNetgen": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
}
# The first trial of a structured model divides its fixed counts by this, which leaves the least.
STRUCTURED_COARSENING = 1e6


def check_uniform(sides: np.ndarray, size: float) -> None:
    """`sides` are those of the model's bounding box."""
    if _is_surely_small(sides, size):
        return
    dim = gmsh.model.getDimension()
    if len(gmsh.model.occ.getEntities(dim)) == len(gmsh.model.getEntities(dim)):
        # Even a coarse mesh of a very flat solid can take minutes.
        volume, surface = _mass(dim), _mass(dim - 1)
    else:
        coarse = float(np.linalg.norm(sides)) / COARSE[dim]
        with _trials():
            _trial(lambda *_: coarse, 1, coarse)
            volume, surface = _measure(dim), _measure(dim - 1)
    on_boundary = limits.nodes_in(surface, dim - 1, size)
    limits.check_nodes(max(limits.nodes_in(volume, dim, size), on_boundary))
    limits.check_thickness(dim, volume, surface, on_boundary)
    if dim == 3:
        # A needle has little surface, but that is as slow to mesh as its section lengthwise.
        outline = 2 * sides.max()
        limits.check_thickness(2, outline * volume / surface, outline, outline / size)


def check_own(sides: np.ndarray, structured: bool) -> None:
    """Check the sizes that a script sets by options, points, curvature, fields or counts."""
    least = gmsh.option.getNumber("Mesh.MeshSizeMin")
    largest = gmsh.option.getNumber("Mesh.MeshSizeMax")
    factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")

    def size_at(_point: Point, own: float) -> float:
        return factor * min(max(own, least), largest)

    _check_by_trials(sides, size_at, structured)


def check_function(sides: np.ndarray, size_at: Callable[[Point], float]) -> None:
    """Check a size that can be asked for anywhere."""
    dim = gmsh.model.getDimension()
    coarse = float(np.linalg.norm(sides)) / COARSE[dim]
    with _trials():
        _trial(lambda *_: coarse, 1, coarse)
        volume, surface = _measure(dim), _measure(dim - 1)
        cells, facets = _simplices(dim), _simplices(dim - 1)
    inside = count_nodes(cells, size_at, few=limits.NODES)
    on_boundary = count_nodes(facets, size_at, few=limits.THIN_BOUNDARY_NODES[dim])
    limits.check_nodes(max(inside, on_boundary))
    limits.check_thickness(dim, volume, surface, on_boundary)


def _simplices(dim: int) -> np.ndarray:
    """The corners (simplices, dim + 1, 3) of the present mesh's simplices of this dimension."""
    name = {1: "Line", 2: "Triangle", 3: "Tetrahedron"}[dim]
    kind = gmsh.model.mesh.getElementType(name, 1)
    _, corners, _ = gmsh.model.mesh.getNodesByElementType(kind, returnParametricCoord=False)
    return corners.reshape(-1, dim + 1, 3)


def _check_by_trials(sides: np.ndarray, size_at: SizeAt, structured: bool) -> None:
    """Mesh with every size k times too large, for falling k, and scale the count back.

    This serves for sizes that only gmsh can evaluate, and only while it meshes.
    """
    dim = gmsh.model.getDimension()
    has_fields = len(gmsh.model.mesh.field.list()) > 0
    across = FINE if has_fields else COARSE
    cap = float(np.linalg.norm(sides)) / across[dim]
    samples: dict[Point, float] = {}

    def survey(point: Point, own: float) -> float:
        samples[point] = size_at(point, own)
        return cap

    with _trials():
        k = STRUCTURED_COARSENING if structured else 1.0
        base = _trial(survey, k, cap)
        least = min([cap, *samples.values()])
        if not structured and _is_surely_small(sides, least):
            return
        volume, surface = _measure(dim), _measure(dim - 1)
        if has_fields and samples:
            # A field's steep sides are k times steeper in a trial, which then passes over it.
            limits.check_nodes(_sampled_nodes(dim, samples))
        k = max(k, cap / max(least, 1e-90))
        added = np.zeros(dim + 1)
        while added.sum() < ENOUGH:
            k /= GROWTH ** (1 / dim)
            if k <= 1:
                return
            added = np.maximum(_trial(size_at, k, cap) - base, 0)
            # The nodes inside entities of dimension d grow as k^d.
            growth = k ** np.arange(dim + 1)
            # A count of 0 would hide any growth.
            most = (base + added + 10) * growth
            if most.sum() <= limits.NODES and most[:dim].sum() <= limits.THIN_BOUNDARY_NODES[dim]:
                return
    nodes = base + added * growth
    limits.check_nodes(nodes.sum())
    limits.check_thickness(dim, volume, surface, nodes[:dim].sum())


def _sampled_nodes(dim: int, samples: dict[Point, float]) -> float:
    """The nodes if each present cell had the mean of the sizes sampled nearest to its corners."""
    # It is slow to import, and seldom needed.
    from scipy.spatial import KDTree

    cells = _simplices(dim)
    _, nearest = KDTree(list(samples)).query(cells)
    sizes = np.array(list(samples.values()))[nearest].mean(axis=1)
    return sum(map(limits.nodes_in, measures(cells), itertools.repeat(dim), sizes))


def _is_surely_small(sides: np.ndarray, size: float) -> bool:
    """Whether even the bounding box, meshed at this size throughout, is within the limits."""
    dim = gmsh.model.getDimension()
    sides = np.sort(sides)[-dim:]
    surface = 2 * dim * sides[1:].prod()
    return (
        limits.nodes_in(sides.prod(), dim, size) <= limits.NODES
        and limits.nodes_in(surface, dim - 1, size) <= limits.THIN_BOUNDARY_NODES[dim]
        and limits.nodes_in(2 * sides[-1], 1, size) <= limits.THIN_BOUNDARY_NODES[2]
    )


@contextmanager
def _trials() -> Iterator[None]:
    """Leave no trace of the trials in the options, the mesh or the log."""
    saved = {name: gmsh.option.getNumber(name) for name in TRIAL_OPTIONS}
    for name, value in TRIAL_OPTIONS.items():
        gmsh.option.setNumber(name, value)
    gmsh.logger.stop()
    try:
        yield
    finally:
        gmsh.model.mesh.removeSizeCallback()
        gmsh.model.mesh.clear()
        gmsh.logger.start()
        for name, value in saved.items():
            gmsh.option.setNumber(name, value)


def _trial(size_at: SizeAt, k: float, cap: float) -> np.ndarray:
    """Mesh with sizes k times too large, up to `cap`. Count the nodes in each dimension."""
    dim = gmsh.model.getDimension()

    def size(_dim: int, _tag: int, x: float, y: float, z: float, own: float) -> float:
        return min(size_at((x, y, z), own), cap / k)

    gmsh.model.mesh.clear()
    # As a factor, k also divides the counts of transfinite curves.
    gmsh.option.setNumber("Mesh.MeshSizeFactor", k)
    gmsh.model.mesh.removeSizeCallback()
    gmsh.model.mesh.setSizeCallback(size)
    gmsh.model.mesh.generate(dim)
    return np.array([len(gmsh.model.mesh.getNodes(d, -1)[0]) for d in range(dim + 1)])


def _mass(dim: int) -> float:
    """The length, area or volume of all OpenCASCADE's entities of this dimension."""
    return sum(abs(gmsh.model.occ.getMass(*entity)) for entity in gmsh.model.occ.getEntities(dim))


def _measure(dim: int) -> float:
    """The length, area or volume of all the elements of this dimension."""
    total = 0.0
    for kind in gmsh.model.mesh.getElementTypes(dim):
        places, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss0")
        _, determinants, _ = gmsh.model.mesh.getJacobians(kind, places)
        total += (abs(determinants).reshape(-1, len(weights)) @ weights).sum()
    return total
