"""Plain text, one term to a line."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, starmap
from operator import attrgetter

from stochexp_cli.artifacts.header import Kind
from stochexp_cli.artifacts.series_view import SeriesView, Value
from stochexp_cli.artifacts.views import ExpansionView, Term
from stochexp_cli.process.quantities import part_name
from stochexp_cli.results.formats.trees import TreeView, weighted
from stochexp_cli.results.notes import exactness, expansion_notes, letters_of, series_notes, title
from stochexp_cli.symbolic.balls import decimal
from stochexp_cli.symbolic.decimals import rounded
from stochexp_cli.symbolic.expr import ONE, Expr
from stochexp_cli.symbolic.printing import Printer, show, signed_sum


def comments(notes: Iterable[str]) -> Iterator[str]:
    return (f"# {note}" for note in notes)


def signed(term: str) -> str:
    return f"  {term}" if term[0] == "-" else f"  +{term}"


def term_line(coefficient: Expr, factor: Expr) -> str:
    return signed(
        show(coefficient) if factor == ONE else weighted(coefficient, show(factor), " * ")
    )


def _decimal(value: Expr) -> str:
    """Nothing for an expression with symbols, or for an integer."""
    exact = value.rational()
    if value.symbols() or (exact is not None and exact.q == 1):
        return ""
    return f" ≈ {decimal(value)}"


def _term_line(view: ExpansionView, term: Term) -> str:
    line = signed(weighted(term.coefficient, f"{view.integral}[{letters_of(term.word)}]"))
    remarks = "" if view.parameters or view.digits else _decimal(term.coefficient)
    if view.is_ito and not view.is_final(term.word):
        remarks += " not final"
    return f"{line}  #{remarks}" if remarks else line


def expansion(view: ExpansionView) -> Iterator[str]:
    yield from comments(expansion_notes(view))
    for state, terms in view.by_state():
        lines = (_term_line(view, term) for term in terms)
        yield f"{state}(t) - {state}(0) ="
        yield next(lines, "  0")
        yield from lines


def by_terms(view: SeriesView, value: Value, lines: Mapping[int, str]) -> Iterator[str]:
    """`lines` are those of the value's powers."""
    exact, beyond = list[str](), list[str]()
    for key, line in lines.items():
        (exact if view.series.complete or key <= value.exact_through else beyond).append(line)
    yield f"{title(view, value.quantity)} ="
    yield from exact if lines else ["  0"]
    if not view.closed:
        yield f"  # {exactness(view, value)}"
    yield from beyond


def _at_horizon(view: SeriesView, value: Value) -> Iterator[str]:
    whole = view.summed(value)
    yield f"{title(view, value.quantity)} = {show(whole)}{'' if view.digits else _decimal(whole)}"
    if not view.closed:
        yield f"  # {exactness(view, value)}"
    if not whole.symbols() and not all(map(view.is_exact, value.powers)):
        powers = {key: c for key, c in value.powers.items() if view.is_exact(key)}
        part = view.summed(replace(value, powers=powers))
        yield f"  # The exact powers alone give {show(part)}{'' if view.digits else _decimal(part)}"


class _PartNames(Printer):
    def __init__(self, parts: Sequence[Value]) -> None:
        super().__init__()
        self._labels = {part_name(i): part.quantity.label for i, part in enumerate(parts)}

    def symbol(self, name: str) -> str:
        return self._labels.get(name) or super().symbol(name)


def _value_lines(view: SeriesView, value: Value) -> Iterator[str]:
    is_short = (
        view.closed
        and view.horizon is not None
        and all(len(p.powers) < 2 for p in value.parts or [value])
    )
    if is_short or (
        view.horizon is not None and (view.is_number(value) or not (view.closed or value.parts))
    ):
        yield from _at_horizon(view, value)
    elif value.parts is None:
        lines = starmap(term_line, view.terms(value))
        yield from by_terms(view, value, dict(zip(value.powers, lines, strict=True)))
    else:
        formula = _PartNames(value.parts)(rounded(view.formula(value), view.digits))
        yield f"{title(view, value.quantity)} = {formula}, where"
        yield from (f"  {line}" for part in value.parts for line in _value_lines(view, part))


def series(view: SeriesView) -> Iterator[str]:
    yield from comments(series_notes(view))
    for value in view.results:
        yield from _value_lines(view, value)
    if view.closed:
        yield f"# {exactness(view)}"


def trees(view: TreeView) -> Iterator[str]:
    yield from comments(view.notes())
    empty = True
    for state, terms in groupby(view.terms(), attrgetter("state")):
        empty = False
        texts = (weighted(term.coefficient, term.monomial) for term in terms)
        if view.header.kind is Kind.Q_EXPANSION:
            yield f"{state} = {signed_sum(texts)}"
        else:
            yield f"{state}(t) - {state}(0) ="
            yield from map(signed, texts)
    if empty:
        yield "0"
