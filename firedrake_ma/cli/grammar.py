"""Reads a formula into a tree. Nothing is evaluated, so no text can run code."""

import difflib
import re
from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

from ..errors import DataError

# UFL and the form compiler walk a formula by recursion. These keep it within Python's stack.
MAX_LENGTH = 1000
MAX_NESTING = 30
# Characters shown on each side of a mistake, which then fits one line of a terminal.
CONTEXT = 30
# A longer sum or product is regrouped, so that its depth grows only as the logarithm of its length.
SHORT_CHAIN = 4
# Each function's number of arguments; None stands for two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(["abs", "sign", "sqrt", "exp", "log", "ln", "log10", "erf"], 1),
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1),
    **{"atan2": 2, "pow": 2, "min": None, "max": None, "if": 3},
}
COUNTS = {
    1: "one argument",
    2: "two arguments",
    3: "three arguments",
    None: "two or more arguments",
}
# One character for one, so that columns stay right.
TYPESET = str.maketrans("−–×·⋅÷", "--***/")
TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_]\w*|π)"
    r"|(?P<superscript>⁻?[⁰¹²³⁴-⁹]+)"
    r"|\*\*|[<>=!]=|\S",
    re.ASCII,
)
SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
SYNONYMS = {"π": "pi", "≤": "<=", "≥": ">=", "≠": "!="}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONNECTIVES = ("and", "or")
COORDINATES = {"0": "x", "1": "y", "2": "z"}
INVERSE = {"+": "-", "-": "+", "*": "/", "/": "*"}
CURES = {
    "|": "this | has no partner; join conditions with the word or",
    "&": "join conditions with the word and",
    "?": "write if(condition, a, b)",
    "√": "write sqrt(...)",
    "=": "give the right-hand side only; to compare, write ==",
    **dict.fromkeys("[]{}", "use round brackets"),
}


class Token(NamedTuple):
    text: str
    kind: str | None
    column: int


class Node(NamedTuple):
    """A number, a name, an operator or a function, with its operands."""

    token: Token
    operands: tuple["Node", ...] = ()


def refuse(label: str, text: str, token: Token, reason: str) -> NoReturn:
    """Raise with a mark in front of `token`."""
    text = re.sub(r"\s", " ", text)
    before, after = text[: token.column], text[token.column :]
    if len(before) > CONTEXT:
        before = "..." + before[-CONTEXT:]
    if len(after) > CONTEXT:
        after = after[:CONTEXT] + "..."
    raise DataError(f'{label}, column {token.column + 1} of "{before}>>>{after}": {reason}')


def words(tree: Node) -> set[str]:
    """The text of every token in `tree`."""
    seen = {}
    left = [tree]
    while left:
        node = left.pop()
        if id(node) not in seen:
            seen[id(node)] = node.token.text
            left += node.operands
    return set(seen.values())


def _tokens(text: str) -> list[Token]:
    tokens = []
    for match in TOKEN.finditer(re.sub(r"\s", " ", text).translate(TYPESET)):
        word = SYNONYMS.get(match[0], match[0].lower())
        kind = None if word in CONNECTIVES else match.lastgroup
        tokens.append(Token(word, kind, match.start()))
    return tokens


def _chain(first: Node, rest: list[tuple[Token, Node]]) -> Node:
    """From left to right. A long chain is halved, because UFL recurses to a tree's depth."""
    if not rest:
        return first
    cut = len(rest) - 1 if len(rest) <= SHORT_CHAIN else len(rest) // 2
    operator, middle = rest[cut]
    tail = rest[cut + 1 :]
    if operator.text in ("-", "/"):
        tail = [(token._replace(text=INVERSE[token.text]), node) for token, node in tail]
    return Node(operator, (_chain(first, rest[:cut]), _chain(middle, tail)))


class Parser:
    """Recursive descent. Powers bind tightest and to the right, so -x^2 is -(x^2)."""

    def __init__(self, text: str, label: str, names: Collection[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise DataError(f"{label} has {len(text)} characters; the limit is {MAX_LENGTH}")
        if not text.strip():
            raise DataError(f"{label} is empty")
        self._text = text
        self._label = label
        self._names = names
        self._depth = 0
        self._left = [Token("", None, len(text)), *reversed(_tokens(text))]

    def tree(self) -> Node:
        node = self._either()
        self._close("")
        return node

    def _refuse(self, token: Token, reason: str) -> NoReturn:
        refuse(self._label, self._text, token, reason)

    def _take(self, *texts: str) -> Token | None:
        return self._left.pop() if self._left[-1].text in texts else None

    def _close(self, expected: str) -> None:
        token = self._left[-1]
        if self._take(expected):
            return
        if token.text == ",":
            self._refuse(token, "write decimals with a point, as in 1.5")
        if token.kind or token.text == "(":
            self._refuse(token, "an operator is missing; write products with *, as in 2*x")
        brackets = {"": f"a {expected} is missing", ")": "this ) closes nothing"}
        if expected == "|":
            brackets[")"] = "a | is missing"
        self._refuse(token, (CURES | brackets).get(token.text, f"{token.text!r} has no meaning"))

    def _series(self, operand: Callable[[], Node], *operators: str) -> Node:
        first = operand()
        rest = []
        while operator := self._take(*operators):
            rest.append((operator, operand()))
        return _chain(first, rest)

    def _either(self) -> Node:
        return self._series(self._both, "or")

    def _both(self) -> Node:
        return self._series(self._comparison, "and")

    def _comparison(self) -> Node:
        """0 < x < 1 is 0 < x and x < 1."""
        left = self._sum()
        links = []
        while operator := self._take(*COMPARISONS):
            right = self._sum()
            links.append((operator._replace(text="and"), Node(operator, (left, right))))
            left = right
        if not links:
            return left
        _, first = links[0]
        return _chain(first, links[1:])

    def _sum(self) -> Node:
        return self._series(self._product, "+", "-")

    def _product(self) -> Node:
        return self._series(self._power, "*", "/")

    def _power(self) -> Node:
        if self._depth > MAX_NESTING:
            self._refuse(self._left[-1], f"the limit of nesting is {MAX_NESTING} levels")
        self._depth += 1
        if sign := self._take("+", "-"):
            node = Node(sign, (Node(Token("0", "number", sign.column)), self._power()))
        else:
            node = self._atom()
            if self._left[-1].kind == "superscript":
                raised = self._left.pop()
                exponent = Token(raised.text.translate(SUPERSCRIPTS), "number", raised.column)
                node = Node(Token("pow", None, raised.column), (node, Node(exponent)))
            elif operator := self._take("^", "**"):
                node = Node(operator._replace(text="pow"), (node, self._power()))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        token = self._left.pop()
        if token.text == "x" and self._take("["):
            return self._coordinate(token)
        if token.kind == "number" or token.text in self._names:
            return Node(token)
        if token.text == "(":
            node = self._either()
            self._close(")")
            return node
        if token.text == "|":
            node = Node(token._replace(text="abs"), (self._sum(),))
            self._close("|")
            return node
        if token.text in FUNCTIONS:
            return self._call(token)
        if token.kind != "name":
            self._refuse(token, CURES.get(token.text, "a number, a name or a ( must come here"))
        self._refuse_name(token)

    def _coordinate(self, x: Token) -> Node:
        index = self._take(*COORDINATES)
        if not index or not self._take("]"):
            self._refuse(x, "the coordinates are x[0], x[1] and x[2]")
        return Node(x._replace(text=COORDINATES[index.text]))

    def _refuse_name(self, token: Token) -> NoReturn:
        known = [*self._names, *FUNCTIONS]
        close = difflib.get_close_matches(token.text, known, n=1, cutoff=0.7)
        hint = f"did you mean {close[0]}?" if close else f"there are {' '.join(known)}"
        if len(token.text) > 1 and set(token.text) <= set("xyzr"):
            hint = f"write {'*'.join(token.text)}"
        if re.match(r"\w+\.[A-Za-z]", self._text[token.column :]):
            hint = "to use a file in a formula, name it with --data NAME=FILE"
        self._refuse(token, f"the name {token.text} is not known here; {hint}")

    def _call(self, name: Token) -> Node:
        if not self._take("("):
            self._refuse(self._left[-1], f"{name.text} needs brackets, as in {name.text}(x)")
        arguments = [self._either()]
        commas = []
        while comma := self._take(","):
            commas.append(comma)
            arguments.append(self._either())
        self._close(")")
        count = FUNCTIONS[name.text]
        # max(0,1,x) has three arguments, but whoever writes max(x, 0,5) may mean two.
        spaced = any(self._text[comma.column + 1].isspace() for comma in commas)
        if len(arguments) > (count or 2) and (count or spaced):
            self._refuse_decimal_commas(commas)
        fits = len(arguments) >= 2 if count is None else len(arguments) == count
        if not fits:
            self._refuse(name, f"{name.text} takes {COUNTS[count]}, not {len(arguments)}")
        return Node(name, tuple(arguments))

    def _refuse_decimal_commas(self, commas: list[Token]) -> None:
        for comma in commas:
            if re.fullmatch(r"\d,\d", self._text[comma.column - 1 : comma.column + 2]):
                cure = "write decimals with a point, as in 1.5, and put a space between arguments"
                self._refuse(comma, cure)
