"""Durations as engineers write them: `0.1`, `"100ms"`, `"1,5 s"`, `"2min"`, `"T#1S500MS"`."""

import math
import re

from crossloop.config.number import parse_number, require_unambiguous

_SECONDS = {
    **dict.fromkeys(("us", "µs", "μs"), 1e-6),
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
_PART = re.compile(rf"({_NUMBER})\s*([a-zµμ]+)[\s_]*")
_DURATION = re.compile(rf"(?:(?:s5)?t(?:ime)?#)?(-?)(?:({_NUMBER})|((?:{_PART.pattern})+))")


def parse_duration(value: object) -> float:
    """Seconds, of either sign. Raises ValueError with a message for the user."""
    if isinstance(value, str):
        seconds = _parse_text(value)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        seconds = float(value)
    else:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise ValueError(f'{value!r} is not a duration; write seconds, or a unit as in "100ms", "1.5s" or "2min"')
    return seconds


def _parse_text(text: str) -> float:
    match = _DURATION.fullmatch(text.strip().lower()) if len(text) < 64 else None
    if match is None:
        return math.nan
    require_unambiguous(text)
    sign, bare, parts = match.group(1, 2, 3)
    terms = [(bare, "s")] if bare else _PART.findall(parts)
    seconds = sum(parse_number(re.sub(r",(?!\d)", "", number)) * _SECONDS.get(unit, math.nan) for number, unit in terms)
    return round(-seconds if sign else seconds, 12)


def format_duration(seconds: float) -> str:
    """A short form for people, which `parse_duration` reads back to four digits."""
    for unit, size, least in (("h", 3600, 7200), ("min", 60, 120), ("s", 1, 1), ("ms", 1e-3, 1e-3)):
        if abs(seconds) >= least:
            return f"{seconds / size:.4g}{unit}"
    return f"{seconds * 1e6:.4g}us" if seconds else "0s"
