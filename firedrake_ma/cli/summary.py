"""What summary.json holds, and the lines that are printed from it."""

import dataclasses
import math
import os
import platform
from importlib import metadata
from typing import Any

import firedrake as fd

from .. import __version__, output
from ..core import parallel
from ..geometry.triangulation import Triangulation
from ..newton.options import Options
from ..operator import TwoScaleOperator, current_stencil
from ..results import checkpoint, manifest, measures
from ..results.report import Report
from ..results.rounds import Rounds
from .options import OUR_SIGNALS
from .run import COMM, Run


def inputs(run: Run, domain: str, size: float | None) -> dict[str, Any]:
    """All that is needed to repeat the run."""
    return {
        "format": output.FORMAT,
        "command": ["firedrake-ma", *run.words],
        "directory": os.getcwd(),
        "domain": domain,
        "domain_sha256": parallel.on_root(COMM, lambda: manifest.digest(domain)),
        "size": size,
        **{name: formula.text for name, formula in run.formulas.items()},
        "data": parallel.on_root(COMM, lambda: _data(run)),
        "ranks": COMM.size,
        "versions": _versions(),
        "options": _options(run),
    }


def _data(run: Run) -> dict[str, dict[str, str | None]]:
    """By the name in the formulas, or by the flag that the file stands for."""
    records = {}
    for formula in run.formulas.values():
        for name, file in formula.data.items():
            digest = manifest.digest(checkpoint.find(file.path))
            records[name] = {"file": file.path, "field": file.field, "sha256": digest}
    return records


def _options(run: Run) -> dict[str, Any]:
    chosen = Options(run.options, "").chosen
    if OUR_SIGNALS not in run.options:
        chosen.pop(OUR_SIGNALS, None)
    return chosen


def _versions() -> dict[str, str]:
    versions = {"firedrake_ma": __version__, "python": platform.python_version()}
    for name in ("firedrake", "petsc4py", "gmsh"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def results(
    operator: TwoScaleOperator | None, fields: dict[str, fd.Function], report: Report
) -> dict[str, Any]:
    """The Laguerre cells have no `operator`."""
    V = fields["u"].function_space()
    geometry = current_stencil(operator).geometry if operator else Triangulation(V)
    values = fields["u"].dat.data_ro
    found = {
        "dimension": geometry.dim,
        "nodes": int(geometry.space.dim()),
        "h": geometry.h,
        "delta": operator.delta if operator else None,
        "theta": operator.theta if operator else None,
        "bases": len(operator.bases) if operator else None,
        "min": parallel.least(COMM, values),
        "max": parallel.largest(COMM, values),
    }
    if "error" in fields:
        found["error"] = measures.largest(fields["error"])
    return found | dataclasses.asdict(report) | {"accuracy": _finite(report.accuracy)}


def rounds(finished: Rounds) -> list[dict[str, Any]]:
    return [each._asdict() | {"accuracy": _finite(each.accuracy)} for each in finished]


def _finite(accuracy: float | None) -> float | None:
    """JSON has no infinity, and an infinite estimate is none."""
    return accuracy if accuracy is not None and math.isfinite(accuracy) else None


def describe(summary: dict[str, Any]) -> list[str]:
    steps = "{newton_steps} Newton steps"
    if summary["order"] >= 2:
        steps += " and {order2_steps} in the second stage"
    scheme = "Laguerre cells" if summary["delta"] is None else "delta = {delta:.3g}, {bases} bases"
    lines = [
        "{nodes:,} nodes in {dimension}D, h = {h:.3g}, " + scheme,
        "order {order}, " + steps + ", {timings[total]:.2f} s",
        "u from {min:.6g} to {max:.6g}",
    ]
    if summary["accuracy"] is not None:
        lines.append("estimated largest nodal error: {accuracy:.2g} (an estimate, not a bound)")
    elif "estimate" in summary["timings"]:
        lines.append("the error could not be estimated, since order 2 failed on this mesh")
    elif summary["error_estimate"] is not None:
        lines.append("estimated error of order 1: {error_estimate:.3g}")
    if "error" in summary:
        lines.append("largest nodal error: {error:.3g}")
    return [line.format(**summary) for line in lines]
