"""A result as straight-line code, in which each power, function and monomial is computed once."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from flint import arb, fmpq

from stochexp_cli.algebra.words import Word
from stochexp_cli.artifacts.series_view import SeriesView
from stochexp_cli.artifacts.views import ExpansionView
from stochexp_cli.errors import InputError
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.numeric.rates import Rate
from stochexp_cli.numeric.straight_line import Step, StraightLine, Term
from stochexp_cli.symbolic.balls import decimal
from stochexp_cli.symbolic.expr import ONE, Atom, Expr, Kind, number, of_atom, symbol
from stochexp_cli.symbolic.generic import Derivative, generic_atoms
from stochexp_cli.symbolic.powers import power
from stochexp_cli.symbolic.precision import working_precision
from stochexp_cli.symbolic.printing import show, signed_sum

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
    # The pattern for: if this holds, that, or else the other.
    choice: str


def _literal(value: fmpq) -> str:
    if value.height_bits() < _DOUBLE_BITS:
        return f"{value.p}.0" if value.q == 1 else f"{value.p}.0/{value.q}.0"
    with working_precision(128):
        return str(arb(value).str(20, radius=False))


def _constant(value: Expr) -> str:
    if (rational := value.rational()) is not None:
        return _literal(rational)
    return _as_double(decimal(value, 17))


def _as_double(text: str) -> str:
    return text if "." in text or "e" in text else f"{text}.0"


def input_label(base: Atom) -> str:
    """How an input is known among a program's `names`: y0, or a'(y0)."""
    return base.name if base.kind is Kind.SYMBOL else show(of_atom(base))


class Program:
    def __init__(self, language: Language, names: Mapping[str, str]) -> None:
        self._language, self._names = language, dict(names)
        self._shared: dict[str, str] = {}
        self._line = StraightLine()
        # The code for each of the line's steps that has been written.
        self._codes: list[str] = []
        self.statements: list[str] = []

    @property
    def shared_count(self) -> int:
        return len(self._shared)

    def _share(self, code: str) -> str:
        if code not in self._shared:
            self._shared[code] = self._language.shared.format(len(self._shared))
            self.statements.append(f"{self._shared[code]} = {code}")
        return self._shared[code]

    def _summands(self, terms: Iterable[Term]) -> list[str]:
        summands = []
        for constant, step in terms:
            if step is None:
                summands.append(_constant(constant))
            elif constant.rational() in (1, -1):
                summands.append("-" * (constant != ONE) + self._codes[step])
            else:
                summands.append(f"{_constant(constant)}*{self._codes[step]}")
        return summands

    def _sum(self, terms: Iterable[Term]) -> str:
        summands, size = self._summands(terms), _TERMS_PER_STATEMENT
        while len(summands) > size:
            summands = [self._share(signed_sum(summands[:size])), *summands[size:]]
        return self._share(signed_sum(summands or ["0.0"]))

    def _if_near(self, argument: str, radius: float, near: str, far: str) -> str:
        test = f"{self._language.function('fabs')}({argument}) < {radius!r}"
        return self._share(self._language.choice.format(test, near, far))

    def _series(self, argument: str, rate: Rate) -> str:
        """By Horner's rule, at 0 where it will not be used, since it could overflow there."""
        near = self._if_near(argument, rate.radius, argument, "0.0")
        code = repr(rate.near[-1])
        for count, coefficient in enumerate(reversed(rate.near[:-1]), start=1):
            code = f"{coefficient!r} + {near}*({code})"
            code = self._share(code) if count % 8 == 0 else code
        return code

    def _written(self, step: Step) -> str:
        name, used, detail = step.operation, [self._codes[i] for i in step.operands], step.detail
        if name == "input":
            label = input_label(detail)
            if detail.kind is Kind.GENERIC and label not in self._names:
                raise InputError(f"{label} needs a formula in this code. Give one with --set.")
            return self._names[label]
        if name == "numeral":
            return _as_double(detail)
        if name == "sum":
            return self._sum(detail)
        if name == "times":
            return self._share("*".join(used))
        if name == "inverse":
            return self._share(f"1.0/{used[0]}")
        if name == "away":
            return self._if_near(used[0], detail, repr(detail), used[0])
        if name == "guard":
            test = f"{used[0]} {detail} 0.0"
            return self._share(self._language.choice.format(test, used[1], "0.0"))
        if name == "near":
            return self._if_near(used[0], detail.radius, self._series(used[0], detail), used[1])
        function = self._language.function("pow" if name == "root" else name)
        return self._share(f"{function}({', '.join(used)})")

    def _terms(self, expr: Expr) -> list[str]:
        terms = self._line.terms(expr)
        for step in self._line.steps[len(self._codes) :]:
            self._codes.append(self._written(step))
        return self._summands(terms)

    def add(self, index: int, coefficient: Expr, multipliers: Iterable[str]) -> None:
        """Add the coefficient, times each piece of code in `multipliers`, to a result."""
        terms, result = self._terms(coefficient), self._language.result.format(index)
        times = "".join(f"*{multiplier}" for multiplier in multipliers)
        for start in range(0, len(terms), _TERMS_PER_STATEMENT):
            part = signed_sum(terms[start : start + _TERMS_PER_STATEMENT])
            self.statements.append(f"{result} = {result} + ({part}){times}")

    def add_series(self, view: SeriesView) -> None:
        for index, value in enumerate(view.results):
            for exponent, coefficient in view.powers(value).items():
                horizon = (
                    self._terms(power(symbol(TIME_NAME), number(exponent))) if exponent else []
                )
                self.add(index, coefficient, horizon)

    def add_expansion(
        self, view: ExpansionView, integral: Callable[[Word, int], str]
    ) -> list[Word]:
        """Returns the words used. `integral` writes one, given its place in that list too."""
        words: dict[Word, int] = {}
        for index, (_, terms) in enumerate(view.by_state()):
            for term in terms:
                place = words.setdefault(term.word, len(words))
                self.add(index, term.coefficient, [integral(term.word, place)])
        return list(words)


def with_generic(names: Iterable[str], coefficients: Iterable[Expr]) -> dict[str, str]:
    """Each input's label and its identifier. Values of generic functions follow the names."""
    return {name: name for name in names} | {
        input_label(base): Derivative.named(base.name).identifier
        for base in generic_atoms(coefficients)
    }


def identifier(inputs: Collection[str], label: str) -> str:
    return str(inputs[label]) if isinstance(inputs, Mapping) else label


def expansion_inputs(view: ExpansionView) -> dict[str, str]:
    terms = view.terms() if view.functions else ()
    return with_generic(view.parameters, (term.coefficient for term in terms))


def series_inputs(view: SeriesView) -> dict[str, str]:
    results = view.results if view.functions else ()
    inputs = with_generic(view.parameters, (c for v in results for c in view.powers(v).values()))
    return inputs | ({TIME_NAME: TIME_NAME} if view.horizon is None else {})
