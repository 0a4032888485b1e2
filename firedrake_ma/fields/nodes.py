"""What every reader is given, and what it returns."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Mask
from ..errors import format_point
from ..geometry.boundary import Boundary


class Nodes(NamedTuple):
    """The places where values are wanted."""

    points: Floats  # (nodes, dim)
    widths: Floats  # (nodes, dim): the mesh's spacing along each axis
    boundary: Boundary  # the mesh's, whether its nodes are wanted or not
    volume: float  # of the region that the data must cover; 0 if that is only the boundary

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner of the mesh's bounding box."""
        return self.boundary.points.min(axis=0), self.boundary.points.max(axis=0)

    @property
    def width(self) -> float:
        """The bounding box's longest side."""
        return float(np.ptp(self.boundary.points, axis=0).max())

    def only(self, chosen: Mask) -> "Nodes":
        return self._replace(points=self.points[chosen], widths=self.widths[chosen])


class Sampled(NamedTuple):
    values: Floats  # (nodes,)
    doubts: list[str]  # to be given as warnings
    about: str = ""  # what was read: the columns or field, the extent, and the range
    pixels: Floats | None = None  # a picture's, if it has a value at each

    def of(self, what: str, doubts: Iterable[str] = ()) -> "Sampled":
        """With the name of `what` was read, and the `doubts` about that reading."""
        return Sampled(self.values, [*doubts, *self.doubts], f"{what}, {self.about}")


def span(points: Floats) -> str:
    return f"{format_point(points.min(axis=0))} to {format_point(points.max(axis=0))}"


def extent_and_range(points: Floats, values: Floats) -> str:
    return f"over {span(points)}, from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
