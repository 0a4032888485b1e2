import csv
import math

import firedrake as fd
import pytest
from common import DIRECT, disk, nodal, square
from paper_cases import CASES

from firedrake_ma import DataError, MongeAmpereProblem, study


def bowl(h):
    if h < 0.02:
        raise KeyboardInterrupt
    return MongeAmpereProblem(nodal(disk(h), 0), 1, 0)


def exact(x):
    return (x[0] ** 2 + x[1] ** 2 - 1) / 2


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_rate_of_order_2_on_a_smooth_solution_is_2():
    # The sizes are out of order, and shrink by different factors.
    table = study(
        lambda h: CASES["smooth"].problem(square(round(1 / h))),
        [1 / 24, 1 / 16, 1 / 48],
        exact=lambda x: fd.exp(fd.dot(x, x) / 2),
        solver_parameters=DIRECT | {"ma_order": 2},
    )
    assert [level.nodes for level in table] == [17**2, 25**2, 49**2]
    assert [level.rate for level in table] == pytest.approx([None, 2, 2], abs=0.1)


def test_without_an_exact_solution_the_finest_mesh_is_the_labelled_reference(tmp_path):
    sizes = [0.1, 0.05, 0.025]
    true = study(bowl, sizes, exact=exact, solver_parameters=DIRECT)
    table = study(bowl, sizes, output=tmp_path, solver_parameters=DIRECT)
    assert "finest" not in str(true)
    assert table[0].error == pytest.approx(true[0].error - true[2].error, rel=0.1)
    assert table[2].error is None and "against the finest mesh" in str(table)
    assert {row["reference"] for row in rows(tmp_path / "study.csv")} == {"finest mesh"}


def test_errors_count_whichever_way_they_point():
    def shifted(h):
        # The finer mesh's solution is higher by 1.
        return MongeAmpereProblem(nodal(disk(h), 0), 1, 0 if h == 0.1 else 1)

    (below,) = study(bowl, [0.1], exact=lambda x: exact(x) + 1, solver_parameters=DIRECT)
    coarse, _ = study(shifted, [0.1, 0.05], solver_parameters=DIRECT)
    assert [below.error, coarse.error] == pytest.approx([1, 1], abs=0.02)


def test_an_exact_solution_that_is_not_finite_is_refused():
    with pytest.raises(DataError, match="exact is not finite"):
        study(bowl, [0.1], exact=lambda x: fd.sqrt(x[0]))


def test_progress_is_printed_unless_quiet(capsys):
    for quiet, printed in ((False, "[1/1] size 0.1\n"), (True, "")):
        study(bowl, [0.1], quiet=quiet, solver_parameters=DIRECT)
        assert capsys.readouterr().out == printed


def test_bases_may_be_a_function_of_h():
    (level,) = study(bowl, [0.1], bases=lambda h: round(0.7 / h), solver_parameters=DIRECT)
    # Seven bases share a quarter turn, and θ is half the angle between neighbours.
    assert level.theta == pytest.approx(math.pi / 28)


def test_scales_may_be_functions_of_h():
    table = study(
        bowl, [0.1, 0.05], exact=exact, delta=lambda h: 4 * h, theta=0.2, solver_parameters=DIRECT
    )
    assert [(level.delta, level.theta) for level in table] == [
        (pytest.approx(0.4), 0.2),
        (pytest.approx(0.2), 0.2),
    ]


def test_finished_levels_survive_an_interruption_and_so_does_an_earlier_table(tmp_path):
    def run(*sizes):
        study(bowl, sizes, exact=exact, output=tmp_path, solver_parameters=DIRECT)

    def saved():
        return {path.name: len(rows(path)) for path in tmp_path.glob("*.csv")}

    with pytest.raises(KeyboardInterrupt):
        run(0.1, 0.05, 0.01)
    assert saved() == {"study.csv": 2}
    with pytest.raises(KeyboardInterrupt, match="finished levels are in .*study.partial.csv"):
        run(0.1, 0.01)
    assert saved() == {"study.csv": 2, "study.partial.csv": 1}
    run(0.1)
    assert saved() == {"study.csv": 1}


@pytest.mark.parametrize(
    ("problem", "sizes"),
    [(bowl, []), (bowl, 0.1), (bowl, [0.1, -1]), (bowl, [0.1, 0.1]), (disk, [0.1])],
)
def test_bad_arguments(problem, sizes):
    with pytest.raises(DataError):
        study(problem, sizes)
