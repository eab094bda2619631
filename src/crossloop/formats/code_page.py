"""The encoding of a file that a program exported: a recording or a tag list.

A project file that is not clearly Unicode or Western is refused, since its author can save it again. An export comes
from a machine with its own code page, so the best guess is taken, and a doubt about it is handed back.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from crossloop.config.text import detect_encoding, seems_misread

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gbk", "cp932", "cp949", "big5", "cp850", "mac-roman")
_DECLARED_IN_XML = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding=[\"']([\w.-]{1,40})")
_UTF8_MAJORITY = 4
"""Another code page can form valid UTF-8 by chance, but not in three characters of four."""


class Guess(NamedTuple):
    encoding: str
    doubt: str | None = None
    """A warning for the user, which names the file."""

    def mended(self, data: bytes) -> bytes:
        """The data without what is not valid in the encoding, so that a stray byte spoils only its own word."""
        return data.decode(self.encoding, "replace").encode(self.encoding, "replace")


def guess_encoding(data: bytes, file: str, expected: Iterable[str] = ()) -> Guess:
    """Words that are `expected` in the file tell one legacy code page from another."""
    detected = detect_encoding(data)
    if detected.startswith("utf"):
        return Guess(detected)
    if (declared := _DECLARED_IN_XML.match(data)) and not declared[1].lower().startswith(b"utf"):
        return Guess(declared[1].decode())
    if page := _page_with(expected, data):
        return Guess(page)
    text = data.decode("utf-8", "replace")
    if len(text) - len(text.encode("ascii", "ignore")) > _UTF8_MAJORITY * text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        return Guess("utf-8", f"{file}:{line}: the file is UTF-8 but for a character here, which is lost")
    if seems_misread(data):
        advice = "give its code page with --encoding, such as cp1251 for Cyrillic or gbk for Chinese"
        return Guess(detected, f"{file}: was read as Western text, and seems not to be; {advice}")
    return Guess(detected)


def _page_with(expected: Iterable[str], data: bytes) -> str | None:
    telling = [word.casefold() for word in expected if not word.isascii()]
    for page in ("utf-8", *_CODE_PAGES) if telling else ():
        text = data.decode(page, "replace").casefold()
        if all(word in text for word in telling):
            return page
    return None
