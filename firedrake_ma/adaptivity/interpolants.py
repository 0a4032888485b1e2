"""A round's solution at any points, far more closely than linear interpolation gives it.

Every rank makes one. Rank 0 holds the whole solution, and with the cells so do the others.
"""

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Floats, Mask, row_chunks
from ..estimate.gaps import edge_gaps
from ..geometry import whole
from ..newton.stages import Attempt
from ..scheme import fits
from ..scheme.laguerre.oliker_prussner import OlikerPrussner


class ByFits:
    """The nearest node's fitted polynomial. `misses` is how far each is off at its neighbours."""

    def __init__(self, attempt: Attempt) -> None:
        geometry = attempt.context.geometry
        self.degree = max(attempt.stage.order, 2)
        own = fits.polynomials(geometry, attempt.values, self.degree)
        gathered = whole.on_root(geometry, attempt.values, own.scales, own.coefficients)
        if gathered is None:
            return
        self._points, cells, (self._values, self._scales, self._coefficients) = gathered
        self.misses = np.zeros(len(self._points))
        for turn in range(1, cells.shape[1]):
            edges = np.column_stack([cells.ravel(), np.roll(cells, turn, axis=1).ravel()])
            nodes, others = np.divmod(np.unique(edges @ (len(self._points), 1)), len(self._points))
            found = self._polynomials(nodes, self._points[others])
            np.maximum.at(self.misses, nodes, abs(found - self._values[others]))

    def _polynomials(self, nodes: np.ndarray, points: Floats) -> Floats:
        found = self._values[nodes]
        for part in row_chunks(len(nodes), self._coefficients.shape[1]):
            near = nodes[part]
            y = np.einsum("pij,pj->pi", self._scales[near], points[part] - self._points[near])
            terms = fits.monomials(y, self.degree)
            found[part] += np.einsum("pt,pt->p", terms, self._coefficients[near])
        return found

    def distances(self, points: Floats, values: Floats) -> Floats:
        """From `values`, beyond what the interpolation itself may be off."""
        _, nodes = KDTree(self._points).query(points)
        return (abs(self._polynomials(nodes, points) - values) - self.misses[nodes]).clip(0)


class ByCells:
    """The convex envelope of the nodal values, whose faces follow any kink.

    Each face is bent by the `slopes` at its corners, which makes it exact for a quadratic.
    """

    def __init__(self, attempt: Attempt, slopes: Floats) -> None:
        scheme = attempt.context.scheme
        assert isinstance(scheme, OlikerPrussner)
        self._envelope = scheme.envelope
        self._values = scheme.ghosts.extend(attempt.values)
        self._slopes = scheme.ghosts.extend(slopes)
        f = np.zeros(len(slopes))
        f[scheme.geometry.interior] = attempt.f
        self._f = scheme.ghosts.extend(f)

    def has_mass(self, points: Floats) -> Mask:
        """At the nearest interior node."""
        inner = np.flatnonzero(np.isfinite(self._slopes[:, 0]))
        return self._f[inner[KDTree(self._envelope.points[inner]).query(points)[1]]] > 0

    def bounds(self, points: Floats) -> tuple[Floats, Floats]:
        """Those with, and without, the bend of edges to the boundary. NaN outside the mesh.

        Such an edge has a slope at one end only, and that may be the tip of a cone.
        """
        corners, weights = self._envelope.faces(self._values, points)
        values, slopes = self._values[corners], self._slopes[corners]
        gaps = edge_gaps(self._envelope.points[corners], values, slopes)
        flat = (weights * values).sum(axis=1)
        inner = weights * np.isfinite(slopes[..., 0])
        low, high = (flat - np.einsum("pa,pab,pb->p", w, gaps, w) / 2 for w in (weights, inner))
        return low, high

    def distances(self, points: Floats, values: Floats) -> Floats:
        """From `values`, beyond what the interpolation itself may be off."""
        low, high = self.bounds(points)
        return np.nan_to_num(abs(values - values.clip(low, high)))

    def on(self, u: fd.Function) -> fd.Function:
        """A start for a solve in the space of u. A node outside is raised out of the way."""
        values, _ = self.bounds(u.function_space().mesh().coordinates.dat.data_ro)
        start = fd.Function(u.function_space())
        start.dat.data[:] = np.nan_to_num(values, nan=self._values.max())
        return start
