"""The Wolfram Language: `Get` returns a list of rules, one for each state or quantity."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.results.formats.names import distinct, in_ascii, renaming_note
from stochexp_cli.results.notes import (
    exactness,
    expansion_notes,
    letters_of,
    one_line,
    series_notes,
)
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.generic import Derivative
from stochexp_cli.symbolic.printing import Printer

_RESERVED = ("t", "j", "ito")


def _respell(name: str) -> str:
    # Every built-in name begins with a capital, and _ makes a pattern.
    plain = in_ascii(name).replace("_", "")
    safe = plain[0].islower() or re.fullmatch("[ABFGHJLMP-Z]|[A-Z][0-9]+", plain)
    return plain if safe else f"p{plain}"


class WolframPrinter(Printer):
    pi = "Pi"

    def __init__(self, parameters: Iterable[str]) -> None:
        super().__init__()
        self.names = distinct(parameters, _respell, _RESERVED, "x")

    def symbol(self, name: str) -> str:
        if name == TIME_NAME:
            return name
        if name not in self.names:  # a generic function
            self.names |= distinct([name], _respell, (*_RESERVED, *self.names.values()), "x")
        return self.names[name]

    def generic(self, derivative: Derivative, arguments: Sequence[str]) -> str:
        head = self.symbol(derivative.function)
        if derivative.steps:
            head = f"Derivative[{', '.join(map(str, derivative.orders))}][{head}]"
        return f"{head}[{', '.join(arguments)}]"

    def numeral(self, text: str) -> str:
        return text.replace("e+", "*^").replace("e", "*^")

    def call(self, name: str, argument: str) -> str:
        head = ATOMIC[name].mathematica if name in ATOMIC else name.capitalize()
        return f"{head}[{argument}]"

    def indicator(self, argument: str, relation: str) -> str:
        return f"Boole[{argument} {relation} 0]"


def _code_point(code: int) -> str:
    return f"\\:{code:04x}" if code < 1 << 16 else f"\\|{code:06x}"


def _escaped(text: str) -> str:
    """Printable ASCII with no quote, so that it reads the same in any encoding."""
    plain = one_line(text).replace("\\", "/").replace('"', "'")
    return "".join(c if c.isascii() else _code_point(ord(c)) for c in plain)


def rules(notes: Iterable[str], sums: Iterable[tuple[str, Iterable[str]]]) -> Iterator[str]:
    for note in notes:
        yield f"(* {_escaped(note).replace('(*', '( *').replace('*)', '* )')} *)"
    opening = "{"
    for label, terms in sums:
        yield f'{opening}"{_escaped(label)}" ->'
        lines = (f"  {term}" if term[0] == "-" else f"  +{term}" for term in terms)
        yield next(lines, "  0").replace("  +", "  ", 1)
        yield from lines
        opening = ", "
    yield "}"


def expansion(view: ExpansionView) -> Iterator[str]:
    printer, head = (
        WolframPrinter((*view.parameters, *view.function_names)),
        "ito" if view.is_ito else "j",
    )
    sums = (
        (
            state,
            (f"{printer.factor(t.coefficient)}*{head}[{{{letters_of(t.word)}}}]" for t in terms),
        )
        for state, terms in view.by_state()
    )
    return rules(chain(expansion_notes(view), renaming_note(printer.names)), sums)


def series(view: SeriesView) -> Iterator[str]:
    printer = WolframPrinter((*view.parameters, *view.function_names))
    sums = (
        (
            value.quantity.label,
            [printer.factor(c) + f"*t^{k}" * bool(k) for k, c in view.powers(value).items()],
        )
        for value in view.results
    )
    return rules(chain(series_notes(view), [exactness(view)], renaming_note(printer.names)), sums)
