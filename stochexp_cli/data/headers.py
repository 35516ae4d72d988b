"""Which header stands for which name."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

_CALENDAR = (
    ("year", "yr", "yyyy", "jahr", "année", "año"),
    ("month", "mon", "mo", "monat", "quarter", "qtr"),
    ("day", "tag", "dd", "dy"),
    ("hour", "hr", "hh"),
    ("minute", "min"),
    ("second", "sec", "ss"),
)
# Any one of these could be something else, such as millimetres.
_ABBREVIATED = (("YYYY", "YY"), ("MM",), ("DD",), ("hh",), ("mm", "mi"), ("ss",))


@lru_cache(1 << 12)
def _loose(header: str) -> str:
    """Without case, a comment sign, a unit in brackets, or the time in W_t and W(t)."""
    bare = header.strip().lstrip("#").strip()
    if len(bare) < 200:
        bare = re.sub(r"(_t|\s*\(.*\)|\s+\[.*\])$", "", bare)
    return bare.casefold().replace("_", "")


def matches(
    headers: Sequence[str], spellings: Sequence[str], exact: Collection[str] = ()
) -> list[int]:
    """The columns with the best spelling. One that is `exact`ly another name is never loose."""
    for spelling in spellings:
        loose = spelling.casefold().replace("_", "")
        found = [i for i, header in enumerate(headers) if header == spelling] or [
            i for i, header in enumerate(headers) if header not in exact and _loose(header) == loose
        ]
        if found:
            return found
    return []


def promises_dates(header: str) -> bool:
    """Whether digits under this header, such as 20200131, are dates."""
    return bool(re.search("dat[eau]|stamp|unix|epoch|month|period|yyyy|^day$", header.casefold()))


def _in_turn(headers: Sequence[str], parts: Sequence[Sequence[str]]) -> list[int]:
    found: list[int] = []
    for spellings in parts:
        if len(columns := [i for i in matches(headers, spellings) if i not in found]) != 1:
            break
        found += columns
        if headers[found[-1]].casefold().startswith("q"):
            break
    return found


def calendar_columns(headers: Sequence[str]) -> list[int]:
    """The year's, and as many as there are in turn of the month's or quarter's, the day's..."""
    abbreviated = _in_turn(headers, _ABBREVIATED)
    found = abbreviated if len(abbreviated) > 2 else _in_turn(headers, _CALENDAR)
    # Beside Max, Min is a minimum.
    return found[:4] if matches(headers, ["max"]) and matches(headers, ["min"]) else found


def listed(headers: Sequence[str]) -> str:
    names = [f"'{header[:40]}'" for header in headers if header]
    return ", ".join(names[:20]) + ", ..." * (len(names) > 20)
