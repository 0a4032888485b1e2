"""Opens a VTK file whole, or says why not, and finds the field that is wanted in it."""

import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import text
from ..errors import DataError
from .choice import Choice, choose, how, listed

# As in "ERROR: In vtkDataReader.cxx, line 757 vtkDataSetReader (0x55cff7cf20e0): ".
SOURCE_OF_ERROR = re.compile(r"^ERROR: In .*?\(0x\w+\): ", re.S)
# Whole numbers of such a name number the points or the cells, or tag them, and measure nothing.
NUMBERING = re.compile(r"(?i:(^|[\W_])ids?$)|[a-z]I[dD]s?$|^(gmsh|medit):")
# The bits of vtkGhostType that hide a point, and those that hide or replace a cell.
HIDDEN_POINT, HIDDEN_CELL = 2, 32 | 8
VALUES = "values"


class Field(NamedTuple):
    """`grid` is a pyvista data set whose one array, VALUES, has NaN where the file has no data."""

    grid: Any
    on_cells: bool
    name: str
    doubts: list[str]


def read(path: Path, choice: Choice) -> Field:
    """From all the file's pieces, and from those of its blocks that have the field."""
    import pyvista as pv

    blocks = _blocks(path, choice)
    name, on_cells, doubts = _choose_field(blocks, choice.name)
    having = [block for block in blocks if name in _arrays(block, on_cells)]
    for block in having:
        _keep_only(block, name, on_cells)
    grid = having[0] if len(having) == 1 else pv.MultiBlock(having).combine()
    return Field(grid, on_cells, name, doubts)


def _blocks(path: Path, choice: Choice) -> list[Any]:
    import pyvista as pv

    from ..domains.worker.with_pyvista import reader_for

    with _in_plain_text(path) as plain, _errors_raising():
        reader = reader_for(str(plain))
        count = getattr(reader, "number_time_points", 1) or 1
        if step := choice.step_among(range(count), "it"):
            reader.set_active_time_point(step)
        data = reader.read()
    blocks = data.recursive_iterator() if isinstance(data, pv.MultiBlock) else [data]
    found = [block for block in blocks if block is not None and block.n_points]
    if not found:
        raise DataError("VTK finds no points in it")
    return found


@contextmanager
def _in_plain_text(path: Path) -> Iterator[Path]:
    """`path`, or a copy of a legacy file whose byte-order mark or line ends VTK does not take."""
    with path.open("rb") as file:
        start = file.readline(1000).rstrip()
    if path.suffix.lower() != ".vtk" or not (text.marked_encoding(start) or b"\r" in start):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_text("\n".join(text.read_lines(path)), encoding="utf-8")
        yield copy


@contextmanager
def _errors_raising() -> Iterator[None]:
    """VTK reports a damaged file on the side, in three ways, and returns what it has read."""
    import pyvista as pv

    disabled = logging.root.manager.disable
    logging.disable()
    reasons = []
    with pv.vtk_verbosity("off"), pv.VtkErrorCatcher() as caught, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except DataError:
            raise
        except (RuntimeError, ValueError, SyntaxError, LookupError, TypeError) as error:
            reasons.append(str(error))
        finally:
            logging.disable(disabled)
    reasons = [event.alert for event in caught.error_events] + reasons
    if reasons:
        reason = SOURCE_OF_ERROR.sub("", reasons[0]).strip().rstrip(".")
        raise DataError(f"VTK cannot read it: {reason}; if the file is sound, save it as .vtu")


def _arrays(block: Any, on_cells: bool) -> Any:
    return block.cell_data if on_cells else block.point_data


def _scalars(blocks: list[Any], on_cells: bool) -> dict[str, bool]:
    """For the name of each scalar field, whether it is a measurement and no numbering."""
    found = {}
    for block in blocks:
        for name, array in _arrays(block, on_cells).items():
            if array.ndim == 1 and array.dtype.kind in "biuf" and not name.startswith("vtk"):
                found[name] = not (NUMBERING.search(name) and (array % 1.0 == 0).all())
    return found


def _choose_field(blocks: list[Any], name: str | None) -> tuple[str, bool, list[str]]:
    """The field `name` or else the only one, whether it is on cells, and doubts."""
    at_points, on_cells = _scalars(blocks, False), _scalars(blocks, True)
    # A field that is on both is finer at the points.
    every = on_cells | at_points
    names = list(every)
    if name is None:
        names = [key for key in at_points if every[key]] or [key for key in every if every[key]]
        if every and not names:
            raise DataError(
                f"it has no scalar field but {listed(list(every))}, which number its points or "
                f"cells; to read one all the same, name it, as in {how('name', min(every))}"
            )
    elif name not in every and any(name in block.array_names for block in blocks):
        raise DataError(f"{name} is no scalar field")
    chosen = names[choose(names, name, "scalar field")]
    passed = [key for key in every if every[key] and key not in names]
    if not passed:
        return chosen, chosen not in at_points, []
    doubt = (
        f"{chosen}, on its points, is read, and not {listed(passed)}, on its cells; choose one, "
        f"as in {how('name', passed[0])}"
    )
    return chosen, False, [doubt]


def _keep_only(block: Any, name: str, on_cells: bool) -> None:
    arrays = _arrays(block, on_cells)
    values = np.array(arrays[name], dtype=float)
    count, kind = (block.n_cells, "cells") if on_cells else (block.n_points, "points")
    if values.shape != (count,):
        raise DataError(f"{name} has {values.size} values for {count} {kind}")
    values[~np.isfinite(values)] = np.nan
    if "vtkValidPointMask" in arrays:
        values[arrays["vtkValidPointMask"] == 0] = np.nan
    if "vtkGhostType" in arrays:
        flags = np.asarray(arrays["vtkGhostType"], dtype=int)
        values[flags & (HIDDEN_CELL if on_cells else HIDDEN_POINT) != 0] = np.nan
    if not on_cells and "vtkGhostType" in block.cell_data:
        # A point has data only if a cell that is shown uses it.
        shown = np.asarray(block.cell_data["vtkGhostType"], dtype=int) & HIDDEN_CELL == 0
        if not shown.all():
            block.clear_data()
            block.cell_data["shown"] = shown.astype(float)
            values[block.cell_data_to_point_data()["shown"] == 0] = np.nan
    block.clear_data()
    _arrays(block, on_cells)[VALUES] = values
