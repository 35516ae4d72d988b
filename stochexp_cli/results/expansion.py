"""A stored expansion, as Python callers hold it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from stochexp_cli.algebra.exactness import final_grade
from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.artifact import Artifact, checking
from stochexp_cli.artifacts.lookup import WordIndex
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.expansion.packed_series import PackedSeries
from stochexp_cli.kernel.library import Declined
from stochexp_cli.kernel.shape import bounds_of
from stochexp_cli.results.formats.json import expansion_fields, term_fields
from stochexp_cli.results.formats.notebook import series_latex
from stochexp_cli.results.series import Series, Space
from stochexp_cli.results.stored import Stored
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import Expr


class _StoredTerms:
    def __init__(self, view: ExpansionView, index: WordIndex, state: int, is_set: bool) -> None:
        # Values can make a stored coefficient vanish.
        self._view, self._index, self._state, self._is_set = view, index, state, is_set

    @property
    def packed(self) -> PackedSeries | None:
        """The file's own records, unless values change them."""
        header, records = self._view.header, self._view.artifact.records
        if self._is_set:
            return None
        try:
            bounds = bounds_of(header.table, header.truncation, header.basis)
        except Declined:
            bounds = None
        with records.opened() as file:
            content = file.read().removesuffix(records.trailer)
        return PackedSeries(header.table.ring, content, bounds, self._state)

    def items(self) -> Iterator[tuple[Word, Expr]]:
        with checking(self._view.artifact.name):
            for _, word, monomials, scalars in self._index.records(self._state):
                if coefficient := self._view.coefficients(monomials, scalars):
                    yield word, coefficient

    def __iter__(self) -> Iterator[Word]:
        if self._is_set:
            return (word for word, _ in self.items())
        return (record[1] for record in self._index.records(self._state))

    def __len__(self) -> int:
        return sum(1 for _ in self) if self._is_set else self._index.count(self._state)

    def get(self, word: Word) -> Expr | None:
        with checking(self._view.artifact.name):
            record = self._index.find(self._state, word)
            return None if record is None else self._view.coefficients(*record[2:]) or None


class Expansion(Stored):
    """Each state's increment as a `Series`: `expansion["y"]`. Words are read on demand."""

    _KEYS = "states"
    _view: ExpansionView

    basis: str
    # Words up to this order are the true solution's; None if every kept word is.
    final_through_order: float | None

    def __init__(
        self, artifact: Artifact, values: Mapping[str, Expr], horizon: Mapping[str, Expr]
    ) -> None:
        view = ExpansionView(artifact, values)
        header, table, index = view.header, view.table, WordIndex(artifact)
        space = Space(
            header.basis,
            table.drivers,
            view.driver_law,
            header.truncation.max_length,
            header.truncation.max_grade,
            final_grade(table, header.truncation, header.basis),
            {**view.values, **horizon},
        )
        series = {
            state: Series(_StoredTerms(view, index, place, bool(values)), space)
            for place, state in enumerate(table.states)
        }
        super().__init__(view, values, expansion_fields(view), series)

    @property
    def terms(self) -> Iterator[dict[str, Any]]:
        """The terms as in JSON, one at a time."""
        return term_fields(self._view, to_sympy)

    def __getitem__(self, state: Any) -> Series:
        series: Series = self._entry(self._entries, state)
        return series

    def items(self) -> list[tuple[str, Series]]:
        return list(self._entries.items())

    def _repr_latex_(self) -> str:
        terms = {state: series._terms.items() for state, series in self.items()}
        return series_latex(terms, self._view.header.basis)
