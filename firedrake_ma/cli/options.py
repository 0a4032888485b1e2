"""PETSc's options on the command line, and how they reach PETSc."""

import difflib
import re
import sys
from collections import deque
from collections.abc import Sequence
from importlib import import_module

from ..errors import DataError
from . import options_files
from .arguments import FLAGS, FORMULAS
from .options_files import Option

# By name, without the dash. An option with no value has None.
PetscOptions = dict[str, str | None]

OUR_FLAG = re.compile(r"--[a-z][-a-z]*(=.*)?|-o")
PETSC_OPTION = re.compile(r"-[A-Za-z]\w+(=.*)?")
# Not a negative number, nor -inf. PETSc's -info is a flag.
ANY_FLAG = re.compile(r"--?(?!inf(?!o))[A-Za-z]")
# Their values may start with a minus, as options do.
FREE_TEXT = [*FORMULAS, "--title"]
# What a name that is not PETSc's may have been meant as.
MEANINGS = {flag.removeprefix("--"): flag for flag in FLAGS}
MEANINGS |= {"out": "--output", "delta": "-ma_delta", "theta": "-ma_theta"}
MEANINGS |= {"tol": "--tolerance"}
# PETSc's handler would answer SIGTERM with a stack trace, and leave half-written files.
OUR_SIGNALS = "no_signal_handler"


def split(words: Sequence[str]) -> tuple[list[str], list[Option]]:
    """Our words, and PETSc's options."""
    ours, options = [], []
    left = deque(words)
    while left:
        word = left.popleft()
        name, equals, value = word.lstrip("-").partition("=")
        if word in FREE_TEXT and left and not OUR_FLAG.fullmatch(left[0]):
            ours.append(f"{word}={left.popleft()}")
        elif PETSC_OPTION.fullmatch(word):
            _refuse_if_ours(name)
            if not equals and left and not ANY_FLAG.match(left[0]):
                value = left.popleft()
            options.append(Option(name, value or None))
        else:
            if ANY_FLAG.match(word) and word.partition("=")[0] not in FLAGS:
                _refuse_near_miss(word.partition("=")[0])
            ours.append(word)
    return ours, options


def _meaning(name: str) -> str | None:
    """The flag of ours that `name` is, or nearly is."""
    name = name.lower().replace("_", "-")
    for known, flag in MEANINGS.items():
        if sorted(name) == sorted(known):
            return flag
    # A hyphen where we have none is a prefix of PETSc's, as in -order2_ksp_type.
    alike = [known for known in MEANINGS if ("-" in known) == ("-" in name)]
    close = difflib.get_close_matches(name, alike, n=1, cutoff=0.8)
    return MEANINGS[close[0]] if close else None


def _refuse_if_ours(name: str, place: str = "") -> None:
    """PETSc ignores what it does not know, so -size 0.3 would run with the default size."""
    if flag := _meaning(name):
        where = " on the command line" if place and flag in FLAGS else ""
        raise DataError(f"{place}there is no option -{name}; did you mean {flag}{where}?")


def _refuse_near_miss(word: str) -> None:
    name = word.lstrip("-")
    meant = _meaning(name)
    if not meant and word.startswith("--") and "_" in name:
        meant = f"-{name}"
    if meant:
        raise DataError(f"there is no option {word}; did you mean {meant}?")


def resolve(given: list[Option], order: str | None, scheme: str | None = None) -> PetscOptions:
    """What PETSc would make of `given`, with files, prefixes and aliases. The last value wins.

    `order` and `scheme` are the flags of those names.
    """
    options: PetscOptions = {}
    prefixes = []
    aliases = {}
    for option in options_files.expand(given):
        if option.is_alias:
            aliases[option.name] = option.value
        elif option.name == "prefix_push":
            if option.value is None:
                raise DataError(f"{option.place}-prefix_push needs a prefix")
            prefixes.append(option.value)
        elif option.name == "prefix_pop":
            if not prefixes:
                raise DataError(f"{option.place}-prefix_pop has no -prefix_push before it")
            prefixes.pop()
        else:
            name = "".join([*prefixes, option.name])
            name = aliases.get(name) or name
            _refuse_if_ours(name, option.place)
            options[name] = option.value
    for flag, value in {"order": order, "scheme": scheme}.items():
        if value is None:
            continue
        if any(option.name == f"ma_{flag}" and option.value != str(value) for option in given):
            raise DataError(f"--{flag} and -ma_{flag} disagree; give one of them")
        options[f"ma_{flag}"] = value
    return options


def start_firedrake(options: PetscOptions) -> None:
    """Import Firedrake, which hands sys.argv to PETSc."""
    original = sys.argv
    sys.argv = [*original[:1], f"-{OUR_SIGNALS}"]
    for name, value in options.items():
        sys.argv.append(f"-{name}")
        if value:
            sys.argv.append(value)
    try:
        import_module("firedrake")
    finally:
        sys.argv = original
