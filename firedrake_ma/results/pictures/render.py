"""pyvista's part: layers in a plotter, and their image."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv
from matplotlib import colormaps

from ...core.arrays import Floats
from .parts import Box, Dots, Layer, Lines, Paint, Patch

# The finest at which a page is saved, in a vector format. Fewer blur there, and more only take
# time.
PIXELS_PER_INCH = 400
# Surfaces that meet at a larger angle, in degrees, are shaded as a crease. Lower shows the facets
# of a coarse curved surface, and higher rounds off true edges.
CREASE = 35
# Where each light stands, seen from the camera, and its strength.
LIGHTS = (((-0.5, 1, 0.9), 0.46), ((0.3, -0.5, 1), 0.2))


class View(NamedTuple):
    """A parallel projection. Its unit vectors point right, up, and at the viewer."""

    right: Floats
    up: Floats
    front: Floats

    @classmethod
    def at(cls, azimuth: float, elevation: float) -> "View":
        """From these angles in degrees: around the z axis from the x axis, and above the floor."""
        turn, tilt = np.radians([azimuth, elevation])
        right = np.array([-np.sin(turn), np.cos(turn), 0])
        front = np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])
        return cls(right, np.cross(front, right), front)

    def project(self, points: Floats) -> Floats:
        """(..., 3) to (..., 2)."""
        return points @ np.column_stack([self.right, self.up])


ABOVE = View.at(-90, 90)
OBLIQUE = View.at(-62, 32)


@contextmanager
def plotter(**keywords: Any) -> Iterator[pv.Plotter]:
    """An empty, unlit plotter that is closed afterwards."""
    # Without a display VTK warns about the X server, and then renders through EGL or OSMesa.
    with pv.vtk_verbosity("off"):
        theme = pv.themes.DocumentTheme()
        theme.anti_aliasing = None
        theme.multi_samples = 0
        opened = pv.Plotter(theme=theme, lighting="none", notebook=False, border=False, **keywords)
        try:
            yield opened
        finally:
            opened.close()


def stage(
    canvas: pv.Plotter, box: Box, layers: Sequence[Layer], view: View, pixels_per_point: float
) -> None:
    """Add the layers and the lights, and turn the camera."""
    lit = len(box.names) == 3
    for position, intensity in LIGHTS:
        light = pv.Light(position=position, light_type="camera light", intensity=intensity)
        canvas.add_light(light, only_active=True)
    for layer in layers:
        if isinstance(layer, Dots):
            _add_dots(canvas, box, layer, pixels_per_point)
        elif layer.data.n_cells:
            data = layer.data.copy(deep=False)
            data.SetPoints(pv.vtk_points(box.place(layer.data.points)))
            if isinstance(layer, Lines):
                # A line that lies in a surface would be half buried in it.
                data.points += 0.004 * view.front
                width = layer.width * pixels_per_point
                canvas.add_mesh(data, color=layer.colour, line_width=width, lighting=False)
            else:
                _add_surface(canvas, data, layer, lit, pixels_per_point)
    canvas.enable_parallel_projection()
    canvas.camera_position = [3 * view.front, (0, 0, 0), view.up]


def _add_dots(canvas: pv.Plotter, box: Box, dots: Dots, pixels_per_point: float) -> None:
    style = {"point_size": 5 * pixels_per_point, "render_points_as_spheres": True, "ambient": 0.5}
    if isinstance(dots.colour, str):
        canvas.add_points(box.place(dots.points), color=dots.colour, **style)
    else:
        canvas.add_points(box.place(dots.points), scalars=dots.colour, rgba=True, **style)


def _add_surface(
    canvas: pv.Plotter, data: pv.DataSet, layer: Paint | Patch, lit: bool, pixels_per_point: float
) -> None:
    style: dict[str, Any] = {"lighting": lit}
    if lit:
        style |= {"ambient": 0.5, "diffuse": 1, "specular": 0.08, "specular_power": 20}
    if isinstance(layer, Patch):
        style["color"] = layer.colour
    else:
        data["share"] = layer.scale.shares(layer.data[layer.name])
        colours = colormaps[layer.scale.colours]
        style |= {"scalars": "share", "clim": (0, 1), "cmap": colours, "show_scalar_bar": False}
    if isinstance(layer, Paint) and layer.edges:
        width = max(1, 0.3 * pixels_per_point)
        style |= {"show_edges": True, "edge_color": "#202020", "line_width": width}
    elif lit:
        style |= {"smooth_shading": True, "split_sharp_edges": True, "feature_angle": CREASE}
    canvas.add_mesh(data, **style)


def image(
    canvas: pv.Plotter, box: Box, layers: Sequence[Layer], view: View, window: Floats, inches: float
) -> np.ndarray:
    """RGBA pixels of the `window` (2, 2), its ranges across and up, at `inches` to its unit."""
    # Otherwise each change below is rendered at once.
    canvas.suppress_rendering = True
    canvas.clear()
    size = np.ptp(window, axis=1)
    canvas.window_size = [round(side * inches * PIXELS_PER_INCH) for side in size]
    stage(canvas, box, layers, view, PIXELS_PER_INCH / 72)
    across, up = window.mean(axis=1)
    middle = across * view.right + up * view.up
    canvas.camera_position = [middle + 3 * view.front, middle, view.up]
    canvas.camera.parallel_scale = size[1] / 2
    canvas.camera.clipping_range = (1, 5)
    canvas.suppress_rendering = False
    canvas.render()
    return canvas.screenshot(transparent_background=True)
