"""Splits the lines of a text file into cells, whatever the separator."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from ..errors import DataError
from .numerals import is_number

SPACES = " "
COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|//)+')
DIGIT = re.compile(r"\d")
# The layout is judged on this many lines, or on fewer long ones. More would only take time, and
# among far fewer a title could outvote the data.
SAMPLE, SAMPLE_CHARACTERS = 200, 100_000
Item = TypeVar("Item")


class Row(NamedTuple):
    line: int
    cells: list[str]
    commented: bool
    text: str  # as it stands in the file

    @property
    def width(self) -> int:
        """The number of cells up to the last that is filled."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1].strip()), 0)


def some(items: Sequence[Item], count: int = SAMPLE) -> Sequence[Item]:
    return items[:: 1 + len(items) // count]


def numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def separator_of(lines: list[str]) -> str:
    count = min(SAMPLE, 2 + SAMPLE_CHARACTERS // (1 + max(map(len, lines))))
    sample = some([line for line in lines if DIGIT.search(line) and not COMMENT.match(line)], count)

    def counts(separator: str) -> list[int]:
        return [numbers(row.cells) for line in sample for row in split([line], separator)]

    # These never stand inside a number, as commas and spaces may.
    for separator in "\t;|":
        if sum(count >= 2 for count in counts(separator)) > len(sample) / 2:
            aligned = separator == "\t" and sum(counts(SPACES)) > 1.2 * sum(counts("\t"))
            return SPACES if aligned and not any("," in line for line in sample) else separator
    return max(",", SPACES, key=lambda separator: sum(counts(separator)))


def split(lines: list[str], separator: str) -> list[Row]:
    """The lines that are not blank. A comment loses its mark, since it may be the header."""
    commented = set()

    def prepared() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if mark := COMMENT.match(line):
                commented.add(number)
                line = line[mark.end() :].replace('"', "")
            yield line.replace("\t", " ").strip() if separator == SPACES else line

    reader = csv.reader(prepared(), delimiter=separator, skipinitialspace=True)
    rows = []
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start:
                _check_quotes(lines[start : reader.line_num], start, separator)
            if len(cells) > 1 or "".join(cells).strip():
                rows.append(Row(start, cells, start in commented, lines[start - 1]))
            start = reader.line_num + 1
    except csv.Error:
        raise DataError(f'line {start}: a " is not closed') from None
    return rows


def _check_quotes(swallowed: list[str], start: int, separator: str) -> None:
    """A quoted cell may go on over further lines, but those must not be rows of data."""
    for line in swallowed:
        if numbers(line.partition('"')[0].split(separator)) >= 2:
            raise DataError(f'line {start}: a " is not closed')
