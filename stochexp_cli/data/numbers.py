"""Numbers as spreadsheets and price feeds write them."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stochexp_cli.data.cells import Column, Group
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.reporting import warn

_CURRENCY = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿₿¢￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR"
_SHAPE = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−–])? ?(?:(?P<before>{_CURRENCY}) ?)?(?P<late>[-+−–])?"
    r"(?P<digits>[0.,](?:[0.,'’ ]*[0.,])?)(?P<power>[eE][-+−]?0+)?"
    rf" ?(?P<unit>%|{_CURRENCY})?(?(open)\))"
)
_PLAIN = re.compile(r"0+(?P<mark>[.,]?)0*|(?P<first>[.,])0+")
# In threes, or in the Indian manner.
_GROUPED = re.compile(
    r"(?:0{1,3}(?P<gap>[.,'’ ])000(?:(?P=gap)000)*|0{1,2}(?:,00)+,000)(?:(?P<mark>[.,])0*)?"
)
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_POINT_CURRENCIES = ("$", "£", "¥", "US$", "USD", "GBP")


@dataclass(frozen=True)
class _Form:
    # The decimal mark, if the cell is read with no separator between thousands.
    mark: str | None
    # The decimal mark that goes with reading it in thousands, if it can be read so.
    grouped_mark: str | None
    unit: str


@lru_cache(1 << 12)
def _form(shape: str) -> _Form | None:
    match = _SHAPE.fullmatch(shape) if len(shape) < 2000 else None
    if not match or sum(bool(match[part]) for part in ("open", "sign", "late")) > 1:
        return None
    unit = match["before"] or match["unit"] or ""
    plain, grouped = _PLAIN.fullmatch(match["digits"]), _GROUPED.fullmatch(match["digits"])
    mark = (plain["mark"] or plain["first"] or "") if plain else None
    if match["before"] and match["unit"]:
        return None
    if not grouped or match["power"]:
        return _Form(mark, None, unit) if plain else None
    gap = grouped["gap"] or ","
    if gap not in _OTHER:
        return _Form(grouped["mark"] or "", None, unit)
    return None if gap == grouped["mark"] else _Form(mark, _OTHER[gap], unit)


def is_number(shape: str) -> bool:
    return _form(shape) is not None


class NumberReader:
    """Reads the columns of one table, which must agree on the decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        # The first row on which each decimal mark was seen.
        self._marks: dict[str, int] = {}
        # Cells in which a mark might separate thousands, and the marks that are shown not to.
        self._doubtful: dict[str, tuple[Column, int]] = {}
        self._proved: set[str] = set()

    def __call__(self, column: Column) -> Array:
        """The values, with nan where one is missing."""
        array = column.array("fiub")
        values = self._written(column) if array is None else array.astype(np.float64)
        for index in np.flatnonzero(np.isinf(values))[:1]:
            column.fail(index, f"{column.quoted(index)} is not a finite number.")
        return values

    def warn_if_doubtful(self) -> None:
        for mark in self._doubtful.keys() - self._proved:
            column, index = self._doubtful[mark]
            warn(
                f"{column.source}, row {column.rows[index]}: the {_NAMES[mark]} of"
                f" {column.quoted(index)} is read as a decimal mark, since no row shows that it"
                " separates thousands. If it does, save the column without separators."
            )

    def _may_group(self, column: Column, mark: str) -> bool:
        """A point is in doubt only in a file with semicolons, or beside whole hundreds."""
        has_hundreds = any(re.fullmatch("[^0.,]*000[^0.,]*", g.shape) for g in column.groups)
        return mark == "," or self._delimiter == ";" or has_hundreds

    def _note_mark(self, column: Column, index: int, mark: str) -> None:
        self._marks.setdefault(mark, int(column.rows[index]))
        if len(self._marks) > 1:
            column.fail(
                index,
                f"{column.quoted(index)} is unclear, since row {self._marks[_OTHER[mark]]} has the"
                " other decimal mark. Use one throughout, with no thousands separators.",
            )

    def _written(self, column: Column) -> Array:
        # The first cell of each form.
        forms: dict[_Form, int] = {}
        for group in column.groups:
            form = _form(group.shape)
            if form is None:
                column.fail(
                    group.first,
                    f"{column.quoted(group.first)} is not a number. Write it like -1234.5, or leave"
                    " the cell empty if the value is missing.",
                )
            forms.setdefault(form, group.first)
        scale = _scale(column, forms)
        mark = self._decimal_mark(column, forms)
        values = np.full(len(column), np.nan)
        for group in column.groups:
            values[group.indices] = _values(group, mark)
        return values if scale == 1 else np.divide(values, scale)

    def _decimal_mark(self, column: Column, forms: dict[_Form, int]) -> str:
        proofs = [form.grouped_mark for form in forms if self._proves_thousands(form, forms)]
        if not proofs:
            for form, index in forms.items():
                if not form.mark:
                    continue
                self._note_mark(column, index, form.mark)
                if not form.grouped_mark or _zero_before(column, form.mark) is not None:
                    self._proved.add(form.mark)
                elif self._may_group(column, form.mark):
                    self._doubtful.setdefault(form.mark, (column, index))
            return "," if any(form.mark == "," for form in forms) else "."
        mark = str(proofs[0])
        proof = min(index for form, index in forms.items() if form.grouped_mark == mark)
        self._note_mark(column, proof, mark)
        self._proved.add(mark)
        for form, index in forms.items():
            if form.grouped_mark != mark and form.mark not in ("", mark):
                self._note_mark(column, index, _OTHER[mark])
        if (zero := _zero_before(column, _OTHER[mark])) is not None:
            self._note_mark(column, zero, _OTHER[mark])
        return mark

    def _proves_thousands(self, form: _Form, forms: dict[_Form, int]) -> bool:
        if form.grouped_mark is None or form.mark is None:
            return form.grouped_mark is not None
        # 1,234 is a thousand after a dollar sign, or quoted among numbers with decimal points.
        beside_points = self._delimiter == "," and any(other.mark == "." for other in forms)
        return form.mark == "," and (beside_points or form.unit in _POINT_CURRENCIES)


def _values(group: Group, mark: str) -> Array:
    match, cells = _SHAPE.fullmatch(group.shape), group.cells
    assert match is not None
    start, stop = match.start("digits"), max(match.end("digits"), match.end("power"))
    plain = str.maketrans({**dict.fromkeys(f"{_OTHER[mark]}'’ "), mark: ".", "−": "-"})
    if group.shape[start:stop].translate(plain) != group.shape.removeprefix("-"):
        cells = np.array([cell[start:stop].translate(plain) for cell in cells], object)
    values: Array = np.abs(cells.astype(float))
    return -values if (match["open"] or match["sign"] or match["late"] or "+") != "+" else values


def _zero_before(column: Column, mark: str) -> int | None:
    """The first cell such as 0,125, whose mark cannot separate thousands."""
    for group in column.groups:
        found = re.match(rf"[^0]*0\{mark}", group.shape)
        if found:
            for index in group.indices[group.number(found.end() - 2, found.end() - 1) == 0][:1]:
                return int(index)
    return None


def _scale(column: Column, forms: dict[_Form, int]) -> int:
    percent = any(form.unit == "%" for form in forms)
    units = [(form.unit, index) for form, index in forms.items() if form.unit or percent]
    for unit, index in units:
        if unit != units[0][0]:
            first = units[0][1]
            column.fail(
                index,
                f"{column.quoted(index)} is in another unit than {column.cell(first)!r} on row"
                f" {column.rows[first]}. Use one throughout.",
            )
    if percent:
        warn(f"{column.source}: column '{column.header}' is in percent, so 5% is read as 0.05.")
    return 100 if percent else 1
