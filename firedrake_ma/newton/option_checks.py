"""Refuses the PETSc options that would crash, or fail on one rank alone."""

import os
import pkgutil
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..core import internals, parallel
from ..errors import DataError

NEEDS_DM = "it needs a PETSc DM, and the two-scale scheme has none"
# The ends of options' names, and why each cannot be served.
UNSERVED = {
    "snes_fd_color": "the Jacobian's pattern changes from step to step; use snes_mf_operator",
    "snes_ngs_secant": "it colours a Jacobian of fixed pattern; plain snes_type ngs is exact",
    "snes_monitor_fields": NEEDS_DM,
    "snes_convergence_estimate": NEEDS_DM,
    "snes_monitor_jacupdate_spectrum": "it subtracts Jacobians, whose patterns differ",
}
# The same for an option with one of its values.
UNSERVED_VALUES = {
    ("snes_type", "aspin"): NEEDS_DM,
    ("ksp_type", "pipelcg"): "it never ends on a matrix that is not symmetric; use pipebcgs",
}
# A viewer is TYPE:FILE:FORMAT:MODE, and these types write to that file.
VIEWER = re.compile(r"(ascii|binary|hdf5|vtk|):(?P<file>[^:]+)")


def check_served(options: Mapping[str, Any]) -> None:
    for key, value in options.items():
        for name, reason in UNSERVED.items():
            if key.endswith(name) and not _is_off(value):
                raise DataError(f"the option {key} cannot be used: {reason}")
        for (name, choice), reason in UNSERVED_VALUES.items():
            if key.endswith(name) and str(value).lower() == choice:
                raise DataError(f"the option {key} {value} cannot be used: {reason}")
        if key.endswith("python_type") and _needs_a_form(key, str(value)):
            raise DataError(
                f"{key} {value} cannot be used: it assembles a UFL form, and the two-scale scheme "
                "has none. The Jacobian is an AIJ matrix, so PETSc's own preconditioners work"
            )


def _is_off(value: Any) -> bool:
    return str(value).lower() in ("0", "false", "no", "off")


def _needs_a_form(key: str, name: str) -> bool:
    if ".py:" in name:
        # PETSc itself runs such a file.
        return False
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise DataError(f"{key} {name} cannot be loaded: {error}") from None
    return internals.is_firedrakes_own_solver_part(found)


def check_viewers(options: Mapping[str, Any], comm: MPI.Comm) -> None:
    """Only rank 0 opens a viewer's file, so the others would wait for it if it failed."""

    def check() -> None:
        for key, value in options.items():
            viewer = VIEWER.match(str(value))
            if viewer and re.search("monitor|view|converged_r", key):
                _check_writable(key, viewer["file"])

    parallel.on_root(comm, check)


def _check_writable(key: str, name: str) -> None:
    # PETSc fills in names such as ${HOME}, and knows these two streams.
    if "${" in name or name in ("stdout", "stderr"):
        return
    path = Path(os.path.expanduser(name))
    if path.is_dir():
        reason = "it is a folder"
    elif not path.parent.is_dir():
        reason = f"there is no folder {path.parent}"
    elif not os.access(path if path.exists() else path.parent, os.W_OK):
        reason = "permission is denied"
    else:
        return
    raise DataError(f"the option {key} cannot write to {name}: {reason}")
