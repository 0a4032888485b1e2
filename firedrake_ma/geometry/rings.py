"""The cells and the rings of neighbours around a rank's own nodes, on whichever rank they lie."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..core import memory, parallel
from ..core.arrays import Floats, Rows
from ..errors import MeshError
from .patch import completed_patch, own_patch, widened_patch
from .triangulation import Triangulation

# The failures of a search in kernels/neighbours.c.
INCOMPLETE = -1
CROWDED = -2

Result = TypeVar("Result")


class Rings:
    """`cells` holds every cell that touches an owned node, and those within about `reach` of one.

    They index `points`, to which `ghosts` extends nodal values. `graph` holds the arguments that
    the searches of kernels/neighbours.c take. Every rank makes its rings at the same time.
    """

    def __init__(self, geometry: Triangulation, reach: float = 0) -> None:
        self.geometry = geometry
        self._reach = reach
        if geometry.comm.size == 1:
            patch = own_patch(geometry)
        else:
            patch = widened_patch(geometry, reach) if reach else completed_patch(geometry)
        self.cells = patch.cells
        self.points = patch.points
        self.ghosts = parallel.Ghosts(geometry.comm, geometry.owned, patch.numbers)
        with parallel.together(geometry.comm):
            memory.check_index(self.cells.size, "vertices of cells")
        first = np.zeros(len(self.points) + 2, dtype=np.int32)
        around = np.empty_like(self.cells)
        geometry.kernels.list_cells_around(
            cell_count=len(self.cells),
            cells=self.cells,
            point_count=len(self.points),
            first=first,
            around=around,
        )
        is_complete = np.diff(first[:-1]) == self.ghosts.extend(geometry.cells_around)
        self.graph: dict[str, Any] = {
            "points": self.points,
            "cells": self.cells,
            "first": first,
            "around": around,
            "complete": is_complete.astype(np.int32),
        }

    @cached_property
    def volumes(self) -> Floats:
        parallelepipeds = np.empty(len(self.cells))
        self.geometry.kernels.parallelepipeds(
            cell_count=len(self.cells),
            cells=self.cells,
            points=self.points,
            volumes=parallelepipeds,
        )
        return parallelepipeds / math.factorial(self.geometry.dim)

    @cached_property
    def neighbours(self) -> Rows:
        """Each owned node and its first ring, by their places in `points`."""
        owned = self.geometry.owned
        starts = np.zeros(owned + 1, dtype=np.int32)
        # No node has more neighbours than its cells have other vertices.
        places = np.empty(owned + self.geometry.dim * int(self.graph["first"][owned]), np.int32)
        self.geometry.kernels.list_first_rings(
            **self.graph,
            **self.search_space(len(self.points)),
            numbers=self.ghosts.numbers,
            count=owned,
            starts=starts,
            columns=places,
        )
        return Rows(starts, places[: starts[-1]].copy(), np.ones(starts[-1]))

    def first(self) -> Rows:
        """Each owned node and its first ring, by rising global numbers."""
        return self.neighbours._replace(columns=self.ghosts.numbers[self.neighbours.columns])

    def search_space(self, room: int) -> dict[str, Any]:
        """The kernels' work space for searches that each meet at most `room` nodes."""
        return {
            "room": room,
            "marks": np.zeros(len(self.points), dtype=np.int32),
            "found": np.empty((3, room), dtype=np.int32),
        }

    def widened(self, reach: float) -> "Rings":
        return self if self.geometry.comm.size == 1 else Rings(self.geometry, reach)

    def searched(self, search: Callable[["Rings"], Result | int]) -> Result:
        """`search` gives a result or a failure. Ranks borrow more cells until none lacks any."""
        result = search(self)
        failures = self.geometry.comm.allgather(result if isinstance(result, int) else 0)
        if CROWDED in failures:
            raise MeshError(
                "a node has thousands of others within two cells of it, too many to fit a "
                "polynomial to; use a mesh that is graded more gently"
            )
        if isinstance(result, int) or INCOMPLETE in failures:
            return self.widened(3 * max(self._reach, self.geometry.h)).searched(search)
        return result
