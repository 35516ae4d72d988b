"""Dates and timestamps in the usual spellings, as microseconds since 1970."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.data.cells import Column, Group, Integers, Mask, is_missing
from stochexp_cli.reporting import warn

SECOND = 10**6
DAY = 86_400 * SECOND

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 9)
} | {"sept": 9}
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR, _ANY_YEAR = "(?P<year>0000)", "(?P<year>0000|00)"
# `one` and `two` are the day and the month, in an order that only the column can tell.
_DATES = (
    rf"{_YEAR}(?P<gap>[-/.])(?P<month>00?)(?P=gap)(?P<day>00?)",
    rf"(?P<one>00?)(?P<gap>[-/.])(?P<two>00?)(?P=gap){_ANY_YEAR}",
    rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_ANY_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_ANY_YEAR}",
    rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
    rf"{_YEAR}年(?P<month>00?)月(?:(?P<day>00?)日)?",
    rf"{_NAME}[-/ ]{_YEAR}",
    rf"{_YEAR}(?:[-/]|-?m)(?P<month>00?)",
    rf"(?P<month>00?)[-/]{_YEAR}",
    rf"{_YEAR}[- :]?q(?P<quarter>0)",
    rf"q(?P<quarter>0)[- ]{_YEAR}",
    rf"{_YEAR}(?:(?P<month>00)(?P<day>00)?)?",
)
# These could be something else, such as a number or a day with no year.
_LOOSE_DATES = (
    rf"(?P<one>00?)\. (?P<two>00?)\. {_ANY_YEAR}",
    rf"{_NAME}[-/ ']+(?P<year>00)",
    rf"{_YEAR}{_NAME}",
    r"(?P<month>00?)[-/](?P<year>00)",
    rf"(?P<month>00?)\.{_YEAR}",
    rf"{_YEAR}\.(?:(?P<month>00)|(?P<tenth>0))",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_CLOCK = (
    r"(?P<hour>00?)(?P<colon>:)(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?"
    r" ?(?P<half>[ap]m)?"
)
_COMPACT_CLOCK = r"(?P<hour>00)(?:(?P<minute>00)(?P<second>00)?)?"
_OFFSET = r"(?:utc|gmt)?(?P<side>[-+])(?P<hours>00):?(?P<minutes>00)?"
_ZONE = rf" ?(?P<zone>z|{_OFFSET}|utc|gmt|(?P<letters>[a-z]{{1,3}}t))?"
_PATTERNS = (
    *(f"{_WEEKDAY}{date}(?:(?:t|,? +){_CLOCK}{_ZONE})?" for date in (*_DATES, *_LOOSE_DATES)),
    f"{_YEAR}(?P<month>00)(?P<day>00)[t ]?{_COMPACT_CLOCK}{_ZONE}",
    f"{_CLOCK}{_ZONE}",
)
_LOOSE_PATTERNS = _PATTERNS[len(_DATES) : len(_DATES) + len(_LOOSE_DATES)]
_FIELDS = ("year", "month", "day", "one", "two", "hour", "minute", "second", "hours", "minutes")
# Hours ahead of UTC, of the zones that files mix as summer time comes and goes.
_ZONES = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_LONGEST = 64
_ORDERS = {"mdy": "month first", "dmy": "day first"}
# Seconds, milliseconds, microseconds and nanoseconds since 1970, by their number of digits.
_UNIX_SCALES = {9: 6, 10: 6, 12: 3, 13: 3, 16: 0, 19: -3}

# yyyymmddHH. One Unix time in a hundred from 2027 on looks so, but not a column of them.
_HOURLY = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
_MONTHLY = re.compile(r"([01]\d|2[0-4])\d\d(0[1-9]|1[0-2])")


@dataclass(frozen=True)
class Stamps:
    # The date and clock as written, and how far that clock is ahead of UTC.
    local: Integers
    offset: Integers
    present: Mask
    # How the column was read, if there was a choice.
    reading: str = ""


@lru_cache(1 << 12)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > _LONGEST or "00" not in shape:
        return None
    matches = (re.fullmatch(pattern, shape, re.IGNORECASE | re.ASCII) for pattern in _PATTERNS)
    return next(filter(None, matches), None)


def is_date(shape: str) -> bool:
    """A number may be one too, but only a header can say so."""
    return not re.fullmatch(r"0+\.?0*", shape) and _match(shape) is not None and not is_clock(shape)


def is_plain_date(shape: str) -> bool:
    """One that could be nothing else, in a zone that is known."""
    match = _match(shape)
    is_plain = match is not None and match.re.pattern not in _LOOSE_PATTERNS
    return is_plain and is_date(shape) and not (match and match["letters"])


def are_dotted_months(cells: Sequence[str]) -> bool:
    """Such as 1995.01 and 01.1995. A spreadsheet writes October as 1995.1."""
    year, month = r"(1[5-9]|2[01])\d\d", "(0[1-9]|1[0-2])"
    patterns = (rf"{year}\.({month}|1)", rf"({month}|[1-9])\.{year}")
    return any(cells and all(re.fullmatch(pattern, cell) for cell in cells) for pattern in patterns)


def is_clock(shape: str) -> bool:
    match = _match(shape)
    return match is not None and "year" not in match.groupdict()


def is_date_in_digits(shape: str) -> bool:
    return shape.isdigit() and len(shape) in (6, 8, 14, *_UNIX_SCALES)


def period_of(shape: str) -> tuple[int, str]:
    """The length of what a date names, in a unit of numpy's: a day, a quarter, a second."""
    match = _match(shape)
    parts = {name for name, text in (match.groupdict() if match else {}).items() if text}
    units = {"fraction": "us", "second": "s", "minute": "m", "day": "D", "month": "M", "name": "M"}
    unit = next((unit for part, unit in units.items() if part in parts), "Y")
    return (3, "M") if "quarter" in parts else (1, unit)


def has_zone(shape: str) -> bool:
    match = _match(shape)
    return match is not None and bool(match["zone"])


def spelled(stamp: int) -> str:
    text = str(np.datetime64(int(stamp), "us")).replace("T", " ").removesuffix(".000000")
    return text.removesuffix(" 00:00:00")


def read_dates(
    column: Column, order: str | None, is_ordered: Callable[[Stamps], bool] | None = None
) -> Stamps:
    """If only one reading of day and month `is_ordered` in time, it is that one."""
    if (array := column.array("M")) is not None:
        local = array.astype("datetime64[us]").astype(np.int64)
        return Stamps(local, np.zeros_like(local), ~np.isnat(array))
    if unix := _unix_times(column):
        return unix
    fields = _Fields(_in_given_order(column, order))
    if not fields.unsettled.any():
        return fields.stamps("")
    if order not in _ORDERS:
        order = fields.order_shown()
    if order is not None:
        return fields.stamps(order)
    readings = [fields.stamps(order) for order in _ORDERS]
    differing = np.flatnonzero(readings[0].local != readings[1].local)
    possible = list(filter(is_ordered, readings))
    if len(differing) and len(possible) != 1:
        column.fail(
            differing[0],
            f"{column.quoted(differing[0])} may have the month or the day first, and no row settles"
            " it. Add --dates mdy or --dates dmy.",
        )
    return (possible or readings)[0]


def from_parts(columns: Sequence[Column]) -> Column:
    """From a year, a month or a quarter, and perhaps a day and the parts of its time."""
    is_quarter = columns[1].header.casefold().startswith("q")

    def joined(year: str, part: str, *others: str) -> str:
        if any(map(is_missing, (year, part, *others))):
            return ""
        date = "-".join([year, f"Q{part.lstrip('Qq')}" if is_quarter else part, *others[:1]])
        if others[1:] and ":" in others[1]:
            return f"{date} {others[1]}"
        hour, minute, second = (*others[1:], "0", "0", "0")[:3]
        whole, point, fraction = second.partition(".")
        return f"{date} {hour}:{minute:0>2}:{whole:0>2}{point}{fraction}" if others[1:] else date

    parts = [[re.sub(r"\.0+$", "", c) if "." in c else c for c in col.cells] for col in columns]
    short = sorted({year for year in parts[0] if len(year) < 3 and year.isdecimal()})
    if short:
        whole = map(str, _with_centuries(np.array(list(map(int, short)))))
        years = dict(zip(short, whole, strict=True))
        parts[0] = [years.get(year, year) for year in parts[0]]
    cells = list(map(joined, *parts))
    return Column(columns[0].source, "-".join(c.header for c in columns), cells, columns[0].rows)


def _in_given_order(column: Column, order: str | None) -> Column:
    """Six or eight digits begin with a whole year if they can. Otherwise `order` tells."""
    if [group.shape for group in column.groups] not in (["0" * 6], ["0" * 8]):
        return column
    (group,) = column.groups
    odd = [
        i for i, cell in zip(group.indices, group.cells, strict=True) if not _MONTHLY.match(cell)
    ]
    if not odd:
        return column
    if order is None:
        column.fail(
            odd[0],
            f"{column.quoted(odd[0])} does not begin with a year and a month. If these are dates,"
            " give the order of their parts, as in --dates dmy.",
        )
    widths = [len(group.shape) - 4 if part == "y" else 2 for part in order]
    places = dict(zip(order, starmap(slice, pairwise(accumulate([0, *widths]))), strict=True))
    parts = (["" if is_missing(c) else c[places[part]] for c in column.cells] for part in "ymd")
    whole = from_parts([Column(column.source, "", part, column.rows) for part in parts])
    return Column(column.source, column.header, whole.cells, column.rows)


def _unix_times(column: Column) -> Stamps | None:
    groups = column.groups
    if not groups or not all(g.shape.isdigit() and len(g.shape) in _UNIX_SCALES for g in groups):
        return None
    # Twelve digits from 18 to 21 would be before 1977 in milliseconds, so they are yyyymmddHHMM.
    if all(len(group.shape) == 12 and group.number(0, 2).max() <= 21 for group in groups):
        return None
    if all(len(group.shape) == 10 and all(map(_HOURLY.fullmatch, group.cells)) for group in groups):
        return None
    local, present = np.zeros(len(column), np.int64), np.zeros(len(column), bool)
    for group in groups:
        scale, indices = _UNIX_SCALES[len(group.shape)], group.indices
        count = group.number(0, len(group.shape) + min(scale, 0))
        local[indices] = count * 10 ** max(scale, 0)
        present[indices] = True
    return Stamps(local, np.zeros_like(local), present, "Unix times")


class _Fields:
    """The numbers written in each cell, before any is checked."""

    def __init__(self, column: Column) -> None:
        self._column, size = column, len(column)
        defaults = dict.fromkeys([*_FIELDS, "fraction"], 0) | {"year": 1970, "month": 1, "day": 1}
        self._values = {name: np.full(size, value, np.int32) for name, value in defaults.items()}
        # The first cell of each zone that is named by letters.
        self._zones: dict[str, int] = {}
        self._present, self.unsettled, self._short = np.zeros((3, size), bool)
        self._first: dict[tuple[bool, bool], int] = {}
        for group in column.groups:
            self._read(group)
        if self._short.any():
            years = self._values["year"]
            self._warn_if_days()
            years[self._short] = _with_centuries(years[self._short])
        if len(self._zones) > 1 and (unknown := self._zones.keys() - _ZONES.keys() - {""}):
            first = min(self._zones[zone] for zone in unknown)
            column.fail(first, f"the zone of {column.quoted(first)} is not known. Write +02:00.")

    def _warn_if_days(self) -> None:
        """Jan-15, Jan-16 may be days of one year."""
        column, months, years = self._column, self._values["month"], self._values["year"]
        if any(period_of(group.shape)[1] != "M" for group in column.groups):
            return
        if years[self._short].max() <= 31 and (np.diff(months[self._short]) == 0).any():
            warn(
                f"{column.source}: {column.quoted(column.groups[0].first)} is read as a month and a"
                " year. If it is a month and a day, add the year."
            )

    def _read(self, group: Group) -> None:
        indices = group.indices
        column, values, match = self._column, self._values, _match(group.shape)
        if match is None:
            column.fail(
                group.first,
                f"{column.quoted(group.first)} is not a date. Write it like 2021-07-02 or"
                " 2021-07-02 16:30:00.",
            )
        parts = {name: text.lower() for name, text in match.groupdict().items() if text}
        self._first.setdefault(("zone" in parts, "year" in parts), group.first)
        if len(self._first) > 1:
            other = min(self._first.values())
            column.fail(
                group.first,
                f"{column.quoted(group.first)} and {column.cell(other)!r} on row"
                f" {column.rows[other]} cannot be compared: only one has a time zone, or a date.",
            )
        for name in parts.keys() & values.keys():
            values[name][indices] = group.number(*match.span(name))
        if "fraction" in parts:
            values["fraction"][indices] *= 10 ** (6 - len(parts["fraction"]))
        if "name" in parts:
            values["month"][indices] = _MONTH_NUMBERS[parts["name"]]
        if "quarter" in parts:
            values["month"][indices] = 3 * group.number(*match.span("quarter")) - 2
        if "tenth" in parts:
            values["month"][indices] = 10 * group.number(*match.span("tenth"))
        self._zones.setdefault(parts.get("letters", ""), group.first)
        if "letters" in parts:
            values["hours"][indices] = _ZONES.get(parts["letters"], 0)
        if "half" in parts:
            hours = values["hour"][indices]
            after_noon = 12 * (parts["half"] == "pm")
            values["hour"][indices] = np.where(hours > 12, 99, hours % 12 + after_noon)
        if parts.get("side") == "-":
            values["hours"][indices] *= -1
            values["minutes"][indices] *= -1
        self._present[indices], self.unsettled[indices] = True, "one" in parts
        self._short[indices] = len(parts.get("year", "")) == 2

    def order_shown(self) -> str | None:
        column = self._column
        day_first, month_first = (np.flatnonzero(self._values[f] > 12) for f in ("one", "two"))
        if len(day_first) and len(month_first) and day_first[0] != month_first[0]:
            earlier, later = sorted((day_first[0], month_first[0]))
            column.fail(
                later,
                f"{column.quoted(later)} and {column.cell(earlier)!r} on row"
                f" {column.rows[earlier]} have the day and month in different orders. Use one.",
            )
        return "dmy" if len(day_first) else "mdy" if len(month_first) else None

    def stamps(self, order: str) -> Stamps:
        v = self._values
        month, day = v["month"], v["day"]
        if order:
            names = ("one", "two") if order == "mdy" else ("two", "one")
            month = np.where(self.unsettled, v[names[0]], month)
            day = np.where(self.unsettled, v[names[1]], day)
        months = ((v["year"] - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        seconds = (v["hour"] * 60 + v["minute"]) * 60 + v["second"]
        wrong = (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months)
        wrong |= (seconds > 86_400) | (v["minute"] > 59) | (v["second"] > 60)
        wrong |= (abs(v["hours"]) > 18) | (abs(v["minutes"]) > 59)
        for first in np.flatnonzero(wrong)[:1]:
            reading = f", with the {_ORDERS[order]}" if self.unsettled[first] else ""
            self._column.fail(first, f"{self._column.quoted(first)} is no date or time{reading}.")
        local = (days.astype(np.int64) * 86_400 + seconds) * SECOND + v["fraction"]
        offset = (v["hours"].astype(np.int64) * 60 + v["minutes"]) * 60 * SECOND
        return Stamps(local, offset, self._present, _ORDERS.get(order, ""))


def _with_centuries(years: NDArray[Any]) -> NDArray[Any]:
    """Two-digit years as the shortest run that holds them all, ending from 1969 to 2068."""
    used = np.unique(years)
    last = int(used[np.argmax(np.diff(used, append=used[0] + 100))])
    return np.asarray(last + (2000 if last < 69 else 1900) - (last - years) % 100)
