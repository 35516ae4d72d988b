"""Values at given times, with their errors and methods."""

from collections.abc import Iterable, Iterator
from math import inf, nan
from typing import Any

import numpy as np

from stochexp_cli.expectations.values.methods import simulation
from stochexp_cli.expectations.values.problem import Cell
from stochexp_cli.expectations.values.table import Table
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.process.drivers import law_of
from stochexp_cli.results.formats import csv
from stochexp_cli.results.formats.latex import quantity_title
from stochexp_cli.results.formats.typesetting import LatexPrinter
from stochexp_cli.results.measurements import with_error
from stochexp_cli.results.notes import heading_notes, law_notes, name_of, one_line
from stochexp_cli.results.tables import Rows, Tabular
from stochexp_cli.symbolic.balls import to_float


def _numbers(values: Iterable[float | None]) -> Array:
    return np.array([nan if value is None else value for value in values], dtype=float)


class MomentValues(Tabular):
    """An array by time for each quantity: `result["var(y)"]`. A missing number is nan."""

    _KEYS = "quantities"

    times: Array
    values: dict[str, Array]
    errors: dict[str, Array]
    methods: dict[str, list[str | None]]
    warnings: dict[str, list[str | None]]
    caveats: dict[str, list[str | None]]
    seed: int
    stationary: tuple[str, ...]
    increments: bool
    driver_law: str
    states: tuple[str, ...]
    drivers: tuple[str, ...]

    def __init__(self, table: Table, digits: int | None) -> None:
        model = table.model
        self._table, self._digits, self._law = table, digits, law_of(model)
        self._names = [name_of(quantity, model.increments) for quantity in table.quantities]
        rows = {q.label: cells for q, cells in zip(table.quantities, table.cells, strict=True)}
        fields = {
            "kind": "moment-values",
            "times": _numbers(inf if time is None else to_float(time) for time in table.times),
            "values": {label: _numbers(c.value for c in cells) for label, cells in rows.items()},
            "errors": {label: _numbers(c.error for c in cells) for label, cells in rows.items()},
            "methods": {label: [c.method for c in cells] for label, cells in rows.items()},
            "warnings": {
                label: list(map(self._sentence, row))
                for label, row in zip(rows, table.warnings, strict=True)
            },
            "caveats": {
                label: [self._sentence(c.caveat) for c in cells] for label, cells in rows.items()
            },
            "seed": table.seed,
            "stationary": table.stationary,
            "increments": model.increments,
            "driver_law": self._law.name,
            "states": model.states,
            "drivers": model.drivers,
            "set": dict(model.fixed),
        }
        super().__init__(fields)

    def _sentence(self, text: str | None) -> str | None:
        if text is None:
            return None
        first = text.split()[0].rstrip(":")
        is_word = first.isalpha() and first not in (*self._table.model.states, TIME_NAME)
        return f"{text[0].upper() if is_word else text[0]}{text[1:]}."

    def __getitem__(self, label: Any) -> Array:
        values: Array = self._entry(self.values, label)
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __repr__(self) -> str:
        return f"<MomentValues of {', '.join(self.values)} at {len(self.times):,} times>"

    def _notes(self) -> Iterator[str]:
        model = self._table.model
        yield from heading_notes(model.name, model.description, (), model.fixed)
        yield from law_notes(self._law, self.increments, self.stationary)
        yield from self._table.notes
        if any(simulation.NAME in methods for methods in self.methods.values()):
            yield f"Simulated with seed {self.seed}; there the error holds with 95% confidence."
        for label, caveats in self.caveats.items():
            yield from (f"Caveat on {one_line(label)}: {c}" for c in dict.fromkeys(caveats) if c)

    def _shown(self, cell: Cell) -> tuple[str, str, str]:
        method = f"{cell.method or ''}{' (see the caveat)' if cell.caveat else ''}".strip()
        if cell.value is None:
            return "none", "", method
        if cell.error is None:
            return f"{cell.value:.{self._digits or 6}g}", "unknown", method
        return *with_error(cell.value, cell.error, self._digits or 15), method

    def _text_tables(self) -> Iterator[Rows]:
        for name, cells in zip(self._names, self._table.cells, strict=True):
            rows = ([f"{t:.12g}", *self._shown(c)] for t, c in zip(self.times, cells, strict=True))
            yield [["t", name, "error", "method"], *rows]

    def _latex_table(self) -> Rows:
        printer = LatexPrinter(self.states, (), self.increments)

        def entry(cell: Cell) -> str:
            if cell.value is None:
                return "\\text{none}"
            value, error = map(printer.numeral, self._shown(cell)[:2])
            mark = "\\ \\text{(caveat)}" if cell.caveat else ""
            return f"{value} \\pm {'?' if cell.error is None else error}{mark}"

        rows = (
            ["\\infty" if time == inf else printer.numeral(f"{time:.12g}"), *map(entry, cells)]
            for time, *cells in zip(self.times, *self._table.cells, strict=True)
        )
        return [["t", *(quantity_title(printer, q) for q in self._table.quantities)], *rows]

    def _as_csv(self) -> Iterator[str]:
        csv.say_law(self._law)
        rows = (
            (
                csv.as_label(name),
                time,
                cell.value,
                cell.error,
                cell.method,
                self._sentence(cell.caveat),
            )
            for name, cells in zip(self._names, self._table.cells, strict=True)
            for time, cell in zip(self.times.tolist(), cells, strict=True)
        )
        return csv.table(("quantity", "t", "value", "error", "method", "caveat"), rows, self._names)
