"""A stored mean in plain parameters as text, spelled straight from its records.

The bytes are those of `text`. Building expressions first takes five times as long.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from math import gcd
from operator import gt
from typing import Any

from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.results.formats import text
from stochexp_cli.results.notes import series_notes
from stochexp_cli.symbolic.expr import Kind, number, product
from stochexp_cli.symbolic.powers import power
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import Ring

_SCALAR = re.compile(r"(-?)([1-9][0-9]{0,999})(?:/([1-9][0-9]{0,999}))?")


class _Unusual(Exception):
    """A record that stochexp would have written otherwise."""


class _Speller:
    def __init__(self, ring: Ring) -> None:
        (whole,) = product(ring.generators).terms
        self._places = list(map(ring.generators.index, whole))
        self._power = cache(lambda place, e: f"*{show(product([(ring.generators[place][0], e)]))}")

    def _factors(self, exponents: Sequence[int]) -> str:
        if len(exponents) != len(self._places) or min(exponents) < 0:
            raise _Unusual
        return "".join([self._power(i, exponents[i]) for i in self._places if exponents[i]])

    def _term(self, exponents: Sequence[int], scalar: int | str) -> str:
        if not (match := _SCALAR.fullmatch(str(scalar))):
            raise _Unusual
        sign, top, bottom = match.groups()
        if bottom and (bottom == "1" or gcd(int(top), int(bottom)) > 1):
            raise _Unusual
        factors = self._factors(exponents)
        above = factors[1:] if top == "1" and factors else top + factors
        return f" {sign or '+'} {above}/{bottom}" if bottom else f" {sign or '+'} {above}"

    def __call__(self, monomials: Any, scalars: Any) -> str:
        """Of a sum of several terms."""
        if len(monomials) != len(scalars) or not all(map(gt, monomials, monomials[1:])):
            raise _Unusual
        terms = "".join(map(self._term, monomials, scalars))
        return terms[3:] if terms[1] == "+" else f"-{terms[3:]}"


def lines(artifact: Artifact) -> Iterator[str] | None:
    """For an expectation with no values put in. None if it needs more than this does."""
    ring = artifact.header.table.ring
    if not ring.generators or any(b.kind is not Kind.SYMBOL or e != 1 for b, e in ring.generators):
        return None
    view = SeriesView(replace(artifact, records=replace(artifact.records, count=0)), {})
    if view.horizon is not None:
        return None
    spelled, rows = _Speller(ring), [dict[int, str]() for _ in view.results]
    try:
        with checking(artifact.name):
            for index, exponent, monomials, scalars in artifact.records:
                function = power(view.time, number(exponent))
                if len(monomials) > 1 and exponent:
                    rows[index][exponent] = f"  +({spelled(monomials, scalars)}) * {show(function)}"
                elif coefficient := view.coefficients(monomials, scalars):
                    rows[index][exponent] = text.term_line(coefficient, function)
    except _Unusual:
        return None
    values = (
        text.by_terms(view, value, row) for value, row in zip(view.results, rows, strict=True)
    )
    return chain(text.comments(series_notes(view)), *values)
