"""Polynomials fitted around each node, and the weights of their derivatives there.

**Degree 4 and up.** At node i, take the nearest nodes in a metric T in which the cells are about
regular: 2.5 times as many as the polynomial has coefficients. With R the distance to the next,
y = T(x − x_i)/R. Fit u_j − u_i by the monomials of degree 1 and up in y, with each equation
multiplied by (1 − |y|²)³. Take more nodes while the weights or the condition number are large.

**Degree 2.** Take the lumped finite element Hessian, which is stable on any mesh but not
consistent, and add the least weights over two rings of nodes that make it exact for quadratics.

A node takes a lower degree where the mesh has too few nodes for the higher one. A scheme needs
*stable* fits: raising u at the node must lower its Hessian, which more nodes mostly bring about,
and the nodes' sizes must differ by less than a factor of 4. Other fits leave those two tests out,
and the finite element Hessian too.
"""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from ..core import memory
from ..core.arrays import Floats, Indices
from ..geometry.metric import metric
from ..geometry.rings import Rings
from ..geometry.triangulation import Triangulation
from .weights import Weights, fit_space, fitted, term_count

# The most nodes that one search may meet. With less, the widest fits that `fit_nearest` tries would
# fall to a lower degree. A search's time grows with the square of the nodes that it meets.
ROOM = {2: 3000, 3: 8000}


class Fits(NamedTuple):
    derivatives: Weights  # the gradient, and the Hessian's upper triangle
    degrees: Indices  # that each node got


@PETSc.Log.EventDecorator("MAFits")
def fit(
    geometry: Triangulation,
    nodes: Indices,
    degree: int,
    stable: bool,
    fewest: Indices | None = None,
) -> Fits:
    """The fits at `nodes`. `fewest` asks each to take at least so many neighbours."""
    width = term_count(geometry.dim, 2)
    typical = 3 * max(term_count(geometry.dim, degree), 2 * width)
    # Each column has its weights and its number here, and is in a Jacobian and its factors.
    need = typical * len(nodes) * (8 * width + 40)
    memory.check(geometry.comm, need, f"a fit of degree {degree}")
    counts = np.zeros_like(nodes) if fewest is None else fewest
    # Half as much again spares most meshes a copy of the weights.
    expected = int(1.5 * max(typical, counts.mean() if len(nodes) else 0))
    degrees = np.empty_like(nodes)

    def search(rings: Rings) -> Weights | int:
        kernel = partial(geometry.kernels.fit_weights, **_arguments(rings, degree), stable=stable)
        return fitted(rings, kernel, nodes, width, expected, fewest=counts, degrees=degrees)

    return Fits(_rings(geometry, degree).searched(search).with_needed_ghosts(), degrees)


class Polynomials(NamedTuple):
    """At node i: u_i + monomials(scales_i (x − x_i)) · coefficients_i."""

    scales: Floats  # (nodes, dim, dim)
    coefficients: Floats  # (nodes, terms)
    degrees: Indices


def polynomials(geometry: Triangulation, values: Floats, degree: int) -> Polynomials:
    """The fits to `values` at all owned nodes."""
    dim = geometry.dim
    result = Polynomials(
        scales=np.empty((geometry.owned, dim, dim)),
        coefficients=np.zeros((geometry.owned, term_count(dim, degree))),
        degrees=np.empty(geometry.owned, dtype=np.int32),
    )

    def search(rings: Rings) -> Polynomials | int:
        status = geometry.kernels.fit_polynomials(
            **_arguments(rings, degree),
            **result._asdict(),
            count=geometry.owned,
            u=rings.ghosts.extend(values),
        )
        return status if status < 0 else result

    return _rings(geometry, degree).searched(search)


def monomials(y: Floats, degree: int) -> Floats:
    """(..., terms) from y (..., dim), in the order of the coefficients."""
    terms: dict[tuple[int, ...], Any] = {(axis,): y[..., axis] for axis in range(y.shape[-1])}
    for power in range(2, degree + 1):
        for axes in itertools.combinations_with_replacement(range(y.shape[-1]), power):
            terms[axes] = terms[axes[:1]] * terms[axes[1:]]
    return np.stack(list(terms.values()), axis=-1)


def _rings(geometry: Triangulation, degree: int) -> Rings:
    """Wide enough for most fits of this degree."""
    return Rings(geometry, reach=2 * degree * geometry.h)


def _arguments(rings: Rings, degree: int) -> dict[str, Any]:
    """What both kernels of kernels/fits.c take."""
    geometry = rings.geometry
    return fit_space(rings, degree, ROOM[geometry.dim]) | {
        "degree": degree,
        "metric": metric(geometry),
        "sizes": rings.ghosts.extend(geometry.local_h),
    }
