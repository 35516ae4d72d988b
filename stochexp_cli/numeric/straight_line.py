"""Expressions as a list of floating-point operations, in which each part is computed once.

`Numeric` runs the list and `Program` writes it out, so the two are equally accurate.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, TypeAlias

from flint import fmpq

from stochexp_cli.errors import TooLargeError
from stochexp_cli.numeric.rates import P, Q, Rate, S, split_rates
from stochexp_cli.numeric.rearranging import (
    as_expm1,
    bounded,
    centred,
    denominators,
    exponent_of,
    factored,
    is_exponential,
    may_overflow,
    recombined,
)
from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
    ZERO,
    Atom,
    Expr,
    Kind,
    Monomial,
    guards,
    is_interned,
    total,
)
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined

# A constant, and the step that it multiplies, if any.
Term: TypeAlias = tuple[Expr, int | None]

# Up to here, multiplying is far faster than a general power.
_MULTIPLIED_OUT = 64


@dataclass(frozen=True)
class Step:
    """`operands` are earlier steps.

    input      the value of the atom `detail`
    numeral    the decimal `detail`
    sum        of the terms `detail`
    times, inverse
    root       a power whose exponent is a fraction; like sqrt, it may count a negative base as 0
    away       the operand, or the radius `detail` if the operand is nearer to 0 than that
    near       the second operand, or the Taylor series of the rate `detail` near 0 in the first
    guard      the second operand where the first is > 0 or >= 0, as `detail` says; elsewhere 0
    any other is a function of math.h
    """

    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None


def numpy_name(function: str) -> str:
    """numpy's name for a function of math.h."""
    if function in ATOMIC:
        return ATOMIC[function].numpy
    return {"pow": "power"}.get(function, function)


@lru_cache(1 << 12)
def _is_constant(base: Atom) -> bool:
    inner = (part for argument in base.args for part in argument.atoms())
    return not base.symbols and base.kind is not Kind.NUMERAL and all(map(_is_constant, inner))


def _is_for_display(expr: Expr) -> bool:
    """Brackets and decimals that were put there for printing stay as they are."""
    factors = (factor for monomial in expr.terms for factor in monomial)
    return any(not is_interned(b) or (b.kind is Kind.GROUP and e >= 1) for b, e in factors)


class StraightLine:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._known: dict[Hashable, int] = {}
        # While a rate is being written: the steps that its symbols stand for.
        self._bound: dict[Atom, int] = {}

    def _step(self, operation: str, *operands: int, detail: Any = None) -> int:
        step = Step(operation, operands, detail)
        if step not in self._known:
            self._known[step] = len(self.steps)
            self.steps.append(step)
        return self._known[step]

    def value(self, expr: Expr) -> int:
        if self._bound:
            return self._sum(self._plain_terms(expr))
        key = frozenset(expr.terms.items())
        if key not in self._known:
            self._known[key] = self._sum(self.terms(expr))
        return self._known[key]

    def _sum(self, terms: Sequence[Term]) -> int:
        if len(terms) == 1 and terms[0][0] == ONE and terms[0][1] is not None:
            return terms[0][1]
        used = (step for _, step in terms if step is not None)
        return self._step("sum", *used, detail=tuple(terms))

    def _times(self, *factors: int | None) -> int | None:
        steps = [factor for factor in factors if factor is not None]
        return reduce(lambda a, b: self._step("times", a, b), steps) if steps else None

    def terms(self, expr: Expr) -> list[Term]:
        """The summands of an accurate form of the expression."""
        if any(map(guards, expr.terms)):
            return self._guarded_terms(expr)
        if expr.symbols() and not _is_for_display(expr):
            with suppress(TooLargeError):
                return self._rearranged(expr)
        return self._plain_terms(expr)

    def _guarded_terms(self, expr: Expr) -> list[Term]:
        branches: dict[Monomial, dict[Monomial, fmpq]] = {}
        for monomial, scalar in expr.terms.items():
            own = guards(monomial)
            branches.setdefault(own, {})[tuple(f for f in monomial if f not in own)] = scalar
        terms = self.terms(Expr(branches.pop((), {})))
        for own, branch in branches.items():
            step = self.value(Expr(branch))
            for base, _ in reversed(own):
                step = self._guard(base, step)
            terms.append((ONE, step))
        return terms

    def _guard(self, base: Atom, step: int) -> int:
        return self._step("guard", self.value(base.args[0]), step, detail=base.name)

    def _rearranged(self, expr: Expr) -> list[Term]:
        groups = denominators(expr)
        for group in groups:
            if rates := split_rates(expr, group):
                argument = self.value(rates.argument)
                weighted: list[Term] = [
                    (ONE, self._times(self.value(weight), self._rate(rate, argument)))
                    for rate, weight in rates.weights.items()
                ]
                return weighted + self.terms(rates.rest)
        if not groups:
            return self._factored_terms(expr)
        if any(map(may_overflow, groups)):
            terms = recombined(expr).terms.items()
            return self._plain_terms(total(Expr({bounded(m): scalar}) for m, scalar in terms))
        expr = recombined(expr)
        # What shares a denominator is a numerator, which may have factors of its own.
        parts: dict[Monomial, dict[Monomial, fmpq]] = {}
        for monomial, scalar in expr.terms.items():
            monomial = bounded(monomial)
            below = tuple(f for f in monomial if f[0].kind is Kind.GROUP and f[0].symbols)
            part = parts.setdefault(below, {})
            part[monomial] = part.get(monomial, fmpq(0)) + scalar
        return [
            term for part in parts.values() for term in self._factored_terms(total([Expr(part)]))
        ]

    def _factored_terms(self, expr: Expr) -> list[Term]:
        if (
            (form := as_expm1(expr))
            and form[1].symbols()
            and not any(map(is_exponential, form[0].atoms()))
        ):
            front, others = form[0], [self._step("expm1", self.value(form[1]))]
        elif parts := factored(expr):
            front, others = parts[0], [self._whole_power(self._factor(s), n) for s, n in parts[1]]
        else:
            return self._centred_terms(expr)
        return [(c, self._times(step, *others)) for c, step in self._plain_terms(front)]

    def _factor(self, expr: Expr) -> int:
        return self._sum(
            self._factored_terms(expr) if as_expm1(expr) else self._centred_terms(expr)
        )

    def _centred_terms(self, expr: Expr) -> list[Term]:
        if (form := centred(expr)) is None:
            return self._plain_terms(expr)
        bracket = self.value(form[0])
        return [
            (constant, self._times(step, self._whole_power(bracket, power) if power else None))
            for power, coefficient in form[1].items()
            for constant, step in self._plain_terms(coefficient)
        ]

    def _rate(self, rate: Rate, argument: int) -> int:
        away = self._step("away", argument, detail=rate.radius)
        used, bound = set(rate.far.atoms()), {S: away}
        if Q in used:
            bound[Q] = self._step("inverse", self._step("expm1", away))
        if P in used:
            mirrored = self._step("expm1", self._sum([(-ONE, away)]))
            bound[P] = self._sum([(-ONE, self._step("inverse", mirrored))])
        self._bound = bound
        far = self.value(rate.far)
        self._bound = {}
        return self._step("near", argument, far, detail=rate)

    def _plain_terms(self, expr: Expr) -> list[Term]:
        constants: dict[Monomial, list[Expr]] = {}
        for monomial, scalar in expr.terms.items():
            # exp(x - 800) must stay whole, as its two factors are out of range.
            grows = any(b.symbols and (is_exponential(b) or may_overflow(b)) for b, _ in monomial)
            varying = tuple(
                f for f in monomial if not _is_constant(f[0]) or (grows and f[0] is EULER)
            )
            constant = tuple(factor for factor in monomial if factor not in varying)
            constants.setdefault(varying, []).append(Expr({constant: scalar}))
        return [(total(parts), self._product(varying)) for varying, parts in constants.items()]

    def _product(self, monomial: Monomial) -> int | None:
        """A divisor that may overflow is scaled by its largest exponential, as in a softmax."""
        factors = combined(monomial)
        divisors = [b for b, e in monomial if e < 0 and e.denominator == 1 and may_overflow(b)]
        if not divisors:
            return self._times(*(self._raised(*factor) for factor in factors.items()))
        exponent: list[Term] = [(ONE, self.value(factors.pop(EULER, ZERO)))]
        steps = []
        for group in divisors:
            power, (largest, scaled) = factors.pop(group), self._scaled(group.args[0])
            exponent.append((power, largest))
            count = -int(dict(monomial)[group])
            steps.append(self._whole_power(self._step("inverse", scaled), count))
        steps.append(self._step("exp", self._sum(exponent)))
        return self._times(*steps, *(self._raised(*factor) for factor in factors.items()))

    def _scaled(self, expr: Expr) -> tuple[int, int]:
        """The largest exponent u among its terms, and the expression over exp(u)."""
        exponents = [self.value(exponent_of(monomial)) for monomial in expr.terms]
        largest = reduce(lambda a, b: self._step("fmax", a, b), exponents)
        terms: list[Term] = []
        for (monomial, scalar), exponent in zip(expr.terms.items(), exponents, strict=True):
            rest = Expr({tuple(f for f in monomial if not is_exponential(f[0])): scalar})
            share = self._step("exp", self._sum([(ONE, exponent), (-ONE, largest)]))
            terms += ((c, self._times(step, share)) for c, step in self._plain_terms(rest))
        return largest, self._sum(terms)

    def _raised(self, base: Atom, exponent: Expr) -> int:
        if base is EULER:
            return self._step("exp", self.value(exponent))
        step, value = self._atom(base), exponent.rational()
        if value is None or (value.q == 1 and not 0 < abs(value) <= _MULTIPLIED_OUT):
            return self._step("pow", step, self.value(exponent))
        if value.q == 1:
            return self._whole_power(
                step if value > 0 else self._step("inverse", step), abs(int(value))
            )
        if 2 * value == 1:
            return self._step("sqrt", step)
        return self._step("root", step, self.value(exponent))

    def _whole_power(self, step: int, exponent: int) -> int:
        if exponent == 1:
            return step
        half = exponent // 2
        return self._step(
            "times", self._whole_power(step, exponent - half), self._whole_power(step, half)
        )

    def _atom(self, base: Atom) -> int:
        if base in self._bound:
            return self._bound[base]
        if base.kind in (Kind.SYMBOL, Kind.GENERIC):
            return self._step("input", detail=base)
        if base.kind is Kind.NUMERAL:
            return self._step("numeral", detail=base.name)
        if base.kind is Kind.CONSTANT:
            return self.value(Expr({((base, 1),): fmpq(1)}))
        if base.kind is Kind.INDICATOR:
            return self._guard(base, self.value(ONE))
        inner = self.value(base.args[0])
        return inner if base.kind is Kind.GROUP else self._step(base.name, inner)
