"""CSV, one row a term, written so that a spreadsheet takes words and coefficients as text."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain

from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView, ModelView
from stochexp_cli.expectations.series.settling import settled
from stochexp_cli.process.drivers import DriverLaw
from stochexp_cli.reporting import say
from stochexp_cli.results.notes import letters_of, one_line, title
from stochexp_cli.symbolic.expr import ZERO, Expr
from stochexp_cli.symbolic.printing import in_python


class _Echo:
    def write(self, line: str) -> str:
        return line


def table(
    columns: Iterable[str], rows: Iterable[Iterable[object]], names: Iterable[str]
) -> Iterator[str]:
    """`names` are the users' names that the rows may hold."""
    writer = csv.writer(_Echo(), lineterminator="")
    # Excel reads a file without this mark in the local code page.
    mark = "" if all(map(str.isascii, names)) else "\ufeff"
    yield mark + writer.writerow(columns)
    yield from map(writer.writerow, rows)


def as_text(coefficient: Expr) -> str:
    # Bare, -a*b is a formula and 1/2 a date. In one pair of brackets, 2 is an accountant's -2.
    text = f"({in_python(coefficient)})"
    return (
        text
        if coefficient.symbols() or (coefficient.rational() is None and "(" in text[1:])
        else f"({text})"
    )


def as_label(title: str) -> str:
    return f"({title})" if title.startswith(("-", "+")) else title


def say_law(law: DriverLaw) -> None:
    """CSV has no place for notes, so this one goes to standard error."""
    if law.count:
        say(law.note)


def _yes_or_no(holds: bool) -> str:
    return "yes" if holds else "no"


def _say_description(view: ModelView) -> None:
    """It tells from when t counts, if that is not 0."""
    if view.table.description:
        say(one_line(view.table.description))


def expansion(view: ExpansionView) -> Iterator[str]:
    _say_description(view)
    rows = (
        (
            term.state,
            f"{view.integral}[{letters_of(term.word)}]",
            as_text(term.coefficient),
            _yes_or_no(view.is_final(term.word)),
        )
        for term in view.terms()
    )
    return table(
        ("state", "word", "coefficient", "final"), rows, (*view.table.states, *view.parameters)
    )


def series(view: SeriesView) -> Iterator[str]:
    settled(view)
    _say_description(view)
    say_law(view.driver_law)
    titles = [as_label(title(view, value.quantity)) for value in view.results]
    rows = (
        (
            name,
            exponent,
            as_text(coefficient),
            _yes_or_no(
                view.is_exact(exponent) if view.is_polynomial(value) else view.series.complete
            ),
        )
        for name, value in zip(titles, view.results, strict=True)
        for exponent, coefficient in (view.powers(value) or {0: ZERO}).items()
    )
    return table(
        ("quantity", "power", "coefficient", "exact"), rows, chain(titles, view.parameters)
    )
