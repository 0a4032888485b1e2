"""The child processes that read meshes and draw pictures, and how long they live.

Each takes a while to load its libraries. So it can be started early, and kept between jobs.
Nothing here imports Firedrake.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import Pipe
from pathlib import Path

# Python's arguments. The descriptor of the child's end of a pipe follows them.
Program = tuple[str, ...]

PACKAGE = Path(__file__).resolve().parents[1]
PAINTER: Program = (str(PACKAGE / "results" / "scenes.py"),)
# As a package of its own, the worker starts without importing Firedrake.
START_WORKER = (
    "import sys; sys.path.insert(0, sys.argv[1]); from worker.main import main; "
    "main(sys.argv[2], int(sys.argv[3]))"
)
# Seconds that a child gets to end by itself. With less, one that is tidying up is killed. With
# more, a stuck one keeps the user waiting.
GRACE = 2.0


def worker(library: str) -> Program:
    """The reader of files that uses "gmsh", "meshio" or "pyvista"."""
    return ("-c", START_WORKER, str(PACKAGE / "domains"), library)


class Child:
    """A process, and the pipe to it. The first message on that is this process's `sys.path`."""

    def __init__(self, program: Program) -> None:
        self.pipe, theirs = Pipe()
        command = [sys.executable, "-P", *program, str(theirs.fileno())]
        quiet = subprocess.DEVNULL
        with theirs:
            self.process = subprocess.Popen(
                command, stdin=quiet, stdout=quiet, stderr=quiet, pass_fds=[theirs.fileno()]
            )
            self.pipe.send(sys.path)

    def end(self) -> None:
        self.pipe.close()
        self.process.terminate()
        try:
            self.process.wait(GRACE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


# The children that wait for a job; None outside `kept`.
_idle: dict[Program, Child] | None = None


@contextmanager
def kept() -> Iterator[None]:
    """Children wait for their next job until the outermost such block ends.

    They keep the environment and the working folder that they started with.
    """
    global _idle
    if _idle is not None:
        yield
        return
    _idle = {}
    try:
        yield
    finally:
        end_idle()
        _idle = None


def end_idle() -> None:
    while _idle:
        _, child = _idle.popitem()
        child.end()


def start(program: Program) -> None:
    """Within `kept`, have a child ready for a later job."""
    if _idle is not None and program not in _idle:
        _idle[program] = Child(program)


def is_waiting(program: Program) -> bool:
    return program in (_idle or {})


@contextmanager
def borrowed(program: Program) -> Iterator[Child]:
    """A child for one job. An exception ends it, since it may be in the middle of that."""
    child = _take(program)
    try:
        yield child
    except BaseException:
        child.end()
        raise
    if _idle is None or program in _idle:
        child.end()
    else:
        _idle[program] = child


def _take(program: Program) -> Child:
    if _idle and program in _idle:
        child = _idle.pop(program)
        if child.process.poll() is None:
            return child
        child.end()
    return Child(program)
