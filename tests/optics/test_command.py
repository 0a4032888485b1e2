"""`firedrake-ma lens`."""

import json

import numpy as np
import pytest
from common import is_drawn
from PIL import Image

from firedrake_ma.cli import main
from firedrake_ma.results import manifest


@pytest.fixture(autouse=True)
def frames(tmp_path, monkeypatch, coarse_pictures):
    """The first is black."""
    monkeypatch.chdir(tmp_path)
    lit = np.zeros((8, 16), dtype=np.uint8)
    lit[2:6, :10] = 255
    Image.fromarray(0 * lit).save("two.gif", save_all=True, append_images=[Image.fromarray(lit)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_files_are_written_kept_and_replaced(tmp_path, capsys):
    out = tmp_path / "out"
    out.mkdir()
    (out / "lens.png").write_text("mine")
    command = "lens two.gif:step=1 --triangles 5000 --pixels 8 --width 40 --thickness 2".split()
    assert main([*command, "--index", "1.6"]) == 0
    printed = capsys.readouterr().out
    assert "from 16×8 to 8×4" in printed and "geometric optics with a parallel beam" in printed
    assert is_drawn(out / "lens.png") and (out / "lens.old1.png").read_text() == "mine"
    summary = json.loads((out / "summary.json").read_text())
    assert [summary[key] for key in ("height", "distance", "index")] == [20, 120, 1.6]
    assert summary["misplaced"] < 0.02 and len(summary["warnings"]) == 1
    heights = np.load(out / "heights.npy")
    assert (heights.min(), np.ptp(heights)) == pytest.approx((2, summary["relief"]), abs=1e-4)
    assert summary["files"]["lens.stl"] == manifest.digest(out / "lens.stl")

    before = contents(out)
    assert main([*command, "--distance", "8"]) == 2
    assert "totally reflected" in capsys.readouterr().err and contents(out) == before

    assert main([*command, "--mirror", "--round"]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["kind"], summary["round"], summary["warnings"]) == ("mirror", True, [])
    assert contents(out).keys() == before.keys()


@pytest.mark.parametrize(
    "words, cause",
    [
        ("two.gif:step=0", "black all over"),
        ("two.gif:red", "only :step=N"),
        ("absent.png", "no such file"),
        ("two.gif:step=1 --index 0.9", "above 1"),
        ("two.gif:step=1 --width -3", "--width: a length in millimetres must be"),
    ],
)
def test_bad_input_writes_nothing(words, cause, tmp_path, capsys):
    assert main(["lens", *words.split()]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()
