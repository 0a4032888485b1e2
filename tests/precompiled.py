"""Precompiles the headers with which each of PyOP2's kernels begins.

The suite compiles some hundred kernels, and gcc spends most of its time on each in reading petsc.h.
It takes complex.h.gch for their first line, #include <complex.h>, and makes the same code from it.
Other compilers, and other flags, pass that file over.
"""

import os
import shlex
import subprocess

import pytest
from mpi4py import MPI

HEADERS = ("complex.h", "math.h", "petsc.h")


@pytest.fixture(autouse=True, scope="session")
def precompiled_headers(tmp_path_factory):
    if MPI.COMM_WORLD.size > 1:
        return  # The ranks inherit their launcher's.
    import petsctools
    from pyop2.compilation import sniff_compiler

    folder = tmp_path_factory.mktemp("headers")
    source = folder / "all.h"
    source.write_text("".join(f"#include <{name}>\n" for name in HEADERS))
    compiler = sniff_compiler(petsctools.get_petscvariables()["CC"])()
    includes = petsctools.get_petsc_dirs(prefix="-I", subdir="include")
    command = [*shlex.split(compiler.cc), *compiler.cflags, *includes, "-c", "-x", "c-header"]
    subprocess.run([*command, source, "-o", folder / "complex.h.gch"], check=True)
    os.environ["CPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("CPATH")]))
