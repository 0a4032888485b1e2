"""The sum that the nodes minimise, and its Gauss–Newton step.

    Σ |K₀| [2 (M − 1 − log M) + PRICE (D + D² / KNEE + |x − x₀|² / diameter²)]

A cell's mass M is the monitor's integral over it, divided by |K₀| and scaled to mean 1. Near 1
the first term is (log M)². Since Σ |K₀| M is fixed, it evens out each region on its own where
walls keep them from trading cells. The distortion D of a cell with the deformation F is
|F|² / (d det F^(2/d)) − 1. Both grow without bound as a cell flattens. The last term keeps a disk,
a sphere or a periodic mesh from drifting round.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from .cells import Cells, Shapes
from .monitor import Monitor
from .quadrature import finer_rule, rule_with_slopes
from .sliding import Snapped
from .system import System

# The price of distortion, beside that of a wrong mass. Twice as much widens the spread by a
# quarter, and half as much stretches the worst cells by that.
PRICE = 0.02
# A step's gradient costs this much times a cell's wrong mass. With less, steps towards a narrow
# monitor overshoot and are halved; with more they creep.
DAMPING = 0.12
# From this distortion, a stretch of about 40, the price grows as its square. Without that a few
# cells at a corner take all the strain; with a quarter of it the spread at a front suffers.
KNEE = 20
# Distortion costs double in a cell whose nodes have this mean bend, in radians, which slows the
# growth of a coarse obstacle's facets. With less, the cells there stay uneven instead.
BEND = 0.025
# Where a polynomial fits the monitor to this share, the error of its mean is far below any spread.
ROUGH = 3e-3


class Goal(NamedTuple):
    monitor: Monitor
    anchor: Shapes  # the cells that count as not distorted
    home: Floats  # their points
    frame: Floats | None = None  # a symmetric matrix, if cells are judged by their images under it
    price: float = PRICE

    def seen(self, points: Floats) -> Floats:
        return points if self.frame is None else points @ self.frame


class Weighed(NamedTuple):
    """A placement of the owned nodes with no folded cell, and what it makes of the owned cells."""

    points: Floats
    ways: Floats
    simplices: Floats
    volumes: Floats  # of the simplices, times d!
    moments: Floats  # the rule's results in each simplex
    masses: Floats
    distortions: Floats
    unevenness: float  # the part of the energy that the masses make
    value: float

    def undistorted(self) -> "Weighed":
        """As it is weighed for a goal that is anchored at these points."""
        return self._replace(distortions=np.zeros_like(self.distortions), value=self.unevenness)


class Energy:
    """`bends` is the angle, at each owned node, between a curved wall and its facets."""

    def __init__(self, cells: Cells, bends: Floats) -> None:
        self._cells = cells
        self._dimension = cells.mesh.topological_dimension
        volumes = abs(cells.first_shapes.volumes)
        self._first_volumes = cells.by_cell(volumes)
        total = parallel.total(cells.comm, volumes)
        bent = cells.halo.extend(bends)[cells.nodes].mean(axis=1).repeat(len(cells.parts))
        self._simplex_shares = volumes / total * (1 + (bent / BEND) ** 2)
        self._shares = self._first_volumes / total
        size = cells.nodes.shape[1]
        around = np.bincount(
            cells.nodes.ravel(), self._shares.repeat(size), len(cells.halo.numbers)
        )
        self._local_springs = around / (size * cells.diameter**2)
        self._springs = cells.halo.accumulate(self._local_springs)

    def weigh(self, placed: Snapped, goal: Goal) -> Weighed | None:
        """None if a cell has folded."""
        cells = self._cells
        simplices = cells.simplices(placed.points)
        volumes, distortions = np.empty((2, len(simplices)))
        cells.kernels.distort(
            **cells.arguments(goal.seen(simplices)),
            anchor_hats=goal.anchor.hats,
            anchor_volumes=goal.anchor.volumes,
            volumes=volumes,
            distortions=distortions,
        )
        if cells.has_folded(volumes):
            return None
        volumes = abs(volumes)
        moments = goal.monitor.integrated(simplices, rule_with_slopes(self._dimension))
        masses = self._masses(volumes * moments[:, 0])
        unevenness = parallel.total(cells.comm, 2 * self._shares @ (masses - 1 - np.log(masses)))
        distances = (self._springs @ (placed.points - goal.home) ** 2).sum()
        strain = self._simplex_shares @ (distortions + distortions**2 / KNEE)
        value = unevenness + goal.price * parallel.total(cells.comm, strain + distances)
        return Weighed(*placed, simplices, volumes, moments, masses, distortions, unevenness, value)

    def _masses(self, integrals: Floats) -> Floats:
        masses = self._cells.by_cell(integrals) / self._first_volumes
        return masses / parallel.total(self._cells.comm, self._shares @ masses)

    def spread(self, now: Weighed, monitor: Monitor) -> float:
        """The masses' standard deviation over their mean.

        Rough cells get a finer rule, since the steps also even out the errors of their own.
        """
        cells = self._cells
        means = now.moments[:, 0].copy()
        misfits = now.moments[:, 1 + self._dimension * (self._dimension + 1) :]
        is_rough = np.linalg.norm(misfits, axis=1) > ROUGH * means
        means[is_rough] = monitor.integrated(now.simplices[is_rough], finer_rule(self._dimension))
        masses = self._masses(now.volumes * means)
        mean = parallel.total(cells.comm, masses) / cells.count
        return math.sqrt(parallel.total(cells.comm, (masses / mean - 1) ** 2) / cells.count)

    def linearised(
        self, now: Weighed, goal: Goal, system: System, is_frozen: bool = False
    ) -> tuple[Floats, Floats]:
        """Half the gradient at the owned nodes, and this rank's blocks of half the Hessian.

        If the monitor `is_frozen`, each simplex keeps its mean wherever it goes.
        """
        cells = self._cells
        masses = now.masses
        moments = now.moments
        if is_frozen:
            moments = moments * np.eye(1, moments.shape[1])
        # With this curvature a full step takes a heavy cell's log M to 0.
        secants = (masses - 1) / np.log(np.maximum(masses, 1 + 1e-8))
        gradient = np.zeros((len(cells.halo.numbers), cells.dim))
        blocks = np.zeros((len(system.columns), cells.dim, cells.dim))
        cells.kernels.linearise(
            **cells.arguments(goal.seen(now.simplices)) | {"count": len(cells.nodes)},
            size=cells.nodes.shape[1],
            nodes=cells.nodes,
            part_count=len(cells.parts),
            parts=cells.parts,
            anchor_hats=goal.anchor.hats,
            anchor_volumes=goal.anchor.volumes,
            prices=goal.price * self._simplex_shares * (1 + 2 * now.distortions / KNEE),
            moments=moments,
            results=moments.shape[1],
            pulls=self._shares * (masses - 1),
            stiffnesses=self._shares * np.maximum(secants, 1),
            dampings=DAMPING * self._shares * abs(masses - 1),
            starts=system.starts,
            columns=system.columns,
            gradient=gradient,
            blocks=blocks,
        )
        if goal.frame is not None:
            gradient, blocks = gradient @ goal.frame, goal.frame @ blocks @ goal.frame
        springs = goal.price * self._local_springs[system.columns[system.diagonal]]
        blocks[system.diagonal] += springs[:, None, None] * np.eye(cells.dim)
        pulls_home = goal.price * self._springs[:, None] * (now.points - goal.home)
        return cells.halo.accumulate(gradient) + pulls_home, blocks
