"""A data file that the command line names."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import DataError

# Tells a missing file from a faulty formula. A file that exists may have any name.
COMMON_SUFFIXES = r"[ct]sv|txt|dat|xyz|asc|npy|png|jpe?g|tiff?|bmp|p?vt\w|pvd|h5|xlsx"
LIKE_A_FILE = re.compile(rf"[^*^+|<>=]*\.({COMMON_SUFFIXES})(:.*)?", re.I)
# As in FILE:T:columns=lon,lat. Each is load_field's keyword of that name.
KEYWORD = re.compile(r"(?:^|:)(columns|rows|step)=")


class DataFile(NamedTuple):
    path: str
    field: str | None  # all that follows the path: the field's name, and any keywords

    @staticmethod
    def is_meant_by(text: str) -> bool:
        path = _split(text).path
        is_run = bool(path) and os.path.isfile(os.path.join(path, "solution.h5"))
        return os.path.isfile(path) or is_run or bool(LIKE_A_FILE.fullmatch(text))

    @staticmethod
    def parse(text: str, label: str) -> "DataFile":
        """From FILE[:FIELD][:KEYWORD=VALUE...]. `label` names it in errors."""
        file = _split(text)
        if not os.path.exists(file.path):
            raise DataError(f"{label}: no such file: {file.path}")
        return file

    def on(self, mesh: Any, boundary_only: bool = False) -> tuple[Any, str]:
        """The data as a P1 Function on `mesh`, and a line about what was read."""
        import firedrake as fd

        from ..fields import loading
        from ..fields.choice import Choice

        name, *words = KEYWORD.split(self.field or "")
        given = dict(zip(words[::2], words[1::2], strict=True))
        if name and loading.has_one_field(Path(self.path)) and "columns" not in given:
            raise DataError(f"{self.path} has no fields to choose from; leave out :{name}")
        columns = given["columns"].split(",") if "columns" in given else None
        step: str | int | None = given.get("step")
        with suppress(ValueError):
            step = int(given.get("step", ""))
        choice = Choice.checked(name or None, columns, given.get("rows"), step)
        return loading.load(self.path, fd.FunctionSpace(mesh, "CG", 1), choice, boundary_only)


def _split(text: str) -> DataFile:
    """The longest start that names a file is the path, since both parts may hold colons."""
    # A shell leaves the ~ in NAME=~/file alone.
    text = os.path.expanduser(text)
    path = text
    while ":" in path and not os.path.exists(path):
        path = path.rpartition(":")[0]
    return DataFile(path, text[len(path) + 1 :] or None)
