"""The base of the enums that a record's fields hold."""

from enum import IntEnum
from typing import Self


class Choice(IntEnum):
    """A member is `NAME = number`, or `NAME = number, "explanation"`. The history stores the numbers, so they stay."""

    explanation: str

    def __new__(cls, number: int, explanation: str = "") -> Self:
        member = int.__new__(cls, number)
        member._value_, member.explanation = number, explanation
        return member

    @property
    def word(self) -> str:
        """What users read and write for it."""
        return self.name.lower().replace("_", " ")

    @classmethod
    def words(cls) -> tuple[str, ...]:
        return tuple(cls(number).word for number in range(len(cls)))
