"""The rules that weigh a moving mesh's cells."""

from itertools import permutations, product
from math import factorial, prod

import numpy as np
import pytest

from firedrake_ma.mover.quadrature import ORBITS, finer_rule, symmetric_rule

RULES = [(symmetric_rule(*key), *key) for key in ORBITS] + [(finer_rule(d), d, 4) for d in (2, 3)]


@pytest.mark.parametrize("rule, dimension, degree", RULES)
def test_rule_is_exact_for_its_degree_in_any_order_of_the_corners(rule, dimension, degree):
    places, weights = rule
    for powers in product(range(degree + 1), repeat=dimension + 1):
        if sum(powers) == degree:
            mean = factorial(dimension) * prod(map(factorial, powers))
            mean /= factorial(dimension + degree)
            assert weights @ (places**powers).prod(axis=1) == pytest.approx(mean, rel=1e-12)
    orders = permutations([0, 1, 3, 7][: dimension + 1])
    assert np.ptp([weights @ np.exp(places @ rates) for rates in orders]) < 1e-12
