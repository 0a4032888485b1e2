"""Fitted derivatives as a sparse linear map of the nodal values, whatever the fit was."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core import memory, parallel
from ..core.arrays import Floats, Indices, Rows
from ..geometry.rings import Rings
from ..geometry.triangulation import Triangulation


class Weights(NamedTuple):
    """Row i reads u at `columns[starts[i] : starts[i + 1]]`, and gives derivatives at `nodes[i]`.

    `nodes` and `columns` index u as extended by `ghosts`. A row's global numbers rise.
    """

    geometry: Triangulation
    ghosts: parallel.Ghosts
    nodes: Indices
    starts: Indices
    columns: Indices
    weights: Floats  # (columns, width)

    @property
    def width(self) -> int:
        """The number of derivatives: the gradient's, and then any of the Hessian's triangle."""
        return self.weights.shape[1]

    @property
    def counts(self) -> Indices:
        """How many nodes each fit uses."""
        return np.diff(self.starts)

    def __call__(self, u: Floats) -> Floats:
        """(nodes, width), from `u` as extended by `ghosts`."""
        out = np.empty((len(self.nodes), self.width))
        self.geometry.kernels.apply_weights(**self._layout(), u=u, out=out)
        return out

    def rows(self, factors: Floats, diagonal: Floats | None = None) -> Rows:
        """For each node, its derivatives times `factors` (nodes, width), plus `diagonal`."""
        columns = self.ghosts.numbers[self.columns]
        return Rows(self.starts, columns, self._combined(factors, diagonal))

    def transposed(self, factors: Floats) -> Floats:
        """At the owned nodes, the transpose times `factors` (nodes, width). Every rank calls it."""
        sums = np.bincount(self.columns, self._combined(factors), len(self.ghosts.numbers))
        return self.ghosts.accumulate(sums.astype(float, copy=False))

    def leading(self, count: int) -> "Weights":
        """The first `count` rows, with no copy."""
        end = self.starts[count]
        return self._replace(
            nodes=self.nodes[:count],
            starts=self.starts[: count + 1],
            columns=self.columns[:end],
            weights=self.weights[:end],
        )

    def selected(self, rows: Indices) -> "Weights":
        counts = self.counts[rows]
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        entries = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], counts)
        return self._replace(
            nodes=self.nodes[rows],
            starts=starts,
            columns=self.columns[entries],
            weights=self.weights[entries],
        )

    def with_needed_ghosts(self) -> "Weights":
        """The same map, which fetches only the values that it reads. Every rank calls this."""
        geometry = self.geometry
        if geometry.comm.size == 1:
            return self
        needed = np.arange(len(self.ghosts.numbers)) < geometry.owned
        needed[self.columns] = True
        places = np.cumsum(needed, dtype=np.int32) - 1
        return self._replace(
            ghosts=parallel.Ghosts(geometry.comm, geometry.owned, self.ghosts.numbers[needed]),
            nodes=places[self.nodes],
            columns=places[self.columns],
        )

    def _combined(self, factors: Floats, diagonal: Floats | None = None) -> Floats:
        entries = np.empty(len(self.columns))
        self.geometry.kernels.combine(
            **self._layout(),
            factors=np.ascontiguousarray(factors),
            diagonal=np.zeros(len(self.nodes)) if diagonal is None else diagonal,
            entries=entries,
        )
        return entries

    def _layout(self) -> dict[str, Any]:
        return {
            "count": len(self.nodes),
            "nodes": self.nodes,
            "starts": self.starts,
            "columns": self.columns,
            "width": self.width,
            "weights": self.weights,
        }


def term_count(dim: int, degree: int) -> int:
    """The number of monomials of degree 1 to `degree`."""
    return math.comb(degree + dim, dim) - 1


def fit_space(rings: Rings, degree: int, room: int) -> dict[str, Any]:
    """The arguments of `make_fit` in kernels/local_fit.c, for fits of at most `room` nodes."""
    dim = rings.geometry.dim
    terms = term_count(dim, degree)
    work = np.empty((terms + term_count(dim, 2) + 2) * room + (terms + 2) * terms)
    return rings.graph | rings.search_space(room) | {"work": work}


def fitted(
    rings: Rings,
    kernel: Callable[..., int],
    nodes: Indices,
    width: int,
    expected: int,
    **by_node: np.ndarray,
) -> Weights | int:
    """The rows that `kernel` makes for `nodes`, or its failure. Every rank calls this.

    The kernel also gets the arrays `by_node`. It stops when the room is used up, which at first is
    for the `expected` number of columns in each row. Room that is never written costs nothing.
    """
    starts = np.zeros(len(nodes) + 1, dtype=np.int32)
    columns = np.empty(0, dtype=np.int32)
    weights = np.empty((0, width))
    done = 0
    with parallel.together(rings.geometry.comm):
        while done < len(nodes):
            memory.check_index(len(columns) + 1, "weights of fits")
            capacity = min(max(expected * len(nodes), 2 * len(columns)), memory.INDEX_LIMIT)
            columns = _enlarged(columns, capacity)
            weights = _enlarged(weights, capacity)
            count = kernel(
                **{name: array[done:] for name, array in by_node.items()},
                numbers=rings.ghosts.numbers,
                count=len(nodes) - done,
                nodes=nodes[done:],
                capacity=capacity,
                starts=starts[done:],
                columns=columns,
                weights=weights,
            )
            if count < 0:
                return count
            done += count
    return Weights(rings.geometry, rings.ghosts, nodes, starts, columns, weights).leading(done)


def _enlarged(array: np.ndarray, length: int) -> np.ndarray:
    result = np.empty((length, *array.shape[1:]), dtype=array.dtype)
    result[: len(array)] = array
    return result
