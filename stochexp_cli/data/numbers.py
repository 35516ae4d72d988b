"""Numbers as spreadsheets and price feeds write them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress

import numpy as np

from stochexp_cli.coefficients.numeric import Array
from stochexp_cli.data.cells import Column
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
        self._doubtful: tuple[Column, int] | None = None
        self._comma_is_proved = False

    def __call__(self, column: Column) -> Array:
        """The values, with nan where one is missing."""
        array = column.array("fiub")
        values = self._plain(column) if array is None else array.astype(np.float64)
        if values is None:
            values = self._decorated(column)
        for index in np.flatnonzero(np.isinf(values))[:1]:
            column.fail(index, f"{column.quoted(index)} is not a finite number.")
        return values

    def warn_if_doubtful(self) -> None:
        if self._doubtful and not self._comma_is_proved:
            column, index = self._doubtful
            warn(
                f"{column.source}, row {column.rows[index]}: the comma of {column.quoted(index)} is"
                " read as a decimal mark, since no row shows that it separates thousands. If it"
                " does, save the column without separators."
            )

    def _plain(self, column: Column) -> Array | None:
        if column.text.encode("ascii", "replace").translate(None, b"0123456789+-.eE\n"):
            return None
        with suppress(ValueError):
            values = np.fromiter(map(float, column.cells), np.float64, len(column.cells))
            if "." in column.text:
                self._note_mark(column, column.text.count("\n", 0, column.text.index(".")), ".")
            return values
        return None

    def _note_mark(self, column: Column, index: int, mark: str) -> None:
        self._marks.setdefault(mark, int(column.rows[index]))
        if len(self._marks) > 1:
            column.fail(
                index,
                f"{column.quoted(index)} is unclear, since row {self._marks[_OTHER[mark]]} has the"
                " other decimal mark. Use one throughout, with no thousands separators.",
            )

    def _decorated(self, column: Column) -> Array:
        present = np.zeros(len(column.cells), bool)
        # The first cell of each form.
        forms: dict[_Form, int] = {}
        for shape, indices in column.shapes():
            form = _form(shape)
            if form is None:
                column.fail(
                    indices[0],
                    f"{column.quoted(indices[0])} is not a number. Write it like -1234.5, or leave"
                    " the cell empty if the value is missing.",
                )
            forms.setdefault(form, int(indices[0]))
            present[indices] = True
        scale = _scale(column, forms)
        mark = self._decimal_mark(column, forms)
        text = column.text
        if not present.all():
            text = "\n".join(compress(column.cells, present.tolist()))
        for unit in {form.unit for form in forms if form.unit}:
            text = text.replace(unit, "")
        for old, new in (*_CLEANING, (_OTHER[mark], ""), (mark, ".")):
            text = text.replace(old, new)
        values = np.full(len(present), np.nan)
        values[present] = np.fromiter(map(float, text.split()), np.float64)
        values /= scale
        return values

    def _decimal_mark(self, column: Column, forms: dict[_Form, int]) -> str:
        proofs = [form.grouped_mark for form in forms if self._proves_thousands(form, forms)]
        if not proofs:
            for form, index in forms.items():
                if form.mark:
                    self._note_mark(column, index, form.mark)
                if form.mark == "," and form.grouped_mark:
                    self._doubtful = self._doubtful or (column, index)
                elif form.mark == ",":
                    self._comma_is_proved = True
            has_comma = any(form.mark == "," for form in forms)
            self._comma_is_proved |= has_comma and _zero_before(column, ",") is not None
            return "," if has_comma else "."
        mark = str(proofs[0])
        proof = min(index for form, index in forms.items() if form.grouped_mark == mark)
        self._note_mark(column, proof, mark)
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


_CLEANING = (("−", "-"), ("–", "-"), ("(", "-"), (")", ""), (" ", ""), ("'", ""), ("’", ""))


def _zero_before(column: Column, mark: str) -> int | None:
    """The first cell such as 0,125, whose mark cannot separate thousands."""
    found = re.search(rf"0\{mark}(?<![0-9]0.)(?<![0-9][.,]0.)", column.text)
    return None if found is None else column.text.count("\n", 0, found.start())


def _scale(column: Column, forms: dict[_Form, int]) -> int:
    percent = any(form.unit == "%" for form in forms)
    units = [(form.unit, index) for form, index in forms.items() if form.unit or percent]
    for unit, index in units:
        if unit != units[0][0]:
            first = units[0][1]
            column.fail(
                index,
                f"{column.quoted(index)} is in another unit than {column.cells[first]!r} on row"
                f" {column.rows[first]}. Use one throughout.",
            )
    if percent:
        warn(f"{column.source}: column '{column.header}' is in percent, so 5% is read as 0.05.")
    return 100 if percent else 1
