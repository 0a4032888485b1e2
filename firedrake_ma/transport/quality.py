"""How good any P1 map is: the mass that it misplaces or folds, and its potential's dual value."""

from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..kernels import Kernels
from ..scheme.laguerre.diagram import Diagram, site_order
from ..scheme.laguerre.measure import Measure, Simplices
from .density import Density
from .semidiscrete.frames import Frames, power, transformed
from .subdivision import volumes_of

# The side of the boxes in which masses are compared, in the images of typical cells. Within a
# cell or two no P1 map can be right, and in larger boxes errors cancel.
BOX = 4
# The dual value takes the tangent planes of about so many nodes. Their ripple is then 1e-4 of the
# potential, and they cost little beside a solve.
DUAL_SITES = 4096


class Assessment:
    """Of the map with the values `mapped` at all nodes of the source's mesh."""

    def __init__(self, kernels: Kernels, source: Density, target: Density, mapped: Floats) -> None:
        self.kernels = kernels
        self.source = source
        self.target = target
        self.mapped = mapped
        self._moments = source.simplices.moments(kernels), target.simplices.moments(kernels)
        self.frames = frames = Frames.matching(*self._moments)
        # Both in the target's frame.
        self.image = source.simplices._replace(corners=source.at_corners(frames.of_target(mapped)))
        self.wanted = target.simplices._replace(corners=frames.of_target(target.simplices.corners))
        self._measures = Measure(kernels, self.image), Measure(kernels, self.wanted)

    @cached_property
    def misplaced(self) -> float:
        """Half the sum, over boxes, of the difference between the masses delivered and wanted."""
        # In these coordinates the target is as wide as it is long.
        covariance = self.frames.to_target @ self._moments[1][1] @ self.frames.to_target
        whitening = power(covariance, -0.5)
        centres = _box_centres(self.wanted, whitening, self.source.node_masses)
        sites = centres @ whitening
        order = site_order(self.kernels, sites)
        diagram = Diagram(self.kernels, self.source.geometry.comm, sites[order])
        u = np.einsum("nd,nd->n", centres, centres)[order] / 2
        delivered, wanted = (diagram.integrate(u, measure).masses for measure in self._measures)
        return float(abs(delivered - wanted).sum()) / 2

    @cached_property
    def folded(self) -> float:
        """The share of the mass in cells that the map flattens or turns over."""
        points, cells, _ = self.source.mesh
        before, after = (volumes_of(x.take(cells, axis=0)) for x in (points, self.mapped))
        masses = np.bincount(self.source.pieces.parents, self.source.simplices.masses)
        return float(masses[after * np.sign(before) <= 0].sum())

    def cost(self) -> float:
        """The root mean square of the distance that the map moves the mass."""
        moves = self.source.at_corners(self.mapped - self.source.mesh.points)
        return self.source.simplices.dot_integral(moves, moves) ** 0.5

    def dual(self, u: Floats) -> "DualValue":
        """For the potential with the values `u` at all nodes."""
        return DualValue(self, u, self._measures, self._moments)


def _box_centres(wanted: Simplices, whitening: Floats, node_masses: Floats) -> Floats:
    """Of a grid over the target, and of one more box on each side, for mass that misses it."""
    dim = len(whitening)
    filled = wanted.masses > 0
    corners = transformed(wanted.corners[filled], whitening)
    # Each is exact for a uniform density, and passes over a faint ground.
    volume = 1 / (wanted.masses[filled] ** 2 / abs(volumes_of(corners))).sum()
    nodes = 1 / (node_masses @ node_masses)
    low = np.array([corners[..., axis].min() for axis in range(dim)])
    extent = np.array([corners[..., axis].max() for axis in range(dim)]) - low
    # A target of far scattered specks must not need more boxes than the mesh has nodes.
    side = max(BOX * (volume / nodes) ** (1 / dim), (extent.prod() / len(node_masses)) ** (1 / dim))
    counts = np.round(extent / side + 1e-6).clip(2).astype(int)
    places = np.indices(counts + 2).reshape(dim, -1).T
    return low + (places - 0.5) * extent / counts


class DualValue:
    """Kantorovich's dual value ∫ φ dμ + ∫ ψ dν, whose error is of second order in the map's.

    ψ = |y|² − 2u*, where u* is the Legendre transform of u at some of the nodes. φ(x) is
    |T(x) − x|² − ψ(T(x)), so the value is exact wherever the map T carries μ onto ν, whatever ψ
    is. Its root is `distance`, and its derivatives in the densities are nearly φ and ψ.
    """

    def __init__(
        self,
        assessment: Assessment,
        u: Floats,
        measures: tuple[Measure, Measure],
        moments: tuple[tuple[Floats, Floats], tuple[Floats, Floats]],
    ) -> None:
        self.assessment = assessment
        source = assessment.source
        frames = assessment.frames
        kernels = assessment.kernels
        points = source.mesh.points
        # They depend on the mesh alone, so that the value is smooth in the densities.
        nodes = site_order(kernels, points)[:: max(len(points) // DUAL_SITES, 1)]
        self.nodes = nodes[site_order(kernels, frames.of_source(points[nodes]))]
        self.diagram = Diagram(kernels, source.geometry.comm, frames.of_source(points[self.nodes]))
        self.u = frames.of_potential(points[self.nodes], u[self.nodes])
        self.u -= self.u.mean()

        delivered, wanted = (self.diagram.integrate(self.u, each).totals for each in measures)
        # In each cell: the first moments and the mass that the map fails to bring.
        self.lacking = wanted - delivered
        self.planes = np.column_stack([self.diagram.sites, -self.u])
        self.origins = frames.of_source(source.simplices.corners)
        products = source.simplices.dot_integral(self.origins, assessment.image.corners)
        correlation = frames.unit * (products + np.vdot(self.planes, self.lacking))
        (start, first), (end, second) = moments
        square = np.trace(first + second) - 2 * correlation + (end - start) @ (end - start)
        self.distance = max(float(square), 0) ** 0.5
