import gc
import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings
from mpi4py import MPI
from pyadjoint import Tape, continue_annotation, pause_annotation, set_working_tape

from firedrake_ma.core import children

pytest_plugins = ["precompiled", "ranks"]

# Firedrake hands these words to PETSc, which would take pytest's flags for its own options.
sys.argv[:] = ["pytest"]
# PyOP2 caches what loopy makes. Loopy's own cache, one database for all workers, only adds work.
os.environ.setdefault("LOOPY_NO_CACHE", "1")
# Each rank and each child would otherwise compile the package and the tests again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Open MPI marks the environment of a process that starts it, and mpiexec refuses to run there.
if MPI.COMM_WORLD.size == 1:
    for entry in subprocess.check_output(["env", "-0"]).split(b"\0")[:-1]:
        if (name := entry.partition(b"=")[0]) not in os.environb:
            os.unsetenv(name)
# A rank that waits would otherwise spin, and starve the others on a busy machine.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """No workers under mpiexec, or for single files: each takes seconds to load Firedrake."""
    only_files = all(".py" in argument for argument in config.args)
    return 0 if only_files or MPI.COMM_WORLD.size > 1 else None


def pytest_collection_finish():
    """Each full search for garbage would otherwise go through all the imported modules."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def kept_children():
    """As within one command, gmsh and the drawing process load once."""
    with children.kept():
        yield


@pytest.fixture(autouse=True, scope="session")
def kept_locators():
    """Firedrake spends 0.3 s on writing the same C for each mesh in which it locates points."""
    from firedrake import pointquery_utils

    write = pointquery_utils.src_locate_cell
    written = {}

    def once(mesh, tolerance=None):
        key = mesh.ufl_coordinate_element(), mesh.extruded, tolerance
        if key not in written:
            written[key] = write(mesh, tolerance)
        return written[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pointquery_utils, "src_locate_cell", once)
        yield


@pytest.fixture(params=[2, 3], ids=["2D", "3D"], scope="session")
def dim(request):
    return request.param


@pytest.fixture
def tape():
    with set_working_tape(Tape()) as working:
        continue_annotation()
        yield working
        pause_annotation()


@pytest.fixture
def coarse_pictures(monkeypatch):
    """They are drawn faster. tests/results/test_pictures.py looks at pixels, at full size."""
    monkeypatch.setattr("firedrake_ma.results.pictures.render.PIXELS_PER_INCH", 100)
    monkeypatch.setattr("firedrake_ma.results.pictures.target.DOTS_PER_INCH", 60)


@pytest.fixture
def titles(monkeypatch):
    """The titles of the commands that follow, which skip their pictures to save time."""
    seen = []
    monkeypatch.setattr("firedrake_ma.output.prepare_drawing", lambda V: None)
    monkeypatch.setattr("firedrake_ma.output.draw", lambda folder, title, comm: seen.append(title))
    return seen
