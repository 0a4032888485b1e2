import warnings

import firedrake as fd
import numpy as np
import pytest
from adaptive_cases import CASES, Case, narrow, unit_square
from common import ROOT, counting, inside, is_drawn, nodal, norm2, points, space, values
from paper_cases import smooth, unbounded

from firedrake_ma import (
    DataError,
    MeshError,
    MongeAmpereProblem,
    MongeAmpereWarning,
    adapt,
    domains,
    evaluate,
    point_mass,
)


def disk(h):
    return domains.disk(h=h)


def bowl(h):
    return MongeAmpereProblem(fd.Function(space(disk(h))), 1, 0)


def distance(x, centre=(0.43, 0.5)):
    return fd.sqrt(sum((a - b) ** 2 for a, b in zip(x, centre, strict=True)))


def ring(x, inner=0.25, mass=3):
    """f is 1, and `mass` more within the radius `inner`, so u'² is r² + mass·min(r, inner)²."""
    r = distance(x)
    more = mass * inner**2

    def integral(s):
        root = fd.sqrt(s * s + more)
        return (s * root + more * fd.ln(s + root)) / 2

    within = (1 + mass) ** 0.5 * fd.min_value(r, inner) ** 2 / 2
    return within + integral(fd.max_value(r, inner)), fd.conditional(r < inner, 1 + mass, 1)


def cusp(x):
    return distance(x) ** 1.5, 9 / 8 / distance(x)


def check(case, most_nodes):
    u, rounds = case.adapt(quiet=True, max_nodes=2 * most_nodes)
    last = rounds[-1]
    assert last.error < case.tolerance and last.accuracy <= case.tolerance
    assert all(earlier.accuracy > case.tolerance for earlier in rounds[:-1])
    assert last.nodes == u.function_space().dim() <= most_nodes
    return u, rounds


@pytest.mark.parallel([1, 2])
def test_smooth_problem_meets_its_tolerance_with_nodes_on_the_true_boundary():
    u, rounds = check(CASES["smooth"]._replace(tolerance=1e-7), 1500)
    mesh = u.function_space().mesh()
    assert len(rounds) > 1 and rounds[-1].order == 6
    assert abs(norm2(points(mesh)[~inside(mesh)] / (1, 0.5)) - 1).max() < 1e-14


@pytest.mark.usefixtures("coarse_pictures")
def test_mesh_is_refined_at_the_singular_corner_and_drawn(tmp_path, capsys):
    case = CASES["unbounded"]._replace(tolerance=4e-3)
    u, rounds = case.adapt(output=tmp_path, max_nodes=3000)
    assert rounds[-1].error < 4e-3 and rounds[-1].nodes < 1500
    gaps = np.sort(norm2(points(u.function_space().mesh()) - 1)) ** 0.5
    assert gaps[1] < 3e-3 and rounds[-1].largest_h > 0.07
    assert is_drawn(tmp_path / "mesh.png") and is_drawn(tmp_path / "rounds.png")
    assert f"[2] refining {rounds[0].nodes} nodes, estimated error" in capsys.readouterr().out


# At the first mesh's nodes f is 1, so all orders and fits agree.
HIDDEN = Case(lambda x: ring(x, inner=0.004, mass=400), unit_square, 0.1, 5e-3)


@pytest.mark.parallel([1, 2])
def test_estimate_covers_a_source_that_the_nodes_miss():
    _, (only,) = HIDDEN._replace(tolerance=1).adapt(solver_parameters={"ma_order": 2}, quiet=True)
    assert HIDDEN.tolerance < only.error < only.accuracy < 5 * only.error


def test_source_that_the_first_nodes_miss_is_resolved():
    check(HIDDEN, 1500)


def test_source_that_depends_on_the_gradient():
    def cap(x):
        return -fd.sqrt(2 - fd.dot(x, x))

    def problem(h):
        u = fd.Function(space(domains.reuleaux(h=h)))
        f = (1 + fd.dot(fd.grad(u), fd.grad(u))) ** 2 / 2
        return MongeAmpereProblem(u, f, cap(fd.SpatialCoordinate(u.function_space().mesh())))

    _, rounds = adapt(problem, 1e-7, size=0.1, max_nodes=1500, exact=cap, quiet=True)
    assert len(rounds) > 1 and rounds[-1].error < 1e-7


def test_point_mass_is_refined_until_its_spreading_is_harmless():
    def problem(h):
        V = space(disk(h))
        return MongeAmpereProblem(fd.Function(V), point_mass(V, (0, 0), np.pi), 1)

    u, rounds = adapt(problem, 0.07, size=0.12, max_nodes=3000, quiet=True)
    assert abs(evaluate(u, (0, 0))) < rounds[-1].accuracy <= 0.07


def test_first_mesh_too_coarse_for_an_estimate_is_not_believed():
    _, rounds = check(Case(smooth, disk, 0.9, 1e-3), 1000)
    assert rounds[0].accuracy == np.inf


def test_node_limit_gives_the_best_result_and_one_warning():
    with pytest.warns(MongeAmpereWarning, match="not reached.*limit of 600 nodes") as caught:
        u, rounds = CASES["unbounded"].adapt(max_nodes=600, quiet=True)
    assert [each.category for each in caught].count(MongeAmpereWarning) == 1
    assert 400 < u.function_space().dim() == rounds[-1].nodes <= 600
    assert rounds[-1].accuracy == min(each.accuracy for each in rounds)


def test_mesher_that_overshoots_the_limit_is_asked_again():
    def finer(h):
        return disk((lambda x: 0.7 * h(x)) if callable(h) else h)

    with pytest.warns(MongeAmpereWarning, match="limit of 400 nodes"):
        _, rounds = Case(smooth, finer, 0.2, 1e-10).adapt(max_nodes=400, quiet=True)
    assert 300 < rounds[-1].nodes <= 400


def in_turn(*problems):
    """A problem(h) that gives these, whatever h is, and then fails."""
    left = list(problems)

    def problem(h):
        if not left:
            raise MeshError("no more")
        return left.pop(0)

    return problem


def test_worse_round_does_not_replace_a_better_one():
    fine, coarse = (Case(smooth, disk, 0, 0).problem(h) for h in (0.15, 0.25))
    with pytest.warns(MongeAmpereWarning, match="no more"):
        u, rounds = adapt(in_turn(fine, coarse), 1e-9, size=1, quiet=True)
    assert u is fine.u and len(rounds) == 1


def test_source_that_comes_to_light_discredits_the_earlier_estimate():
    blind, seeing = Case(smooth, unit_square, 0, 0).problem(0.11), HIDDEN.problem(HIDDEN.size)
    with pytest.warns(MongeAmpereWarning, match="no more"):
        u, rounds = adapt(in_turn(blind, seeing), 1e-9, size=1, quiet=True)
    assert u is seeing.u and rounds[1].accuracy > rounds[0].accuracy


@pytest.mark.parametrize("is_guessed", [False, True])
def test_with_a_guess_no_round_solves_for_its_own(is_guessed, capfd):
    guess = nodal(disk(0.3), lambda x: 1 + norm2(x) / 2) if is_guessed else None
    _, rounds = Case(smooth, disk, 0.3, 1e-2).adapt(
        initial_guess=guess,
        solver_parameters={"ma_order": 2, "guess_snes_converged_reason": None},
        quiet=True,
    )
    assert len(rounds) > 1
    assert ("guess_" in capfd.readouterr().out) != is_guessed


def test_only_the_last_rounds_warnings_are_passed_on():
    sizes = []

    def problem(h):
        sizes.append(h)
        warnings.warn(f"round {len(sizes)}", stacklevel=1)
        return Case(smooth, disk, 0, 0).problem(h)

    with pytest.warns(UserWarning) as caught:
        _, rounds = adapt(problem, 1e-2, size=0.3, quiet=True)
    ours = [str(each.message) for each in caught if str(each.message).startswith("round")]
    assert len(rounds) > 1 and ours == [f"round {len(rounds)}"]


def test_later_failure_keeps_the_earlier_result():
    def problem(h):
        # Only the first mesh is convex.
        return Case(smooth, disk if h == 0.15 else lambda _: fd.AnnulusMesh(1, 0.5), 0, 0).problem(
            h
        )

    with pytest.warns(MongeAmpereWarning, match="the next mesh failed"):
        u, (only,) = adapt(problem, 1e-9, size=0.15, quiet=True)
    assert values(u).min() == pytest.approx(1, abs=0.01) and only.accuracy < 1e-3


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (lambda h: fd.UnitSquareMesh(4, 4), "the same mesh for another h"),
        (lambda h: fd.UnitSquareMesh(round(1 / h), round(1 / h)), "h is a function of the point"),
    ],
)
def test_problem_that_cannot_follow_h_is_refused(mesh, message):
    with pytest.raises(DataError, match=message):
        Case(smooth, mesh, 0.25, 1e-6).adapt(quiet=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tolerance": 0}, "tolerance must be a positive"),
        ({"tolerance": 1e-18}, "rounding"),
        ({"size": None}, "size must be a positive"),
        ({"max_nodes": 20}, "more than the limit of 20"),
        ({"problem": "disk"}, "function of h"),
        ({"problem": disk}, "must return a MongeAmpereProblem"),
        ({"solver_parameters": {"ma_estimate": False}}, "cannot be off"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(DataError, match=message):
        adapt(**{"problem": bowl, "tolerance": 1e-3, "size": 0.4, "quiet": True} | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_nodes"),
    [
        ("unbounded", 8000),
        ("unbounded_finer", 25_000),
        ("degenerate", 12_000),
        ("smooth", 6000),
        ("ball", 25_000),
    ],
)
def test_manuals_table(name, most_nodes):
    check(CASES[name], most_nodes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        Case(ring, unit_square, 0.067, 2e-4),
        Case(cusp, unit_square, 0.067, 1e-4),
        Case(narrow, lambda h: domains.lens(h=h), 0.06, 1e-5),
        pytest.param(
            Case(unbounded, lambda h: domains.disk(1.41, h=h), 0.17, 1e-3),
            marks=pytest.mark.xfail(
                reason="it meets the tolerance, but with 26,000 nodes",
                raises=AssertionError,
                strict=True,
            ),
        ),
        Case(smooth, lambda h: domains.load(ROOT / "meshes/ellipsoid.geo", h=h), 0.2, 2e-5),
    ],
    ids=["jump", "cusp", "lens", "steep rim", "ellipsoid"],
)
def test_true_error_is_below_the_tolerance(case):
    check(case, 20_000)


def test_rounds_walk_at_order_1_too():
    with counting("MALocateWalk") as walks, counting("MALocateVOM") as searches:
        adapt(bowl, 0.1, size=0.2, solver_parameters={"ma_order": 1})
    assert walks() > 0
    assert searches() == 0
