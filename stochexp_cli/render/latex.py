"""Expansions and moments in LaTeX, for amsmath."""

from collections.abc import Iterator
from itertools import chain

from stochexp_cli.algebra.exactness import is_whole_solution
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.series_view import SeriesView, Value
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.coefficients.expr import ONE
from stochexp_cli.model.quantities import Quantity
from stochexp_cli.render.notes import exactness, expansion_notes, letters_of, series_notes
from stochexp_cli.render.typesetting import LatexPrinter, displayed, equation


def increment(printer: LatexPrinter, state: str) -> str:
    return f"{printer.symbol(state)}(t) - {printer.symbol(state)}(0)"


def expansion(view: ExpansionView) -> Iterator[str]:
    printer = LatexPrinter(view.table.states, view.parameters)
    equations = (
        equation(
            increment(printer, state),
            chain.from_iterable(
                printer.pieces(term.coefficient, f"{view.integral}^{{({letters_of(term.word)})}}")
                for term in terms
            ),
            is_whole_solution(view.table, view.header.truncation),
        )
        for state, terms in view.by_state()
    )
    return displayed(expansion_notes(view), equations)


def _title(view: SeriesView, printer: LatexPrinter, quantity: Quantity) -> str:
    inside = ", ".join(map(printer, quantity.arguments))
    if view.header.kind is Kind.EXPECTATION:
        inside = increment(printer, quantity.label)
    return f"\\operatorname{{{quantity.operator.capitalize()}}}\\left[{inside}\\right]"


def moment_sides(view: SeriesView) -> Iterator[tuple[str, Iterator[str], bool]]:
    """For each quantity: its name, the pieces of its value, and whether the two are equal."""
    printer = LatexPrinter(
        view.table.states,
        view.parameters,
        view.series.increments and view.header.kind is Kind.MOMENTS,
    )
    has_remainder = view.header.iterated is None and view.horizon is None

    def pieces(value: Value) -> Iterator[str]:
        for exponent, coefficient in view.powers(value).items():
            horizon = f"t^{{{exponent}}}" if exponent > 1 else "t" * exponent
            yield from printer.pieces(coefficient, horizon)
        if has_remainder:
            yield from printer.pieces(ONE, f"O(t^{{{view.series.exact_through + 1}}})")

    for value in view.results:
        yield (
            _title(view, printer, value.quantity),
            pieces(value),
            has_remainder or view.series.complete,
        )


def series(view: SeriesView) -> Iterator[str]:
    equations = (equation(*sides) for sides in moment_sides(view))
    return displayed([*series_notes(view), exactness(view)], equations)
