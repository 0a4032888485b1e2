"""Checks of a taped computation against the same computation, run again without the tape."""

import firedrake as fd
import pytest
from firedrake.adjoint import Control, ReducedFunctional, stop_annotating, taylor_test


def misfit(u):
    """A cost for any scalar. Each other form takes three kernels to compile and differentiate."""
    return fd.assemble((u - 2) ** 2 * fd.dx)


def direction_for(control):
    """A smooth change that is nowhere 0."""
    space = control.function_space()
    with stop_annotating():
        direction = fd.Function(space)
        if space.ufl_element().family() == "Real":
            return direction.assign(0.7)
        x = fd.SpatialCoordinate(space.mesh())
        wave = 1.2 + fd.sin(3 * x[0] + 2 * x[1])
        return direction.interpolate(
            fd.as_vector([wave, -(wave**2)]) if space.value_shape else wave
        )


def assert_differentiated(cost, control, step=1e-4, rel=1e-4, taylor=1e-2):
    """`cost()` computes a number from `control`. A `taylor` of None leaves that test out."""
    functional = ReducedFunctional(cost(), Control(control))
    direction = direction_for(control)
    with stop_annotating():
        start = control.copy(deepcopy=True)
        adjoint = fd.assemble(fd.action(functional.derivative(), direction))
        tangent = functional.tlm(direction)
        ends = []
        for sign in (1, -1):
            control.assign(start + sign * step * direction)
            ends.append(cost())
        replayed = functional(control)
        control.assign(start)
        slope = (ends[0] - ends[1]) / (2 * step)
        assert abs(slope) > 1e-6
        assert adjoint == pytest.approx(slope, rel=rel)
        assert tangent == pytest.approx(adjoint, rel=1e-6)
        assert abs(replayed - ends[1]) < 1e-3 * abs(ends[0] - ends[1])
        if taylor:
            small = fd.Function(control.function_space()).assign(taylor * direction)
            assert float(taylor_test(functional, start, small)) >= 1.9
