"""JSON, with expressions in Python syntax. Terms are written as they are read."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

from stochexp_cli.artifacts.header import Header, QSpace
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView, ModelView
from stochexp_cli.expectations.series.settling import settled
from stochexp_cli.results.base import dumps
from stochexp_cli.results.formats.trees import TreeView
from stochexp_cli.results.notes import conditions_of
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.printing import in_python


def _size(header: Header) -> dict[str, Any]:
    keys = ("kind", "iterations", "max_length", "max_order")
    return {key: header.value[key] for key in keys}


def _model(view: ModelView) -> dict[str, Any]:
    return {
        "description": view.table.description,
        "states": view.table.states,
        "drivers": view.table.drivers,
        "parameters": view.parameters,
        "functions": view.functions,
        "set": view.values,
    }


def _with_terms(fields: dict[str, Any], terms: Iterable[dict[str, Any]]) -> Iterator[str]:
    yield f'{dumps(fields)[:-1]}, "terms": ['
    for line, following in pairwise(chain(map(dumps, terms), [None])):
        yield f" {line}," if following else f" {line}"
    yield "]}"


def expansion_fields(view: ExpansionView) -> dict[str, Any]:
    """All but the terms."""
    basis = {"basis": view.header.basis.value, "final_through_order": view.final_order}
    return _size(view.header) | basis | _model(view)


def term_fields(view: ExpansionView, write: Callable[[Expr], Any]) -> Iterator[dict[str, Any]]:
    for term in view.terms():
        fields = {"state": term.state, "word": term.word, "coefficient": write(term.coefficient)}
        yield fields | {"final": view.is_final(term.word)} if view.is_ito else fields


def expansion(view: ExpansionView) -> Iterator[str]:
    return _with_terms(expansion_fields(view), term_fields(view, in_python))


def series_fields(view: SeriesView) -> dict[str, Any]:
    """All but the values."""
    series = view.series
    return (
        _size(view.header)
        | _model(view)
        | {
            "exact_through": None if view.closed else series.exact_through,
            "complete": series.complete,
            "closed_form": view.closed is not None,
            "conditions": [*conditions_of(view, in_python), *series.caveats],
            "settled": settled(view),
            "stationary": series.source.stationary if series.source else (),
            "digits": view.digits,
            "increments": series.increments,
            "driver_law": view.driver_law.name,
        }
    )


def series(view: SeriesView) -> Iterator[str]:
    values = {value.quantity.label: view.summed(value) for value in view.results}
    yield dumps(series_fields(view) | {"values": values})


def trees(view: TreeView) -> Iterator[str]:
    fields = _size(view.header)
    if isinstance(space := view.header.subject, QSpace):
        fields |= {"degree": space.degree, "dimension": space.dimension}
    terms = (
        {"state": term.state, "coefficient": in_python(term.coefficient), "monomial": term.monomial}
        for term in view.terms()
    )
    return _with_terms(fields, terms)
