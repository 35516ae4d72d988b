"""Plain text, one term to a line."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.series_view import SeriesView, Value
from stochexp_cli.artifacts.views import ExpansionView, Term
from stochexp_cli.coefficients.balls import decimal
from stochexp_cli.coefficients.expr import Expr
from stochexp_cli.coefficients.printing import show, signed_sum
from stochexp_cli.render.notes import exactness, expansion_notes, letters_of, series_notes, title
from stochexp_cli.render.trees import TreeView, weighted


def _comments(notes: Iterable[str]) -> Iterator[str]:
    return (f"# {note}" for note in notes)


def _signed(term: str) -> str:
    return f"  {term}" if term[0] == "-" else f"  +{term}"


def _decimal(value: Expr) -> str:
    """Nothing for an expression with symbols, or for an integer."""
    exact = value.rational()
    if value.symbols() or (exact is not None and exact.q == 1):
        return ""
    return f" ≈ {decimal(value)}"


def _term_line(view: ExpansionView, term: Term) -> str:
    line = _signed(weighted(term.coefficient, f"{view.integral}[{letters_of(term.word)}]"))
    remarks = "" if view.parameters or view.digits else _decimal(term.coefficient)
    if view.is_ito and not view.is_final(term.word):
        remarks += " not final"
    return f"{line}  #{remarks}" if remarks else line


def expansion(view: ExpansionView) -> Iterator[str]:
    yield from _comments(expansion_notes(view))
    for state, terms in view.by_state():
        lines = (_term_line(view, term) for term in terms)
        yield f"{state}(t) - {state}(0) ="
        yield next(lines, "  0")
        yield from lines


def _by_powers(view: SeriesView, value: Value) -> Iterator[str]:
    exact, beyond = list[str](), list[str]()
    for exponent, coefficient in value.powers.items():
        horizon = "t" if exponent == 1 else f"t^{exponent}"
        term = weighted(coefficient, horizon, " * ") if exponent else show(coefficient)
        (exact if view.is_exact(exponent) else beyond).append(_signed(term))
    yield f"{title(view, value.quantity)} ="
    yield from exact if value.powers else ["  0"]
    yield f"  # {exactness(view)}"
    yield from beyond


def _at_horizon(view: SeriesView, value: Value) -> Iterator[str]:
    whole = view.summed(value)
    yield f"{title(view, value.quantity)} = {show(whole)}{_decimal(whole)}"
    yield f"  # {exactness(view)}"
    if not whole.symbols() and not all(map(view.is_exact, value.powers)):
        part = view.summed(value, only_exact=True)
        yield f"  # The exact powers alone give {show(part)}{_decimal(part)}"


def series(view: SeriesView) -> Iterator[str]:
    yield from _comments(series_notes(view))
    for value in view.results:
        yield from _by_powers(view, value) if view.horizon is None else _at_horizon(view, value)


def trees(view: TreeView) -> Iterator[str]:
    yield from _comments(view.notes())
    empty = True
    for state, terms in groupby(view.terms(), attrgetter("state")):
        empty = False
        texts = (weighted(term.coefficient, term.monomial) for term in terms)
        if view.header.kind is Kind.Q_EXPANSION:
            yield f"{state} = {signed_sum(texts)}"
        else:
            yield f"{state}(t) - {state}(0) ="
            yield from map(_signed, texts)
    if empty:
        yield "0"
