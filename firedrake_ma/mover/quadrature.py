"""Quadrature on a simplex that does not depend on the order of its corners.

That order changes with the number of ranks, and FIAT's rule on a tetrahedron is not symmetric.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats


class Rule(NamedTuple):
    places: Floats  # (points, dim + 1): barycentric coordinates
    weights: Floats  # they add up to 1


def _towards_corner(a: float, dim: int) -> tuple[float, ...]:
    return (*[a] * dim, 1 - dim * a)


def _towards_edge(a: float) -> tuple[float, ...]:
    return a, a, 0.5 - a, 0.5 - a


# One point of each orbit, and the weight of each of its points.
ORBITS = {
    2: [
        (_towards_corner(0.445948490915965, 2), 0.223381589678011),
        (_towards_corner(0.091576213509771, 2), 0.109951743655322),
    ],
    3: [
        (_towards_corner(0.310885919263301, 3), 0.112687925718016),
        (_towards_corner(0.092735250310891, 3), 0.073493043116362),
        (_towards_edge(0.045503704125650), 0.042546020777081),
    ],
}


def symmetric_rule(dim: int) -> Rule:
    """Exact for degree 4, with 6 points on a triangle and 14 on a tetrahedron."""
    weighted = {
        place: weight for point, weight in ORBITS[dim] for place in sorted(permutations(point))
    }
    return Rule(np.array(list(weighted)), np.array(list(weighted.values())))
