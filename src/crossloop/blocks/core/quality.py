"""How far a value can be trusted. Qualities are ordered, so the worst of several is their maximum."""

from typing import Final

GOOD: Final = 0
UNCERTAIN: Final = 1
BAD: Final = 2

QUALITIES: Final = ("good", "uncertain", "bad")
