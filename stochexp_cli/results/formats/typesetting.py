"""Expressions in LaTeX, and long sums broken across the lines of align* environments."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from stochexp_cli.results.formats.names import distinct, in_ascii
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.generic import Derivative
from stochexp_cli.symbolic.greek import GREEK
from stochexp_cli.symbolic.printing import MOST_PRIMES, Printer

# In widths of a letter; a line of the standard article class holds about 60.
_LINE_WIDTH = 44
# TeX holds a whole environment in memory.
_LINES_PER_ENVIRONMENT = 40
_CAPITALS = (
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
)
_COMMANDS = {name for name in GREEK.values() if name.islower() and name != "omicron"}.union(
    _CAPITALS, ("varepsilon", "vartheta", "varphi", "varrho")
)
_VARIANTS = {
    "ε": "varepsilon",
    "ϵ": "epsilon",
    "φ": "varphi",
    "ϕ": "phi",
    "ϑ": "vartheta",
    "ϱ": "varrho",
}


def _letters(text: str) -> str:
    plain = _VARIANTS.get(text) or in_ascii(text)
    if plain in _COMMANDS:
        return f"\\{plain}"
    return plain if len(plain) == 1 or plain.isdigit() else f"\\mathit{{{plain}}}"


def _typeset(name: str) -> str:
    first, *subscripts = name.split("_")
    stem = first.rstrip("0123456789")
    parts = [_letters(part) for part in (first[len(stem) :], *subscripts) if part]
    return _letters(stem) + (f"_{{{','.join(parts)}}}" if parts else "")


class LatexPrinter(Printer):
    pi = "\\pi"

    def __init__(
        self, states: Sequence[str], parameters: Sequence[str], increments: bool = False
    ) -> None:
        super().__init__()
        names = distinct(("t", *states, *parameters), _typeset, (), "'")
        # Primes tell apart names such as y0 and y_0; braces keep them clear of a power.
        self._names = {name: f"{{{text}}}" if "'" in text else text for name, text in names.items()}
        for state in states if increments else ():
            self._names[state] = self.bracket(f"\\Delta {self._names[state]}")
        self.times = "\\," if any("mathit" in text for text in names.values()) else " "

    def symbol(self, name: str) -> str:
        return self._names.get(name) or _typeset(name)

    def generic(self, derivative: Derivative, arguments: Sequence[str]) -> str:
        name, order = _typeset(derivative.function), len(derivative.steps)
        if len(arguments) > 1:
            pairs = zip(derivative.variables, derivative.orders, strict=True)
            signs = (f"\\partial_{{{_typeset(v)}}}" + f"^{{{n}}}" * (n > 1) for v, n in pairs if n)
            name = " ".join((*signs, name))
        elif order:
            name += "'" * order if order <= MOST_PRIMES else f"^{{({order})}}"
        return name + self.bracket(", ".join(arguments))

    def numeral(self, text: str) -> str:
        mantissa, _, exponent = text.partition("e")
        return f"{mantissa} \\cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    def bracket(self, text: str) -> str:
        return f"\\left({text}\\right)"

    def call(self, name: str, argument: str) -> str:
        if name == "sqrt":
            return f"\\sqrt{{{argument}}}"
        return ("\\exp" if name == "exp" else ATOMIC[name].latex) + self.bracket(argument)

    def indicator(self, argument: str, relation: str) -> str:
        sign = "\\ge" if relation == ">=" else relation
        return f"\\mathbf{{1}}_{{{argument} {sign} 0}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{self.bracket(base) if base.isdigit() else base}^{{{exponent}}}"

    def quotient(self, above: str, below: tuple[str, ...]) -> str:
        return f"\\frac{{{above}}}{{{self.times.join(below)}}}"

    def pieces(self, coefficient: Expr, element: str) -> Iterator[str]:
        """coefficient * element, cut wherever a line may break. Each piece begins with a sign."""
        terms = [term if term[0] == "-" else f"+{term}" for term in self.terms(coefficient)]
        if not element:
            yield from terms
        elif len(terms) == 1:
            yield f"{terms[0][0]}{element}" if terms[0][1:] == "1" else f"{terms[0]}\\,{element}"
        else:
            yield f"+\\Bigl({terms[0].removeprefix('+')}"
            yield from terms[1:-1]
            yield f"{terms[-1]}\\Bigr)\\,{element}"


def _width(text: str) -> float:
    """A rough measure: scripts are narrower, and a fraction is as wide as its two parts at most."""
    visible = re.sub(r"\\(frac|left|right|Big[lr]|mathit|operatorname|,)", "", text)
    visible = re.sub(r"\\(?!(?:sin|cos|tan|exp|log|sqrt))[a-zA-Z]+", "x", visible)
    scripts = sum(map(len, re.findall(r"[_^]\{([^{}]*)\}", visible)))
    return len(re.sub(r"[{}^_ \\]", "", visible)) - 0.35 * scripts + 1.5


def broken(pieces: Iterable[str], room: float) -> Iterator[str]:
    line, width = "", 0.0
    for piece in pieces:
        if line and width + _width(piece) > room:
            yield line
            line, width = "", 0.0
        line += f" {piece[0]} {piece[1:]}"
        width += _width(piece)
    yield line or " 0"


def equation(left: str, pieces: Iterable[str], is_equal: bool) -> Iterator[str]:
    lines = broken(pieces, max(_LINE_WIDTH + 10 - _width(left), _LINE_WIDTH / 2))
    relation = "=" if is_equal else "\\approx"
    first = f"{left} &{relation}{next(lines).removeprefix(' +')}"
    rows = chain([first], (f"&\\quad{line}" for line in lines))
    while block := list(islice(rows, _LINES_PER_ENVIRONMENT)):
        yield "\\begin{align*}"
        yield " \\\\\n".join(block)
        yield "\\end{align*}"


def displayed(notes: Iterable[str], equations: Iterable[Iterator[str]]) -> Iterator[str]:
    yield from (f"% {note}" for note in notes)
    yield "\\begingroup\\allowdisplaybreaks"
    yield from chain.from_iterable(equations)
    yield "\\endgroup"
