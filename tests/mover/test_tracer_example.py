"""The example of a tracer that is carried past a cylinder."""

import runpy

import petsctools
import pytest
from common import ROOT, is_drawn


@pytest.mark.slow
def test_the_moving_mesh_is_ten_times_as_accurate_as_the_same_one_fixed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with petsctools.OptionsManager({"fixed": 0.06}, "").inserted_options():
        names = runpy.run_path(str(ROOT / "examples/tracer_past_cylinder.py"))
    assert names["moving_error"] < names["fixed_errors"][0] / 10
    assert is_drawn(tmp_path / "tracer_past_cylinder.png")
