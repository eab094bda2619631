"""A number as people type it, with a decimal point or a decimal comma."""

import re

AMBIGUOUS = re.compile(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?!\d)")
"""Such as 1,234, which is a thousand times more in one country than in another."""


def parse_number(text: str) -> float:
    """Raises ValueError with a message for the user."""
    require_unambiguous(text)
    try:
        return float(re.sub(r",(?=\d)", ".", text))
    except ValueError:
        raise ValueError(f"should be a number, not {text!r:.60}") from None


def require_unambiguous(text: str) -> None:
    if AMBIGUOUS.search(text):
        raise ValueError(f"the comma in {text!r} could mark decimals or thousands; use a point, or no separator")
