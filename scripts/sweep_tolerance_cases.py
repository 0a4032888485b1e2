"""Exact solutions for `adapt`: smooth, singular at a point, steep along a side, and kinked.

A case's generator turns, shifts and stretches it. Its numbers are Constants, so that each formula
is compiled once.
"""

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.domain import extract_unique_domain

from firedrake_ma import MongeAmpereProblem, domains, point_mass
from firedrake_ma.core.arrays import Floats
from firedrake_ma.estimate.roughness import UNIT_BALL

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
# For each kind, the cases that the constants were tuned on, and those that were held out.
KINDS = {
    "smooth": (
        ("exponential", "vanishing side", "parabolic", "quartic"),
        ("soft ridge", "sum of exponentials", "narrow source"),
    ),
    "rough f": (("flat disk", "jump", "cusp"), ("half flat", "hidden source", "flat disk")),
    "singular point": (
        ("unbounded", "cone", "near a pole"),
        ("power corner", "bowl with a mass", "cone"),
    ),
    "steep side": (
        ("square", "hemisphere", "entropy", "root side", "power side", "thin layer"),
        ("parallelogram", "half ellipsoid", "entropy", "log side", "soft side", "power rim"),
    ),
    "kink": (("kink", "roof", "curved kink"), ("kink", "three planes", "curved kink")),
    "3D": (("exponential 3D", "kink 3D", "hemisphere 3D"), ("cone 3D", "roof 3D", "entropy 3D")),
}
# A distance below this is 0 in g, where its root would be an error.
ROUNDING = fd.Constant(1e-13)
Formula = Callable[[Any], Any]


class Case(NamedTuple):
    mesh: Callable[..., fd.MeshGeometry]
    exact: Formula
    # From x and u. The default is the determinant of the exact solution's Hessian.
    source: Callable[[Any, fd.Function], Any] | None = None

    def problem(self, h: Any) -> MongeAmpereProblem:
        u = fd.Function(fd.FunctionSpace(self.mesh(h=h), "CG", 1))
        x = fd.SpatialCoordinate(u.function_space().mesh())
        exact = self.exact(x)
        f = self.source(x, u) if self.source else _determinant(self.exact, x)
        return MongeAmpereProblem(u, f, exact)


def _determinant(exact: Formula, x: Any) -> Any:
    y = ufl.variable(x)
    u = ufl.replace(exact(y), {ROUNDING: ufl.as_ufl(1e-300)})
    # Firedrake fails on a Constant that drops out only while it compiles.
    return expand_derivatives(fd.det(ufl.diff(ufl.diff(u, y), y)))


def on_unit_square(points: Floats) -> Floats:
    """The solution for f = 1 and g = 0. From the centre, u_x = asinh(tan πx cos πy) / π."""
    along, across = np.sort(abs(points - 0.5), axis=1).T
    depth = np.maximum(0.5 - across, 1e-30)[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    # The fourth power smooths the logarithm at the side, from which the slope is integrated.
    t = (nodes + 1) / 2
    slopes = np.arcsinh(np.cos(np.pi * along)[:, None] / np.tan(np.pi * depth * t**4)) / np.pi
    return -(2 * depth * t**3 * slopes) @ weights


def parallelogram(edges: Floats) -> Case:
    """f = 1 and g = 0, on the one with these two edges from the origin."""

    def exact(x: Any) -> fd.Function:
        mesh = extract_unique_domain(x)
        unit = mesh.coordinates.dat.data_ro @ np.linalg.inv(edges)
        u = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        u.dat.data[:] = abs(np.linalg.det(edges)) * on_unit_square(unit)
        return u

    return Case(partial(domains.polygon, SQUARE @ edges), exact, lambda x, u: 1)


def random_polygon(rng: np.random.Generator, count: int) -> Floats:
    """Anticlockwise on the unit circle, with the origin well inside."""
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count) + rng.uniform()) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _depths(corners: Floats) -> list[Formula]:
    """The distance to each side."""

    def depth(normal: fd.Constant, offset: fd.Constant, x: Any) -> Any:
        return _positive(fd.dot(normal, x) - offset)

    normals = (np.roll(corners, -1, axis=0) - corners)[:, ::-1] * (-1, 1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    pairs = zip(normals, corners, strict=True)
    return [partial(depth, fd.Constant(n), fd.Constant(n @ corner)) for n, corner in pairs]


def _positive(value: Any) -> Any:
    return fd.conditional(value > ROUNDING, value, 1e-60)


def _radial(r: Any, more: Any) -> Any:
    """The integral of √(r² + more)."""
    root = fd.sqrt(r * r + more)
    return (r * root + more * fd.ln(r + root)) / 2


def case(name: str, seed: int) -> Case:
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    dim = 3 if name.endswith("3D") else 2
    corners = random_polygon(rng, rng.integers(3, 7))
    polygon = partial(domains.polygon, corners)
    square = partial(domains.polygon, SQUARE)
    shapes = [polygon, domains.disk, partial(domains.ellipse, 1, 0.6), partial(domains.lens, 1.3)]
    cube = partial(domains.box, 1, 1, 1)
    shape = shapes[rng.integers(4)] if dim == 2 else [domains.ball, cube][rng.integers(2)]
    place = rng.uniform(-0.15, 0.15, dim)
    centre = fd.Constant(place)
    turned = [fd.Constant(axis) for axis in np.linalg.qr(rng.normal(size=(dim, dim))).Q]
    depths = _depths(corners)

    def s(x: Any) -> Any:
        return fd.dot(x - centre, x - centre)

    def r(x: Any) -> Any:
        return fd.sqrt(s(x))

    def t(x: Any, axis: int = 0) -> Any:
        return fd.dot(x - centre, turned[axis])

    def no_mass(exact: Formula) -> Case:
        return Case(shape, exact, lambda x, u: 0)

    def with_jump(radius: float, more: float) -> Case:
        def exact(x: Any) -> Any:
            within = (1 + more) ** 0.5 * fd.min_value(r(x), radius) ** 2 / 2
            return within + _radial(fd.max_value(r(x), radius), more * radius**2)

        return Case(shape, exact, lambda x, u: fd.conditional(r(x) < radius, 1 + more, 1))

    def mass(u: fd.Function, slope: float) -> fd.Function:
        return point_mass(u.function_space(), place, UNIT_BALL[dim] * slope**dim)

    match name.removesuffix(" 3D"):
        case "exponential":
            return Case(shape, lambda x: fd.exp(s(x) / 2))
        case "vanishing side":
            return Case(square, lambda x: 20 * fd.exp(x[0] ** 6 / 6 + x[1]))
        case "parabolic":
            return no_mass(lambda x: fd.exp(t(x)))
        case "soft ridge":
            return Case(shape, lambda x: s(x) / 2 + fd.ln(fd.cosh(4 * t(x))))
        case "quartic":
            return Case(shape, lambda x: s(x) ** 2 / 4, lambda x, u: 3 * s(x) ** 2)
        case "sum of exponentials":
            return Case(shape, lambda x: fd.exp(3 * t(x)) + fd.exp(2 * t(x, 1)))
        case "power corner":
            corner = fd.Constant(corners[0])
            return Case(polygon, lambda x: (fd.dot(x - corner, x - corner) + 1e-60) ** 0.6)
        case "soft side":
            return Case(polygon, lambda x: s(x) / 2 - fd.sqrt(depths[0](x) + 0.02))
        case "narrow source":
            return Case(shape, lambda x: (s(x) + fd.sqrt(0.03**2 + s(x))) / 2)
        case "flat disk":
            return Case(
                shape,
                lambda x: fd.max_value(r(x) - 0.2, 0) ** 2 / 2,
                lambda x, u: fd.max_value(1 - 0.2 / r(x), 0),
            )
        case "half flat":
            return no_mass(lambda x: fd.max_value(t(x), 0) ** 2)
        case "jump":
            return with_jump(0.25, 3)
        case "hidden source":
            return with_jump(0.006, 300)
        case "cusp":
            return Case(shape, lambda x: r(x) ** 1.5, lambda x, u: 9 / 8 / r(x))
        case "unbounded" | "near a pole":
            edges = np.diag([1, rng.uniform(0.6, 1)])
            reach = fd.Constant(((edges**2).sum() ** 0.5 + 0.01 * (name != "unbounded")) ** 2)
            return Case(
                partial(domains.polygon, SQUARE @ edges),
                lambda x: -fd.sqrt(_positive(reach - fd.dot(x, x))),
                lambda x, u: reach / (reach - fd.dot(x, x)) ** 2,
            )
        case "cone":
            return Case(shape, r, lambda x, u: mass(u, 1))
        case "bowl with a mass":
            return Case(shape, lambda x: _radial(r(x), 0.25), lambda x, u: 1 + mass(u, 0.5))
        case "square":
            return parallelogram(np.eye(2))
        case "parallelogram":
            return parallelogram(np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2)))
        case "hemisphere" | "half ellipsoid" | "thin layer":
            axes = np.array([1, 0.6 if name == "half ellipsoid" else 1, 1][:dim])
            reach = 1.01 if name == "thin layer" else 1

            def room(x: Any) -> Any:
                return reach - sum((x[k] / axes[k]) ** 2 for k in range(dim))

            return Case(
                partial(domains.ellipse if dim == 2 else domains.ellipsoid, *axes),
                lambda x: -fd.sqrt(_positive(room(x))),
                lambda x, u: reach / axes.prod() ** 2 / abs(room(x)) ** (dim / 2 + 1),
            )
        case "power rim":
            return Case(domains.disk, lambda x: -(_positive(1 - fd.dot(x, x)) ** 0.75))
        case "entropy" if dim == 3:
            sides = [lambda x, k=k: _positive(0.5 + (-1) ** k * x[k // 2]) for k in range(6)]
            return Case(cube, lambda x: sum(d(x) * fd.ln(d(x)) for d in sides))
        case "entropy":
            return Case(polygon, lambda x: sum(d(x) * fd.ln(d(x)) for d in depths) / 4)
        case "root side":
            return Case(polygon, lambda x: s(x) / 2 - fd.sqrt(depths[0](x)))
        case "log side":
            return Case(polygon, lambda x: s(x) / 2 + depths[0](x) * fd.ln(depths[0](x)))
        case "power side":
            return Case(polygon, lambda x: s(x) / 2 + depths[0](x) ** 1.5)
        case "kink":
            return no_mass(lambda x: abs(t(x)))
        case "roof":
            return no_mass(lambda x: fd.max_value(abs(t(x)), 0.2))
        case "curved kink":
            return no_mass(lambda x: fd.max_value(fd.exp(2 * t(x)), 1 - t(x)))
        case "three planes":
            return no_mass(lambda x: fd.max_value(fd.max_value(t(x) - 0.2, -2 * t(x) - 0.5), 0))
    raise ValueError(f"there is no case named {name}")
