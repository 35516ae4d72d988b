"""Values at given times, with their errors and methods."""

from collections.abc import Iterator
from typing import Any

from stochexp_cli.expectations.values.methods import simulation
from stochexp_cli.expectations.values.problem import Cell
from stochexp_cli.expectations.values.table import Table
from stochexp_cli.reporting import say
from stochexp_cli.results.formats import csv
from stochexp_cli.results.formats.json import dumps
from stochexp_cli.results.formats.latex import quantity_title
from stochexp_cli.results.formats.typesetting import LatexPrinter
from stochexp_cli.results.measurements import with_error
from stochexp_cli.results.notes import BROWNIAN, heading_notes, moment_notes, name_of
from stochexp_cli.results.tables import columns, tabular
from stochexp_cli.symbolic.balls import to_float
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.printing import Printer


def _time(time: Expr | None) -> float | str:
    return "inf" if time is None else to_float(time)


def _time_text(time: Expr | None) -> str:
    return "inf" if time is None else f"{to_float(time):.12g}"


def fields(table: Table) -> dict[str, Any]:
    def by_label(key: str) -> dict[str, list[Any]]:
        rows = zip(table.quantities, table.cells, strict=True)
        return {quantity.label: [getattr(cell, key) for cell in cells] for quantity, cells in rows}

    model = table.model
    return {
        "kind": "moment-values",
        "times": list(map(_time, table.times)),
        "values": by_label("value"),
        "errors": by_label("error"),
        "methods": by_label("method"),
        "warnings": by_label("caveat"),
        "seed": table.seed,
        "stationary": table.stationary,
        "increments": model.increments,
        "driver_law": "brownian",
        "states": model.states,
        "drivers": model.drivers,
        "set": {name: Printer("**")(value) for name, value in model.fixed.items()},
    }


def _notes(table: Table) -> Iterator[str]:
    model = table.model
    yield from heading_notes(model.name, model.description, (), model.fixed)
    yield from moment_notes(bool(model.drivers), model.increments, table.stationary)
    if any(cell.method == simulation.NAME for cells in table.cells for cell in cells):
        yield f"Simulated with seed {table.seed}; there the error holds with 95% confidence."


def _shown(cell: Cell, digits: int | None) -> tuple[str, str, str]:
    method = f"{cell.method or ''}{' (see the warning)' if cell.caveat else ''}".strip()
    if cell.value is None:
        return "none", "", method
    if cell.error is None:
        return f"{cell.value:.{digits or 6}g}", "unknown", method
    return *with_error(cell.value, cell.error, digits or 15), method


def latex_table(table: Table, digits: int | None = None) -> tuple[list[str], list[list[str]]]:
    printer = LatexPrinter(table.model.states, (), table.model.increments)

    def entry(cell: Cell) -> str:
        value, error, _ = _shown(cell, digits)
        if cell.value is None:
            return "\\text{none}"
        return (
            f"{printer.numeral(value)} \\pm {'?' if cell.error is None else printer.numeral(error)}"
        )

    rows = [
        [
            "\\infty" if time is None else printer.numeral(_time_text(time)),
            *(entry(cells[i]) for cells in table.cells),
        ]
        for i, time in enumerate(table.times)
    ]
    return ["t", *(quantity_title(printer, quantity) for quantity in table.quantities)], rows


def table_lines(table: Table, format_name: str, digits: int | None = None) -> Iterator[str]:
    names = [name_of(quantity, table.model.increments) for quantity in table.quantities]
    if format_name == "json":
        yield dumps(fields(table))
    elif format_name == "csv":
        if table.model.drivers:
            say(BROWNIAN)
        rows = (
            (csv.as_label(name), _time(time), cell.value, cell.error, cell.method)
            for name, cells in zip(names, table.cells, strict=True)
            for time, cell in zip(table.times, cells, strict=True)
        )
        yield from csv.table(("quantity", "t", "value", "error", "method"), rows, names)
    elif format_name == "latex":
        yield from tabular(_notes(table), *latex_table(table, digits))
    else:
        yield from (f"# {note}" for note in _notes(table))
        for name, cells in zip(names, table.cells, strict=True):
            lines = (
                [_time_text(t), *_shown(c, digits)] for t, c in zip(table.times, cells, strict=True)
            )
            yield ""
            yield from columns([["t", name, "error", "method"], *lines])
