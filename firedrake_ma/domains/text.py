"""Undoes what editors and operating systems do to a text file."""

import codecs
import re

from ..core.text import marked_encoding


def decoded(content: bytes) -> bytes:
    """Without a byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    # What follows UTF-8's mark may be binary.
    content = content.removeprefix(codecs.BOM_UTF8)
    if encoding := marked_encoding(content):
        content = content.decode(encoding, errors="replace").encode()
        return re.sub(rb"""\A(<\?xml[^>]*?) encoding=["'][\w-]+["']""", rb"\1", content)
    return content


def as_utf8(text: bytes) -> bytes:
    """With ? for the letters of an unknown code page, which stand only in names and comments."""
    if re.match(rb"<\?xml[^>]* encoding=", text):
        return text
    return text.decode(errors="replace").replace("\ufffd", "?").encode()


def with_lf(text: bytes) -> bytes:
    """With LF line ends, the last line's too."""
    text = re.sub(rb"\r+\n|\r", b"\n", text) if b"\r" in text else text
    return text if text.endswith(b"\n") else text + b"\n"


def trimmed(text: bytes) -> bytes:
    """With LF line ends, and no blanks before them."""
    return b"\n".join(line.rstrip() for line in with_lf(text).split(b"\n"))


def compact(text: bytes) -> bytes:
    """Trimmed, and without empty lines."""
    return b"".join(line + b"\n" for line in trimmed(text).split(b"\n") if line)
