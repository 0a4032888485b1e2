"""Formulas from the command line, as UFL."""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from ..errors import DataError
from . import grammar
from .data import DataFile
from .grammar import Node, Token

NUMBERS = {"pi": math.pi, "e": math.e}
PLACE = ("x", "y", "z", "r")
UNKNOWN = ("u", "ux", "uy", "uz")
RESERVED = {*NUMBERS, *PLACE, *UNKNOWN, *grammar.FUNCTIONS, *grammar.CONNECTIVES}
# As both `operator` and UFL name them.
COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
# 1 - r^2 can round to below 0 at a boundary node, where its root must be 0.
ROUNDING = 1e-13
# Up to here an exponent is passed as an int, which UFL can turn into products. The code for
# a higher power would be longer than it is worth.
LARGEST_INTEGER_POWER = 9
# The functions that `math` lacks under these names.
ON_NUMBERS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "ln": math.log,
    "sign": lambda value: math.copysign(1, value) if value else 0,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    **{sign: getattr(operator, name) for sign, name in COMPARISONS.items()},
}


class Formula:
    """`text`, checked at once. `label` names it in errors; it may use u if it is `dependent`.

    It may also use the names of `data`, in lower case. A data file is read on whichever mesh
    the formula is applied to, and with `boundary_only` needs to cover only its boundary.
    `on_read` is then called with the file, and a line about what was read.
    """

    def __init__(
        self,
        text: str,
        label: str,
        dependent: bool = False,
        data: Mapping[str, DataFile] | None = None,
        boundary_only: bool = False,
    ) -> None:
        self.text = text
        self.on_read: Callable[[DataFile, str], None] = lambda file, line: None
        self._label = label
        self._boundary_only = boundary_only
        data = dict(data or {})
        names = [*PLACE, *NUMBERS, *(UNKNOWN if dependent else ()), *data]
        try:
            self._tree = grammar.Parser(text, label, names).tree()
        except DataError:
            # Only what is no formula can be a file, so a file named e changes nothing.
            if not DataFile.is_meant_by(text):
                raise
            data = {label: DataFile.parse(text, label)}
            self._tree = Node(Token(label, "name", 0))
        used = grammar.words(self._tree)
        self.data = {name: file for name, file in data.items() if name in used}

    def __call__(self, x: Any, u: Any = None) -> Any:
        """A number or a UFL expression, in the SpatialCoordinate `x` and the Function `u`."""
        import ufl

        square = ufl.dot(x, x)
        values = NUMBERS | {"r": ufl.sqrt(square)} | dict(zip("xyz", x, strict=False))
        if u is not None:
            values |= {"u": u} | dict(zip(UNKNOWN[1:], ufl.grad(u), strict=False))
        for name, file in self.data.items():
            values[name], line = file.on(ufl.domain.extract_unique_domain(x), self._boundary_only)
            self.on_read(file, line)

        # A chain of comparisons holds its middle terms twice.
        built: dict[int, Any] = {}

        def build(node: Node) -> Any:
            token = node.token
            if token.text in values:
                return values[token.text]
            if token.text in ("z", "uz"):
                self._refuse(token, f"a 2D domain has no {token.text}")
            if id(node) not in built:
                operands = list(map(build, node.operands))
                if token.text == "pow" and operands[0] is values["r"]:
                    operands = [square, operands[1] / 2]
                built[id(node)] = self._evaluate(token, operands)
            return built[id(node)]

        return build(self._tree)

    def _evaluate(self, token: Token, operands: list[Any]) -> Any:
        try:
            result = _apply(token.text, operands) if operands else float(token.text)
            if isinstance(result, float) and not math.isfinite(result):
                raise OverflowError
            return result
        except OverflowError:
            reason = "the result is too large"
        except (ArithmeticError, ValueError, TypeError):
            reason = "this divides by zero" if token.text == "/" else "this has no real value"
        self._refuse(token, reason)

    def _refuse(self, token: Token, reason: str) -> NoReturn:
        grammar.refuse(self._label, self.text, token, reason)


def _apply(name: str, operands: list[Any]) -> Any:
    if name in ARITHMETIC:
        return ARITHMETIC[name](*operands)
    if name == "if" and isinstance(operands[0], float):
        condition, chosen, otherwise = operands
        return chosen if condition else otherwise
    if all(isinstance(operand, float) for operand in operands):
        function = ON_NUMBERS.get(name) or getattr(math, name)
        return float(function(*operands))
    return _apply_ufl(name, operands)


def _apply_ufl(name: str, operands: list[Any]) -> Any:
    import ufl

    first = operands[0]
    if name in COMPARISONS:
        return ufl.conditional(getattr(ufl, COMPARISONS[name])(*operands), 1.0, 0.0)
    match name:
        case "and":
            return ufl.conditional(ufl.And(*map(_holds, operands)), 1.0, 0.0)
        case "or":
            return ufl.conditional(ufl.Or(*map(_holds, operands)), 1.0, 0.0)
        case "if":
            return ufl.conditional(_holds(first), *operands[1:])
        case "sqrt":
            return ufl.sqrt(_rounded_up_to_zero(first))
        case "pow":
            return _power(*operands)
        case "min":
            return functools.reduce(ufl.min_value, operands)
        case "max":
            return functools.reduce(ufl.max_value, operands)
        case "abs":
            return abs(first)
        case "log":
            return ufl.ln(first)
        case "log10":
            return ufl.ln(first) / math.log(10)
    return getattr(ufl, name)(*operands)


def _holds(value: Any) -> Any:
    import ufl

    return ufl.ne(value, 0)


def _power(base: Any, exponent: Any) -> Any:
    import ufl

    if isinstance(exponent, float):
        if not exponent.is_integer():
            base = _rounded_up_to_zero(base)
        elif abs(exponent) <= LARGEST_INTEGER_POWER:
            exponent = int(exponent)
    return ufl.as_ufl(base) ** exponent


def _rounded_up_to_zero(value: Any) -> Any:
    import ufl

    barely_negative = ufl.And(ufl.lt(value, 0), ufl.gt(value, -ROUNDING))
    return ufl.conditional(barely_negative, 0, value)
