"""Measured data on a mesh: tables, matrices, pictures, NumPy grids, VTK files and checkpoints."""

import os
from collections.abc import Sequence

import firedrake as fd

from ..core import tape
from ..errors import DataError
from ..geometry import spaces
from . import loading
from .choice import Choice

__all__ = ["load_field"]


def load_field(
    path: str | os.PathLike[str],
    V: fd.FunctionSpace,
    *,
    name: str | None = None,
    columns: Sequence[str | int] | None = None,
    rows: str | None = None,
    step: int | None = None,
) -> fd.Function:
    """The data in a file, as a new P1 Function. Every rank calls this; rank 0 reads the file.

    Where a file can be read in two ways, a warning or an error gives both, and the keyword that
    chooses.

    Args:
        path: A table of x, y[, z] and values, a text matrix, a picture, a `.npy` grid, a VTK
            file, or a checkpoint or the folder of the run that wrote it.
        V: A scalar P1 space, whose domain the data must cover.
        name: The column or field to read, which a file that has several needs. It also names
            the result.
        columns: A table's columns of x, y[, z], in that order, by name or by number from 1.
        rows: How the rows of a matrix or a 2D `.npy` grid follow each other: "x" from left to
            right, "y" from the bottom up, or "-y" from the top down, as in a picture.
        step: A checkpoint's `idx`, or the number from 0 of a VTK file's time step or a picture's
            frame. -1 is the last.

    Returns:
        A Function in V, with the data's value at each node.

    Raises:
        DataError: The file cannot be read, a choice is needed, or the data do not cover the
            domain.
        MeshError: V's mesh, or a checkpoint's, is not one of straight simplices.

    Example:
        >>> from pathlib import Path
        >>> import firedrake as fd
        >>> from firedrake_ma import load_field
        >>> _ = Path("samples.csv").write_text("x,y,f\\n0,0,1\\n1,0,2\\n0,1,3\\n1,1,4\\n")
        >>> V = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1)
        >>> float(load_field("samples.csv", V).dat.data_ro.mean())
        2.5
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the name of a file, not {type(path).__name__}")
    choice = Choice.checked(name, columns, rows, step)
    spaces.check_space(V, "V")
    with tape.undifferentiated("load_field", [V.mesh()], V.mesh().comm) as outputs:
        outputs.append(loading.load(path, V, choice)[0])
    return outputs[0]
