"""From the name that a user types to a column or a tag, and what a heading says about its column."""

import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"\s*(?:[(\[{].*|,.*| / .*| in \S+| valuey)$")
"""As in `flow (m3/h)`, `flow [%]`, `flow, kg/s`, `flow / bar`, `flow in %`, and WinCC's `flow ValueY`."""
_TIME_WORDS = {
    *("time", "timestamp", "datetime", "timestring", "date", "elapsed", "ts", "stamp", "clock"),
    *("zeit", "uhrzeit", "zeitstempel", "datum", "tempo", "hora", "tiempo", "fecha", "temps", "heure", "tijd"),
    *("czas", "время", "дата", "时间", "時間", "日期"),
}
_TIME_UNITS = {
    1e-9: "ns nanoseconds",
    1e-6: "us μs usec micros microseconds",
    1e-3: "ms msec millis millisecond milliseconds millitm мс",
    1.0: "s sec secs second seconds sek sekunden seg segundos с сек 秒",
    60.0: "min mins minute minutes minuten minutos мин 分",
    3600.0: "h hr hrs hour hours std stunden horas ч",
    86400.0: "d day days tage dias",
}
_SECONDS = {word: seconds for seconds, spellings in _TIME_UNITS.items() for word in spellings.split()}


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    """A heading without its unit, its letter case or the marks between its words."""
    return re.sub(r"[\W_]+", " ", _UNIT.sub("", _plain(name[:200]))).strip()


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200])))


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of the names that match best: exactly, else in any letter case, else without a unit.

    Failing these, the path in front of a name may be left out, as in `flow` for `PLC_PRG.flow`.
    """
    for spelling in (str.strip, _plain, bare):
        key = spelling(wanted)
        if found := [index for index, name in enumerate(names) if key and spelling(name) == key]:
            return found
    ending = f".{_plain(wanted)}"
    paths = (index for index, name in enumerate(names) if "." in name and not re.fullmatch(r"[-+\d.,: ]*", name))
    return [index for index in paths if _UNIT.sub("", _plain(names[index][:200])).endswith(ending)]


def names_a_time(heading: str) -> bool:
    """Such as `Time (s)`, `t`, `t_ms` or `minutes`. A `T` with any other unit, or with a number, is a temperature."""
    parts = words(heading)
    if _TIME_WORDS.intersection(parts):
        return True
    return bool(parts) and not re.search(r"\d", heading) and all(part == "t" or part in _SECONDS for part in parts)


def time_unit(heading: str) -> float | None:
    """The seconds in the unit that a heading names."""
    return next((_SECONDS[word] for word in reversed(words(heading)) if word in _SECONDS), None)
