"""`firedrake-ma lens`."""

import math
from typing import Any

from ... import optics
from ...core import parallel
from ...errors import DataError, warn
from ...optics import result
from ...results import manifest
from ...results.staging import check_folder, staged
from .. import summary
from ..data import DataFile
from ..run import COMM, Run

SETTINGS = "width distance index thickness round mirror flip linear pixels triangles".split()
LINES = (
    "a {kind} of {sides[0]:.4g} × {sides[1]:.4g} mm, for a screen at {distance:g} mm: "
    "{triangles:,} triangles, {seconds:.1f} s",
    "{thickness:g} to {thickest:.3g} mm thick; the steepest slope is {degrees:.1f}°",
    "misplaced, over 2 × 2 pixels: {misplaced:.1%} of the light, by {model}",
)


def execute(run: Run) -> None:
    given = vars(run.arguments)
    file = DataFile.parse(given["picture"], "the picture")
    check_folder(run.folder, result.FILES, COMM)
    settings = {name: given[name] for name in SETTINGS if given[name] is not None}
    lens = optics.lens(
        file.path, step=_step(file), solver_parameters=run.options, options_prefix="", **settings
    )

    record = summary.inputs(run, file.path, None)
    record["picture"], record["picture_sha256"] = record.pop("domain"), record.pop("domain_sha256")
    del record["size"], record["data"]
    _save(run, lens, record | lens.summary)

    low, high = lens.summary["box"]
    figures = {
        "sides": [high[0] - low[0], high[1] - low[1]],
        "thickest": lens.summary["thickness"] + lens.relief,
        "degrees": math.degrees(math.atan(lens.steepest_slope)),
    }
    run.say(*(line.format(**lens.summary, **figures) for line in LINES))
    run.say_written()


def _step(file: DataFile) -> int | None:
    if file.field is None:
        return None
    name, _, number = file.field.partition("=")
    if name != "step" or not number.removeprefix("-").isdecimal():
        raise DataError(f"a picture takes only :step=N after its name, not :{file.field}")
    return int(number)


def _save(run: Run, lens: result.Lens, record: dict[str, Any]) -> None:
    """Replace an earlier run's files, and keep any others that are in the way."""
    folder = run.folder
    earlier = parallel.on_root(COMM, lambda: manifest.earlier_files(folder))
    others = sorted(set(result.FILES) - set(earlier))
    kept = parallel.on_root(COMM, lambda: manifest.spare_names(folder, others))
    with staged(folder, COMM, outdated=earlier, renamed=kept) as aside:
        lens.save(aside)
        for name, spare in kept.items():
            warn(f"{folder / name} is not as an earlier run left it, so it is kept as {spare}")
        record["warnings"] = run.warnings
        parallel.on_root(COMM, lambda: result.write_summary(aside, record))
    run.written = list(result.FILES)
