"""Which of a table's names are those of coordinates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from .numerals import tidy

UNIT = re.compile(r"\s*[(\[].*[)\]]$|\s*/\s*\w+$|\s+in\s+\w+$")
LENGTH = re.compile(r"[ _]([kcmunμ]?m|ft|in)$")
# The words for the first, the second and any third coordinate.
SPELLINGS = [
    ("x", "y", "z"),
    ("longitude|long?|lng", "lat(itude)?"),
    ("east(ing)?", "north(ing)?"),
    ("(points?|coord[a-z]*|x)0", "(points?|coord[a-z]*|x)1", "(points?|coord[a-z]*|x)2"),
    ("x1", "x2", "x3"),
]
# What stands beside such a word in the name of a place, and not in that of a vector's component.
PLACE = re.compile(
    r"(pos(ition)?|coord(inate)?s?|loc(ation)?|point|node|cent(re|er|roid)|axis|decimal|gps"
    r"|deg(rees)?|dd|px|pix(els?)?|utm|c|deg[en]|east|north|\d)*"
)
# How plainly a pair of names means coordinates: x and y; x_px and y_px; x_px and y; u_x and u_y.
BARE, ALIKE, UNLIKE, UNKNOWN = range(4)
# No header of coordinates is without one of these.
HINT = re.compile("[xy]|lat|north|point|coord", re.I)


class Reading(NamedTuple):
    """Columns whose names differ only in the word for the axis, as x_px and y_px do."""

    plainness: int
    rest: str  # of their names
    columns: list[list[int]]  # those named as x, as y, and as z

    @property
    def is_of_a_place(self) -> bool:
        return self.plainness != UNKNOWN


def bare(name: str) -> str:
    """A column's name without its unit."""
    return UNIT.sub("", tidy(name))


def _key(name: str) -> str:
    # In coords[1] the brackets hold an index, and no unit.
    name = re.sub(r"(?<=\w\w)\[(\d)\]$", r"\1", name)
    return re.sub(r"[\s_.:-]", "", LENGTH.sub("", bare(name).lower()))


def axis_of(name: str) -> int | None:
    """0, 1 or 2 if the name is nothing but a word for x, y or z."""
    for words in SPELLINGS[:3]:
        for axis, word in enumerate(words):
            if re.fullmatch(word, _key(name)):
                return axis
    return None


def readings(names: Sequence[str]) -> list[Reading]:
    """The plainest ways to find both x and y among `names`. Several are equally plain."""
    if not HINT.search("".join(names)):
        return []
    # By plainness, spelling and the rest of the name: the columns of each axis.
    found: dict[tuple[int, int, str], list[list[int]]] = defaultdict(lambda: [[], [], []])
    for column, key in enumerate(map(_key, names)):
        for spelling, words in enumerate(SPELLINGS):
            for axis, word in enumerate(words):
                for rest in {key[: m.start()] + key[m.end() :] for m in re.finditer(word, key)}:
                    if PLACE.fullmatch(rest) or rest == word:
                        found[ALIKE if rest else BARE, spelling, rest][axis].append(column)
                        found[UNLIKE, spelling, ""][axis].append(column)
                    else:
                        found[UNKNOWN, spelling, rest][axis].append(column)
    pairs: list[Reading] = []
    for (plainness, _, rest), columns in sorted(found.items()):
        xs, ys, _ = columns
        # Where there is an x0, x1 is the second coordinate.
        is_shifted = any(xs == pair.columns[1] for pair in pairs)
        if xs and ys and xs != ys and not is_shifted:
            pairs.append(Reading(plainness, rest, columns))
    return [pair for pair in pairs if pair.plainness == pairs[0].plainness]
