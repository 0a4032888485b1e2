"""The released options, their prefixes, and the commands' flags."""

import re

import firedrake as fd
import numpy as np
import pytest
from common import disk, nodal, norm2, points, solve, solver_for
from derivatives import misfit
from firedrake.adjoint import Control, ReducedFunctional

from firedrake_ma.cli import main

VALUES = {
    "ma_order": [1, 2, 4, 6, "auto"],
    "ma_estimate": [True, False, None, "yes", "off"],
    "ma_residual": ["shift", "product"],
    "ma_locate": ["auto", "vom", "direct"],
    "ma_delta": [0.3],
    "ma_theta": [0.2],
}
SHARED = "--data --size -o --output"
FLAGS = {
    "solve": "--f --g --order --tolerance --max-nodes --exact --initial-guess --title --show",
    "study": "--f --g --order --exact",
    "envelope": "--w --exact --initial-guess --title --show",
    "transport": "--from --to --order --initial-guess --title --show",
    "move": "--monitor --title --show",
}
TWO_LEVEL = {"pc_type": "python", "pc_python_type": "firedrake_ma.preconditioner.TwoLevel"}


@pytest.mark.parametrize(("key", "value"), [(key, v) for key in VALUES for v in VALUES[key]])
def test_option_takes_its_released_value(key, value):
    found, _ = solve(disk(), 1, 0, **{key: value})
    assert abs(found - (norm2(points(disk())) - 1) / 2).max() < 0.02


@pytest.mark.parametrize(
    ("prefix", "options"),
    [
        ("guess_", {}),
        ("order2_", {"ma_order": 2}),
        ("order4_", {"ma_order": 4}),
        ("order6_", {"ma_order": 6}),
    ],
)
def test_prefix_reaches_its_stage(prefix, options, capfd):
    solve(
        disk(), lambda x: np.exp(x[:, 0]), 0, **options, **{f"{prefix}ksp_converged_reason": None}
    )
    assert f"_{prefix} solve converged" in capfd.readouterr().out


def test_prefix_reaches_the_check_of_order_one(capfd):
    with pytest.warns(UserWarning, match="u may be far off"):
        solve(disk(0.2), lambda x: 1.0 * (norm2(x) < 0.1), 0, check_ksp_converged_reason=None)
    assert "_check_ solve converged" in capfd.readouterr().out


def test_prefixes_reach_both_parts_of_the_two_level_preconditioner(capfd):
    solve(disk(), 1, 0, **TWO_LEVEL, fine_pc_type="sor", coarse_pc_type="svd", snes_view=None)
    assert {"sor", "svd"} <= set(re.findall(r"type: (\w+)", capfd.readouterr().out))


@pytest.mark.usefixtures("tape")
def test_prefix_reaches_the_adjoint_solve(capfd):
    mesh = fd.UnitDiskMesh(3)
    f = nodal(mesh, 1)
    u, solver = solver_for(mesh, f, 0, ma_order=2, adjoint_ksp_converged_reason=None)
    solver.solve()
    assert capfd.readouterr().out == ""
    ReducedFunctional(misfit(u), Control(f)).derivative()
    assert "solve converged" in capfd.readouterr().out


@pytest.mark.parametrize("command", FLAGS)
def test_command_lists_its_released_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    listed = re.findall(r"(?:^  |, )(--?[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert {*FLAGS[command].split(), *SHARED.split()} <= set(listed)
