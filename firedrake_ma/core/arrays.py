"""Names for array types, and small helpers on arrays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
# How many numbers a temporary array may hold: 32 MB. More raise the peak of memory, and far fewer
# leave the time to Python's loop.
TEMPORARY = 4_000_000


class Rows(NamedTuple):
    """Rows of a sparse matrix in CSR form, with global column numbers."""

    starts: Indices
    columns: Indices
    entries: Floats


def interleaved(some: Rows, places: Indices, others: Rows) -> Rows:
    """All rows of both, in their order, with those of `some` at `places`."""
    is_some = np.zeros(len(some.starts) + len(others.starts) - 2, dtype=bool)
    is_some[places] = True
    lengths = np.empty(len(is_some), dtype=np.int32)
    lengths[is_some] = np.diff(some.starts)
    lengths[~is_some] = np.diff(others.starts)
    from_some = np.repeat(is_some, lengths)

    def merged(ours: NDArray, theirs: NDArray) -> NDArray:
        both = np.empty(len(from_some), dtype=ours.dtype)
        both[from_some] = ours
        both[~from_some] = theirs
        return both

    starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
    return Rows(starts, merged(some.columns, others.columns), merged(some.entries, others.entries))


def chunks(length: int, size: int) -> Iterator[slice]:
    """Slices that cover range(length), to bound the size of temporaries."""
    return (slice(start, start + size) for start in range(0, length, size))


def row_chunks(rows: int, columns: int) -> Iterator[slice]:
    """Slices over the `rows` of a matrix that is too large to hold at once."""
    return chunks(rows, 1 + TEMPORARY // columns)


def determinants(edges: Floats) -> Floats:
    """Determinants of a stack of 2×2 or 3×3 matrices, ten times faster than LAPACK's."""
    if edges.shape[-1] == 2:
        return edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
    return np.einsum("cd,cd->c", edges[:, 0], np.cross(edges[:, 1], edges[:, 2]))


def barycentric(corners: Floats, points: Floats, flat: bool = False) -> Floats:
    """The weights (..., dim + 1) of `points` (..., dim) in simplices (..., dim + 1, dim).

    The two broadcast. If a simplex may be `flat`, the slower pseudo-inverse is taken.
    """
    edges = (corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
    offsets = (points - corners[..., 0, :])[..., None]
    later = (np.linalg.pinv(edges) @ offsets if flat else np.linalg.solve(edges, offsets))[..., 0]
    return np.concatenate([1 - later.sum(axis=-1, keepdims=True), later], axis=-1)
