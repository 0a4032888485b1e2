"""What a user says about a file that can be read in several ways, and how messages ask for it."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError

# A message lists no more names than this, so that a wide table's stays one line.
LISTED = 12


class Choice(NamedTuple):
    """The keywords of `load_field`."""

    name: str | None = None
    columns: tuple[str, ...] | None = None
    rows: str | None = None
    step: int | None = None

    @staticmethod
    def checked(name: Any, columns: Any, rows: Any, step: Any) -> "Choice":
        if not isinstance(name, str | None):
            raise DataError(f"name must be a string, not {type(name).__name__}")
        if columns is not None:
            given = list(columns) if isinstance(columns, list | tuple | range | np.ndarray) else []
            if not given or not all(isinstance(column, str | Integral) for column in given):
                raise DataError(
                    f'columns must be a list of names, or of numbers from 1, as in ["lon", "lat"], '
                    f"not {columns!r}"
                )
            columns = tuple(str(column).strip() for column in given)
        if rows not in (None, "x", "y", "-y"):
            raise DataError(f'rows must be "x", "y" or "-y", not {rows!r}')
        if not isinstance(step, Integral | None):
            raise DataError(f"step must be a whole number, not {step!r}")
        return Choice(name, columns, rows, None if step is None else int(step))

    def allow(self, kind: str, *keywords: str) -> None:
        """Refuse any other keyword than these, which are all that `kind` of file can obey."""
        for keyword in ("columns", "rows", "step"):
            if keyword not in keywords and getattr(self, keyword) is not None:
                raise DataError(f"{keyword}= has no meaning for {kind}; leave it out")

    def step_among(self, steps: Sequence[int], what: str) -> int:
        """The chosen one of `steps`, or the only one. `what` is "it" or a field's name."""
        if self.step is None and len(steps) == 1:
            return steps[0]
        if self.step is not None and self.step in steps:
            return self.step
        if self.step is not None and -len(steps) <= self.step < 0:
            return steps[self.step]
        known = listed([str(step) for step in steps])
        raise DataError(
            f"{what} has the steps {known}; choose one, as in {how('step', steps[-1])}, "
            "where -1 is the last"
        )


def how(keyword: str, value: str | int | Sequence[str | int]) -> str:
    """A choice as it is written on the command line and in Python."""
    words = [value] if isinstance(value, str | int) else value
    prefix = "" if keyword == "name" else f"{keyword}="
    python = repr(value).replace("'", '"')
    return f"FILE:{prefix}{','.join(map(str, words))} or load_field's {keyword}={python}"


def listed(names: Sequence[str]) -> str:
    if len(names) > LISTED:
        names = [*names[: LISTED - 1], "...", names[-1]]
    return ", ".join(names)


def choose(names: Sequence[str], name: str | None, kind: str) -> int:
    """The index of `name`, in any letter case, or of the only one. `kind` is "column" or so."""
    if not names:
        raise DataError(f"it has no {kind}")
    if name is None:
        if len(names) == 1:
            return 0
        raise DataError(
            f"it has more than one {kind} ({listed(names)}); choose one, as in "
            f"{how('name', names[-1])}"
        )
    matches = [k for k, known in enumerate(names) if known == name]
    matches = matches or [k for k, known in enumerate(names) if known.lower() == name.lower()]
    if len(matches) != 1:
        count = "more than one" if matches else "no"
        raise DataError(f"it has {count} {kind} named {name}; it has {listed(names)}")
    return matches[0]
