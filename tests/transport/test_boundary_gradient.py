"""The fitted gradient on a surface whose nodes lie closer than those below it, as gmsh's do."""

import numpy as np
import pytest
from common import space

from firedrake_ma import domains
from firedrake_ma.core import sparse
from firedrake_ma.geometry.rings import Rings
from firedrake_ma.geometry.triangulation import Triangulation
from firedrake_ma.transport.gradient import FittedGradient


@pytest.fixture(scope="module")
def gradient():
    return FittedGradient(Rings(Triangulation(space(domains.box(1, 1, 1, h=0.12)))))


def test_raising_a_node_raises_its_outward_slope(gradient):
    geometry = gradient.geometry
    x = geometry.owned_points
    node, axis = np.nonzero(np.isclose(abs(x), 0.5))
    own_weights = sparse.to_scipy(sparse.from_petsc(gradient.matrix))[3 * node + axis, node]
    assert (own_weights * np.sign(x[node, axis])).min() > 0


def test_it_is_exact_for_a_quadratic(gradient):
    x = gradient.geometry.owned_points
    hessian = np.array([[2, 1, 0], [1, 3, -1], [0, -1, 1]])
    u = 5 + x[:, 0] + (x @ hessian * x).sum(axis=1) / 2
    assert abs(gradient(u) - x @ hessian - (1, 0, 0)).max() < 1e-9
