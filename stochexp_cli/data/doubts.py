"""Warnings where a table is read by the rules, but another reading is as likely."""

import re
from collections.abc import Collection

import numpy as np

from stochexp_cli.data.cells import Column, shape_of
from stochexp_cli.data.dates import is_clock, is_plain_date
from stochexp_cli.data.headers import listed
from stochexp_cli.data.selection import Selection
from stochexp_cli.data.tables import Table
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.reporting import warn

_COUNTS_BACK = re.compile(
    r"(?i)\b(k?a?bp|ago|before|remaining|left|bce?|to (maturity|expiry|go))\b"
)
_PARTS_OF_TIME = (
    *("year", "yr", "month", "mo", "week", "day", "dy", "doy", "jday", "yday", "dayofyear"),
    *("date", "hour", "hr", "hh", "hhmm", "minute", "time", "tz", "tzcd", "zone", "timezone"),
)
_NINES = re.compile(r"-?9{2,}(\.9+)?")
# A value of nines is a code if it lies this many times the others' range beyond them.
_FAR = 3
# Fewer than so many are even by chance.
_EVEN_STEPS = 5


def _bare(header: str) -> str:
    return re.sub(r"\s*[(\[].*|[\W_]", "", header).casefold()


def _unread_in_time(table: Table, selection: Selection, unread: Collection[int]) -> list[int]:
    """The columns that could change the times."""
    shapes = {i: set(map(shape_of, table.sample(i))) for i in unread}
    named = [i for i in unread if _bare(table.headers[i]) in _PARTS_OF_TIME]
    # A zone or a year may change only far down.
    late = [i for i in named if len(set(table.sample(i))) < 2]
    steady = table.columns(late)[1] if late else {}
    varying = [i for i in named if i not in steady or len({*steady[i].cells} - {""}) > 1]
    if selection.time:
        (header,) = (table.headers[i] for i in selection.time.columns)
        dated = [i for i in unread if shapes[i] and all(map(is_plain_date, shapes[i]))]
        # Beside a column t, or one of years, dates are only labels.
        others = {*varying, *dated} if not selection.is_guessed else set(varying) - set(dated)
        return sorted(others) * (header != "t")
    if selection.is_in_parts:
        return [i for i in varying if _bare(table.headers[i]) not in ("week", "date")]
    own = [cell for i in selection.dates for cell in table.sample(i)]
    has_clock = any(":" in cell for cell in own)
    finer = (
        ("tz", "tzcd", "zone", "timezone") if has_clock else ("hour", "hr", "hh", "hhmm", "time")
    )
    only_clocks = all(is_clock(shape_of(cell)) for cell in own)
    return [i for i in varying if only_clocks or _bare(table.headers[i]) in finer]


def warn_of_times(table: Table, selection: Selection, unread: Collection[int]) -> None:
    """For a time that the user did not name."""
    own = [
        table.headers[i] for i in (selection.time.columns if selection.time else selection.dates)
    ]
    if not own:
        cells = [] if table.headers[0] else table.sample(0)
        if len(cells) > 1 and all(map(str.isdecimal, cells)) and int(cells[0]) > int(cells[-1]):
            warn(
                f"{table.name}: the first column has no name and is not read, though its numbers"
                " fall. The rows are taken in their order. If it holds times, call it 't'."
            )
        return
    if selection.time and _COUNTS_BACK.search(own[0].replace("_", " ")):
        warn(
            f"{table.name}: '{own[0]}' is taken to rise as time passes. If it counts back, add"
            f" --column t=-'\"{own[0]}\"'."
        )
    if others := [table.headers[i] for i in _unread_in_time(table, selection, unread)]:
        warn(
            f"{table.name}: the time is from {listed(own)} alone, with no regard to"
            f" {listed(others)}. Name the right column with --time, combine numbers with --column"
            " t=EXPR, or write whole times such as 2021-07-02 16:30+02:00."
        )


def warn_of_codes(column: Column, values: Array) -> None:
    """Such as -9999, which many archives write for a missing value."""
    known = values[~np.isnan(values)]
    for end in (known.min(), known.max()) if len(known) else ():
        if not _NINES.fullmatch(f"{end:.12g}") or len(rest := known[known != end]) < 2:
            continue
        if np.abs(rest - end).min() > _FAR * np.ptp(rest):
            index = int(np.argmax(values == end))
            warn(
                f"{column.source}, row {column.rows[index]}: {column.quoted(index)} is read as a"
                " value. If it stands for a missing one, replace it by NA."
            )


def _look_like_dates(times: Array) -> bool:
    months = times // 100 if times.min() > 10**7 else times
    valid = (months >= 180001) & (months <= 220012) & (months % 100 >= 1) & (months % 100 <= 12)
    is_calendar = valid.all() and (months is times or ((times - 1) % 100 < 31).all())
    # Unix time from 2001 to 2096, in seconds or in milliseconds.
    is_unix = any(((unit <= times) & (times < 4 * unit)).all() for unit in (1e9, 1e12))
    return bool(is_calendar or is_unix)


def _look_like_parts(column: Column, times: Array) -> bool:
    """As 850, 900, 910 or 2015353, 2016001: even steps, but for a jump at each carry."""
    shapes = {group.shape for group in column.groups} if column.array("fiu") is None else set()
    if shapes in ({"0" * 4}, {"0" * 6}) and column.cell(int(np.argmin(times)))[:1] == "0":
        return bool((times % 100 < 60).all() and times.max() >= 100)
    steps = np.abs(np.diff(times))
    for base, parts in ((10, 4), (100, 59), (1000, 366), (10_000, 5959)):
        carries = np.diff(times // base) != 0
        if (times % base > parts).any() or not carries.any() or (~carries).sum() < _EVEN_STEPS:
            continue
        usual = np.median(steps[~carries])
        is_even = (steps[~carries] == usual).mean() > 0.9
        restarts = (np.maximum(times[1:], times[:-1])[carries] % base <= usual).all()
        # Years may have any gap, but an hour's carry adds just 40.
        may_be_years = times.min() >= 1500 and times.max() <= 2200
        jumps = steps[carries] == usual + 40 if may_be_years else steps[carries] > usual
        if is_even and restarts and jumps.all() and times.min() >= base:
            return True
    return False


def warn_if_dates(column: Column, times: Array) -> None:
    if not len(times) or (times % 1).any():
        return
    opening = f"{column.source}: the times in column '{column.header}' look like"
    if _look_like_dates(times):
        warn(
            f"{opening} dates, such as {times[0]:.0f}, but are read as plain numbers. If they are"
            " dates, add --dates ymd or call the column 'Date'."
        )
    elif _look_like_parts(column, times):
        warn(
            f"{opening} parts run together, such as hours and minutes or a year and a day, but are"
            " read as plain numbers. If 910 is 9:10, write it so, or give the step with --dt."
        )
