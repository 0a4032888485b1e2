"""The package's exceptions and its warning."""

import numbers
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any


class DataError(ValueError):
    """The data, the space or an option cannot be used."""


class MeshError(ValueError):
    """The mesh, or the file or shape that it comes from, cannot be used."""


class MongeAmpereWarning(UserWarning):
    """There is a result, but it may not be the one that was asked for."""


def warn(message: str) -> None:
    """Warn at the user's line. Call it on every rank, since a warning may be set to raise."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MongeAmpereWarning, stacklevel=level)


def format_point(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{x + 0.0:.6g}" for x in point) + ")"


def positive(name: str, value: Any, error: type[ValueError] = DataError) -> float:
    """`value` as a float, if it is a positive, finite number or a Constant that holds one."""
    if isinstance(value, numbers.Real | str) or getattr(value, "ufl_shape", None) == ():
        try:
            if not isinstance(value, bool) and 0 < float(value) < float("inf"):
                return float(value)
        except (TypeError, ValueError):
            pass
    raise error(f"{name} must be a positive, finite number, not {value!r}")
