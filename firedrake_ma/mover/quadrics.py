"""The conic or quadric through a wall's nodes: a circle, a cylinder, a cone, an ellipsoid."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats

# Nodes fit if their misfit is below this share of their extent. Files often hold seven digits,
# and a looser fit would pass a short arc of any curve.
FIT = 1e-6
# No other quadric may come nearer than this many times FIT, or the nodes do not settle it.
UNIQUE = 100
# Its function's slope must nowhere fall below this share, as it does at a cone's tip.
REGULAR = 0.01
# Newton's steps onto it. The first starts within a thousandth of its size.
STEPS = 2


class Quadric(NamedTuple):
    """The points `origin` + y `axes` with (y, 1) `form` (y, 1)ᵀ = 0."""

    origin: Floats
    axes: Floats  # (2 or 3, dim): orthogonal, each as long as the points' spread along it
    form: Floats

    def nearest(self, points: Floats) -> Floats:
        """For points that are near it."""
        y = (points - self.origin) @ np.linalg.pinv(self.axes)
        for _ in range(STEPS):
            halves = y @ self.form[:-1] + self.form[-1]
            values = (halves[:, :-1] * y).sum(axis=1) + halves[:, -1]
            slopes = 2 * halves[:, :-1]
            y = y - slopes * (values / (slopes**2).sum(axis=1))[:, None]
        return self.origin + y @ self.axes


def through(points: Floats, dimension: int) -> Quadric | None:
    """The one curved quadric of this `dimension` that holds all the points, if there is one."""
    first, second = np.triu_indices(dimension + 2)
    # Fewer points lie on some quadric by chance, or by symmetry.
    if len(points) < 2 * len(first):
        return None
    origin = points.mean(axis=0)
    _, extents, directions = np.linalg.svd(points - origin, full_matrices=False)
    if np.count_nonzero(extents > FIT * extents[0]) != dimension + 1:
        return None
    axes = (directions.T * extents).T[: dimension + 1] / len(points) ** 0.5
    y = np.column_stack([(points - origin) @ np.linalg.pinv(axes), np.ones(len(points))])
    _, misfits, fits = np.linalg.svd(y[:, first] * y[:, second], full_matrices=False)
    if misfits[-1] > FIT * misfits[0] or misfits[-2] < UNIQUE * FIT * misfits[0]:
        return None
    form = np.zeros((dimension + 2, dimension + 2))
    form[first, second] = fits[-1]
    form += form.T
    slopes = np.linalg.norm(y @ form[:, :-1], axis=1)
    # Two lines that meet are a conic too, but Newton's method fails where they do.
    return Quadric(origin, axes, form) if slopes.min() > REGULAR * slopes.max() else None
