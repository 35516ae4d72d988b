"""Stored means and moments, as Python callers hold them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

from stochexp_cli.artifacts.artifact import Artifact
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.errors import MissingError
from stochexp_cli.results.formats.json import series_fields
from stochexp_cli.results.formats.notebook import moments_latex
from stochexp_cli.results.stored import Stored
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import Expr


class Moments(Stored):
    """A sympy expression in t for each quantity: `moments["var(y)"]`."""

    _view: SeriesView

    def __init__(
        self, artifact: Artifact, values: Mapping[str, Expr], digits: int | None = None
    ) -> None:
        super().__init__(SeriesView(artifact, values, digits), values)
        fields = series_fields(self._view)
        self.exact_through: int | None = fields["exact_through"]
        self.complete: bool = fields["complete"]
        self.closed_form: bool = fields["closed_form"]
        self.conditions: list[str] = fields["conditions"]
        self.settled: dict[str, bool | None] = fields["settled"]
        self.stationary: tuple[str, ...] = fields["stationary"]
        self.digits: int | None = fields["digits"]
        self.increments: bool = fields["increments"]
        self.driver_law: str = fields["driver_law"]
        self._results = {value.quantity.label: value for value in self._view.results}

    @cached_property
    def values(self) -> dict[str, Any]:
        return {label: self[label] for label in self}

    def __getitem__(self, label: Any) -> Any:
        if str(label) not in self._results:
            raise MissingError(
                f"'{label}' was not asked for. The quantities are {', '.join(self)}."
            )
        return to_sympy(self._view.summed(self._results[str(label)]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def keys(self) -> tuple[str, ...]:
        return tuple(self._results)

    def items(self) -> list[tuple[str, Any]]:
        return list(self.values.items())

    def _lines(self, format_name: str, digits: int | None) -> Iterator[str]:
        if digits not in (None, self._view.digits):
            return super()._lines(format_name, digits)
        # The view has given its warnings, and a new one would repeat them.
        lines: Iterator[str] = import_module(f"stochexp_cli.results.formats.{format_name}").series(
            self._view
        )
        return lines

    def _repr_latex_(self) -> str:
        return moments_latex(self._view)
