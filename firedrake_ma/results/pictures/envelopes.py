"""The panels that show a function w, its convex envelope u, and where the two meet."""

import numpy as np
import pyvista as pv

from ...core.arrays import Floats
from ...errors import DataError
from . import cuts, fields, ticks
from .parts import Box, Layer, Lines, Panel, Patch, Scale, varies

CONTACT = "#f5b14c"
# u touches w where the gap is below this share of u's range, which the solver resolves. Lower, its
# tolerance leaves holes in the contact set; higher, the set is drawn too wide.
CONTACT_GAP = 1e-7


def envelope(grid: pv.UnstructuredGrid) -> list[Panel]:
    """The arrays w and u, their profiles through the largest gap, and the contact set."""
    grid = grid.copy(deep=False)
    gap = grid["w"] - grid["u"]
    rounding = 1e-13 * abs(grid["u"]).max()
    tolerance = CONTACT_GAP * np.ptp(grid["u"]) + rounding
    if gap.min() < -tolerance:
        raise DataError(f"u lies up to {-gap.min():.3g} above w, so it is not w's envelope")
    touches = gap <= tolerance
    grid["gap"] = np.where(touches, 0, gap)
    grid["contact"] = touches.astype(float)

    # One scale shows how far u lies below w, unless w's peaks would flatten u.
    both = np.concatenate([grid["w"], grid["u"]])
    shared = np.ptp(grid["w"]) <= 4 * np.ptp(grid["u"]) or not varies(grid["u"])
    scales = {name: Scale.of(name, both if shared else grid[name]) for name in ("w", "u")}
    views = []
    if cuts.is_solid(grid):
        for name, scale in scales.items():
            views.append(fields.cutaway(grid, name, scale, contoured=name))
            views[-1].bar = scale
        surface, box, plane = cuts.section(grid, fields.deepest(grid, -grid["gap"]))
        planes = [plane]
    else:
        surface = cuts.skin(grid)
        box = Box.around(surface.points, "xy")
        planes = []
        for name, scale in scales.items():
            views.append(fields.graph(surface, name, scale, name, scale))
    views[0].caption = "w"
    views[1].caption = "its convex envelope u"

    above = fields.flat(surface, "gap", Scale.from_zero("w − u", grid["gap"], "Blues"), box)
    above.caption = f"section {planes[0]}" if planes else "from above"
    contact = surface.clip_scalar(scalars="contact", value=0.5, invert=False)
    above.layers.append(Patch(contact, CONTACT, "contact set, u = w"))
    above.layers.append(fields.contours_of_u(grid, surface, "#555555"))
    return [*views, _profile(surface, box, planes), above]


def _profile(surface: pv.PolyData, box: Box, planes: list[str]) -> Panel:
    """w and u along a line through the largest gap on `surface`, which lies in `planes`."""
    # Of several nodes with nearly that gap, the most central one gives the longest line.
    candidates = np.asarray(surface.points)[surface["gap"] >= 0.99 * surface["gap"].max()]
    point = candidates[np.linalg.norm(box.place(candidates), axis=1).argmin()]
    lines = [cuts.cut(surface, across, point) for across in (1, 0)]
    along = max((0, 1), key=lambda k: _hump(lines[k][0], k))
    line, position = lines[along]

    heights = Scale.of("w, u", np.concatenate([line["w"], line["u"]]))
    room = 0.05 * (heights.high - heights.low)
    ranges = np.array([box.ranges[along], (heights.low - room, heights.high + room)])
    frame = Box((box.names[along], heights.name), ranges, np.array([1, 0.85]))

    def curve(name: str) -> pv.PolyData:
        drawn = line.copy()
        drawn.points = np.column_stack([line.points[:, along], line[name], np.zeros(line.n_points)])
        return drawn

    layers: list[Layer] = [
        Lines(curve("w"), "#d55e00", 2.6, "w"),
        Lines(curve("u"), fields.INK, 1.1, "u"),
    ]
    where = [f"{box.names[1 - along]} = {ticks.number(position, digits=15)}", *planes]
    return Panel(frame, layers, caption="along " + ", ".join(where))


def _hump(line: pv.PolyData, along: int) -> float:
    """How far w rises along the line, above the lowest values on both sides."""
    w: Floats = line["w"][line.points[:, along].argsort()]
    from_left = np.minimum.accumulate(w)
    from_right = np.minimum.accumulate(w[::-1])[::-1]
    return float((w - np.maximum(from_left, from_right)).max())
