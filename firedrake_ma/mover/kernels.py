"""The mover's own C."""

from mpi4py import MPI

from ..kernels import Kernels

FILES = ("common.h", "mover/simplex.c", "mover/energy.c", "mover/tree.c", "mover/field.c")


def kernels_for(dim: int, comm: MPI.Comm) -> Kernels:
    """For points with `dim` coordinates. Every rank calls this."""
    return Kernels(dim, comm, FILES)
