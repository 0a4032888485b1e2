"""Where a transport map goes: a mesh, the frame that it is seen in, and its hull."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..geometry.triangulation import Triangulation
from .hull import Hull
from .kernels import kernels_for


class Moments(NamedTuple):
    """Of the uniform density on a domain."""

    centre: Floats
    covariance: Floats


def moments(geometry: Triangulation) -> Moments:
    comm = geometry.comm
    count = geometry.dim + 1
    shares = geometry.volumes / geometry.length**geometry.dim
    origin = geometry.boundary.points.mean(axis=0)
    corners = (geometry.points - origin).take(geometry.cells[: geometry.owned_cells], axis=0)
    sums = np.einsum("ckd->cd", corners)
    mean = comm.allreduce(shares @ sums) / count
    squares = (sums.T * shares) @ sums
    for corner in corners.transpose(1, 0, 2):
        squares += (corner.T * shares) @ corner
    second = comm.allreduce(squares) / (count * (count + 1))
    return Moments(origin + mean, second - np.outer(mean, mean))


class Frame(NamedTuple):
    """Coordinates p in which a mesh's point is `centre` + `scale`·p."""

    centre: Floats
    scale: float

    def framed(self, points: Floats) -> Floats:
        return (points - self.centre) / self.scale

    def placed(self, points: Floats) -> Floats:
        return self.centre + self.scale * points


class Target:
    """The mesh `geometry`, of any shape, and the `frame` that centres it with volume `length`^d.

    With the source's length, the map's derivative is near 1 whatever the units are.
    `covariance` and `hull` are in that frame.
    """

    def __init__(self, geometry: Triangulation, length: float) -> None:
        self.geometry = geometry
        self.kernels = kernels_for(geometry)
        self.length = length
        centre, covariance = moments(geometry)
        self.frame = Frame(centre, geometry.length / length)
        self.covariance = covariance / self.frame.scale**2

    @cached_property
    def hull(self) -> Hull:
        """Only a convex mesh fills it, which the caller must check."""
        return Hull(self.frame.framed(self.geometry.boundary.points), self.kernels)
