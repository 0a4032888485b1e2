"""The manual lists every public name, option and flag."""

import re
import sys
from types import ModuleType
from typing import NamedTuple

import pytest
from common import ROOT
from make_reference import PAGE, reference
from mpi4py import MPI

import firedrake_ma
from firedrake_ma.cli.arguments import COMMANDS, FLAGS
from firedrake_ma.newton.options import KNOWN


def test_reference_is_current():
    if PAGE.read_text() != reference():
        pytest.fail(
            "docs/reference.md is out of date: scripts/run python scripts/make_reference.py"
        )


def test_reference_has_each_kind_of_name_once():
    names = re.findall(r"^### `(.*)`", reference(), re.MULTILINE)
    assert len(names) == len(set(names))
    exported = {"adapt", "DataError", "domains.disk", "plotting.grid", "cli.main"}
    assert exported | {"MongeAmpereSolver.solve", "solver.Report", "Round", "Level"} <= set(names)


def test_new_module_appears_with_its_function_record_and_method(monkeypatch):
    class Cut(NamedTuple):
        """A cut."""

        def save(self, path) -> None:
            """Save it."""

    def cut(depth: float = 1, *, comm=MPI.COMM_WORLD) -> list[Cut] | None:
        """Cut a*b*c, or `a*b`.

        Returns:
            Cuts: the new ones.
        """

    module = ModuleType("firedrake_ma.knives", "Sharp things.")
    module.__all__, module.cut = ["cut"], cut
    Cut.__module__ = Cut.save.__module__ = module.__name__
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(firedrake_ma, "knives", module, raising=False)
    monkeypatch.setattr(firedrake_ma, "__all__", [*firedrake_ma.__all__, "knives"])
    section = reference().partition("## Knives\n")[2].partition("\n## ")[0]
    assert list(filter(None, section.splitlines())) == [
        "Sharp things.",
        "### `knives.cut`",
        "`knives.cut(depth=1, *, comm=COMM_WORLD)`",
        r"Cut a\*b\*c, or `a*b`.",
        "**Returns**",
        "- `Cuts`: the new ones.",
        "### `Cut`",
        "A cut.",
        "### `Cut.save`",
        "`Cut.save(path)`",
        "Save it.",
    ]


def first_column(page):
    rows = re.findall(r"^\| (.*?) \|", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    return set(re.findall(r"`([\w-]+)", " ".join(rows)))


def test_options_are_listed():
    assert {name for name in first_column("options.md") if name.startswith("ma_")} == set(KNOWN)


def test_commands_and_flags_are_listed():
    listed = first_column("command-line.md")
    assert {name for name in listed if name.startswith("--")} == set(FLAGS)
    assert set(COMMANDS) <= listed
