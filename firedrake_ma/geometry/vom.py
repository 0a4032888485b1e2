"""P1 weights of arbitrary points, on whichever rank they lie, through VertexOnlyMesh."""

from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..core import internals, parallel, tape
from ..core.arrays import EPSILON, Floats, Indices
from .patch import Numbering
from .triangulation import Triangulation

# Points per VertexOnlyMesh, over all ranks. Each takes about a kilobyte while it lives, so more
# cost memory. Fewer pay for the mesh's set-up more often.
BATCH = 250_000


class Located(NamedTuple):
    numbers: Indices  # (points, dim + 1): the global numbers of the cell's vertices
    weights: Floats  # (points, dim + 1)
    outside: Floats  # the distance from the mesh


def tolerance(geometry: Triangulation) -> float:
    """How far outside a cell, in its weights, rounding can put a point.

    It is a power of 100 because Firedrake compiles a search for each value.
    """
    rounding = 100 * EPSILON * abs(geometry.boundary.points).max()
    relative = rounding / parallel.least(geometry.comm, geometry.local_h)
    exponent = np.ceil(np.log10(relative) / 2)
    return float(100.0 ** np.clip(exponent, -5, -1))


def batches(geometry: Triangulation, count: int) -> list[slice]:
    """Slices over this rank's `count` points. Every rank gets equally many; some may be empty."""
    number = int(np.ceil(parallel.total(geometry.comm, count) / BATCH))
    return [slice(count * k // number, count * (k + 1) // number) for k in range(number)]


@PETSc.Log.EventDecorator("MALocateVOM")
def locate(geometry: Triangulation, points: Floats) -> Located:
    """A point outside the mesh gets the weights of the closest boundary point."""
    numbers, weights = _search(geometry, points)
    # A negative weight, however small, would break monotonicity.
    weights = np.maximum(weights, 0)
    lost = np.flatnonzero(weights.sum(axis=1) == 0)
    closest = geometry.boundary.closest(points[lost])
    numbers[lost, 0] = closest.numbers[:, 0]
    numbers[lost, 1:] = closest.numbers
    weights[lost, 1:] = closest.weights
    outside = np.zeros(len(points))
    outside[lost] = closest.distance
    return Located(numbers, weights / weights.sum(axis=1, keepdims=True), outside)


@tape.paused()
def _search(geometry: Triangulation, points: Floats) -> tuple[Indices, Floats]:
    """Global vertex numbers and weights, which are all 0 for a point in no cell."""
    with internals.keeping_tolerance(geometry.mesh):
        cloud = fd.VertexOnlyMesh(
            geometry.mesh,
            points,
            reorder=False,
            missing_points_behaviour="ignore",
            tolerance=tolerance(geometry),
            redundant=False,
        )
        cells, reference = internals.parent_cells(cloud)
        ranks, places = internals.origins(cloud)
    found = (
        places,
        geometry.halo.numbers[geometry.cells[cells]],
        np.column_stack([1 - reference.sum(axis=1), reference]),
    )
    numbers = np.zeros((len(points), geometry.dim + 1), dtype=np.int32)
    weights = np.zeros(numbers.shape)
    # Interpolating onto `input_ordering` would do this too, and take as long as the search.
    for asked, own_numbers, own_weights in parallel.delivered(geometry.comm, ranks, found):
        numbers[asked] = own_numbers
        weights[asked] = own_weights
    return numbers, weights


def values_at(geometry: Triangulation, values: Floats, points: Floats) -> Floats:
    """The P1 function with `values` (owned[, width]), at this rank's `points` (count, dim)."""
    numbering = Numbering(geometry.halo.numbers[: geometry.owned], geometry.owned)
    vertices = np.empty((len(points), geometry.dim + 1), dtype=np.int32)
    weights = np.empty(vertices.shape)
    for batch in batches(geometry, len(points)):
        located = locate(geometry, points[batch])
        vertices[batch] = numbering.indices(located.numbers)
        weights[batch] = located.weights
    ghosts = parallel.Ghosts(geometry.comm, geometry.owned, numbering.numbers)
    return np.einsum("pk,pk...->p...", weights, ghosts.extend(values)[vertices])
