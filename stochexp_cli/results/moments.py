"""Stored means and moments, as Python callers hold them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.results.formats.artifact import series_lines
from stochexp_cli.results.formats.json import series_fields
from stochexp_cli.results.formats.notebook import moments_latex
from stochexp_cli.results.stored import Stored
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import Expr


class Moments(Stored):
    """A sympy expression in t for each quantity: `moments["var(y)"]`."""

    _KEYS = "quantities"
    _view: SeriesView

    exact_through: int | None
    complete: bool
    closed_form: bool
    conditions: list[str]
    settled: dict[str, bool | None]
    stationary: tuple[str, ...]
    digits: int | None
    increments: bool
    driver_law: str

    def __init__(
        self, artifact: Artifact, values: Mapping[str, Expr], digits: int | None = None
    ) -> None:
        view = SeriesView(artifact, values, digits)
        results = {value.quantity.label: value for value in view.results}
        super().__init__(view, values, series_fields(view), results)

    @cached_property
    def values(self) -> dict[str, Any]:
        return {label: self[label] for label in self}

    def __getitem__(self, label: Any) -> Any:
        return to_sympy(self._view.summed(self._entry(self._entries, label)))

    def items(self) -> list[tuple[str, Any]]:
        return list(self.values.items())

    def _lines(self, format_name: str, digits: int | None) -> Iterator[str]:
        if digits not in (None, self._view.digits):
            return super()._lines(format_name, digits)
        # The view has given its warnings, and a new one would repeat them.
        return series_lines(self._view, format_name)

    def _repr_latex_(self) -> str:
        return moments_latex(self._view)
