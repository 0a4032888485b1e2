"""Gives the worker process a job, answers its questions about size, and collects its mesh."""

from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.reduction import send_handle
from pathlib import Path
from typing import Any

import numpy as np

from ..core import children
from ..core.arrays import Floats
from ..errors import MeshError, format_point, positive
from ..geometry.size_field import SizeField
from .worker import Found, Request

Size = float | Callable[[Floats], float]
# These libraries lag behind the formats that they read.
CURES = {
    "meshio": "; if the file is sound, save it as .msh or .vtu",
    "pyvista": "; if the file is sound, save it as .msh",
}


def checked_size(h: Any) -> Size:
    """`h` as a positive number, or as a function whose every value is checked."""
    if isinstance(h, SizeField):
        return h
    # A Constant is callable too.
    if not callable(h) or hasattr(h, "ufl_shape"):
        return positive("the size h", h, MeshError)

    def size(point: Floats) -> float:
        value = h(point)
        if isinstance(value, float) and 0 < value < np.inf:
            return float(value)
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        return positive(f"the size h at {format_point(point)}", value, MeshError)

    return size


def run(
    task: str,
    path: Path,
    h: Size | None,
    label: str,
    seconds: float | None = None,
    unit: float = 1.0,
) -> Found:
    """What the worker finds in `path`. See `Request` for `task` and `unit`.

    An error's message starts with `label`. The worker is given up after `seconds` of silence.
    """
    size = None if callable(h) else h
    field = (h.points[h.cells], h.sizes[h.cells]) if isinstance(h, SizeField) else None
    request = Request(task, str(path), size=size, graded=callable(h), unit=unit, field=field)
    library = task if task in ("meshio", "pyvista") else "gmsh"
    ours, theirs = Pipe()
    with ours, theirs, children.borrowed(children.worker(library)) as worker:

        def receive() -> Any:
            if seconds and not ours.poll(seconds):
                raise MeshError(f"{label}: the reader found no end to it in {seconds:.0f} s")
            try:
                return ours.recv()
            except (EOFError, ConnectionError):
                raise MeshError(f"{label}: it stopped with status {_end_job(worker)}") from None

        send_handle(worker.pipe, theirs.fileno(), worker.process.pid)
        theirs.close()
        ours.send(tuple(request))
        kind, *answer = receive()
        while kind == "size" and callable(h):
            ours.send(h(np.array(answer[0])))
            kind, *answer = receive()
        _end_job(worker)
    if kind == "error":
        reason = " ".join(answer[0].split())
        raise MeshError(f"{label}: {reason}{CURES.get(library, '')}")
    points, blocks, notices = answer
    return points, blocks, notices


def _end_job(worker: children.Child) -> int:
    """The exit status of the worker's copy that had the job, or of the worker if that is gone."""
    # PETSc aborts at the signal that a write to a closed pipe raises.
    if worker.process.poll() is None:
        with suppress(EOFError, ConnectionError):
            worker.pipe.send("end")
            return worker.pipe.recv()
    return worker.process.wait()
