"""How much f varies over the wide step, and over a single cell."""

import math

import numpy as np

from ..core import parallel
from ..core.arrays import Floats
from ..geometry.triangulation import Triangulation
from ..scheme.wide import WideStencil

UNIT_BALL = {2: math.pi, 3: 4 * math.pi / 3}
# A mean over a node's stencil points uses at most this many bases. One sees only along the axes,
# and each further one costs a pass.
BASES = 2
# f at a node is a spike as far as it exceeds this many times its neighbours' mean. Lower, the edge
# of a jump counts too; higher, a bump on two or three nodes does not.
SPIKE = 2.5
# Spikes matter from this share of f's integral. Lower warns of noise, and higher misses a point
# mass.
SPIKY = 0.05
# f^(1/d) jumps, or has a cusp, where it is off its neighbours' mean by these shares. Lower, smooth
# data on a coarse mesh inflate the estimate; higher, it is too small for rough data.
JUMP = 0.25
CUSP = 0.06


def over_the_step(stencil: WideStencil, f: Floats) -> Floats:
    """φ − φ̄ at the interior nodes, where φ = f^(1/d), and φ̄ is its mean over the stencil."""
    geometry = stencil.geometry
    root = f ** (1 / geometry.dim)
    # f is not read on the boundary, so a node there takes its interior neighbours' mean.
    sums = _sums_over_interior_neighbours(geometry, root)[geometry.exterior]
    everywhere = np.empty(geometry.owned)
    everywhere[geometry.interior] = root
    everywhere[geometry.exterior] = sums[:, 0] / np.maximum(sums[:, 1], 1)
    return root - stencil.means(stencil.ghosts.extend(everywhere), BASES)


def error(geometry: Triangulation, f: Floats) -> float:
    """About the error in u from reading f at the nodes only, as far as they show it."""
    from_spikes = 0.15 * depth_of_mass(geometry, spikes(geometry, f))
    return max(from_spikes, 4 * jump_error(geometry, f), cusp_error(geometry, f))


def spikes(geometry: Triangulation, f: Floats) -> Floats:
    """The mass of f, at each interior node, that its neighbours do not bear out.

    It is 0 everywhere unless it adds up to a share of all mass that matters.
    """
    others = _neighbours_mean(geometry, f)
    mass = geometry.lumped_mass()[geometry.interior]
    excess = mass * np.maximum(f - SPIKE * others, 0)
    if parallel.total(geometry.comm, excess) <= SPIKY * parallel.total(geometry.comm, mass * f):
        return np.zeros_like(f)
    return excess


def jump_error(geometry: Triangulation, f: Floats) -> float:
    """About the error in u from reading f at the nodes, where it jumps between them."""
    root = f ** (1 / geometry.dim)
    sums = _sums_over_interior_neighbours(geometry, root)[geometry.interior]
    cells = geometry.cells_around[geometry.interior]
    # Beside the boundary this mean is one-sided, and so shows an f that blows up there.
    count = sums[:, 1] - cells
    others = np.divide(sums[:, 0] - cells * root, count, out=root.copy(), where=count > 0)
    gap = abs(root - others)
    # Beside a zero of a smooth f the neighbours differ by any factor, so the mean counts too.
    volumes = geometry.lumped_mass()[geometry.interior]
    mean = parallel.total(geometry.comm, root * volumes) / parallel.total(geometry.comm, volumes)
    jumps = gap > JUMP * np.maximum(np.maximum(root, others), mean / 2)
    errors = gap * geometry.local_h[geometry.interior] ** 2
    return parallel.largest(geometry.comm, errors[jumps], 0)


def cusp_error(geometry: Triangulation, f: Floats) -> float:
    """The same where f has a peak that, unlike a smooth one, is sharp at every scale."""
    root = f ** (1 / geometry.dim)
    gap = root - _neighbours_mean(geometry, root)
    sharpness = gap - _neighbours_mean(geometry, gap)
    inner = _sums_over_interior_neighbours(geometry, root)[geometry.interior, 1]
    is_inner = inner == (geometry.dim + 1) * geometry.cells_around[geometry.interior]
    cusps = is_inner & (gap > CUSP * root) & (sharpness > gap / 2)
    errors = gap * geometry.local_h[geometry.interior] ** 2
    return parallel.largest(geometry.comm, errors[cusps], 0)


def depth_of_mass(geometry: Triangulation, mass: Floats) -> float:
    """Alexandrov's bound on how far a source with these nodal masses can lower u."""
    total = parallel.total(geometry.comm, mass)
    return geometry.diameter * (total / UNIT_BALL[geometry.dim]) ** (1 / geometry.dim)


def _neighbours_mean(geometry: Triangulation, values: Floats) -> Floats:
    """At the interior nodes. A neighbour on the boundary is taken to agree with the node."""
    sums = _sums_over_interior_neighbours(geometry, values).take(geometry.interior, axis=0)
    cells = geometry.cells_around[geometry.interior]
    on_boundary = (geometry.dim + 1) * cells - sums[:, 1]
    return (sums[:, 0] + (on_boundary - cells) * values) / (geometry.dim * cells)


def _sums_over_interior_neighbours(geometry: Triangulation, values: Floats) -> Floats:
    """(owned, 2): over the interior vertices of a node's cells, the sums of `values` and of 1."""
    table = np.zeros((geometry.owned, 2))
    table[geometry.interior, 0] = values
    table[geometry.interior, 1] = 1
    return geometry.smoothed(table)
