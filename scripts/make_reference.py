"""Regenerates docs/reference.md from the public docstrings.

scripts/run python scripts/make_reference.py
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

from docstring_parser import Docstring, DocstringMeta, google
from mpi4py import MPI
from public_names import Entry, entries, namespaces

PAGE = Path(__file__).parents[1] / "docs/reference.md"
OPENING = """\
<!-- Do not edit. scripts/make_reference.py writes this page from the docstrings. -->

# Python reference

Every public name is here, with the text that `help()` shows. Import it, or the module before its
dot, from `firedrake_ma`, as in `from firedrake_ma import adapt, domains`. A record, such as a
report, follows the function that returns it. Whatever else the modules hold is internal."""

# Each section's features, in order. A feature that is not here gets a section under its own name.
SECTIONS = {
    "Solving": ["problem", "solver", "envelope"],
    "Tolerances and studies": ["adaptivity", "studies"],
    "Transport": ["transport"],
    "Mesh movement": ["mover"],
    "Lenses and mirrors": ["optics"],
    "Values and derivatives": ["extension", "recovery"],
    "Data": ["fields", "output", "masses"],
    "Domains": ["domains"],
    "Plotting": ["plotting"],
    "The operator": ["operator", "barriers"],
    "Errors": ["errors"],
    "The rest": ["preconditioner", "cli"],
}
SEE_ALSO = {
    "Solving": "[How a solve works](concepts.md), the [options](options.md), "
    "the [default δ and θ](method.md#the-default-δ-and-θ), [other equations](equations.md) "
    "and [the estimate](orders.md#the-estimate)",
    "Tolerances and studies": "[Solving to a tolerance](adaptivity.md) and [Studies](studies.md)",
    "Transport": "[Optimal transport](transport.md)",
    "Mesh movement": "[Mesh movement](mesh-movement.md)",
    "Lenses and mirrors": "[Lenses and mirrors](lens.md)",
    "Values and derivatives": "[Derivatives](orders.md#derivatives)",
    "Data": "[Measured data](data.md), the [command's output](command-line.md#output) "
    "and [Point masses](adaptivity.md#point-masses)",
    "Domains": "[Domains](domains.md), for the tags of the sides and the file formats",
    "Plotting": "[Pictures](studies.md#pictures)",
    "The operator": "[The scheme](method.md#the-scheme)",
    "Errors": "[Errors](options.md#errors)",
    "The rest": "[Which options to try](choosing.md#which-options-to-try) "
    "and [The command line](command-line.md)",
}
# By docstring_parser's key for each kind of item.
LISTS = {"param": "Arguments", "attribute": "Attributes", "returns": "Returns", "raises": "Raises"}


def reference() -> str:
    found = entries()
    placed = {feature for features in SECTIONS.values() for feature in features}
    others = {e.feature.capitalize(): [e.feature] for e in found if e.feature not in placed}
    *main, rest = SECTIONS.items()
    sections = dict([*main, *others.items(), rest])
    contents = " · ".join(f"[{title}](#{title.lower().replace(' ', '-')})" for title in sections)
    paragraphs = [OPENING, contents]
    for title, features in sections.items():
        paragraphs += _section(title, features, found)
    return "\n\n".join(paragraphs) + "\n"


def _section(title: str, features: list[str], found: list[Entry]) -> Iterator[str]:
    yield f"## {title}"
    if title in SEE_ALSO:
        yield f"See also {SEE_ALSO[title]}."
    for feature in features:
        if module := namespaces().get(feature):
            yield _escaped(inspect.getdoc(module))
        yield from (described(entry) for entry in found if entry.feature == feature)


def parsed(entry: Entry) -> Docstring:
    return google.parse(entry.thing.__doc__)


def items(docstring: Docstring, key: str) -> list[DocstringMeta]:
    """An item's `args` are its key, and then its name if it has one."""
    return [item for item in docstring.meta if item.args[0] == key]


def parameters(entry: Entry) -> list[inspect.Parameter]:
    if not _is_called_by_users(entry):
        return []
    return [p for p in inspect.signature(entry.thing).parameters.values() if p.name != "self"]


def _is_called_by_users(entry: Entry) -> bool:
    """The package itself makes the records and the exceptions."""
    is_exception = inspect.isclass(entry.thing) and issubclass(entry.thing, Exception)
    return not (entry.is_record or is_exception)


def described(entry: Entry) -> str:
    docstring = parsed(entry)
    gap = "\n\n" if docstring.blank_after_short_description else "\n"
    summary = gap.join(filter(None, [docstring.short_description, docstring.long_description]))
    paragraphs = [f"### `{entry.name}`", _declaration(entry), _escaped(summary)]
    for key, title in LISTS.items():
        if listed := items(docstring, key):
            paragraphs += [f"**{title}**", "\n".join(map(_item, listed))]
    for example in docstring.examples:
        paragraphs += ["**Example**", f"```pycon\n{example.description}\n```"]
    return "\n\n".join(filter(None, paragraphs))


def _declaration(entry: Entry) -> str:
    """The signature, or for a record or an exception the class that it extends."""
    if not _is_called_by_users(entry):
        base = entry.thing.__base__
        return "" if base in (object, tuple) else f"A subclass of `{base.__name__}`."
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters(entry)])
    return f"`{entry.name}{bare}`".replace(repr(MPI.COMM_WORLD), "COMM_WORLD")


def _item(item: DocstringMeta) -> str:
    text = _escaped(" ".join(item.description.split()))
    return f"- `{item.args[1]}`: {text}" if item.args[1:] else text


def _escaped(text: str) -> str:
    """Outside code, Markdown would take * for emphasis, and < before a letter for a tag."""
    code_or_mark = r"`[^`]*`|^    .*|\*|<(?=[a-zA-Z])"
    escapes = {"*": r"\*", "<": "&lt;"}
    return re.sub(code_or_mark, lambda m: escapes.get(m[0], m[0]), text, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
