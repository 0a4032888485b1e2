"""Firedrake meshes of convex shapes, and of any domain from a file.

`h` is a size, or a function of a point (an array) for a graded mesh. Rank 0 of `comm` does the
meshing, in a child process, so the caller's own use of gmsh is not disturbed.
"""

from .curves import disk_intersection, lens, reuleaux, support_curve
from .files import load
from .shapes import ball, box, disk, ellipse, ellipsoid, polygon

__all__ = [
    "ball",
    "box",
    "disk",
    "disk_intersection",
    "ellipse",
    "ellipsoid",
    "lens",
    "load",
    "polygon",
    "reuleaux",
    "support_curve",
]
