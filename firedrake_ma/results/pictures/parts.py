"""What a picture is made of: panels, each with a box of axes and layers of data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyvista as pv

from ...core.arrays import Floats
from . import ticks

# A side of a box that is less than this share of the longest is stretched, to about twice that.
# Lower leaves slivers that show nothing, and higher distorts shapes that were legible.
THINNEST = 0.12
# The height of a graph, as a share of the longest side. A lower one looks flat, and the rim of a
# higher one hides its bottom.
GRAPH_HEIGHT = 0.5


def varies(values: Floats) -> bool:
    """Whether the values differ by more than rounding."""
    return bool(np.ptp(values) > max(1e-13 * abs(values).max(), 1e-280))


class Scale(NamedTuple):
    """The colours of the values from `low` to `high`. `colours` names a matplotlib colormap."""

    name: str
    low: float
    high: float
    colours: str = "viridis"

    @classmethod
    def of(cls, name: str, values: Floats, colours: str = "viridis") -> "Scale":
        """The range of `values`, widened to a round number where it just misses one."""
        if not varies(values):
            value = float(values.max())
            room = abs(value) / 2 if abs(value) > 1e-280 else 1
            return cls(name, value - room, value + room, colours)
        low, high = float(values.min()), float(values.max())
        slack = 0.02 * (high - low)
        near = ticks.round_values(low - slack, high + slack, 12)
        return cls(name, min(low, near[0]), max(high, near[-1]), colours)

    @classmethod
    def from_zero(cls, name: str, values: Floats, colours: str) -> "Scale":
        """For values that are not negative."""
        return cls.of(name, np.array([0, values.max() or 1]), colours)

    def shares(self, values: Floats) -> Floats:
        """0 at `low`, and 1 at `high`."""
        return (values - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Box:
    """Two or three axes: their `names`, their `ranges` (axes, 2), and their `sides` as drawn.

    `note` tells the reader of any side that is not to scale.
    """

    names: tuple[str, ...]
    ranges: Floats
    sides: Floats
    note: str = ""

    @classmethod
    def around(cls, points: Floats, names: Sequence[str]) -> "Box":
        """For as many coordinates of `points` as there are `names`. A thin side is stretched."""
        used = np.asarray(points)[:, : len(names)]
        low, high = used.min(axis=0), used.max(axis=0)
        margin = 0.015 * (high - low)
        sides = (high - low) / (high - low).max()
        notes = []
        for k in np.flatnonzero(sides < THINNEST).tolist():
            stretch = float(f"{2 * THINNEST / sides[k]:.1g}")
            sides[k] *= stretch
            notes.append(f"{names[k]} stretched {ticks.number(stretch, digits=4)} times")
        ranges = np.column_stack([low - margin, high + margin])
        return cls(tuple(names), ranges, sides, ", ".join(notes))

    def with_height(self, scale: Scale) -> "Box":
        """With a third axis, for the graph of a function."""
        # The floor lies a little lower, which keeps the first label clear of the x axis's.
        floor = scale.low - 0.06 * (scale.high - scale.low)
        ranges = np.vstack([self.ranges, (floor, scale.high)])
        return Box(
            (*self.names, scale.name), ranges, np.append(self.sides, GRAPH_HEIGHT), self.note
        )

    def place(self, points: Floats) -> Floats:
        """(points, 3) as drawn: around the origin, where OpenGL's single precision is enough."""
        count = len(self.names)
        centred = np.asarray(points)[:, :count] - self.ranges.mean(axis=1)
        placed = centred / np.ptp(self.ranges, axis=1) * self.sides
        return np.pad(placed, ((0, 0), (0, 3 - count)))


class Paint(NamedTuple):
    """A surface, coloured by its array `name` of point or cell data."""

    data: pv.DataSet
    name: str
    scale: Scale
    edges: bool = False


class Patch(NamedTuple):
    """A surface of one colour. With a `label` it has an entry in the legend."""

    data: pv.DataSet
    colour: str
    label: str = ""


class Lines(NamedTuple):
    """The straight segments in `data`, `width` points wide."""

    data: pv.PolyData
    colour: str
    width: float = 0.5
    label: str = ""


class Dots(NamedTuple):
    """A marker at each of `points` (count, 2 or 3), in one colour or a row of RGBA for each."""

    points: Floats
    colour: str | Floats
    label: str = ""


Layer = Paint | Patch | Lines | Dots


@dataclass
class Panel:
    """One view: from above if its box has two axes, and oblique if it has three.

    `bar` is the colour bar beside it. A panel that is not `framed` fills its room, and only
    shows the directions of its axes.
    """

    box: Box
    layers: list[Layer] = field(default_factory=list)
    caption: str = ""
    bar: Scale | None = None
    framed: bool = True

    @property
    def is_flat(self) -> bool:
        return len(self.box.names) == 2
