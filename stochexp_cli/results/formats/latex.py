"""Expansions and moments in LaTeX, for amsmath."""

from collections.abc import Iterator, Sequence
from itertools import chain

from stochexp_cli.algebra.exactness import is_whole_solution
from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.series_view import SeriesView, Value
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.process.quantities import Operator, Quantity, integral_word, part_name
from stochexp_cli.results.formats.names import in_ascii
from stochexp_cli.results.formats.typesetting import LatexPrinter, displayed, equation
from stochexp_cli.results.notes import (
    conditions_of,
    exactness,
    expansion_notes,
    letters_of,
    one_line,
    series_notes,
)
from stochexp_cli.symbolic.expr import ONE, Expr
from stochexp_cli.symbolic.expr import Kind as AtomKind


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


class _Titles(LatexPrinter):
    """Also spells the parts of a formula, and iterated integrals."""

    def __init__(self, printer: LatexPrinter, parts: Sequence[Quantity]) -> None:
        super().__init__((), ())
        self._printer, self.times = printer, printer.times
        self._parts = {part_name(i): part for i, part in enumerate(parts)}

    def symbol(self, name: str) -> str:
        if name in self._parts:
            return quantity_title(self._printer, self._parts[name])
        if word := integral_word(name):
            return f"\\operatorname{{sig}}({', '.join(map(self._printer.symbol, word))})"
        return self._printer.symbol(name)


def quantity_title(printer: LatexPrinter, quantity: Quantity) -> str:
    arguments = list(map(_Titles(printer, quantity.parts), quantity.arguments))
    if quantity.is_formula:
        return arguments[0]
    name = "E" if quantity.operator is Operator.MEAN else quantity.operator.capitalize()
    head = (
        f"\\kappa_{{{arguments.pop()}}}"
        if quantity.operator is Operator.CUMULANT
        else f"\\operatorname{{{name}}}"
    )
    return f"{head}\\left[{', '.join(arguments)}\\right]"


def _as_text(label: str) -> str:
    plain = in_ascii(one_line(label))
    kept = (c if c.isalnum() or c in " ()[],.+-*/" else f"\\char{ord(c)}{{}}" for c in plain)
    return f"\\texttt{{{''.join(kept)}}}"


def moment_sides(view: SeriesView) -> Iterator[tuple[str, Iterator[str], bool]]:
    """For each quantity: its name, the pieces of its value, and whether the two are equal."""
    is_mean = view.header.kind is Kind.EXPECTATION
    printer = LatexPrinter(
        view.table.states, view.parameters, view.series.increments and not is_mean
    )
    has_remainder = view.header.iterated is None and view.horizon is None and not view.closed

    def pieces(value: Value) -> Iterator[str]:
        if view.horizon is not None and (not view.closed or view.is_number(value)):
            yield from printer.pieces(view.summed(value), "")
            return
        for coefficient, function in view.terms(value):
            yield from _long_fraction(
                printer, coefficient, "" if function == ONE else printer.factor(function)
            )
        if has_remainder:
            yield from printer.pieces(ONE, f"O(t^{{{value.exact_through + 1}}})")

    for result in view.results:
        is_number = view.horizon is not None and view.is_number(result)
        if result.parts and not is_number:
            formula = _Titles(printer, result.quantity.parts).pieces(view.formula(result), "")
            yield _as_text(result.quantity.label), formula, True
        for value in result.parts if result.parts and not is_number else [result]:
            if is_mean:
                name = (
                    f"\\operatorname{{E}}\\left[{increment(printer, value.quantity.label)}\\right]"
                )
            else:
                name = quantity_title(printer, value.quantity)
            yield name, pieces(value), (has_remainder or view.series.complete) and not view.digits


def _long_fraction(printer: LatexPrinter, coefficient: Expr, element: str) -> Iterator[str]:
    """A numerator of many terms stands beside its fraction, so that lines can break in it."""
    for monomial, scalar in coefficient.terms.items() if len(coefficient.terms) == 1 else ():
        for base, exponent in monomial:
            if base.kind is AtomKind.GROUP and exponent == 1 and len(base.args[0].terms) > 3:
                scale = Expr({tuple(f for f in monomial if f[0] is not base): scalar})
                (front,) = printer.pieces(scale, "\\,")
                first, *rest = printer.pieces(base.args[0], element or "{}")
                yield from (front + first[1:], *rest)
                return
    yield from printer.pieces(coefficient, element)


def conditions(view: SeriesView) -> list[str]:
    printer = LatexPrinter(view.table.states, view.parameters)
    return [text.replace("!=", "\\neq") for text in conditions_of(view, printer)]


def series(view: SeriesView) -> Iterator[str]:
    equations = (equation(*sides) for sides in moment_sides(view))
    return displayed([*series_notes(view), exactness(view)], equations)
