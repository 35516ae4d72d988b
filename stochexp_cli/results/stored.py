"""What every result that is held as an artifact has in common."""

from collections.abc import Iterator, Mapping
from typing import Any

from stochexp_cli.artifacts.views import ModelView
from stochexp_cli.checks import as_digits, choice
from stochexp_cli.results.formats import FORMATS
from stochexp_cli.results.formats.artifact import render
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import Expr


class Stored:
    """The attributes are the keys of the result's JSON."""

    def __init__(self, view: ModelView, values: Mapping[str, Expr]) -> None:
        self._view, self._values = view, values
        header = view.header.value
        self.kind: str = header["kind"]
        self.iterations: int | None = header["iterations"]
        self.max_length: int | None = header["max_length"]
        self.max_order: float | None = header["max_order"]
        self.states, self.drivers = view.table.states, view.table.drivers
        self.parameters, self.functions = view.parameters, view.functions

    @property
    def set(self) -> dict[str, Any]:
        """The names that were given values."""
        return {name: to_sympy(value) for name, value in self._view.values.items()}

    def render(self, format: str = "text", *, digits: int | None = None) -> str:
        """What `stochexp show --format` prints."""
        lines = self._lines(choice("--format", format, FORMATS), as_digits(digits))
        return "".join(f"{line}\n" for line in lines)

    def _lines(self, format_name: str, digits: int | None) -> Iterator[str]:
        return render(self._view.artifact, format_name, self._values, digits)

    def __repr__(self) -> str:
        contents = self._view.artifact.contents
        return f"<{type(self).__name__} of {', '.join(self.states)}: {contents}>"
