"""Quadrature on a simplex that does not depend on the order of its corners.

That order changes with the number of ranks, and FIAT's rule on a tetrahedron is not symmetric.
"""

from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..core.arrays import Floats


class Rule(NamedTuple):
    places: Floats  # (points, dim + 1): barycentric coordinates
    weights: Floats  # (points,), which add up to 1; or (points, results)


def _towards_corner(a: float, dim: int) -> tuple[float, ...]:
    return (*[a] * dim, 1 - dim * a)


def _towards_edge(a: float) -> tuple[float, ...]:
    return a, a, 0.5 - a, 0.5 - a


# By dimension and degree: one point of each orbit, and the weight of each of its points.
ORBITS = {
    (2, 4): [
        (_towards_corner(0.445948490915965, 2), 0.223381589678011),
        (_towards_corner(0.091576213509771, 2), 0.109951743655322),
    ],
    (2, 6): [
        (_towards_corner(0.249286745170910, 2), 0.116786275726379),
        (_towards_corner(0.063089014491502, 2), 0.050844906370207),
        ((0.053145049844817, 0.310352451033784, 0.636502499121399), 0.082851075618374),
    ],
    (3, 4): [
        (_towards_corner(0.310885919263301, 3), 0.112687925718016),
        (_towards_corner(0.092735250310891, 3), 0.073493043116362),
        (_towards_edge(0.045503704125650), 0.042546020777081),
    ],
}
# The degree of the rule that guides the nodes. In 2D a lower one misses a ring as narrow as a
# fifth of a cell; in 3D a higher one would take most of a move's time.
GUIDING_DEGREE = {2: 6, 3: 4}


def symmetric_rule(dim: int, degree: int) -> Rule:
    orbits = ORBITS[dim, degree]
    weighted = {place: weight for point, weight in orbits for place in sorted(permutations(point))}
    return Rule(np.array(list(weighted)), np.array(list(weighted.values())))


@cache
def finer_rule(dim: int) -> Rule:
    """The rule of degree 4 on each piece of a simplex whose edges are halved."""
    vertices = np.eye(dim + 1)
    pieces = [(vertex + vertices) / 2 for vertex in vertices]
    if dim == 2:
        pieces.append((1 - vertices) / 2)
    else:
        # The octahedron in the middle is cut at its centre, since a diagonal would be a choice.
        middles = [(a + b) / 2 for a, b in combinations(vertices, 2)]
        opposite = zip(middles[:3], middles[:2:-1], strict=True)
        pieces += [np.array([*face, np.full(4, 0.25)]) for face in product(*opposite)]
    places, weights = symmetric_rule(dim, 4)
    shares = abs(np.linalg.det(np.array(pieces)))
    return Rule(np.concatenate([places @ piece for piece in pieces]), np.kron(shares, weights))


@cache
def rule_with_slopes(dim: int) -> Rule:
    """Its results are the mean, the `moments` that energy.c needs for its derivative, and misfits.

    The moments come from the polynomial that fits the values best. So a monitor needs no gradient,
    and one that jumps still pulls at the nodes. The misfits' norm is that of the fit's error.
    """
    places, weights = symmetric_rule(dim, GUIDING_DEGREE[dim])
    degree = GUIDING_DEGREE[dim] // 2
    exponents = np.array([e for e in np.ndindex(*[degree + 1] * dim) if sum(e) <= degree])

    def monomials(powers: Floats) -> Floats:
        return (places[:, None, 1:] ** powers.clip(0)).prod(axis=2)

    roots = np.sqrt(weights)
    fit = np.linalg.pinv(roots[:, None] * monomials(exponents)) * roots
    slopes = [exponents @ axis * monomials(exponents - axis) for axis in np.eye(dim)]
    moments = np.einsum("q,qk,eqm,mp->pke", weights, places, slopes, fit)
    misfits = roots[:, None] * null_space(monomials(exponents).T * roots)
    return Rule(places, np.column_stack([weights, moments.reshape(len(weights), -1), misfits]))
