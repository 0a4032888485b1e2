"""`firedrake-ma transport`."""

import json

import firedrake as fd
import meshio
import numpy as np
import pytest
import pyvista as pv
from common import is_drawn, values
from PIL import Image

from firedrake_ma.cli import main


@pytest.mark.parametrize("domains", ["disk disk:2 --size 0.1", "ball ball:2 --size 0.25"])
def test_transport_saves_the_map_and_draws_it(domains, tmp_path, capsys):
    assert main(["transport", *domains.split(), "--to", "3", "-o", str(tmp_path)]) == 0
    assert "Wasserstein distance" in capsys.readouterr().out
    summary = json.loads((tmp_path / "summary.json").read_text())
    dim = summary["dimension"]
    assert (summary["order"], summary["warnings"]) == (2, [])
    assert summary["distance"] == pytest.approx((dim / (dim + 2)) ** 0.5, rel=0.03)
    assert all(is_drawn(tmp_path / name) for name in ("solution.png", "motion.png"))

    grid = meshio.read(tmp_path / "solution.vtu")
    assert abs(grid.point_data["map"] - 2 * grid.points).max() < 0.03
    target = meshio.read(tmp_path / "target.vtu")
    assert np.linalg.norm(target.points, axis=1).max() == pytest.approx(2)
    with fd.CheckpointFile(str(tmp_path / "solution.h5"), "r") as checkpoint:
        mesh = checkpoint.load_mesh()
        saved = checkpoint.load_function(mesh, "map")
    assert abs(values(saved) - 2 * values(mesh.coordinates)).max() < 0.03


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--frames", "1"], "from 2 to"),
        (["--scheme", "auto", "-ma_scheme", "laguerre"], "disagree"),
        (["--from", "x"], "source is negative"),
        (["--to", "x-0.5"], "target_density is negative"),
    ],
)
def test_bad_density_is_bad_input_and_writes_nothing(flags, words, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["transport", "disk", "square", "--size", "0.2", *flags, "-o", str(out)]) == 2
    assert words in capsys.readouterr().err and not out.exists()


def test_a_shape_moves_to_a_picture_on_black_with_no_halo(tmp_path):
    pixels = np.zeros((40, 40), dtype=np.uint8)
    pixels[5:35, 4:12] = pixels[5:20, 25:36] = 255
    Image.fromarray(pixels).save(tmp_path / "bars.png")
    out = tmp_path / "out"
    shape = "polygon:0,0,1,0,1,0.5,0.5,0.5,0.5,1,0,1"
    flags = ["--to", str(tmp_path / "bars.png"), "--size", "0.04", "--frames", "3", "-o", str(out)]
    assert main(["transport", shape, "square", *flags]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["scheme"], summary["delta"], summary["warnings"]) == ("laguerre", None, [])
    assert summary["misplaced"] < 0.06
    assert all(is_drawn(out / name) for name in ("solution.png", "motion.png"))
    with Image.open(out / "motion.gif") as animation:
        assert animation.n_frames == 3

    series = pv.get_reader(out / "motion.pvd")
    assert series.time_values == [0, 0.5, 1]
    series.set_active_time_value(1)
    last = series.read()[0]
    columns, rows = (40 * last.points[:, :2]).astype(int).clip(0, 39).T
    on_black = last["density"][pixels[::-1][rows, columns] == 0]
    assert on_black.sum() < 0.02 * last["density"].sum()
