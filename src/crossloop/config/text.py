"""Users' files as text, whatever saved them."""

import codecs
import os
import re
from pathlib import Path

from crossloop.errors import InputError

MEGABYTE = 1 << 20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western words have at most two accented letters in a row, and none has a UTF-8 lead byte before a symbol.
_FOREIGN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5\xce-\xd1][\x80-\xbf]")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // MEGABYTE} MB")
    return data


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    """The text of a file, with every line ending as a newline."""
    return decode(read_bytes(path, limit), str(path), encoding)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text in `data`, with every line ending as a newline. `name` stands in messages."""
    encoding = encoding or detect_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"'{encoding}' is not a known encoding; try utf-8, cp1252 or cp1251") from None
    except UnicodeError:
        raise InputError(f"{name}: is not valid {encoding} text; save it again as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{name}: is not a text file")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(data: bytes) -> str:
    """A byte-order mark decides; then UTF-16 by its zero bytes; then UTF-8; then the Western Windows code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def seems_misread(data: bytes) -> bool:
    """Whether bytes that would be read as Western text look like another alphabet, or like stray UTF-8."""
    return bool(_FOREIGN.search(data))
