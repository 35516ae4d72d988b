"""A stored expansion as text, JSON or CSV, with the kernel spelling its coefficients.

The bytes are those of `text`, `json` and `csv`, which still write everything but the terms' lines.
Lines come many to a string.
"""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cache
from itertools import chain, groupby, islice, takewhile
from json.encoder import encode_basestring
from operator import itemgetter

from stochexp_cli.algebra.words import TIME
from stochexp_cli.artifacts.artifact import checking
from stochexp_cli.artifacts.batches import batches, shape_of
from stochexp_cli.artifacts.container import unpack_records
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.kernel.library import Declined
from stochexp_cli.kernel.shape import Shape
from stochexp_cli.kernel.spelling import Spelled, Speller
from stochexp_cli.results.formats import csv, json, text
from stochexp_cli.results.notes import letters_of
from stochexp_cli.symbolic.expr import PI
from stochexp_cli.symbolic.printing import Printer, in_python, show

_MOST_MONOMIALS_KEPT = 1 << 17
_LINES_AT_ONCE = 256


def _spelled_in_python(view: ExpansionView, printer: Printer, records: bytes) -> Iterator[Spelled]:
    for state, word, monomials, scalars in unpack_records(records):
        view.table.states[state]  # a state that the model lacks is damage
        if value := view.coefficients(monomials, scalars):
            facts = state, len(word), word.count(TIME), len(value.terms)
            yield *facts, letters_of(word), printer(value)


def _spelled(view: ExpansionView, shape: Shape, printer: Printer) -> Iterator[Spelled]:
    def by_batch() -> Iterator[Iterable[Spelled]]:
        speller = None
        with checking(view.artifact.name):
            for _, records in batches(view.artifact.records):
                try:
                    if speller is None or len(speller.monomials) > _MOST_MONOMIALS_KEPT:
                        speller = Speller(shape, printer)
                    yield speller.spell(records)
                except Declined:
                    speller = None
                    yield list(_spelled_in_python(view, printer, records))

    return chain.from_iterable(by_batch())


def _finality(view: ExpansionView, yes: str, no: str) -> Callable[[int, int], str]:
    """By a word's length and its time letters, which are all that it depends on."""
    return cache(
        lambda n, times: yes if view.is_final((TIME,) * times + (1,) * (n - times)) else no
    )


def _emptied(view: ExpansionView) -> ExpansionView:
    empty = copy(view)
    empty.artifact = replace(view.artifact, records=replace(view.artifact.records, count=0))
    return empty


def _joined(lines: Iterator[str], joint: str = "\n") -> Iterator[str]:
    while some := list(islice(lines, _LINES_AT_ONCE)):
        yield joint.join(some)


def _text_lines(view: ExpansionView, terms: Iterable[Spelled]) -> Iterator[str]:
    integral, remark = view.integral, _finality(view, "", "  # not final")
    for _, length, times, count, letters, value in terms:
        if count > 1:
            line = f"  +({value}) {integral}[{letters}]"
        else:
            signed = value if value[0] == "-" else f"+{value}"
            line = f"  {signed[0] if signed[1:] == '1' else signed + ' '}{integral}[{letters}]"
        yield line + remark(length, times) if view.is_ito else line


def _text(view: ExpansionView, shape: Shape) -> Iterator[str]:
    yield from takewhile(lambda line: line[0] == "#", text.expansion(_emptied(view)))
    groups = groupby(_spelled(view, shape, show), itemgetter(0))
    group = next(groups, None)
    for number, state in enumerate(view.table.states):
        yield f"{state}(t) - {state}(0) ="
        if group is not None and group[0] == number:
            yield from _joined(_text_lines(view, group[1]))
            group = next(groups, None)
        else:
            yield "  0"


def _json(view: ExpansionView, shape: Shape) -> Iterator[str]:
    opening, closing = json.expansion(_emptied(view))
    states = list(map(encode_basestring, view.table.states))
    final = _finality(view, *(f', "final": {word}' * view.is_ito for word in ("true", "false")))
    lines = (
        f' {{"state": {states[state]}, "word": [{letters.replace(",", ", ")}],'
        f' "coefficient": {encode_basestring(value)}{final(length, times)}}}'
        for state, length, times, _, letters, value in _spelled(view, shape, in_python)
    )
    yield opening
    parts = _joined(lines, ",\n")
    part = next(parts, None)
    while part:
        following = next(parts, None)
        yield f"{part}," if following else part
        part = following
    yield closing


def _csv_lines(view: ExpansionView, shape: Shape) -> Iterator[str]:
    final, states = _finality(view, "yes", "no"), view.table.states
    for state, length, times, _, letters, value in _spelled(view, shape, in_python):
        word = f'"{view.integral}[{letters}]"' if length > 1 else f"{view.integral}[{letters}]"
        is_number = not value.lstrip("-0123456789/")
        cell = f"(({value}))" if is_number else f"({value})"
        if "," in cell or '"' in cell:
            cell = '"{}"'.format(cell.replace('"', '""'))
        yield f"{states[state]},{word},{cell},{final(length, times)}"


def _csv(view: ExpansionView, shape: Shape) -> Iterator[str]:
    # Of all coefficients that are not rational, only those in pi alone are bracketed as numbers.
    if any(base is PI for base, _ in view.table.ring.generators):
        return csv.expansion(view)
    return chain(csv.expansion(_emptied(view)), _joined(_csv_lines(view, shape)))


def expansion(view: ExpansionView, format_name: str) -> Iterator[str] | None:
    """For a view with no values put in. None if its lines need more than the kernel gives."""
    lines = {"text": _text, "json": _json, "csv": _csv}.get(format_name)
    has_decimals = view.digits or (format_name == "text" and not view.parameters)
    try:
        return None if lines is None or has_decimals else lines(view, shape_of(view.header))
    except Declined:
        return None
