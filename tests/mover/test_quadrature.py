"""The rule that weighs a moving mesh's cells."""

from itertools import permutations, product
from math import factorial, prod

import numpy as np
import pytest

from firedrake_ma.mover.quadrature import symmetric_rule


def test_rule_is_exact_for_degree_four(dim):
    places, weights = symmetric_rule(dim)
    for powers in product(range(5), repeat=dim + 1):
        if sum(powers) == 4:
            mean = factorial(dim) * prod(map(factorial, powers)) / factorial(dim + 4)
            assert weights @ (places**powers).prod(axis=1) == pytest.approx(mean, rel=1e-12)


def test_rule_does_not_depend_on_the_order_of_the_corners(dim):
    places, weights = symmetric_rule(dim)
    means = [weights @ np.exp(places @ rates) for rates in permutations([0, 1, 3, 7][: dim + 1])]
    assert np.ptp(means) < 1e-12
