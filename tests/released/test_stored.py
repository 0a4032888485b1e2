"""Files of format 1, as commit 7769309 wrote them with

firedrake-ma solve disk --f 1 --g 0 --exact "(r^2-1)/2" --size 0.4 --order 2
firedrake-ma study disk --f 1 --g 0 --size 0.5 0.4 0.3
"""

import csv
import json
from pathlib import Path

import pytest
from common import norm2, points, values

from firedrake_ma import load_solution
from firedrake_ma.cli import main

STORED = Path(__file__).with_name("format1")
SUMMARY = json.loads((STORED / "summary.json").read_text())
STUDIES = {
    "format1": "disk --f 1 --g 0 --size 0.5 0.4 0.3",
    "b80bfec/study": (
        "square --f (1+r^2)*exp(r^2) --g exp(r^2/2) --exact exp(r^2/2) --order 2 --size 0.2 0.1"
    ),
}


@pytest.mark.parallel([1, 2])
def test_checkpoint_opens_whole():
    u = load_solution(STORED)
    assert u.function_space().dim() == SUMMARY["nodes"] == 41
    exact = (norm2(points(u.function_space().mesh())) - 1) / 2
    assert abs(values(u) - exact).max() < 1e-9


@pytest.mark.usefixtures("titles")
def test_summarys_command_runs_from_the_checkpoint_and_gives_every_key_again(tmp_path):
    again = ["-o", str(tmp_path), "--initial-guess", str(STORED)]
    assert main([*SUMMARY["command"][1:], *again]) == 0
    now = json.loads((tmp_path / "summary.json").read_text())
    assert {key: type(now[key]) for key in SUMMARY} == {k: type(v) for k, v in SUMMARY.items()}
    assert set(SUMMARY["timings"]) <= set(now["timings"])
    assert set(SUMMARY["versions"]) <= set(now["versions"])
    assert SUMMARY["options"].items() <= now["options"].items()
    same = "format domain size f g exact dimension nodes bases order".split()
    assert [now[key] for key in same] == [SUMMARY[key] for key in same]
    for key in ("h", "delta", "theta", "min", "max", "error", "error_estimate"):
        assert now[key] == pytest.approx(SUMMARY[key], abs=1e-7)


@pytest.mark.parametrize("release", STUDIES)
def test_study_has_the_stored_columns_first_with_the_same_values(release, tmp_path):
    assert main(["study", *STUDIES[release].split(), "-o", str(tmp_path)]) == 0
    then, now = (
        list(csv.DictReader((folder / "study.csv").read_text().splitlines()))
        for folder in (STORED.parent / release, tmp_path)
    )
    for old, new in zip(then, now, strict=True):
        assert list(new)[: len(old)] == list(old)
        assert new["reference"] == old["reference"]
        for column in ("h", "delta", "theta", "nodes", "error", "rate", "order"):
            assert float(new[column] or 0) == pytest.approx(float(old[column] or 0), rel=1e-5)
