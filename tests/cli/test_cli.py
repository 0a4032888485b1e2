import csv
import hashlib
import json
import shutil
import subprocess
import sys

import meshio
import numpy as np
import pytest
from common import ROOT, is_drawn, norm2, points, values

from firedrake_ma import load_solution, output
from firedrake_ma.cli import main
from firedrake_ma.core import children

BOWL = ["--f", "1", "--g", "0", "--size", "0.2"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def ellipse(tmp_path_factory):
    """The README's command, with PETSc's options, as a process of its own."""
    folder = tmp_path_factory.mktemp("run") / "résultat 1"
    command = ["scripts/run", "firedrake-ma", "solve", "meshes/ellipse.geo", "--f", "1", "--g", "0"]
    flags = ["-snes_monitor", "-snes_view", "-ksp_type", "gmres", "-log_view"]
    done = subprocess.run(
        [*command, "-o", folder, *flags], cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return folder, done.stdout


def test_solve_writes_numbers_and_pictures_that_agree(ellipse):
    folder, printed = ellipse
    result, grid, u = summary(folder), meshio.read(folder / "solution.vtu"), load_solution(folder)
    assert result["format"] == 1 and result["min"] == pytest.approx(-0.25, abs=0.01)
    assert result["min"] == grid.point_data["u"].min() == values(u).min()
    assert result["max"] == values(u).max() == 0
    assert result["nodes"] == len(grid.points) == len(values(u))
    exact = (norm2(points(u.function_space().mesh()) * (1, 2)) - 1) / 4
    assert abs(values(u) - exact).max() < 0.01
    assert is_drawn(folder / "solution.png") and is_drawn(folder / "mesh.png")
    assert printed.count("SNES Function norm") == result["newton_steps"] + 1
    assert "type: gmres" in printed and "MAResidual" in printed and "\r" not in printed
    assert "unused" not in printed.lower().split()


def test_readmes_command_locates_its_stencil_by_vertex_only_mesh(ellipse):
    folder, printed = ellipse
    result = summary(folder)
    assert 2 * result["dimension"] * result["bases"] * result["nodes"] <= 250_000
    assert "MALocateVOM" in printed


@pytest.mark.usefixtures("titles")
def test_summary_repeats_the_run_and_the_checkpoint_is_a_guess(ellipse, tmp_path, monkeypatch):
    first = summary(ellipse[0])
    monkeypatch.chdir(first["directory"])
    words = [word for word in first["command"][1:] if word != "-log_view"]
    assert main([*words, "-o", str(tmp_path), "--initial-guess", str(ellipse[0])]) == 0
    again = summary(tmp_path)
    assert again["newton_steps"] == 0 and again["min"] == pytest.approx(first["min"], abs=1e-10)
    assert again["options"]["ksp_type"] == "gmres" and len(again["domain_sha256"]) == 64


def test_gauss_curvature_in_3d_at_order_two(tmp_path, capsys):
    cap = "-sqrt(4-r^2)"
    words = ["--f", "(1+ux^2+uy^2+uz^2)^2.5/8", "--g", cap, "--exact", cap, "--order", "2"]
    assert main(["solve", "ball", *words, "--size", "0.3", "-o", str(tmp_path)]) == 0
    result = summary(tmp_path)
    assert result["order"] == 2 and result["error"] < result["error_estimate"] / 4 < 0.02
    assert f"and {result['order2_steps']} in the second stage" in capsys.readouterr().out
    assert all(is_drawn(tmp_path / f"{name}.png") for name in ("solution", "error", "mesh"))


def test_envelope(tmp_path):
    words = ["--w", "(r^2-1/4)^2", "--exact", "max(r^2-1/4, 0)^2", "--size", "0.06"]
    assert main(["envelope", "disk", *words, "-o", str(tmp_path)]) == 0
    assert summary(tmp_path)["error"] < 3e-3
    fields = meshio.read(tmp_path / "solution.vtu").point_data
    assert np.array_equal(fields["error"], fields["u"] - fields["exact"])
    assert (fields["w"] - fields["u"]).max() == pytest.approx(1 / 16, abs=0.005)


def test_study_at_order_two(tmp_path, capsys):
    exact = "exp(r^2/2)"
    words = ["--f", "(1+r^2)*exp(r^2)", "--g", exact, "--exact", exact, "--order", "2"]
    assert main(["study", "disk", *words, "--size", "0.2", "0.05", "0.1", "-o", str(tmp_path)]) == 0
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert [row["h"] for row in rows] == ["0.2", "0.1", "0.05"]
    assert rows[0]["rate"] == "" and float(rows[2]["rate"]) > 1.7
    assert is_drawn(tmp_path / "study.png") and "[2/3] size 0.1\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("solve disk --f -1 --g 0 --size 0.3", 2, "f is negative"),
        ("solve disk --f 2x --g 0", 2, "2*x"),
        ("solve disk --f 1", 2, "--g"),
        ("solve disk --f 1 --g u", 2, "name u"),
        ("solve disk --f 1 --g 0 --size 0,1", 2, "with a point"),
        ("solve disk --f 1 --g 0 --size 0.3 --exact log(x)", 2, "--exact is not finite"),
        ("solve disc --f 1 --g 0", 2, "neither a file nor a shape"),
        ("solve ellipse:1 --f 1 --g 0", 2, "ellipse:A,B"),
        ("solve absent.msh --f 1 --g 0", 2, "no such file"),
        ("solve disk --f 1 --g 0 --initial-guess absent", 2, "no checkpoint"),
        ("solve disk --f 1 --g 0 --size 0.3 -ma_oder 2", 2, "did you mean ma_order"),
        ("solve disk --f 1 --g 0 --size 0.3 -ma_delta -1", 2, "positive"),
        ("solve disk --f 1 --g 0 --size 0.3 -pc_type nonesuch", 2, "nonesuch"),
        ("solve disk --f 1 --g 0 --size 0.3 -snes_max_it 0", 1, "DIVERGED_MAX_IT"),
        ("solve disk --f 1 --g 0 -options_file absent", 2, "none named absent"),
        ("study disk --f 1 --g 0 --size 0.3 0.3", 2, "different"),
        ("solve disk --f 1 --g 0 --order 2 -ma_order 1", 2, "disagree"),
        ("solve disk --f 1 --g 0 -size 0.3", 2, "did you mean --size?"),
        ("solve disk --f 1 --g 0 --data samples.csv", 2, "write NAME=FILE"),
        ("solve disk --f 1 --g 0 --data R=samples.csv", 2, "name r is taken"),
        ("solve disk --f a --g 0 --data a=absent.csv:T", 2, "no such file: absent.csv"),
    ],
)
def test_failure_is_one_line_and_keeps_earlier_output(ellipse, capfd, words, status, message):
    before = contents(ellipse[0])
    assert main([*words.split(), "-o", str(ellipse[0])]) == status
    (line,) = capfd.readouterr().err.splitlines()
    assert message in line and contents(ellipse[0]) == before


def test_output_that_is_a_file_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["solve", "disk", *BOWL, "-o", str(tmp_path / "taken")]) == 2
    assert capsys.readouterr().out == "" and (tmp_path / "taken").read_text() == "mine"


def test_folder_in_place_of_a_file_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "mesh.png").mkdir()
    assert main(["solve", "disk", *BOWL, "-o", str(tmp_path)]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and "mesh.png: it is a folder" in printed.err


def test_numbers_are_saved_when_vtk_cannot_draw(ellipse, tmp_path, monkeypatch, capsys):
    shutil.copytree(ellipse[0], tmp_path, dirs_exist_ok=True)
    # Mesa then offers an OpenGL that is too old for VTK.
    monkeypatch.setenv("MESA_GL_VERSION_OVERRIDE", "1.1")
    monkeypatch.setenv("MESA_GLSL_VERSION_OVERRIDE", "110")
    children.end_idle()
    assert main(["solve", "disk", *BOWL, "-o", str(tmp_path)]) == 0
    assert "could not be drawn" in capsys.readouterr().err
    assert sorted(contents(tmp_path)) == ["solution.h5", "solution.vtu", "summary.json"]
    assert "could not be drawn" in summary(tmp_path)["warnings"][0]


def test_title_names_the_problem_unless_it_is_given(tmp_path, titles):
    where = ["--size", "0.2", "-o", str(tmp_path)]
    assert main(["solve", str(ROOT / "meshes/disk.geo"), "--f", "1/2", "--g", "-x", *where]) == 0
    assert main(["envelope", "disk", "--w", "x" + "+1" * 50, *where]) == 0
    assert main(["solve", "disk", *BOWL, "--title", "-u {0}", *where]) == 0
    assert titles == [
        "det D²u = 1/2 in disk.geo, u = -x on the boundary",
        "Convex envelope of w = x" + "+1" * 19 + "… in disk",
        "-u {0}",
    ]


def test_size_that_leaves_few_interior_nodes_is_warned_of(tmp_path, titles):
    for size, expected in (("0.2", ""), ("0.9", "--size 0.9 leaves")):
        assert main(["solve", "disk", *BOWL, "--size", size, "-o", str(tmp_path)]) == 0
        assert "".join(summary(tmp_path)["warnings"])[:17] == expected


def test_data_files_stand_for_their_formulas(tmp_path, monkeypatch, titles):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a:b.csv").write_text("x,y,p,T\n-1,-1,0,1\n1,-1,0,3\n-1,1,0,1\n1,1,0,3")
    rim = np.exp(2j * np.pi * np.arange(200) / 200)
    np.savetxt("rim.txt", np.column_stack([rim.real, rim.imag, rim.imag]))
    (tmp_path / "y").write_text("a formula comes before a file of the same name")
    disk = "disk --size 0.1".split()
    assert main(["solve", *disk, "--f", "2*(2+x)", "--g", "y", "-o", "formula"]) == 0
    words = ["--data", "Heat=a:b.csv:T", "--f", "2*HEAT", "--g", "rim.txt", "--exact", "formula"]
    assert main(["solve", *disk, *words]) == 0
    result = summary(tmp_path / "out")
    assert result["error"] < 3e-4 and result["warnings"] == []
    files = {"heat": "a:b.csv", "--g": "rim.txt", "--exact": "formula/solution.h5"}
    for name, file in files.items():
        digest = hashlib.sha256((tmp_path / file).read_bytes()).hexdigest()
        assert result["data"][name]["sha256"] == digest

    assert main(["study", *disk, "0.2", *words]) == 0
    coarse, fine = csv.DictReader((tmp_path / "out/study.csv").read_text().splitlines())
    assert float(fine["error"]) == pytest.approx(result["error"]) != float(coarse["error"])


def test_data_that_would_be_ignored_are_not_silent(ellipse, tmp_path, titles, capsys):
    picture = ellipse[0] / "mesh.png"
    words = ["solve", "disk", *BOWL, "-o", str(tmp_path)]
    assert main([*words, "--data", f"ink={picture}"]) == 0
    assert "no formula uses ink" in capsys.readouterr().err
    assert main([*words, "--f", f"{picture}:red"]) == 2
    assert "leave out :red" in capsys.readouterr().err


def test_only_files_that_an_earlier_run_wrote_are_removed(ellipse, tmp_path, titles, capsys):
    shutil.copytree(ellipse[0], tmp_path, dirs_exist_ok=True)
    mine = {"error.png": b"mine", "mesh.png": b"retouched", "solution.vtu": b"edited"}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    assert main(["solve", "disk", *BOWL, "-o", str(tmp_path)]) == 0
    mine["solution.old1.vtu"] = mine.pop("solution.vtu")
    after = contents(tmp_path)
    assert mine.items() <= after.items()
    assert set(after) - set(mine) == {"solution.vtu", "solution.h5", "summary.json"}
    printed = capsys.readouterr()
    assert "kept as solution.old1.vtu" in printed.err and ".png" not in printed.out


@pytest.mark.parametrize(("exact", "left"), [({}, ["error.png"]), ({"exact": "x"}, [])])
def test_summary_with_no_list_of_files_implies_them(tmp_path, titles, exact, left):
    for name in output.FILES:
        (tmp_path / name).write_text(json.dumps({"command": ["firedrake-ma", "solve"], **exact}))
    assert main(["solve", "disk", *BOWL, "-o", str(tmp_path)]) == 0
    written = {"solution.h5", "solution.vtu", "summary.json"}
    never_implied = {"mesh.msh", "rounds.png", "target.vtu"}
    never_implied |= {f"motion.{ending}" for ending in ("gif", "npz", "png", "pvd")}
    assert set(contents(tmp_path)) == {*left, *written, *never_implied}


def test_help_shows_examples_and_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "firedrake_ma", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "firedrake-ma solve ellipse:1,0.5" in done.stdout
    assert not any(name in done.stderr for name in ("petsc", "numpy", "gmsh", "pyvista"))
