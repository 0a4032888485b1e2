"""No public function leaves its inner work on the tape."""

import doctest
import inspect
import sys
import traceback

import pytest
from pyadjoint import Tape

import firedrake_ma
from firedrake_ma import domains, plotting

pytestmark = pytest.mark.usefixtures("tape", "coarse_pictures")

PUBLIC = [
    getattr(module, name)
    for module in (firedrake_ma, plotting)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
]
PUBLIC += [domains.disk, domains.load]
PACKAGE = firedrake_ma.__path__[0]
# These record the package's own blocks.
ALLOWED = ("core/tape.py", "taping/block.py")


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_example_records_only_the_packages_own_blocks(thing, tmp_path, monkeypatch):
    strays = []
    add_block = Tape.add_block

    def watched(tape, block):
        files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
        nearest = next(name for name in files if name.startswith((PACKAGE, "<doctest")))
        if nearest.startswith(PACKAGE) and not nearest.endswith(ALLOWED):
            strays.append((nearest, type(block).__name__))
        return add_block(tape, block)

    monkeypatch.setattr(Tape, "add_block", watched)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__name__, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed
    assert strays == []
