"""Expressions as text. Output formats override the pieces that differ."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import starmap
from operator import itemgetter

from flint import fmpq

from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
    PI,
    Atom,
    Exponent,
    Expr,
    Kind,
    Monomial,
    as_scalar,
    number,
)
from stochexp_cli.symbolic.generic import Derivative
from stochexp_cli.symbolic.powers import combined

MOST_PRIMES = 3
_HALF = number(fmpq(1, 2))


def signed_sum(terms: Iterable[str]) -> str:
    """Join terms that may each begin with a minus sign."""
    text = "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms)
    return "0" if not text else text[3:] if text[1] == "+" else f"-{text[3:]}"


def _in_sympy_syntax(derivative: Derivative, arguments: Sequence[str]) -> str:
    words = re.findall(r"\w+", " ".join(arguments))
    is_plain = all(
        text.isidentifier() and text != "pi" and words.count(text) == 1 for text in arguments
    )
    variables = arguments if is_plain else derivative.variables
    steps = (
        f"({v}, {n})" if n > 1 else v
        for v, n in zip(variables, derivative.orders, strict=True)
        if n
    )
    listed = ", ".join(variables)
    text = f"Derivative({derivative.function}({listed}), {', '.join(steps)})"
    if is_plain:
        return text
    point = ", ".join(arguments)
    return (
        f"Subs({text}, {listed}, {point})"
        if len(arguments) == 1
        else f"Subs({text}, ({listed}), ({point}))"
    )


class Printer:
    """Writes what the model parser reads."""

    times = "*"
    pi = "pi"

    def __init__(self, power_sign: str = "^") -> None:
        self.power_sign = power_sign
        self._sides = lru_cache(1 << 16)(self._numerator_and_denominator)
        self._placed = lru_cache(1 << 12)(self._place)

    def __call__(self, expr: Expr) -> str:
        return signed_sum(self.terms(expr))

    def terms(self, expr: Expr) -> Iterator[str]:
        for monomial, scalar in expr.terms.items():
            above, below = self._sides(monomial)
            text = str(scalar)
            top, _, bottom = text.lstrip("-").partition("/")
            if top != "1" or not above:
                above = (top, *above)
            if bottom:
                below = (bottom, *below)
            body = self.times.join(above)
            yield ("-" if text[0] == "-" else "") + (self.quotient(body, below) if below else body)

    def factor(self, expr: Expr) -> str:
        """The expression, bracketed if it is a sum."""
        return self.bracket(self(expr)) if len(expr.terms) > 1 else self(expr)

    def _numerator_and_denominator(self, monomial: Monomial) -> tuple[tuple[str, ...], ...]:
        # Only powers combine. Any other factor is spelled once, for all its monomials.
        has_powers = Kind.POWER in [base.kind for base, _ in monomial]
        factors = combined(monomial).items() if has_powers else monomial
        sides: tuple[list[str], list[str]] = [], []
        for _, is_below, text in sorted(starmap(self._placed, factors), key=itemgetter(0)):
            sides[is_below].append(text)
        return tuple(sides[0]), tuple(sides[1])

    def _place(self, base: Atom, power: Expr | Exponent) -> tuple[bool, bool, str]:
        """Whether a factor goes after the numbers, whether it goes below the line, and its text."""
        exponent = power if isinstance(power, Expr) else number(as_scalar(power))
        if base is EULER:
            return False, False, self.call("exp", self(exponent))
        is_below = (value := exponent.rational()) is not None and value < 0
        return bool(base.symbols), is_below, self._raised(base, -exponent if is_below else exponent)

    def _raised(self, base: Atom, exponent: Expr) -> str:
        if base.kind is Kind.SYMBOL:
            text = self.symbol(base.name)
        elif base.kind is Kind.NUMERAL:
            text = self.numeral(base.name)
        elif base.kind is Kind.GENERIC:
            text = self.generic(Derivative.named(base.name), list(map(self, base.args)))
        elif base.kind is Kind.CALL:
            text = self.call(base.name, self(base.args[0]))
        elif base.kind is Kind.INDICATOR:
            text = self.indicator(self(base.args[0]), base.name)
        else:
            text = self.pi if base is PI else self(base.args[0])
        if exponent == _HALF:
            return self.call("sqrt", text)
        if base.kind is Kind.GROUP and not text.isdigit():
            text = self.bracket(text)
        return text if exponent == ONE else self.power(text, self(exponent))

    def symbol(self, name: str) -> str:
        return name

    def generic(self, derivative: Derivative, arguments: Sequence[str]) -> str:
        """a'(y) and a_xy(x, y); or in Python's syntax, what sympy reads."""
        name, steps = derivative.function, derivative.steps
        if steps and self.power_sign == "**":
            return _in_sympy_syntax(derivative, arguments)
        if len(arguments) > 1:
            name = derivative.identifier
        elif steps:
            name += "'" * len(steps) if len(steps) <= MOST_PRIMES else f"^({len(steps)})"
        return f"{name}({', '.join(arguments)})"

    def numeral(self, text: str) -> str:
        return text

    def bracket(self, text: str) -> str:
        return f"({text})"

    def call(self, name: str, argument: str) -> str:
        return f"{name}({argument})"

    def indicator(self, argument: str, relation: str) -> str:
        if self.power_sign == "**":
            return f"Heaviside({argument}, {int(relation == '>=')})"
        return f"if({argument} {relation} 0, 1, 0)"

    def power(self, base: str, exponent: str) -> str:
        simple = exponent.isdigit() or exponent.isidentifier()
        return f"{base}{self.power_sign}{exponent if simple else self.bracket(exponent)}"

    def quotient(self, above: str, below: tuple[str, ...]) -> str:
        return f"{above}/{below[0] if len(below) == 1 else self.bracket(self.times.join(below))}"


show = Printer()
in_python = Printer("**")
