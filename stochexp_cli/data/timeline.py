"""The time of each row: which rows lie in the span, and their order within each path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from stochexp_cli.data import dates
from stochexp_cli.data.cells import Column, Integers, Mask, codes_of, shape_of
from stochexp_cli.data.dates import Stamps
from stochexp_cli.data.options import DataOptions
from stochexp_cli.errors import InputError, located
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.reporting import warn
from stochexp_cli.symbolic.balls import to_float

_YEAR = 365.25 * dates.DAY


@dataclass(frozen=True)
class Timeline:
    # Numbers, or microseconds in UTC.
    keys: NDArray[Any]
    present: Mask
    stamps: Stamps | None = None
    # Whether the user named the column of paths, so that it separates them whatever the times are.
    has_named_paths: bool = False

    @staticmethod
    def of_stamps(stamps: Stamps) -> "Timeline":
        return Timeline(stamps.local - stamps.offset, stamps.present, stamps)

    def label(self, index: int) -> str:
        if self.stamps is None:
            return f"{self.keys[index]:.15g}"
        return dates.spelled(self.stamps.local[index])

    def times(self, indices: Integers) -> Array:
        """Numbers as they are, and dates in years from the earliest."""
        keys = self.keys[indices]
        return np.asarray(keys if self.stamps is None else (keys - keys.min()) / _YEAR)

    def outside(self, options: DataOptions) -> Mask:
        outside = np.zeros(len(self.keys), bool)
        if options.first is not None:
            with located(f"--from {options.first[:60]}"):
                keys, first, _ = self._bounds(options.first)
            outside |= keys < first
        if options.last is not None:
            with located(f"--to {options.last[:60]}"):
                keys, _, last = self._bounds(options.last)
            outside |= keys > last
        return outside & self.present

    def numeric_bounds(self, options: DataOptions) -> list[float]:
        return [self._bounds(end)[1] for end in (options.first, options.last) if end is not None]

    def _bounds(self, text: str) -> tuple[NDArray[Any], float, float]:
        """The keys to compare, and the first and last of them that `text` names."""
        shape = shape_of(text)
        if self.stamps is None:
            if dates.is_date(shape):
                raise InputError("this is a date, but the times are numbers.")
            value = parse(text, Scope())
            if value.symbols():
                raise InputError("this is not a number.")
            # 0.3 should keep a time that was written as 0.30000000000000004.
            bound = to_float(value)
            return self.keys, bound - abs(bound) * 1e-15, bound + abs(bound) * 1e-15
        problem = InputError("the times are dates. Give one such as 2021-07-02, 2021-07 or 2021.")
        if not shape.startswith("0000") or (len(shape) > 8 and shape.isdigit()):
            raise problem
        try:
            stamp = dates.read_dates(Column("", "", [text], np.zeros(1, np.int64)), None)
        except InputError:
            raise problem from None
        count, unit = dates.period_of(shape)
        start = stamp.local.astype("datetime64[us]").astype(f"datetime64[{unit}]")
        end = (start + count).astype("datetime64[us]").astype(np.int64) - 1
        keys = self.keys if dates.has_zone(shape) else self.stamps.local
        return keys, int(stamp.local[0] - stamp.offset[0]), int(end[0] - stamp.offset[0])


def _has_own_clock(day: Stamps) -> bool:
    return bool((day.local[day.present] % dates.DAY).any())


def read_stamps(columns: Sequence[Column], labels: Integers, order: str | None) -> Stamps:
    """From a column of dates, and perhaps another with the time of day."""
    clock = dates.read_dates(columns[1], None) if len(columns) > 1 else None

    def joined(day: Stamps) -> Stamps:
        if clock is None or _has_own_clock(day):
            return day
        present = day.present & clock.present
        return Stamps(day.local + clock.local, day.offset + clock.offset, present, day.reading)

    def is_ordered(day: Stamps) -> bool:
        timeline = Timeline.of_stamps(joined(day))
        indices, starts = _grouped(timeline, labels, np.flatnonzero(timeline.present))
        steps = _directions(timeline.keys[indices], starts)
        return bool((steps >= 0).all() or (steps <= 0).all())

    day = dates.read_dates(columns[0], order, is_ordered)
    if clock and _has_own_clock(day) and (day.local % dates.DAY != clock.local)[day.present].any():
        warn(
            f"{columns[0].source}: '{columns[0].header}' has times of day, so the different ones "
            f"of '{columns[1].header}' are not read."
        )
    return joined(day)


def path_labels(column: Column) -> Integers:
    """A number for each row's path, counting them as they first appear."""
    array = column.array("iu")
    return codes_of(column.cells if array is None else array.tolist())


def _directions(keys: NDArray[Any], starts: Integers) -> NDArray[np.int8]:
    """1, 0 or -1 for each step that stays within a path."""
    steps = (keys[1:] > keys[:-1]).astype(np.int8) - (keys[1:] < keys[:-1])
    return np.delete(steps, starts[1:] - 1)


def _increase(keys: NDArray[Any]) -> bool:
    return bool((keys[1:] > keys[:-1]).all())


def _grouped(
    timeline: Timeline | None, labels: Integers, indices: Integers
) -> tuple[Integers, Integers]:
    """The rows path by path, and where each path starts."""
    # Where time never starts again, a column called `path` is something else, such as a file name.
    if timeline and not timeline.has_named_paths and _increase(timeline.keys.take(indices)):
        return indices, np.zeros(1, np.int64)
    indices = indices[np.argsort(labels[indices], kind="stable")]
    return indices, np.flatnonzero(np.diff(labels[indices], prepend=-1))


def positions(starts: Integers, size: int) -> Integers:
    """The place of each sample in its path."""
    return np.arange(size) - np.repeat(starts, np.diff(starts, append=size))


def arranged(
    timeline: Timeline | None, labels: Integers, kept: Mask, source: str, rows: Integers
) -> tuple[Integers, Integers, bool]:
    """The kept rows by path and time, where each path starts, and whether the newest came first."""
    indices, starts = _grouped(timeline, labels, np.flatnonzero(kept))
    if timeline is None or not len(indices):
        return indices, starts, False
    steps = _directions(timeline.keys[indices], starts)
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    for step in np.flatnonzero(steps != direction)[:1]:
        later = np.delete(np.arange(len(indices)), starts)[step]
        _refuse_order(timeline, indices[later - 1 : later + 1], indices[0], source, rows, direction)
    if direction < 0:
        sizes = np.diff(starts, append=len(indices))
        indices = indices[np.repeat(starts + sizes - 1, sizes) - positions(starts, len(indices))]
    return indices, starts, direction < 0


def _refuse_order(
    timeline: Timeline, pair: Integers, first: int, source: str, rows: Integers, direction: int
) -> NoReturn:
    before, after = pair
    remedy = "If this column is the whole time, sort the rows and keep one for each time."
    if timeline.keys[after] == timeline.keys[first] != timeline.keys[before]:
        remedy = "If another path begins here, number the paths in a column called 'path'."
    relation = "repeats" if timeline.keys[before] == timeline.keys[after] else "follows"
    raise InputError(
        f"{source}, row {rows[after]}: time does not {'increase' if direction > 0 else 'decrease'}:"
        f" {timeline.label(after)} {relation} {timeline.label(before)} on row {rows[before]}."
        f" {remedy}"
    )
