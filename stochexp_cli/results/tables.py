"""Rows of cells, as aligned text or as LaTeX."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from stochexp_cli.results.base import Result

# The first row holds the heads.
Rows: TypeAlias = Sequence[Sequence[str]]

_NOTEBOOK_ROWS = 25


def columns(rows: Rows) -> Iterator[str]:
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    return ("".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _array(heads: Sequence[str], *rows: Sequence[str]) -> Iterator[str]:
    yield f"\\begin{{array}}{{{'l' * len(heads)}}}"
    yield f"{' & '.join(heads)} \\\\ \\hline"
    yield from (f"{' & '.join(row)} \\\\" for row in rows)
    yield "\\end{array}"


class Tabular(Result, ABC):
    """A result that is a table of numbers."""

    _FORMATS = ("text", "json", "latex", "csv")

    @abstractmethod
    def _notes(self) -> Iterable[str]: ...

    @abstractmethod
    def _text_tables(self) -> Iterable[Rows]: ...

    @abstractmethod
    def _latex_table(self) -> Rows: ...

    def _as_text(self) -> Iterator[str]:
        yield from (f"# {note}" for note in self._notes())
        for rows in self._text_tables():
            yield from ("", *columns(rows))

    def _as_latex(self) -> Iterator[str]:
        yield from (f"% {note}" for note in self._notes())
        yield from ("\\[", *_array(*self._latex_table()), "\\]")

    def _repr_latex_(self) -> str:
        heads, *rows = self._latex_table()
        more = [["\\vdots"]] if len(rows) > _NOTEBOOK_ROWS else []
        return f"$${' '.join(_array(heads, *rows[:_NOTEBOOK_ROWS], *more))}$$"
