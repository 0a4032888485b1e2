"""Finds what is public: the exported names, their methods, and the records that those return."""

import inspect
import typing
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import firedrake_ma
from firedrake_ma import cli, plotting, preconditioner


class Entry(NamedTuple):
    """`feature` is the package's top-level module or folder through which a user reaches it."""

    name: str
    thing: Any
    feature: str
    is_record: bool = False


def namespaces() -> dict[str, ModuleType]:
    """The submodules whose names a user writes with a dot, as in `domains.disk`."""
    exported = {name: getattr(firedrake_ma, name) for name in firedrake_ma.__all__}
    modules = {name: thing for name, thing in exported.items() if inspect.ismodule(thing)}
    return modules | {"plotting": plotting}


def entries() -> list[Entry]:
    """Each once. A method follows its class, and a record the first function that returns it."""
    exported = list(_exported())
    seen = {entry.thing for entry in exported}

    def with_dependants(entry: Entry) -> Iterator[Entry]:
        yield entry
        for dependant in _methods(entry) if inspect.isclass(entry.thing) else _records(entry):
            if dependant.thing not in seen:
                seen.add(dependant.thing)
                yield from with_dependants(dependant)

    found = [each for entry in exported for each in with_dependants(entry)]
    # PETSc calls the preconditioner's methods; no user does.
    return [*found, Entry("preconditioner.TwoLevel", preconditioner.TwoLevel, "preconditioner")]


def _exported() -> Iterator[Entry]:
    modules = namespaces()
    for name in firedrake_ma.__all__:
        if name not in modules:
            thing = getattr(firedrake_ma, name)
            yield Entry(name, thing, thing.__module__.split(".")[1])
    for feature, module in modules.items():
        for name in module.__all__:
            yield Entry(f"{feature}.{name}", getattr(module, name), feature)
    yield Entry("cli.main", cli.main, "cli")


def _methods(owner: Entry) -> Iterator[Entry]:
    for name, member in inspect.getmembers(owner.thing, callable):
        if not name.startswith("_") and _is_ours(member):
            yield Entry(f"{owner.name}.{name}", member, owner.feature)


def _records(function: Entry) -> Iterator[Entry]:
    """A record's name has its feature before it, if it can be imported from there."""
    home = import_module(f"firedrake_ma.{function.feature}")
    for kind in _classes_in(typing.get_type_hints(function.thing).get("return")):
        is_exported = kind.__name__ in getattr(home, "__all__", ())
        name = f"{function.feature}.{kind.__name__}" if is_exported else kind.__name__
        yield Entry(name, kind, function.feature, is_record=True)


def _classes_in(hint: Any) -> Iterator[type]:
    """The package's classes in a type hint. One of its lists stands for the class of its items."""
    inner = typing.get_args(hint)
    if inspect.isclass(hint) and _is_ours(hint):
        if issubclass(hint, list):
            inner = hint.__orig_bases__
        else:
            yield hint
    for part in inner:
        yield from _classes_in(part)


def _is_ours(thing: Any) -> bool:
    return (getattr(thing, "__module__", None) or "").startswith("firedrake_ma.")
