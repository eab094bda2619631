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
_LANGUAGES = {
    "cp1252": (
        r"[äöüßéàâçêëîïôûœ]|(?<=\w)è(?=[b-df-hj-np-tv-z])|ù\b",  # German and French
        r"[àèéìòù]\b",  # Italian
        r"[áéíóúüçàãõâêô]|ñ(?=[aeiouáéíóú])|(?<!\w)[¿¡]|[ºª]\b",  # Spanish and Portuguese
        r"[æøåäöéü]",  # Nordic
    ),
    "cp1250": (r"[ąćęłńóśźż]", r"[áäčďéěíĺľňóôřšťúůýž]", r"[áéíóöőúüű]", r"[čćđšž]", r"[ăâîşţ]"),
}
"""The letters outside ASCII that a language has, and where in a word. The second row is Polish, Czech and Slovak,
Hungarian, Croatian and Slovene, and Romanian."""
_SIGNS = re.compile(
    rb"(?<=m)\xb3|(?<=\b[Nn])\xba|\xba(?=[CF]\b)|[\x80\x84\x85\x91-\x97\x99\xa0\xa7\xa9\xab\xae\xb0-\xb2\xb4-\xb7\xbb\xd7]"
)
_SAMPLE_BYTES = 1 << 20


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
    western, central = (_is_one_language(data, page) for page in _LANGUAGES)
    if central and (word := _telling_word(data)):
        page, other = ("cp1252", "cp1250") if western else ("cp1250", "cp1252")
        taken, rival = word.decode(page, "replace"), word.decode(other, "replace")
        doubt = (
            f"{file}: was read as {page}, which gives '{taken}'; if that should be '{rival}', add --encoding {other}"
        )
        return Guess(detected if western else page, doubt)
    if not (western or central) or seems_misread(data):
        advice = "give its code page with --encoding, such as cp1250, cp1251 for Cyrillic or gbk for Chinese"
        return Guess(detected, f"{file}: was read as Western text, and seems not to be; {advice}")
    return Guess(detected)


def _words(data: bytes) -> set[bytes]:
    """The words that have a letter outside ASCII. The signs in m³, °C and Nº are no letters."""
    text = _SIGNS.sub(b" ", data[:_SAMPLE_BYTES])
    return {word for word in re.findall(rb"[A-Za-z\x80-\xff]+", text) if len(word) > 1 and not word.isascii()}


def _is_one_language(data: bytes, page: str) -> bool:
    text = b" ".join(_words(data)).decode(page, "replace").lower()
    return any(re.sub(letters, "", text).isascii() for letters in _LANGUAGES[page])


def _telling_word(data: bytes) -> bytes | None:
    """A word that the Western and the Central European code page read differently."""
    differing = (word for word in _words(data) if word.decode("cp1252", "replace") != word.decode("cp1250", "replace"))
    return min((word[:40] for word in differing), default=None)


def _page_with(expected: Iterable[str], data: bytes) -> str | None:
    telling = [word.casefold() for word in expected if not word.isascii()]
    for page in ("utf-8", *_CODE_PAGES) if telling else ():
        text = data.decode(page, "replace").casefold()
        if all(word in text for word in telling):
            return page
    return None
