"""JSON, with expressions in Python syntax. Terms are written as they are read."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from math import isfinite
from typing import Any

from stochexp_cli.artifacts.header import Header, QSpace
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView, ModelView, Term
from stochexp_cli.expectations.series.settling import settled
from stochexp_cli.results.formats.trees import TreeView
from stochexp_cli.results.notes import conditions_of
from stochexp_cli.symbolic.printing import Printer

_python = Printer("**")
dumps = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def finite_or_null(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def _size(header: Header) -> dict[str, Any]:
    keys = ("kind", "iterations", "max_length", "max_order")
    return {key: header.value[key] for key in keys}


def _model(view: ModelView) -> dict[str, Any]:
    return {
        "states": view.table.states,
        "drivers": view.table.drivers,
        "parameters": view.parameters,
        "functions": view.functions,
        "set": {name: _python(value) for name, value in view.values.items()},
    }


def _with_terms(fields: dict[str, Any], terms: Iterable[dict[str, Any]]) -> Iterator[str]:
    yield f'{dumps(fields)[:-1]}, "terms": ['
    for line, following in pairwise(chain(map(dumps, terms), [None])):
        yield f" {line}," if following else f" {line}"
    yield "]}"


def expansion(view: ExpansionView) -> Iterator[str]:
    def fields(term: Term) -> dict[str, Any]:
        plain = {"state": term.state, "word": term.word, "coefficient": _python(term.coefficient)}
        return plain | {"final": view.is_final(term.word)} if view.is_ito else plain

    basis = {"basis": view.header.basis, "final_through_order": view.final_order}
    return _with_terms(_size(view.header) | basis | _model(view), map(fields, view.terms()))


def series_fields(view: SeriesView) -> dict[str, Any]:
    """All but the values."""
    series = view.series
    return {
        "exact_through": None if view.closed else series.exact_through,
        "complete": series.complete,
        "closed_form": view.closed is not None,
        "conditions": [*conditions_of(view, _python), *series.caveats],
        "settled": settled(view),
        "stationary": series.source.stationary if series.source else (),
        "digits": view.digits,
        "increments": series.increments,
        "driver_law": "brownian",
    }


def series(view: SeriesView) -> Iterator[str]:
    values = {value.quantity.label: _python(view.summed(value)) for value in view.results}
    yield dumps(_size(view.header) | {"values": values} | series_fields(view) | _model(view))


def trees(view: TreeView) -> Iterator[str]:
    fields = _size(view.header)
    if isinstance(space := view.header.subject, QSpace):
        fields |= {"degree": space.degree, "dimension": space.dimension}
    terms = (
        {"state": term.state, "coefficient": _python(term.coefficient), "monomial": term.monomial}
        for term in view.terms()
    )
    return _with_terms(fields, terms)
