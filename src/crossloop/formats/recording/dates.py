"""The spellings of a date. Where day and month could be either way round, each order gives its own reading."""

import datetime
import re
import unicodedata

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (
    "jan ene gen янв",
    "feb fev фев",
    "mar mrz mrt maa мар",
    "apr abr avr апр",
    "may mai mag mei мая маи",
    "jun juin giu июн",
    "jul juil lug июл",
    "aug ago aou авг",
    "sep set сен",
    "oct okt out ott окт",
    "nov ноя",
    "dec dez dic дек",
)
"""How the names begin in English, German, French, Spanish, Portuguese, Italian, Dutch and Russian, without accents."""
_MONTH = {start: number for number, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_ELAPSED = re.compile(r"(\d{1,5})(?: ?(?:days?|d),?|\.)")
_EPOCH = datetime.date(1970, 1, 1)


def day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None if the text is no date in this order. `2 days`, of an elapsed time, is 2."""
    if elapsed := _ELAPSED.fullmatch(text):
        return int(elapsed[1])
    numbers = re.findall(r"\d+", _COMPACT.sub(r"\1 \2 \3", text))
    month = _named_month(text)
    if month and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        fields = {"y": year, "m": str(month), "d": day}
    elif len(numbers) == 3:
        fields = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    else:
        return None
    if len(fields["y"]) not in (2, 4):
        return None
    try:
        century = 2000 * (len(fields["y"]) == 2)
        return (datetime.date(century + int(fields["y"]), int(fields["m"]), int(fields["d"])) - _EPOCH).days
    except (ValueError, OverflowError):
        return None


def _named_month(text: str) -> int | None:
    """The last, since a weekday such as `mardi` comes first."""
    letters = "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))
    months = [_MONTH.get(word[:4]) or _MONTH.get(word[:3]) for word in re.findall(r"[^\W\d]{3,}", letters.lower())]
    return next(filter(None, reversed(months)), None)


def is_date(text: str) -> bool:
    return any(day_number(text, order) is not None for order in ORDERS)


def is_changeover_day(seconds: float) -> bool:
    """Whether clocks are changed on such a day, in either hemisphere: a Sunday in spring or in autumn."""
    try:
        day = _EPOCH + datetime.timedelta(days=seconds // 86400)
    except (ValueError, OverflowError):  # no time at all, or one beyond the calendar
        return False
    return day.isoweekday() == 7 and day.month in (3, 4, 9, 10, 11)
