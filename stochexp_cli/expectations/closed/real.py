"""From complex exponentials and radicals to one real formula, and what it assumes."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from random import Random

from flint import fmpq

from stochexp_cli.artifacts.summary import Mode
from stochexp_cli.errors import InputError
from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.expectations.closed.exponentials import Exponentials
from stochexp_cli.expectations.closed.field import RADICALS, Field, Ratio
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import (
    EULER,
    ONE,
    Atom,
    Exponent,
    Expr,
    Kind,
    atom,
    number,
    product,
    whole_power,
)
from stochexp_cli.symbolic.powers import combined, content_of, reciprocal
from stochexp_cli.symbolic.ring import Poly, Ring, simplify

_SAMPLES = 40


def known_sign(expr: Expr) -> int | None:
    """The sign of a number, or of a sum of squares; there, 0 is left out of account."""
    if not expr.symbols():
        return sign(expr)
    signs = {1 if scalar > 0 else -1 for scalar in expr.terms.values()}
    squares = all(e % 2 == 0 or not base.symbols for m in expr.terms for base, e in m)
    constants = all(sign(product([f])) == 1 for m in expr.terms for f in m if not f[0].symbols)
    return signs.pop() if len(signs) == 1 and squares and constants else None


def _can_be_negative(expr: Expr) -> bool:
    """At positive values of the parameters, which is how they are usually meant."""
    random = Random(0)
    for _ in range(_SAMPLES):
        point = {n: number(fmpq(2) ** random.randint(-6, 6)) for n in sorted(expr.symbols())}
        try:
            if sign(Substitution(point)(expr)) == -1:
                return True
        except InputError:
            continue
    return False


class Conditions:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._found: dict[Expr, str] = {}
        # Whether some demand can never be met.
        self.impossible = False

    def nonzero(self, expr: Expr) -> None:
        if not simplify(expr) or sign(expr) == 0:
            raise NoFormulaError("two rates are equal in a way that their spelling hides")
        is_exponential = len(expr.terms) == 1 and combined(*expr.terms).keys() == {EULER}
        is_clear = is_exponential or not expr.symbols() or (known_sign(expr) and () in expr.terms)
        if not is_clear and -expr not in self._found:
            self._found.setdefault(expr, "!=")

    def positive(self, expr: Expr) -> None:
        if known_sign(expr) in (-1, 0):
            self.impossible = True
        elif expr.symbols() and not (known_sign(expr) and () in expr.terms):
            expr = expr.scaled(1 / content_of(expr.terms.values())).sorted()
            self.impossible |= self._found.pop(-expr, None) == ">"
            self._found[expr] = ">"

    def positive_ratio(self, value: Ratio) -> None:
        """As a product of the factors whose sign is not yet known."""
        field = self._field
        if not value:
            self.impossible = True
            return
        scalar, powers = field.factored(value.top)
        rest = number(scalar)
        for index, power in (powers | value.bottom).items():
            factor = field.lift(field.factors[index]).sorted()
            if self._found.get(-factor) == ">":
                rest = rest.scaled((-1) ** power)
            elif self._found.get(factor) != ">":
                if power % 2:
                    rest *= factor
                else:
                    self.nonzero(factor)
        self.positive(rest)

    def listed(self) -> tuple[tuple[Expr, str], ...]:
        """Without those that follow from another: no factor of a positive value is 0."""
        field, implied = self._field, set[Expr]()
        for expr, relation in self._found.items():
            if relation == ">" and all(base.kind is Kind.SYMBOL for base in expr.atoms()):
                factors = field.factored(field.of(expr).top)[1]
                implied |= {field.lift(field.factors[index]) for index in factors}
        return tuple((e, r) for e, r in self._found.items() if r == ">" or e not in implied)


class RealForms:
    """Each radical r is sqrt(D), or i sqrt(-D) if D can be negative: the regime that oscillates.

    From here on a radical's variable stands for that real root.
    """

    def __init__(self, field: Field, conditions: Conditions) -> None:
        self._field, self._conditions = field, conditions
        radicands = [field.lift(poly) for poly in field.radicands]
        self._imaginary = [_can_be_negative(radicand) for radicand in radicands]
        self._squares = [-r if i else r for r, i in zip(radicands, self._imaginary, strict=True)]
        roots: list[tuple[Atom, Exponent]] = [
            (atom(Kind.GROUP, "", square), Fraction(1, 2)) for square in self._squares
        ]
        # The root of 1, as in i sqrt(1), needs no variable.
        self._places = [i for i, square in enumerate(self._squares) if square != ONE]
        self.ring = Ring((*(roots[i] for i in self._places), *field.generators))
        spare = self.ring.context.constant(1)
        own = dict(zip(self._places, self.ring.context.gens(), strict=False))
        self._images = [
            *(own.get(i, spare) for i in range(RADICALS)),
            *self.ring.context.gens()[len(self._places) :],
            spare,
        ]

    def _parts(self, value: Ratio) -> tuple[Ratio, Ratio]:
        """The real and the imaginary part."""
        real, imaginary = value.top, self._field.zero.top
        for index, is_imaginary in enumerate(self._imaginary):
            if is_imaginary:
                root = self._field.variables[index]
                a, b = real.derivative(index) * root, imaginary.derivative(index) * root
                real, imaginary = real - a - b, imaginary - b + a
        return Ratio(self._field, real, value.bottom), Ratio(self._field, imaginary, value.bottom)

    def _in_ring(self, poly: Poly) -> Poly:
        for index, degree in enumerate(poly.degrees()[: len(self._squares)]):
            if degree > 0:
                self._conditions.positive(self._squares[index])
        return poly.compose(*self._images, ctx=self.ring.context)

    def _below(self, bottom: dict[int, int]) -> Expr:
        result = ONE
        for index, power in bottom.items():
            factor = self._field.lift(self._field.factors[index]).sorted()
            self._conditions.nonzero(factor)
            result *= whole_power(reciprocal(factor), power)
        return result

    def expr(self, value: Ratio) -> Expr:
        value = value.cancelled()
        return self.ring.lift(self._in_ring(value.top)) * self._below(value.bottom)

    def real_part(self, value: Ratio) -> Expr:
        return self.expr(self._parts(value)[0])

    def modes(self, value: Exponentials) -> Iterator[tuple[Mode, Poly]]:
        """Re(c exp((a + ib) t)) = exp(a t) (Re c cos(b t) - Im c sin(b t)), summed over all
        terms.
        """
        groups: dict[tuple[str, str, int, str], list[Ratio]] = defaultdict(list)
        shapes = {}
        for (rate, power), coefficient in value.terms.items():
            (a, b), (real, imaginary) = map(self._parts, (value.rates.values[rate], coefficient))
            if b and b.top.leading_coefficient() < 0:
                b, imaginary = -b, -imaginary
            for wave, part in (("cos", real), ("sin", -imaginary)) if b else (("", real),):
                key = a.key, b.key, power, wave
                groups[key].append(part)
                shapes[key] = a, b
        for key in sorted(groups, key=lambda key: _reading_order(*shapes[key], *key[2:])):
            if whole := self._field.sum(groups[key]).cancelled():
                top, scale = self._in_ring(whole.top), self._below(whole.bottom)
                if len(top) > 1 and whole.bottom:
                    common = top.term_content() * content_of(top.coeffs())
                    top, scale = top / common, scale * self.ring.lift(common)
                a, b = shapes[key]
                yield Mode(scale, key[2], self.expr(a), key[3], self.expr(b)), top


def _reading_order(rate: Ratio, frequency: Ratio, power: int, wave: str) -> tuple[object, ...]:
    """The constant first, then the slowest."""
    sizes = (sum(map(abs, part.top.coeffs()), fmpq(0)) for part in (rate, frequency))
    return next(sizes), rate.key, next(sizes), frequency.key, power, wave
