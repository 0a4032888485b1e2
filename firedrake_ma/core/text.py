"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from ..errors import DataError

# UTF-32's little-endian mark starts as UTF-16's does, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def read_lines(path: Path, fallback: str = "utf-8") -> list[str]:
    """The lines of a file with any line ends.

    A file that is not Unicode is read in the encoding `fallback`. Bytes that have no meaning
    become UNREADABLE.
    """
    data = path.read_bytes()
    text = data.decode(_encoding(data, fallback), errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"it is not a text file: line {line} has a zero byte")
    return text.split("\n")


def marked_encoding(data: bytes) -> str | None:
    """The encoding whose byte-order mark `data` start with."""
    return next((encoding for mark, encoding in MARKS.items() if data.startswith(mark)), None)


def _encoding(data: bytes, fallback: str) -> str:
    if marked := marked_encoding(data):
        return marked
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    start = data[:1000]
    if start[1::2].count(0) > len(start) / 4:
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return fallback
    return "utf-8"
