"""A result as straight-line code, in which each power, function and monomial is computed once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from flint import arb, ctx, fmpq

from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.coefficients.expr import EULER, ONE, PI, Atom, Expr, Kind, number, symbol
from stochexp_cli.coefficients.powers import combined, power
from stochexp_cli.coefficients.printing import signed_sum
from stochexp_cli.model.scope import HORIZON

# Compilers recurse on the terms of a sum.
_TERMS_PER_STATEMENT = 24
_DOUBLE_BITS = 1000


@dataclass(frozen=True)
class Language:
    # Patterns for the i-th shared value and the i-th result.
    shared: str
    result: str
    # The name of a function such as sin, asin or pow.
    function: Callable[[str], str]


def _literal(value: fmpq) -> str:
    if value.height_bits() < _DOUBLE_BITS:
        return f"{value.p}.0" if value.q == 1 else f"{value.p}.0/{value.q}.0"
    with ctx.workprec(128):
        return str(arb(value).str(20, radius=False))


class Program:
    def __init__(self, language: Language, names: Mapping[str, str]) -> None:
        self._language, self._names = language, dict(names)
        self._shared: dict[str, str] = {}
        self.statements: list[str] = []

    @property
    def shared_count(self) -> int:
        return len(self._shared)

    def _share(self, code: str) -> str:
        if code not in self._shared:
            self._shared[code] = self._language.shared.format(len(self._shared))
            self.statements.append(f"{self._shared[code]} = {code}")
        return self._shared[code]

    def _call(self, name: str, *arguments: Expr | str) -> str:
        codes = (a if isinstance(a, str) else signed_sum(self._terms(a)) for a in arguments)
        return self._share(f"{self._language.function(name)}({', '.join(codes)})")

    def _raised(self, base: Atom, exponent: Expr) -> str:
        if base is EULER:
            return self._call("exp", exponent)
        if base.kind is Kind.SYMBOL:
            code = self._names[base.name]
        elif base.kind is Kind.NUMERAL:
            code = base.name if "." in base.name or "e" in base.name else f"{base.name}.0"
        elif base.kind is Kind.CALL:
            code = self._call(base.name, base.args[0])
        elif base is PI:
            code = self._call("acos", "-1.0")
        else:
            code = self._share(signed_sum(self._terms(base.args[0])))
        if exponent == ONE:
            return code
        if exponent.rational() == fmpq(1, 2):
            return self._call("sqrt", code)
        return self._call("pow", code, exponent)

    def _terms(self, expr: Expr) -> list[str]:
        terms = []
        for monomial, scalar in expr.terms.items():
            code = ""
            for base, exponent in combined(monomial).items():
                factor = self._raised(base, exponent)
                code = self._share(f"{code}*{factor}") if code else factor
            if code and abs(scalar) == 1:
                terms.append(code if scalar > 0 else f"-{code}")
            else:
                terms.append("*".join(filter(None, (_literal(scalar), code))))
        return terms

    def _add(self, index: int, coefficient: Expr, multipliers: Iterable[str]) -> None:
        terms, result = self._terms(coefficient), self._language.result.format(index)
        times = "".join(f"*{multiplier}" for multiplier in multipliers)
        for start in range(0, len(terms), _TERMS_PER_STATEMENT):
            part = signed_sum(terms[start : start + _TERMS_PER_STATEMENT])
            self.statements.append(f"{result} = {result} + ({part}){times}")

    def add_series(self, view: SeriesView) -> None:
        for index, value in enumerate(view.results):
            for exponent, coefficient in view.powers(value).items():
                horizon = self._terms(power(symbol(HORIZON), number(exponent))) if exponent else []
                self._add(index, coefficient, horizon)

    def add_expansion(
        self, view: ExpansionView, integral: Callable[[Word, int], str]
    ) -> list[Word]:
        """Returns the words used. `integral` writes one, given its place in that list too."""
        words: dict[Word, int] = {}
        for index, (_, terms) in enumerate(view.by_state()):
            for term in terms:
                place = words.setdefault(term.word, len(words))
                self._add(index, term.coefficient, [integral(term.word, place)])
        return list(words)


def series_inputs(view: SeriesView) -> tuple[str, ...]:
    return (*view.parameters, HORIZON) if view.horizon is None else view.parameters
