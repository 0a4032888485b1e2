"""A seeded sample of scripts/sweep.py. Order 6 is slow in 3D, so most of it is in 2D."""

import random

import pytest
import sweep
from sweep_problems import PROBLEMS

SOLIDS = ("ball", "box", "flat ellipsoid")
PLANE = [problem for problem in PROBLEMS if problem.domain not in SOLIDS]


def sample(problems, count):
    """Problems on one mesh follow each other, and so share their solvers."""
    chosen = sorted(random.Random(0).sample(problems, count))
    return pytest.mark.parametrize("problem", chosen, ids=lambda p: "-".join(map(str, p)))


@sample(PROBLEMS, 70)
def test_order_one_warns_when_far_off_and_order_two_is_accepted_and_safe(problem, request):
    made = problem.made(seed=2)
    first, second = (sweep.solve(made, order, estimate=False) for order in (1, 2))
    assert not sweep.misjudged(first)
    assert second.order == 2
    if (problem.domain, problem.h, problem.data) == ("flat ellipsoid", 0.08, "half flat"):
        reason = "order 2 loses by 2.2 on this thin solid, with f = 0 on half of it"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    if problem.kind == "smooth":
        assert second.error < 0.7 * first.error
    elif problem.kind != "kinked":
        assert second.error < 2 * first.error


@sample(PLANE, 10)
def test_automatic_order_is_near_the_best_and_no_estimate_is_far_too_small(problem):
    runs = sweep.run(problem, seed=2)
    assert sweep.regret(runs) <= 3
    assert all(run.error < sweep.EXACT or run.tracking > 0.2 for run in runs.values())
