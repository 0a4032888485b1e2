"""Finds a table's body among its rows, and the header that names its columns."""

import re
from collections import Counter
from typing import NamedTuple

from ..errors import DataError
from . import axes, rows
from .choice import how
from .numerals import is_missing, is_number, tidy
from .rows import DIGIT, SAMPLE, SPACES, Row, numbers, some

# As in "Columns: x y f" and Tecplot's "VARIABLES = x, y, f".
LABEL = re.compile(r"^\s*[A-Za-z][A-Za-z ]{3,}(:\s|=)")
# A comment with one of these is a sentence, and no list of names.
PROSE = re.compile(r"(?<!\S)(an|and|at|by|for|from|of|on|the|versus|vs\.?|with)(?!\S)", re.I)


class Table(NamedTuple):
    header: Row | None  # with a cell for each column
    above: list[Row]  # the rows above the body: titles, comments and the header
    body: list[Row]
    separator: str


def find(lines: list[str]) -> Table:
    separator = rows.separator_of(lines)
    above, body = _find_body(rows.split(lines, separator))
    header = _header(above, [row for row in some(body) if row.width] or body, separator)
    if header is None and counts_columns(body[0]) and _is_unlike(body[0], body[1:]):
        return Table(body[0], [*above, body[0]], body[1:], separator)
    return Table(header, above, body, separator)


def counts_columns(row: Row) -> bool:
    """Whether the row is 0, 1, 2..., which pandas writes for columns that have no names."""
    cells = [cell.strip() for cell in row.cells[: row.width]]
    cells = cells if cells[0] else cells[1:]
    return len(cells) > 2 and cells == [str(k) for k in range(len(cells))]


def _is_unlike(first: Row, others: list[Row]) -> bool:
    """Whether only `first` lacks a row number, or what wrote the `others` would have put 0.0."""
    starts = [row.cells[0].strip() for row in some(others) if DIGIT.search(row.text)]
    if not first.cells[0].strip():
        return bool(starts) and all(map(str.isdecimal, starts))
    numerals = [start for start in starts if is_number(start)]
    return bool(numerals) and all(re.search("[.,]", numeral) for numeral in numerals)


def has_words(row: Row) -> bool:
    return not all(is_missing(cell) or is_number(cell) for cell in row.cells)


def _is_data(row: Row) -> bool:
    """Whether a row near the top is data, if faulty, and not a title or a header."""
    filled = [cell for cell in row.cells if not is_missing(cell)]
    count = numbers(filled)
    return not row.commented and count >= 2 and 2 * count >= len(filled)


def _find_body(found: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the data, and the data."""
    named = (k for k, row in enumerate(found[:SAMPLE]) if _is_plain_header(row))
    if start := next(named, -1) + 1:
        while start < len(found) and _is_units(found[start]):
            start += 1
    else:
        start = next((k for k, row in enumerate(found) if _starts_data(row, found)), len(found))
    body = [row for row in found[start:] if not row.commented]
    if not any(DIGIT.search(row.text) for row in body):
        raise DataError(
            "it has no rows of numbers; a table has a row for each point, with x, y[, z] and the "
            "value"
        )
    return found[:start], body


def _is_plain_header(row: Row) -> bool:
    return not row.commented and bool(axes.readings(row.cells)) and not _is_data(row)


def _is_units(row: Row) -> bool:
    """Whether no cell starts with a number, except as the units 1 and 1/s do."""
    numeric = [cell for cell in row.cells if re.match(r"\W*\d+(?![\d/])", cell)]
    return row.commented or numeric in ([], ["1"])


def _starts_data(row: Row, found: list[Row]) -> bool:
    """A row with much text is data too, if its numbers stand where a later row has them."""
    if _is_data(row):
        return True
    places = list(map(is_number, row.cells))
    later = list(map(is_number, found[len(found) // 2].cells))
    return not row.commented and sum(places) >= 2 and places == later


def _header(above: list[Row], body: list[Row], separator: str) -> Row | None:
    """The row that names x and y, or else the last that has a name for each column."""
    width = Counter(row.width for row in body).most_common(1)[0][0]
    widest = max(row.width for row in body)
    # R's write.table starts each row with a quoted name, and gives that column none.
    starts = [re.match(r'\s*"([^"]*)"\s*[^"]*$', row.text) for row in body]
    has_row_names = all(starts) and len({row.cells[0] for row in body}) == len(body)

    fitting = []
    for row in filter(has_words, above):
        for names in _splittings(row, separator):
            if has_row_names and names.width == width - 1:
                names = names._replace(cells=["", *names.cells])
            # Between real separators, the last columns may be empty, and a stray cell shows.
            is_sure = separator != SPACES and not row.commented and axes.readings(names.cells)
            if names.width in (width, widest) or is_sure:
                fitting.append(names)
                break

    def likelihood(row: Row) -> tuple[bool, ...]:
        distinct = len(set(row.cells[: row.width])) == row.width and any(map(axes.bare, row.cells))
        return bool(axes.readings(row.cells)), not row.commented, row.width == width, distinct

    return max(reversed(fitting), key=likelihood, default=None)


def _splittings(row: Row, separator: str) -> list[Row]:
    """The ways to read a row as names. People write a header with any separator."""
    found = [] if row.commented or separator == SPACES else [row]
    text = rows.COMMENT.sub("", row.text, count=1) if row.commented else row.text
    text = LABEL.sub("", text)
    if text.count('"') % 2:
        return found
    is_sentence = row.commented and PROSE.search(text)
    for mark in "\t;|," + SPACES:
        for names in rows.split([text.strip()], mark):
            cells = _join_units(names.cells) if mark == SPACES else names.cells
            is_a_list = not is_sentence or mark != SPACES and axes.readings(cells)
            if len(cells) > 1 and is_a_list and not _is_data(names):
                found.append(row._replace(cells=[tidy(cell) for cell in cells]))
    return found


def _join_units(words: list[str]) -> list[str]:
    """Between spaces, "x (m)" is one name."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def check_mentions(above: list[Row], width: int) -> list[str]:
    """Refuse or doubt text that names x and y, but does not give each column a name."""
    words = [(row, word) for row in above for word in re.findall(r"[\w:]+", row.text)]
    for reading in axes.readings([word for _, word in words]):
        # Such as nx and ny, which count points.
        if len(reading.rest) == 1:
            continue
        x, y = reading.columns[0][0], reading.columns[1][0]
        row = words[max(x, y)][0]
        is_sentence = bool(PROSE.search(row.text)) or words[x][0] is not words[y][0]
        if x < y and (is_sentence or re.match(rf"\W*{words[x][1]}\b", row.text)):
            continue
        doubt = (
            f"line {row.line} speaks of {words[min(x, y)][1]} and {words[max(x, y)][1]}, but does "
            f"not have one name for each of the {width} columns"
        )
        cure = f"give the columns of x and y, as in {how('columns', [1, 2] if x < y else [2, 1])}"
        if is_sentence or x < y and row.commented:
            return [f"{doubt}, so the first are taken for x and y; {cure}"]
        raise DataError(f"{doubt}; write the names without spaces, or {cure}")
    return []
