"""Each public docstring stands on its own, and has an example that runs."""

import doctest
import inspect
import re
from functools import cached_property

import firedrake.adjoint  # noqa: F401 (it teaches the tape about numbers)
import pytest
from make_reference import described, items, parameters, parsed
from public_names import entries
from pyadjoint import Tape

import firedrake_ma

ENTRIES = entries()

PACKAGE = firedrake_ma.__path__[0]
# These record the package's own blocks.
TAPING = ("core/tape.py", "taping/block.py")


def each(chosen):
    return pytest.mark.parametrize("entry", chosen, ids=lambda entry: entry.name)


def listed(entry, key):
    return [item.args[1].lstrip("*") for item in items(parsed(entry), key)]


def attributes(kind):
    """A class's own fields and properties, and what it stores on `self`."""
    stored = re.findall(r"\bself\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(kind))
    properties = [
        name for name, m in vars(kind).items() if isinstance(m, property | cached_property)
    ]
    names = {*inspect.get_annotations(kind), *stored, *properties}
    return {name for name in names if not name.startswith("_")}


@each(ENTRIES)
def test_docstring_stands_on_its_own(entry):
    docstring = parsed(entry)
    assert docstring.short_description
    assert listed(entry, "param") == [parameter.name for parameter in parameters(entry)]
    if inspect.isclass(entry.thing):
        inherited = set(dir(entry.thing.__base__))
        assert set(listed(entry, "attribute")) - inherited == attributes(entry.thing) - inherited
    else:
        returns = inspect.signature(entry.thing).return_annotation is not None
        assert bool(docstring.returns) == returns, "Returns: is for all that do not return None"
    assert any(">>> " in example.description for example in docstring.examples), "no Example:"
    names = "|".join(re.escape(other.name) for other in ENTRIES)
    prose = " ".join(entry.thing.__doc__.split())
    assert not re.findall(rf"\b(?:As in|Likewise|as in `?(?:{names})(?!\())\b", prose)


@each(ENTRIES)
def test_reference_loses_no_word(entry):
    """The parser silently drops a section that it does not know, and text that follows one."""
    titles = {"Args", "Examples"}
    assert set(re.findall(r"\w+", entry.thing.__doc__)) - titles <= set(
        re.findall(r"\w+", described(entry))
    )


@each([entry for entry in ENTRIES if parsed(entry).examples])
@pytest.mark.usefixtures("tape")
def test_example_runs_and_leaves_no_inner_work_on_the_tape(entry, tmp_path, monkeypatch):
    strays = []
    add_block = Tape.add_block

    def watched(tape, block):
        files = (frame.filename for frame in inspect.stack(0))
        nearest = next(name for name in files if name.startswith((PACKAGE, "<doctest")))
        if nearest.startswith(PACKAGE) and not nearest.endswith(TAPING):
            strays.append((nearest, type(block).__name__))
        return add_block(tape, block)

    monkeypatch.setattr(Tape, "add_block", watched)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(entry.thing.__doc__, {}, entry.name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(example)
    assert result.attempted and not result.failed
    assert strays == []
