"""Headers and columns from Python: a mapping, a data frame or simulated paths."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

import numpy as np

from stochexp_cli.data.cells import Column, Integers, as_cells, is_missing, shape_of
from stochexp_cli.data.dates import is_date
from stochexp_cli.errors import InputError
from stochexp_cli.reporting import warn

SAMPLED_ROWS = 200


class ArrayTable:
    delimiter = ","

    def __init__(self, source: Any, name: str) -> None:
        self.name = self.place = name
        self.notes: list[int] = []
        pairs = _named_columns(source)
        self.headers = [str(header).strip() for header, _ in pairs]
        self._arrays = [_as_array(header, values) for header, values in pairs]
        for header, array in zip(self.headers, self._arrays, strict=True):
            if len(array) != len(self._arrays[0]):
                raise InputError(
                    f"data: column '{header}' has {len(array):,} values, but column"
                    f" '{self.headers[0]}' has {len(self._arrays[0]):,}."
                )

    def sample(self, column: int) -> list[str]:
        array = self._arrays[column]
        if array.dtype.kind == "M":
            return ["1970-01-01"]
        return [cell for cell in as_cells(array[:SAMPLED_ROWS]) if not is_missing(cell)]

    def columns(self, wanted: Collection[int]) -> tuple[Integers, dict[int, Column]]:
        rows = np.arange(1, len(self._arrays[0]) + 1)
        return rows, {i: Column(self.name, self.headers[i], self._arrays[i], rows) for i in wanted}


def _warn_if_telling(index: Any, levels: int) -> None:
    """An index with no name is not read, though it may order the rows or separate paths."""
    is_years = (
        index.dtype.kind in "iu" and len(index) > 1 and 1500 < index.min() <= index.max() < 2200
    )
    if levels > 1 or (is_years and index.is_monotonic_decreasing):
        warn(
            "data: an index with no name is not read, and the rows are taken in their order. If it"
            " holds times or paths, call it 't' or 'path'."
        )


def _named_columns(source: Any) -> list[tuple[Any, Any]]:
    if callable(getattr(source, "columns", None)):
        source = source.columns()  # simulated paths, in long form
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):
        source = source.to_frame(source.name or "value")
    if hasattr(source, "reset_index"):
        # A pandas index is a column if it has a name or holds dates.
        index = source.index
        pairs = [(_flat(header), values) for header, values in source.items()]
        for level, name in enumerate(index.names):
            values = index.get_level_values(level)
            is_dated = values.dtype.kind == "M" or hasattr(values, "to_timestamp")
            is_dated |= any(isinstance(v, date) or is_date(shape_of(str(v))) for v in values[:1])
            if not (name or is_dated):
                _warn_if_telling(values, index.nlevels)
            if (name or is_dated) and name not in list(source.columns):
                pairs.insert(level, (name or "index", values))
    elif isinstance(source, Mapping):
        pairs = list(source.items())
    else:
        names = getattr(getattr(source, "dtype", None), "names", None)
        names = getattr(source, "column_names", getattr(source, "columns", names))
        pairs = [(name, source[name]) for name in (() if names is None else names)]
    if not pairs:
        raise InputError(
            f"data: a {type(source).__name__} with no named columns. Give the name of a CSV file, a"
            " mapping from names to columns, or a data frame."
        )
    return pairs


def _flat(header: Any) -> Any:
    return " ".join(map(str, header)) if isinstance(header, tuple) else header


def _as_array(header: Any, values: Any) -> Any:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = None
    if array is None or array.ndim != 1:
        raise InputError(f"data: column '{header}' is not a sequence of single values.")
    if np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), None, array)  # type: ignore[call-overload]
    return array
