"""The examples run as a user runs them, and print and draw what they say."""

import re
import runpy

import petsctools
import pytest
from common import ROOT, is_drawn, may_be_far_off


@pytest.fixture
def run(tmp_path, monkeypatch, coarse_pictures):
    monkeypatch.chdir(tmp_path)

    def run(name, pictures=(), **options):
        with petsctools.OptionsManager(options, "").inserted_options():
            names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        assert all(is_drawn(tmp_path / f"{picture}.png") for picture in pictures)
        return names

    return run


def test_quickstart_is_the_readmes_example(run, capsys):
    run("quickstart", pictures=["quickstart"])
    assert float(capsys.readouterr().out.split()[-1]) < 1e-3
    code = (ROOT / "examples/quickstart.py").read_text().split('"""')[2].strip()
    assert code in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("procedure", [False, True])
def test_paper_tables(run, capfd, procedure):
    run("paper_tables", finest=6, paper_procedure=procedure)
    rows = [line.split() for line in capfd.readouterr().out.splitlines() if "2^-" in line]
    assert len(rows) == 6 and all(float(row[5]) <= 1.05 for row in rows)


def test_paper_figures(run):
    names = run("paper_figures", finest=5, pictures=["rates", "signs", "stencil"])
    assert names["largest"] < 1e-6 and names["limit"] > 1e-2


@may_be_far_off
def test_domain_study(run):
    names = run("domain_study", sizes="0.12,0.06", pictures=["ellipses", "squares"])
    assert all(table[1].rate > 0.5 for table in names["ellipses"].values())


def test_compare_options(run, capfd):
    names = run("compare_options", cells=16)
    errors = re.findall(r"\S+e-\d+$", capfd.readouterr().out, re.MULTILINE)
    assert len(errors) == len(names["OPTION_SETS"]) and len(set(errors)) == 1


def test_gauss_curvature(run, capfd):
    run("gauss_curvature", pictures=["gauss_curvature"])
    assert float(capfd.readouterr().out.split()[3]) == pytest.approx(2**0.5 - 1, abs=1e-3)


def test_double_well(run):
    # The part of the ellipse with |x| > 1/2.
    assert run("double_well", pictures=["double_well"])["share"] == pytest.approx(0.33, abs=0.04)


def test_poisson_source(run, capfd):
    run("poisson_source", pictures=["poisson_source"])
    assert "convex: True" in capfd.readouterr().out


def test_moving_front(run):
    names = run("moving_front", steps=30, pictures=["moving_front"])
    assert names["moving_error"] < names["fixed_error"] / 10 and names["most_steps"] <= 4


def test_lens_casts_its_picture(run):
    names = run("lens", triangles=100_000, pictures=["lens/lens"])
    assert names["lens"].misplaced < 0.04 and (names["lens"].wanted == 0).mean() > 0.7


@pytest.mark.slow
def test_letter_flows_into_the_star(run):
    assert run("shape_flow", size=0.04, pictures=["shape_map", "shape_flow"])["arrived"] > 0.9


@pytest.mark.slow
def test_transport_table(run, capfd):
    run("transport_table", levels=1)
    rows = [line.split() for line in capfd.readouterr().out.splitlines() if " + " in line]
    assert len(rows) == 7 and all(float(row[3]) < 0.02 for row in rows)


def test_point_mass_on_a_graded_disk(run):
    assert run("point_mass", pictures=["point_mass"])["error"] < 2e-3
