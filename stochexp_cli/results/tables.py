"""Rows of cells, as aligned text or as LaTeX."""

from collections.abc import Iterable, Iterator, Sequence

_NOTEBOOK_ROWS = 25


def columns(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    return ("".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _array(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    yield f"\\begin{{array}}{{{'l' * len(heads)}}}"
    yield f"{' & '.join(heads)} \\\\ \\hline"
    yield from (f"{' & '.join(row)} \\\\" for row in rows)
    yield "\\end{array}"


def tabular(
    notes: Iterable[str], heads: Sequence[str], rows: Sequence[Sequence[str]]
) -> Iterator[str]:
    yield from (f"% {note}" for note in notes)
    yield from ("\\[", *_array(heads, rows), "\\]")


def notebook_table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    more = [["\\vdots"]] if len(rows) > _NOTEBOOK_ROWS else []
    return f"$${' '.join(_array(heads, [*rows[:_NOTEBOOK_ROWS], *more]))}$$"
