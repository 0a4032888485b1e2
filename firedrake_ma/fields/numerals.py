"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..core.arrays import Floats
from ..errors import DataError

POINT, COMMA = ".", ","
OTHER_MARK = {POINT: COMMA, COMMA: POINT}
NOT_A_VALUE = re.compile(r"|-+|\?|[-+]?(nan|inf|infinity)|na|n/a|null|none|#[\w/!?]+", re.I)
MINUS_SIGNS = str.maketrans("−–’", "--'")


def _pattern(decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{OTHER_MARK[decimal]} ']\d{{3}})+"
    mantissa = rf"(?:\d+|{grouped})(?:[{decimal}]\d+|[.])?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{mantissa})(?:[eEdD][-+]?\d+)?", re.ASCII)


# A numeral, by its decimal mark. 1,234 and 1.234 fit both.
NUMERAL = {mark: _pattern(mark) for mark in (POINT, COMMA)}
# A decimal mark that cannot be a thousands separator.
UNMISTAKABLE = {mark: re.compile(rf"[{mark}](?!\d{{3}}\b)\d|\b0[{mark}]") for mark in OTHER_MARK}
TO_PYTHON = {
    mark: str.maketrans(mark + "dD", ".ee", OTHER_MARK[mark] + " '") for mark in (POINT, COMMA)
}


def tidy(cell: str) -> str:
    """Full-width digits, no-break spaces and typeset signs become ASCII. Powers stay."""
    if not cell.isascii() and not re.search("[²³¹⁰-⁹]", cell):
        cell = unicodedata.normalize("NFKC", cell).translate(MINUS_SIGNS)
    return cell.strip()


def is_number(cell: str) -> bool:
    return bool(_marks(tidy(cell)))


def is_missing(cell: str) -> bool:
    return bool(NOT_A_VALUE.fullmatch(tidy(cell)))


def _marks(cell: str) -> list[str]:
    """The decimal marks with which `cell` is a number."""
    return [mark for mark, numeral in NUMERAL.items() if numeral.fullmatch(cell)]


def _plain(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        if is_missing(cell):
            return np.nan
        raise


def read_columns(columns: Sequence[Sequence[str]], lines: Sequence[int], separator: str) -> Floats:
    """The numbers (rows, columns), with NaN for a missing one. `lines` are the rows' numbers."""
    texts = ["\n".join(column) for column in columns]
    for mark, other in OTHER_MARK.items():
        # Most tables show one mark, and have nothing in their cells but plain numbers.
        shows_mark = any(UNMISTAKABLE[mark].search(text) for text in texts)
        is_clear = shows_mark or not any(mark in text for text in texts)
        if is_clear and not any(other in text or "_" in text for text in texts):
            with suppress(ValueError):
                plain = [list(map(_plain, text.replace(mark, ".").split("\n"))) for text in texts]
                return np.array(plain).reshape(len(columns), len(lines)).T

    readings = [{cell: _marks(tidy(cell)) for cell in set(column)} for column in columns]
    shown = [{marks[0] for marks in column.values() if len(marks) == 1} for column in readings]
    result = np.empty((len(lines), len(columns)))
    for k, column in enumerate(columns):
        # A column's own cells are the best witnesses of its decimal mark.
        in_use = shown[k] or set().union(*shown)
        # Where semicolons are the custom, so are decimal commas, and 1.234 may be 1234.
        if not in_use and separator != ";" and not any(COMMA in text for text in texts):
            in_use = {POINT}
        numbers: dict[str, float] = {}
        for cell, line in zip(column, lines, strict=True):
            if cell not in numbers:
                numbers[cell] = _value(tidy(cell), readings[k][cell], in_use, line)
        result[:, k] = [numbers[cell] for cell in column]
    return result


def _value(cell: str, marks: list[str], in_use: set[str], line: int) -> float:
    """`cell` is a number with each of `marks`; other cells show the marks `in_use`."""
    if not marks:
        if is_missing(cell):
            return np.nan
        raise DataError(
            f'line {line}: "{cell[:40]}" is not a number; write a plain one such as -1.5, or '
            "start the line with # if it holds no data"
        )
    values = {mark: float(cell.translate(TO_PYTHON[mark])) for mark in marks}
    if len(set(values.values())) == 1:
        return values[marks[0]]
    if len(in_use) == 1:
        return values[min(in_use)]
    low, high = sorted(values.values(), key=abs)
    raise DataError(
        f'line {line}: "{cell}" may be {low:g} or {high:g}; save the table with decimal points '
        "and commas between the cells, and without thousands separators"
    )
