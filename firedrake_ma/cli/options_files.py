"""PETSc's options files, plain and YAML.

They are read here, by PETSc's rules, and it gets only their options. Its own reader, tried on the
cases of tests/cli/test_petsc_options.py, crashes on a file that names itself, and takes
-ksp_type=gmres for a name without a word. It refuses a byte-order mark, says only "Invalid
argument" of UTF-16, and names neither the file nor the line of a mistake in YAML.
"""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import DataError

FILE, YAML_FILE, YAML_STRING = "options_file", "options_file_yaml", "options_string_yaml"
YAML_SUFFIXES = (".yaml", ".yml", ".json")
WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
NAME = re.compile(r"[A-Za-z][!-9;<>-~]*")
# -inf is a value.
OPTION = re.compile(r"--?(?!inf(inity)?$|nan$)[A-Za-z].*", re.I)
# Files that name each other more deeply than this do so in a circle. It is far above any real
# nesting, and far below Python's limit on recursion.
DEEPEST = 20


class Option(NamedTuple):
    name: str  # without the dash
    value: str | None
    place: str = ""  # as in "options.txt, line 3: "
    is_alias: bool = False  # if so, `value` is the name that `name` stands for


def expand(options: Iterable[Option], depth: int = 0) -> Iterator[Option]:
    """`options`, with each file's own in the place where it is named."""
    for option in options:
        kind = option.name.lower()
        if kind not in (FILE, YAML_FILE, YAML_STRING):
            yield option
        elif depth > DEEPEST:
            raise DataError(f"{option.place}the options files name each other in a circle")
        elif kind == YAML_STRING:
            yield from expand(_yaml(option.value or "", f"-{kind}"), depth + 1)
        else:
            yield from expand(_read(option), depth + 1)


def _read(option: Option) -> list[Option]:
    # core loads NumPy, which --help does without.
    from ..core import text

    given = option.value or ""
    path = given if os.path.isfile(given) else os.path.expandvars(given.removesuffix(":yaml"))
    if not os.path.isfile(path):
        raise DataError(
            f"{option.place}-{option.name} needs a file, and there is none named {option.value}"
        )
    try:
        lines = text.read_lines(Path(path))
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    named_yaml = option.name.lower() == YAML_FILE or given.endswith(":yaml")
    if named_yaml or path.lower().endswith(YAML_SUFFIXES) or lines[0].startswith(("%YAML ", "---")):
        options = _yaml("\n".join(lines), path)
    else:
        options = list(_plain(lines, path))
    for found in options:
        if text.UNREADABLE in (found.value or ""):
            raise DataError(f"{found.place}{found.value} is not in UTF-8; save the file as that")
    return options


def _plain(lines: list[str], path: str) -> Iterator[Option]:
    for number, line in enumerate(lines, 1):
        place = f"{path}, line {number}: "
        words = ["".join(groups) for groups in WORD.findall(line.partition("#")[0])]
        match words:
            case []:
                continue
            case [alias, new, old] if alias.lower() == "alias" and new[:1] == old[:1] == "-":
                yield Option(new[1:], old[1:], place, is_alias=True)
            case [key] if _is_key(key):
                yield Option(key[1:], None, place)
            case [key, value] if _is_key(key) and not OPTION.fullmatch(value):
                yield Option(key[1:], value or None, place)
            case _:
                raise DataError(
                    f'{place}"{line.strip()[:60]}" is not of the form -name or -name value; write '
                    "one option on each line, and # before a comment"
                )


def _is_key(word: str) -> bool:
    return word.startswith("-") and bool(NAME.fullmatch(word[1:]))


def _yaml(source: str, origin: str) -> list[Option]:
    import yaml

    # PETSc's parser takes a tab between words, and PyYAML's own does not.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        documents = list(yaml.compose_all(source, loader))
        return [option for document in documents for option in _mapping(document, "", origin)]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise DataError(f"{origin}, line {line}: this is not YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise DataError(f"{origin}: this is not YAML: {error}") from None
    except RecursionError:
        raise DataError(f"{origin}: a YAML anchor contains itself") from None


def _mapping(node: Any, prefix: str, origin: str) -> Iterator[Option]:
    """The options of a YAML node. A nested key is joined to its parent's by an underscore."""
    if node.value == "":
        return
    if node.id != "mapping":
        raise DataError(f"{_place(node, origin)}write name: value, with no dash before the name")
    for key, child in node.value:
        place = _place(key, origin)
        name = f"{prefix}{key.value}"
        if key.value == "<<":
            for merged in child.value if child.id == "sequence" else [child]:
                yield from _mapping(merged, prefix, origin)
        elif str(key.value).startswith("$$"):
            if str(child.tag).endswith("!include"):
                yield Option("prefix_push", prefix, place)
                yield Option(YAML_FILE, str(child.value), place)
                yield Option("prefix_pop", None, place)
        elif not NAME.fullmatch(name):
            raise DataError(f'{place}"{name}" is no option\'s name; write name: value, no dash')
        elif child.id == "mapping":
            yield from _mapping(child, f"{name}_", origin)
        elif child.id == "sequence":
            yield from _sequence(child, name, origin)
        else:
            yield Option(name, child.value or None, place)


def _sequence(node: Any, name: str, origin: str) -> Iterator[Option]:
    """A list is its items with commas between. An item with options of its own gives its key."""
    items = []
    for item in node.value:
        if item.id == "scalar":
            items.append(item.value)
        elif item.id == "mapping" and len(item.value) <= 1:
            keys = [str(key.value) for key, _ in item.value]
            if not any(key.startswith("$$") for key in keys):
                items += keys
                yield from _mapping(item, f"{name}_", origin)
        else:
            raise DataError(f"{_place(item, origin)}a list's item must be a value or have one key")
    yield Option(name, ",".join(filter(None, items)) or None, _place(node, origin))


def _place(node: Any, origin: str) -> str:
    return f"{origin}, line {node.start_mark.line + 1}: "
