"""The commands' files, as commit b80bfec wrote them, but for the pictures.

A summary holds its command. The envelope's w uses every function and operator of the formulas.
What a better method may rightly change is held by key and type alone.
"""

import json
import shutil
from pathlib import Path

import firedrake as fd
import meshio
import numpy as np
import pytest
from common import points, space, values
from scipy.spatial import KDTree

from firedrake_ma import domains, load_field, load_solution
from firedrake_ma.cli import main

STORED = Path(__file__).with_name("b80bfec")
INPUTS = "format command domain domain_sha256 size data ranks dimension warnings"
# The other keys whose values stay.
KEPT = {
    "solve": "f g exact tolerance",
    "transport": "from to target target_sha256 nodes",
    "move": "monitor nodes",
    "envelope": "w nodes bases order",
}
# Those that stay to within this share.
CLOSE = {
    "transport": {"h": 1e-6, "distance": 0.01},
    "envelope": dict.fromkeys(["h", "delta", "theta", "min", "max"], 1e-6),
}


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def in_order_of(wanted, x):
    """The rows of `x` that are the points `wanted`."""
    gaps, rows = KDTree(x[:, :2]).query(wanted[:, :2])
    assert gaps.max() < 1e-12
    return rows


def assert_same_kind(now, then, key):
    """A dict may gain keys, a list may have another length, and null may become a value."""
    if then is not None:
        assert isinstance(now, int | float if isinstance(then, float) else type(then)), key
    if isinstance(then, dict):
        for name in then:
            assert_same_kind(now[name], then[name], f"{key}.{name}")
    elif isinstance(then, list) and then:
        for entry in now:
            assert_same_kind(entry, then[0], key)


@pytest.mark.usefixtures("titles")
@pytest.mark.parametrize("command", KEPT)
def test_command_replaces_its_stored_files_with_their_like(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(STORED / command, tmp_path / "out")
    then = summary(folder)
    assert main(then["command"][1:]) == 0
    now = summary(folder)

    # Which stages run is the method's choice.
    then["timings"] = {"total": then["timings"]["total"]}
    then["files"] = {name: sha for name, sha in then["files"].items() if ".png" not in name}
    assert_same_kind(now, then, "summary")
    for key in f"{INPUTS} {KEPT[command]}".split():
        assert now[key] == then[key], key
    for key, rel in CLOSE.get(command, {}).items():
        assert now[key] == pytest.approx(then[key], rel=rel), key

    for path in (STORED / command).glob("*.vtu"):
        old, new = meshio.read(path), meshio.read(folder / path.name)
        for name, field in old.point_data.items():
            assert new.point_data[name].shape[1:] == field.shape[1:], name
            if command == "envelope":
                same = new.point_data[name][in_order_of(old.points, new.points)]
                assert np.allclose(same, field, rtol=0, atol=1e-6), name


@pytest.mark.parametrize("command", ["solve", "transport", "envelope"])
def test_checkpoint_and_grid_open_and_agree(command):
    u = load_solution(STORED / command)
    then = summary(STORED / command)
    assert len(values(u)) == then["nodes"]
    assert (values(u).min(), values(u).max()) == (then["min"], then["max"])
    from_grid = load_field(STORED / command / "solution.vtu", u.function_space(), name="u")
    assert np.allclose(values(from_grid), values(u), rtol=0, atol=1e-9)


def test_moved_mesh_opens_with_its_tags():
    mesh = domains.load(STORED / "move/mesh.msh")
    grid = meshio.read(STORED / "move/solution.vtu")
    assert sorted(in_order_of(grid.points, points(mesh))) == list(range(len(grid.points)))
    for tag in (1, 2, 3, 4):
        side = points(mesh)[fd.DirichletBC(space(mesh), 0, tag).nodes]
        assert sorted(np.ptp(side, axis=0)) == pytest.approx([0, 1])
