"""A sparse map from nodal values to a vector at each node, whose components share their columns."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..core.arrays import Floats, Indices, Mask, Rows


class Blocks(NamedTuple):
    """Node i reads the global `columns[starts[i] : starts[i + 1]]`, which rise.

    `weights` holds, node after node, a block (dim, its columns).
    """

    starts: Indices
    columns: Indices
    weights: Floats
    dim: int

    @classmethod
    def empty(cls, pattern: Rows, dim: int) -> "Blocks":
        return cls(pattern.starts, pattern.columns, np.empty(dim * len(pattern.columns)), dim)

    def of_nodes(self, wanted: Mask) -> Mask:
        """Which of `weights` belong to the `wanted` nodes."""
        return np.repeat(wanted, self.dim * np.diff(self.starts))

    def selected(self, nodes: Indices) -> "Blocks":
        lengths = np.diff(self.starts)[nodes]
        columns = self.columns[_ranges(self.starts[nodes], lengths)]
        first_weights = self.dim * self.starts[nodes].astype(np.intp)
        weights = self.weights[_ranges(first_weights, self.dim * lengths)]
        return Blocks(_starts(lengths), columns, weights, self.dim)

    def rows(self, nodes: Indices) -> Rows:
        """A row for each component at each of `nodes`."""
        lengths = np.diff(self.starts)[nodes].repeat(self.dim)
        columns = self.columns[_ranges(self.starts[nodes].repeat(self.dim), lengths)]
        return Rows(_starts(lengths), columns, self.selected(nodes).weights)

    def extended(self, comm: MPI.Comm, others: Indices) -> "Blocks":
        """These blocks of the owned nodes, and then those of the `others`, by global numbers."""
        ends = np.cumsum(comm.allgather(len(self.starts) - 1))
        owners = np.searchsorted(ends, others, side="right")
        asked = comm.alltoall([others[owners == rank] for rank in range(comm.size)])
        first = ends[comm.rank] - (len(self.starts) - 1)
        parcels = comm.alltoall([self.selected(numbers - first) for numbers in asked])
        if not len(others):
            return self
        places = owners.argsort(kind="stable").argsort().astype(np.int32)
        return _joined([self, _joined(parcels).selected(places)])


def _joined(parts: list[Blocks]) -> Blocks:
    lengths = np.concatenate([np.diff(part.starts) for part in parts])
    columns = np.concatenate([part.columns for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    return Blocks(_starts(lengths), columns, weights, parts[0].dim)


def _starts(lengths: np.ndarray) -> Indices:
    return np.append(0, np.cumsum(lengths)).astype(np.int32)


def _ranges(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges that begin at `firsts` and have these `lengths`, one after another."""
    before = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(firsts - before, lengths)
