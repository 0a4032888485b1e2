"""Keeps the package's inner work off pyadjoint's tape, and marks what has no derivative.

taping/ has the blocks that do have one.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape, stop_annotating
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import warn
from . import internals, parallel

AS_CONSTANT = "To treat the result as a constant, make the call inside `with stop_annotating():`"


def is_on() -> bool:
    return annotate_tape()


@contextmanager
def paused() -> Iterator[None]:
    """A context manager, and a decorator."""
    with stop_annotating():
        yield


def inputs_of(things: Iterable[Any]) -> list[Any]:
    """The Functions, Constants and meshes that these are or contain, each once."""
    found: dict[int, Any] = {}
    for thing in things:
        if isinstance(thing, fd.MeshGeometry):
            found[id(thing)] = thing
        elif isinstance(thing, ufl.core.expr.Expr):
            for terminal in traverse_unique_terminals(thing):
                if isinstance(terminal, fd.Function | fd.Constant):
                    found[id(terminal)] = terminal
    return [thing for thing in found.values() if can_follow(thing)]


def can_follow(thing: Any) -> bool:
    """Firedrake does not link a component to its vector on the tape. Warns if this is one."""
    if isinstance(thing, fd.Function) and internals.is_component(thing):
        warn(
            "the tape cannot follow w.sub(i) of a vector or tensor Function, so derivatives leave "
            "it out; use a scalar Function, or in an expression w[i]"
        )
        return False
    return True


def as_it_stands(guess: Any) -> Any:
    """While the tape is on, a copy of a Function, so that a replay starts where the solve did."""
    if not is_on() or not isinstance(guess, fd.Function):
        return guess
    with paused():
        return fd.Function(guess.function_space()).assign(guess)


def refuse(what: str) -> NoReturn:
    raise NotImplementedError(f"firedrake_ma has no derivative {what}")


def record(block: Block, outputs: Iterable[Any]) -> None:
    get_working_tape().add_block(block)
    for output in outputs:
        block.add_output(output.create_block_variable())


def numbers_of(thing: Any) -> np.ndarray:
    """A copy of what a Function, a Constant or a mesh holds on this rank."""
    if isinstance(thing, fd.Constant):
        return np.array(thing.values())
    function = thing.coordinates if isinstance(thing, fd.MeshGeometry) else thing
    return np.concatenate([np.ravel(part.dat.data_ro) for part in function.subfunctions])


def differ(first: Any, second: Any, comm: Any) -> bool:
    return parallel.anywhere(comm, not np.array_equal(numbers_of(first), numbers_of(second)))


def was_changed_unseen(thing: Any, comm: Any) -> bool:
    """Whether a Function, a Constant or a mesh is no longer what the tape last saved of it.

    An old tape's copy is gone once Python has collected it, which may be so on some ranks only.
    """
    saved = _last_saved(thing)
    is_saved = parallel.anywhere(comm, saved is not None)
    return is_saved and (parallel.anywhere(comm, saved is None) or differ(thing, saved, comm))


def _last_saved(thing: Any) -> Any:
    variable = thing.block_variable
    if isinstance(thing, fd.MeshGeometry):
        # Asking the tape for a saved mesh would move the mesh back.
        return variable.checkpoint if isinstance(variable.checkpoint, fd.Function) else None
    return None if variable.checkpoint is None else variable.saved_output


@contextmanager
def undifferentiated(name: str, inputs: Iterable[Any], comm: Any) -> Iterator[list[Any]]:
    """Pauses the tape. A derivative through what is added to the yielded list is then an error."""
    outputs: list[Any] = []
    block = _Opaque(name, inputs_of(inputs), comm) if is_on() else None
    with paused():
        yield outputs
    if block:
        record(block, filter(can_follow, outputs))


def leaves_as_plain_numbers(name: str, inputs: Iterable[Any]) -> None:
    """The tape cannot follow an array, so a derivative with respect to its `inputs` only warns."""
    if is_on():
        record(_Leak(name, inputs_of(inputs)), [])


class _Marker(Block):
    def __init__(self, name: str, inputs: list[Any]) -> None:
        super().__init__()
        self._name = name
        for thing in inputs:
            self.add_dependency(thing)

    def __str__(self) -> str:
        return self._name

    def _is_controlled(self) -> bool:
        return any(variable.is_control_dependent for variable in self.get_dependencies())


class _Leak(_Marker):
    def evaluate_adj(self, markings: bool = False) -> None:
        if self._is_controlled():
            warn(
                f"{self._name} gave plain numbers that depend on a control, and the derivative "
                f"leaves out any use of them. {AS_CONSTANT}"
            )

    evaluate_tlm = evaluate_adj


class _Opaque(_Marker):
    def __init__(self, name: str, inputs: list[Any], comm: Any) -> None:
        super().__init__(name, inputs)
        self._comm = comm
        self._tape = get_working_tape()
        self._recorded = [numbers_of(thing) for thing in inputs]

    def evaluate_adj(self, markings: bool = False) -> None:
        used = any(output.adj_value is not None for output in self.get_outputs())
        if used and self._is_controlled():
            self._refuse()

    evaluate_hessian = evaluate_adj

    def evaluate_tlm(self, markings: bool = False) -> None:
        if any(variable.tlm_value is not None for variable in self.get_dependencies()):
            for number in self._unused_numbers():
                number.add_tlm_output(math.nan)

    def recompute(self, markings: bool = False) -> None:
        now = (numbers_of(variable.saved_output) for variable in self.get_dependencies())
        same = all(map(np.array_equal, now, self._recorded))
        if parallel.anywhere(self._comm, not same):
            for number in self._unused_numbers():
                number.checkpoint = AdjFloat(math.nan)

    def _unused_numbers(self) -> list[Any]:
        """Refuse if a later block uses an output. One that is a number may still be the goal."""
        outputs = self.get_outputs()
        for block in self._tape.get_blocks():
            if any(variable in outputs for variable in block.get_dependencies()):
                self._refuse()
        return [output for output in outputs if isinstance(output.output, AdjFloat)]

    def _refuse(self) -> NoReturn:
        refuse(f"through {self._name}, and cannot replay it. {AS_CONSTANT}")
