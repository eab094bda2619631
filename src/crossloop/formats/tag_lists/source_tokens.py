"""The words of an STL or SCL source, with the comments set aside."""

import re
from typing import NamedTuple, NoReturn

from crossloop.errors import InputError

# Nothing here looks back, and a missing closing mark ends a token rather than failing it, so the time is linear.
_TOKEN = re.compile(
    r"""
      (?P<title>TITLE[^\S\n]*+=[^\n]*)
    | (?P<comment>//[^\n]*|\(\*.*?(?:\*\)|\Z)|/\*.*?(?:\*/|\Z))
    | (?P<attributes>\{(?:'[^'\n]*+'|[^}])*+\}?)
    | (?P<text>'(?:\$[^\n]|[^'\n])*+'?)
    | (?P<quoted>"[^"\n]*+"?)
    | (?P<literal>\w++\#[\w#.:+-]*+)
    | (?P<number>[+-]?[0-9]++(?:\.[0-9]++)?(?!\w))
    | (?P<word>\w++)
    | (?P<mark>:=|\.\.|\S)
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
_MAX_TOKENS = 2_000_000


class Token(NamedTuple):
    kind: str
    text: str
    line: int

    @property
    def keyword(self) -> str:
        """How it compares with a keyword or a mark. A name in quotes keeps them, and so never is one."""
        return self.text.upper()

    @property
    def is_name(self) -> bool:
        return self.kind in ("word", "quoted")

    @property
    def name(self) -> str:
        return self.text.strip('"')


class Tokens:
    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.comments: dict[int, str] = {}
        """By line, the comment that follows something else on it."""
        self._tokens: list[Token] = []
        self._position = 0
        line, counted = 1, 0
        for match in _TOKEN.finditer(text):
            line, counted = line + text.count("\n", counted, match.start()), match.start()
            if match.lastgroup == "comment":
                if self._tokens and self._tokens[-1].line == line:
                    self.comments.setdefault(line, match[0][2:] if match[0].startswith("//") else match[0][2:-2])
            elif match.lastgroup != "title":
                self._tokens.append(Token(match.lastgroup or "", match[0], line))
            if len(self._tokens) > _MAX_TOKENS:
                raise InputError(f"{file}: has more than the limit of {_MAX_TOKENS:,} words; export fewer blocks")
        self._end = Token("end", "", line)

    def peek(self, ahead: int = 0) -> Token:
        position = self._position + ahead
        return self._tokens[position] if 0 <= position < len(self._tokens) else self._end

    def take(self) -> Token:
        self._position += 1
        return self.peek(-1)

    def accept(self, *keywords: str) -> bool:
        found = self.peek().keyword in keywords
        self._position += found
        return found

    def expect(self, keyword: str) -> None:
        if not self.accept(keyword):
            self.unexpected(f"'{keyword}'")

    def skip_past(self, keyword: str) -> None:
        while self.peek().kind != "end" and self.peek().keyword != keyword:
            self._position += 1
        self.expect(keyword)

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.peek()
        self.fail(f"expected {wanted}, but {'the file ends' if token.kind == 'end' else f'found {token.text[:40]}'}")

    def fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.file}:{self.peek().line}: {message}")
