import gc
import os
import subprocess

import pytest
from hypothesis import HealthCheck, settings
from mpi4py import MPI
from pyadjoint import Tape, continue_annotation, pause_annotation, set_working_tape

from firedrake_ma.core import children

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


def pytest_collection_finish():
    """Each full search for garbage would otherwise go through all the imported modules."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def kept_children():
    """As within one command, gmsh and the drawing process load once."""
    with children.kept():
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
