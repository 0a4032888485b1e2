"""PETSc's errors and reasons, in words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from ..errors import DataError

# PETSc's PETSC_ERR_MEM.
OUT_OF_MEMORY = 55


class OptionError(IntEnum):
    """The codes PETSC_ERR_... that options can cause. petsc4py has no names for them."""

    SUP = 56
    ORDER = 58
    ARG_SIZ = 60
    ARG_WRONG = 62
    ARG_OUTOFRANGE = 63
    FILE_OPEN = 65
    FILE_WRITE = 67
    MAT_LU_ZRPVT = 71
    ARG_WRONGSTATE = 73
    ARG_INCOMP = 75
    PLIB = 77
    USER = 83
    ARG_UNKNOWN_TYPE = 86
    MISSING_FACTOR = 92
    USER_INPUT = 95


@contextmanager
def in_plain_words(methods_chosen: bool = True) -> Iterator[None]:
    """Raise what a callback raised, and PETSc's complaints as one sentence.

    Unless the user has chosen methods, the options are not at fault: the numbers broke down.
    """
    try:
        yield
    except PETSc.Error as error:
        cause = error.__cause__
        while isinstance(cause, PETSc.Error):
            error = cause
            cause = error.__cause__
        if cause is not None:
            # petsc4py wraps whatever passes through PETSc, a KeyboardInterrupt too.
            raise cause from cause.__cause__
        if error.ierr == OUT_OF_MEMORY:
            raise MemoryError(f"PETSc ran out of memory: {_complaint(error)}") from error
        if error.ierr not in set(OptionError):
            raise
        if not methods_chosen:
            raise fd.ConvergenceError(
                f"the solve broke down in PETSc: {_complaint(error)}"
            ) from error
        raise DataError(f"PETSc cannot use the solver options: {_complaint(error)}") from error


def _complaint(error: PETSc.Error) -> str:
    """The last message, which may have several lines, without the rank in front of it."""
    message = re.split(r"^\[\d+\] ", str(error), flags=re.MULTILINE)[-1]
    return " ".join(message.split())


def failure(snes: PETSc.SNES) -> str | None:
    """Why the last solve did not converge, if it did not."""
    reason = snes.getConvergedReason()
    if reason > 0:
        return None
    text = f"{_name(PETSc.SNES.ConvergedReason, reason)} after {snes.getIterationNumber()} steps"
    if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
        text += f" ({_name(PETSc.KSP.ConvergedReason, snes.getKSP().getConvergedReason())})"
    return text


def _name(reasons: Any, code: int) -> str:
    names = (name for name, value in vars(reasons).items() if value == code)
    return next(names, str(code))
