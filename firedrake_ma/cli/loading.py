"""Loads Firedrake and a command, while the run's child processes load their own libraries."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from ..core import children
from . import options, stopping

# Where launchers tell a process its rank, before MPI has started.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def command(name: str, chosen: options.PetscOptions) -> ModuleType:
    """The module of the command `name`. Call it within `children.kept`."""
    module = f"{__package__}.commands.{name}"
    if "firedrake" in sys.modules:
        return import_module(module)
    with stopping.signal_postponed(), _never_collected():
        _start_children(name)
        options.start_firedrake(chosen)
        return import_module(module)


@contextmanager
def _never_collected() -> Iterator[None]:
    """Modules last to the end, so searching them for garbage, now and at the exit, is wasted."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if collecting:
            gc.enable()


def _start_children(name: str) -> None:
    """Only rank 0 meshes and draws, and the plots of a study or a lens need no child."""
    if name == "lens":
        return
    if any(os.environ.get(variable, "0") != "0" for variable in RANK_VARIABLES):
        return
    children.start(children.worker("gmsh"))
    if name != "study":
        children.start(children.PAINTER)
