"""A picture, the lens or mirror that was made for it, and what that casts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.arrays import Floats
from .. import srgb
from . import target, text

# In inches: a panel's longer side, and the room for a panel's labels.
SIDE = 3.0
LABELS = 0.9
# Panels wider than this, for their height, stand one above another.
WIDE = 2.5
CONTOURS = 16


def draw(
    wanted: Floats, heights: Floats, cast: Floats, summary: Mapping[str, Any], path: Path
) -> None:
    """The arrays are indexed [i along x, j along y]."""
    kind = summary["kind"]
    with text.styled(""):
        figure, (first, middle, last) = _panels(summary["width"] / summary["height"])
        figure.suptitle("Geometric optics, with a parallel beam; lengths in mm")
        _light(first, wanted / wanted.max(), summary["screen"])
        first.set_title("The picture")
        _face(middle, heights, summary["box"])
        middle.set_title(f"The {kind}: {summary['relief']:.3g} mm of relief")
        _light(last, cast / wanted.max(), summary["screen"])
        last.set_title(f"Cast at {summary['distance']:g} mm: {summary['misplaced']:.1%} misplaced")
        target.deliver(figure, path, "tight")


def _panels(ratio: float) -> tuple[Figure, Any]:
    if ratio > WIDE:
        size, rows = (2 * SIDE + 2 * LABELS, 3 * (2 * SIDE / ratio + LABELS)), 3
    else:
        size, rows = (3 * (SIDE + LABELS), SIDE / min(ratio, 1) ** 0.5 + LABELS), 1
    figure = Figure(figsize=size, layout="compressed")
    return figure, figure.subplots(rows, 3 // rows)


def _light(axes: Axes, light: Floats, box: Any) -> None:
    """As it looks to the eye."""
    shades = srgb.encoded(light.clip(0, 1))
    axes.imshow(shades.T, "gray", vmin=0, vmax=1, origin="lower", extent=_extent(box))


def _face(axes: Axes, heights: Floats, box: Any) -> None:
    extent = _extent(box)
    image = axes.imshow(heights.T, "viridis", origin="lower", extent=extent)
    axes.contour(heights.T, CONTOURS, colors="white", linewidths=0.4, extent=extent)
    side = "bottom" if len(heights) > WIDE * heights.shape[1] else "right"
    axes.figure.colorbar(image, ax=axes, location=side, label="thickness", aspect=30)


def _extent(box: Any) -> tuple[float, float, float, float]:
    (left, bottom), (right, top) = box
    return left, right, bottom, top
