"""The files of a run's folder."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI

from .core import children, parallel
from .errors import warn
from .results import checkpoint, frames, manifest, pictures, snapshot
from .results.rounds import Rounds
from .results.staging import check_folder as check_folder
from .results.staging import replacing_run, staged

FORMAT = 1
GRID = "solution.vtu"
TARGET_GRID = "target.vtu"
MESH = "mesh.msh"
CHECKPOINT = checkpoint.FILE
SUMMARY = manifest.SUMMARY
PICTURES = ("solution.png", "error.png", "mesh.png", "motion.png")
ROUNDS = "rounds.png"
FILES = (
    *PICTURES,
    "motion.gif",
    frames.STILLS,
    frames.SERIES,
    ROUNDS,
    GRID,
    TARGET_GRID,
    MESH,
    CHECKPOINT,
    SUMMARY,
)
NO_OPENGL = "VTK found no OpenGL; install OSMesa or EGL"
# A mesh of up to this many nodes is drawn during the solve, which saves the wait after it. The
# picture of a larger one would take memory that the solve may need.
DRAWN_EARLY = 100_000


def save(
    folder: Path,
    fields: Mapping[str, fd.Function],
    summary: Mapping[str, Any],
    comm: MPI.Comm,
    add_files: Callable[[Path], None] | None = None,
) -> None:
    """Replace an earlier run's files by this one's, all at once.

    `add_files` may write more into the folder that it is given, which holds the numbers.
    """
    spaces = [field.function_space() for field in fields.values()]
    grid = snapshot.gather(spaces[0], fields) if fields else None
    with replacing_run(folder, comm, summary) as aside:
        with parallel.together(comm):
            if grid:
                grid.write(aside / GRID)
        if "u" in fields:
            checkpoint.save(aside / CHECKPOINT, fields["u"], fields.get("map"))
        if add_files:
            add_files(aside)


def prepare_drawing(V: fd.FunctionSpace) -> None:
    """If a child is waiting to draw, let it begin with the mesh while this process solves."""
    if V.dim() > DRAWN_EARLY:
        return
    grid = snapshot.gather(V, {})
    with parallel.together(V.mesh().comm):
        if grid and children.is_waiting(children.PAINTER):
            # `draw` starts another child if this one has ended.
            with suppress(ConnectionError), children.borrowed(children.PAINTER) as painter:
                painter.pipe.send(("mesh", grid.points, grid.cells[0].data))


def draw(folder: Path, title: str, comm: MPI.Comm) -> None:
    """Draw a saved run, or warn. VTK aborts where it finds no OpenGL, hence the child process."""

    def in_child() -> str | None:
        job = ("draw", str(folder.absolute() / GRID), str(aside.absolute()), title)
        with children.borrowed(children.PAINTER) as painter:
            try:
                painter.pipe.send(job)
                failure = painter.pipe.recv()
            except (EOFError, ConnectionError):
                status = painter.process.wait()
                failure = NO_OPENGL if status < 0 else f"status {status}"
        if failure:
            for path in aside.iterdir():
                path.unlink()
        return failure

    with staged(folder, comm) as aside:
        failure = parallel.on_root(comm, in_child)
    if failure:
        warn(f"the numbers are saved, but the pictures could not be drawn: {failure}")


def draw_rounds(folder: Path, rounds: Rounds, tolerance: float, comm: MPI.Comm) -> None:
    """Draw an adaptive solve's error against its nodes, or warn."""
    try:
        parallel.on_root(comm, lambda: pictures.rounds.draw(rounds, tolerance, folder / ROUNDS))
    except Exception as error:
        warn(f"{ROUNDS} could not be drawn: {error}")


def load_solution(path: str | os.PathLike[str], *, comm: MPI.Comm = fd.COMM_WORLD) -> fd.Function:
    """Read the u that the command `firedrake-ma` saved, on any number of ranks.

    Args:
        path: The run's output folder, or the checkpoint `solution.h5` in it.
        comm: The MPI ranks that make the call, and share the mesh.

    Returns:
        u as a Function, on a new mesh that is read from the same file.

    Raises:
        DataError: There is no such checkpoint, it is truncated, or it holds no Function named u.

    Example:
        >>> import firedrake as fd
        >>> from firedrake_ma import load_solution
        >>> V = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1)
        >>> with fd.CheckpointFile("solution.h5", "w") as checkpoint:
        ...     checkpoint.save_function(fd.Function(V, name="u").assign(3.0))
        >>> float(load_solution(".").dat.data_ro.max())
        3.0
    """
    return checkpoint.load(path, "u", comm)
