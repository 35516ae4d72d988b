"""What every result that is held as an artifact has in common."""

from collections.abc import Iterator, Mapping
from typing import Any

from stochexp_cli.artifacts.views import ModelView
from stochexp_cli.checks import as_digits, choice
from stochexp_cli.results.base import Result, as_text
from stochexp_cli.results.formats import FORMATS
from stochexp_cli.results.formats.artifact import render
from stochexp_cli.symbolic.expr import Expr


class Stored(Result):
    iterations: int | None
    max_length: int | None
    max_order: float | None
    states: tuple[str, ...]
    drivers: tuple[str, ...]
    parameters: tuple[str, ...]
    functions: tuple[str, ...]

    def __init__(
        self,
        view: ModelView,
        values: Mapping[str, Expr],
        fields: Mapping[str, Any],
        entries: Mapping[str, Any],
    ) -> None:
        super().__init__(fields)
        self._view, self._values, self._entries = view, values, entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def keys(self) -> tuple[str, ...]:
        return tuple(self._entries)

    def render(self, format: str = "text", *, digits: int | None = None) -> str:
        """What `stochexp show --format` prints."""
        return as_text(self._lines(choice("--format", format, FORMATS), as_digits(digits)))

    def _lines(self, format_name: str, digits: int | None) -> Iterator[str]:
        return render(self._view.artifact, format_name, self._values, digits)

    def __repr__(self) -> str:
        contents = self._view.artifact.contents
        return f"<{type(self).__name__} of {', '.join(self.states)}: {contents}>"
