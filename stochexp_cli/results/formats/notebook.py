"""Models and results as a notebook shows them, cut short when long."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice

from stochexp_cli.algebra.truncation import Basis
from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.expectations.series.settling import settled
from stochexp_cli.model.model import Model
from stochexp_cli.process.process import Process
from stochexp_cli.results.formats import latex
from stochexp_cli.results.formats.trees import weighted
from stochexp_cli.results.formats.typesetting import LatexPrinter, broken
from stochexp_cli.results.notes import letters_of
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.printing import show, signed_sum
from stochexp_cli.symbolic.ring import simplify

_APPROXIMATELY = "\\approx"
_PIECES, _ROWS, _LINE_WIDTH = 30, 12, 70
_TEXT_TERMS, _TEXT_CHARACTERS = 12, 1000


def _cut_short(pieces: Iterable[str]) -> Iterator[str]:
    remaining = iter(pieces)
    kept = list(islice(remaining, _PIECES))
    yield from kept
    if next(remaining, None) is not None:
        is_open = "".join(kept).count("\\Bigl(") > "".join(kept).count("\\Bigr)")
        yield "+\\cdots\\Bigr)\\cdots" if is_open else "+\\cdots"


def aligned(equations: Iterable[tuple[str, Iterable[str]]], note: str = "") -> str:
    """(left side with its relation, signed pieces) pairs as one display."""
    remaining, rows = iter(equations), []
    for left, pieces in islice(remaining, _ROWS):
        first, *rest = broken(_cut_short(pieces), _LINE_WIDTH)
        rows += [f"{left}{first.removeprefix(' +')}", *(f"&\\quad{line}" for line in rest)]
    if next(remaining, None) is not None:
        rows.append("&\\vdots")
    if note:
        rows.append(f"&\\text{{{note}}}")
    return "$$\\begin{aligned}" + " \\\\ ".join(rows) + "\\end{aligned}$$"


def model_latex(model: Model) -> str:
    drivers = [f"X_{name}" if name.isdigit() else name for name in model.drivers]
    printer = LatexPrinter(model.states, (*model.parameters, *drivers))
    differentials = [f"d{printer.symbol(name)}" for name in ("t", *drivers)]

    process = Process.of(model)

    def pieces(state: str) -> Iterator[str]:
        for letter, differential in enumerate(differentials):
            field = process.field(state, letter)
            yield from (
                printer.pieces(field if letter else simplify(field), differential) if field else ()
            )

    equations = ((f"d{printer.symbol(state)} &=", pieces(state)) for state in model.states)
    return aligned(equations, "in Itô form" if drivers else "")


def _integral(word: Word, basis: Basis, pattern: str) -> str:
    return pattern.format("I" if basis is Basis.ITO else "J", letters_of(word)) if word else ""


def series_latex(series: Mapping[str, Iterable[tuple[Word, Expr]]], basis: Basis) -> str:
    """Each state's increment; the name "" is a series that is no state's."""
    printer = LatexPrinter((), ())

    def left(state: str) -> str:
        return f"{latex.increment(printer, state)} &\\approx" if state else "&"

    def pieces(terms: Iterable[tuple[Word, Expr]]) -> Iterator[str]:
        return chain.from_iterable(
            printer.pieces(value, _integral(word, basis, "{}^{{({})}}")) for word, value in terms
        )

    return aligned((left(state), pieces(terms)) for state, terms in series.items())


def series_text(terms: Iterable[tuple[Word, Expr]], basis: Basis) -> str:
    first = list(islice(terms, _TEXT_TERMS + 1))
    text = signed_sum(
        weighted(value, _integral(word, basis, "{}[{}]")) if word else show(value)
        for word, value in first[:_TEXT_TERMS]
    )
    is_long = len(first) > _TEXT_TERMS or len(text) > _TEXT_CHARACTERS
    return f"{text[:_TEXT_CHARACTERS]} ..." if is_long else text


def relations_latex(sides: Iterable[tuple[str, Iterable[str], bool]], note: str = "") -> str:
    """(left side, pieces, whether the two are equal)"""
    return aligned(
        ((f"{left} &{'=' if equal else _APPROXIMATELY}", pieces) for left, pieces, equal in sides),
        note,
    )


def moments_latex(view: SeriesView) -> str:
    notes = [f"${condition}$" for condition in latex.conditions(view)]
    if view.header.iterated is not None and not view.series.complete:
        notes.append(f"exact through order {view.series.exact_through}")
    if False in settled(view).values():
        notes.append("not settled at this time")
    return relations_latex(
        latex.moment_sides(view), "; ".join([*notes, f"for {view.driver_law.name.title()} drivers"])
    )
