"""`firedrake-ma move`."""

import json

import firedrake as fd
import meshio
import numpy as np
import pytest
from common import ROOT, is_drawn, points, space
from moving import corners, signed_volumes

from firedrake_ma.cli import main
from firedrake_ma.domains import files
from firedrake_ma.domains.writing import write_msh


@pytest.mark.parametrize("domain, size, dim", [("square", "0.08", 2), ("cube", "0.2", 3)])
def test_firedrake_opens_the_moved_mesh_with_its_tags(domain, size, dim, tmp_path, capsys):
    assert main(["move", domain, "--monitor", "1+8*x", "--size", size, "-o", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert f"{summary['spread']:.3g}" in capsys.readouterr().out
    assert summary["spread"] < 0.15 and not summary["warnings"] and "mesh.msh" in summary["files"]
    assert is_drawn(tmp_path / "solution.png")

    mesh = fd.Mesh(str(tmp_path / "mesh.msh"))
    # Half the monitor's mass lies beyond x = 0.68.
    assert np.median(corners(mesh)[..., 0].mean(axis=1)) == pytest.approx(0.68, abs=0.03)
    sides = sum(fd.Constant(10**k) * fd.ds(k + 1, domain=mesh) for k in range(2 * dim))
    assert fd.assemble(sides) == pytest.approx(int("11" * dim), rel=1e-12)

    grid = meshio.read(tmp_path / "solution.vtu")
    assert grid.point_data["monitor"] == pytest.approx(1 + 8 * grid.points[:, 0])
    assert grid.point_data["displacement"][:, 0].max() == pytest.approx(0.2, abs=0.03)


def test_a_data_file_is_a_field_in_space(tmp_path, titles):
    table = tmp_path / "monitor.csv"
    table.write_text("x,y,m\n0,0,1\n0,1,1\n1,0,9\n1,1,9\n")
    assert (
        main(["move", "square", "--monitor", str(table), "--size", "0.1", "-o", str(tmp_path)]) == 0
    )
    grid = meshio.read(tmp_path / "solution.vtu")
    assert grid.point_data["monitor"] == pytest.approx(1 + 8 * grid.points[:, 0])
    assert grid.points[:, 0].mean() > 0.6


def test_a_monitor_that_is_not_positive_writes_nothing(tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["move", "disk", "--monitor", "x", "--size", "0.2", "-o", str(out)]) == 2
    assert "monitor is -1" in capsys.readouterr().err and not out.exists()


def test_fixed_walls_of_a_domain_with_a_hole_stay(tmp_path, capsys, titles):
    words = ["move", str(ROOT / "examples/channel.geo"), "--monitor", "1+x+9*y", "--size", "0.05"]
    assert main([*words, "--fixed", "3", "4", "-o", str(tmp_path)]) == 0
    grid = meshio.read(tmp_path / "solution.vtu")
    x, y, _ = grid.points.T
    moved = abs(grid.point_data["displacement"]).max(axis=1)
    assert not moved[(y == 0) | (np.hypot(x - 0.2, y - 0.2) < 0.051)].any()
    assert moved[x == 0].max() > 0.02
    assert main([*words, "--fixed", "7", "-o", str(tmp_path)]) == 2
    assert "the mesh has 1, 2, 3, 4" in capsys.readouterr().err


KINDS = {
    "quadrilaterals": lambda: fd.UnitSquareMesh(6, 6, quadrilateral=True),
    "periodic": lambda: fd.PeriodicUnitSquareMesh(6, 6, "x"),
    "sphere": lambda: fd.UnitCubedSphereMesh(2),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_mesh_file_comes_back_as_the_kind_that_it_was(kind, tmp_path):
    first = KINDS[kind]()
    write_msh(first, tmp_path / "first.msh")
    (tmp_path / "m.csv").write_text("x,y,m\n0,0,3\n0,1,5\n1,0,3\n1,1,5\n")
    monitor = "3+2*y" if kind == "sphere" else str(tmp_path / "m.csv")
    out = tmp_path / "out"
    assert main(["move", str(tmp_path / "first.msh"), "--monitor", monitor, "-o", str(out)]) == 0
    assert not json.loads((out / "summary.json").read_text())["warnings"]
    grid = meshio.read(out / "solution.vtu")
    assert grid.point_data["monitor"] == pytest.approx(3 + 2 * grid.points[:, 1])
    assert is_drawn(out / "solution.png")

    mesh = files.load_as_saved(out / "mesh.msh", None, first.comm) if kind == "sphere" else None
    mesh = mesh or fd.Mesh(str(out / "mesh.msh"))
    assert mesh.coordinates.ufl_element() == first.coordinates.ufl_element()
    assert space(mesh).dim() == space(first).dim()
    if kind != "sphere":
        assert (points(mesh)[:, 1] == 1).any() and {3, 4} <= {*mesh.exterior_facets.unique_markers}
    assert points(mesh)[:, 1].mean() > points(first)[:, 1].mean() + 0.02
    volumes = [abs(signed_volumes(each)).sum() for each in (mesh, first)]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.02 if kind == "sphere" else 1e-12)
