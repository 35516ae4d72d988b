"""The Taylor series of a mean in ball arithmetic, for a model whose parameters are all numbers.

Functions are held as their Taylor polynomials at the start. The generator takes two derivatives in
a variable with noise and one in any other, so the first kind weighs 1 and the second 2. With k
powers of t still to come, terms that weigh more than 2k cannot matter.
"""

from collections.abc import Callable
from functools import cache, reduce
from math import factorial, nan
from typing import TypeAlias

from flint import arb, arb_series, ctx

from stochexp_cli.errors import TooLargeError
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.balls import to_ball
from stochexp_cli.symbolic.calculus import split
from stochexp_cli.symbolic.expr import EULER, Atom, Expr, Kind, number, product
from stochexp_cli.symbolic.functions import ATOMIC
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.precision import working_precision

# By weight, then by exponents packed into an integer.
Jet: TypeAlias = dict[int, dict[int, arb]]


def _constant(jet: Jet) -> arb:
    return jet.get(0, {}).get(0, arb(0))


class Jets:
    """Use it at one working precision. A coefficient is not finite if the start is singular."""

    def __init__(self, process: Process, order: int, most_products: float) -> None:
        self._process, self._order, self._left = process, order, most_products
        self._bits = (2 * order + 1).bit_length()
        self._places = {name: place * self._bits for place, name in enumerate(process.variables)}
        self._weights = {name: 1 if process.variance(name) else 2 for name in process.variables}
        self._factor: Callable[[Atom, Expr], Jet] = cache(self._raised)
        self._jet: Callable[[Expr], Jet] = cache(self._sum)

    def _add_product(self, result: Jet, left: Jet, right: Jet, heaviest: int) -> Jet:
        for weight, terms in left.items():
            for other, more in right.items():
                if weight + other > heaviest:
                    continue
                self._left -= len(terms) * len(more)
                if self._left < 0:
                    raise TooLargeError("the calculation has grown past its limit.")
                sums = result.setdefault(weight + other, {})
                for key, a in terms.items():
                    for shift, b in more.items():
                        sums[key + shift] = sums.get(key + shift, 0) + a * b
        return result

    def _times(self, left: Jet, right: Jet) -> Jet:
        return self._add_product({}, left, right, 2 * self._order)

    def _sum(self, expr: Expr) -> Jet:
        result: Jet = {}
        for monomial, constant in split(expr, self._places).items():
            factors = [self._factor(*factor) for factor in combined(monomial).items()]
            term = reduce(self._times, factors) if factors else {0: {0: arb(1)}}
            self._add_product(result, term, {0: {0: to_ball(constant)}}, 2 * self._order)
        return result

    def _composed(self, function: Callable[[arb_series], arb_series], inner: Jet) -> Jet:
        count = 2 * self._order + 1
        try:
            with working_precision(ctx.prec, count):
                terms = function(arb_series([_constant(inner), 1], prec=count)).coeffs()
        except (ValueError, ZeroDivisionError):  # how FLINT refuses to divide by a series from 0
            terms = [arb(nan)] * count
        rest = {weight: part for weight, part in inner.items() if weight}
        result: Jet = {}
        for term in reversed(terms):
            result = self._times(result, rest) | {0: {0: term}}
        return result

    def _power(self, base: Jet, exponent: arb) -> Jet:
        # Relative to the constant term, which may be negative if the exponent is whole.
        lead = _constant(base)
        return self._composed(lambda s: lead**exponent * ((s / lead).log() * exponent).exp(), base)

    def _raised(self, base: Atom, exponent: Expr) -> Jet:
        if base is EULER:
            return self._composed(arb_series.exp, self._jet(exponent))
        whole = exponent.rational()
        if whole is not None and whole.q == 1 and whole > 1:
            half = number(int(whole) // 2)
            return self._times(self._factor(base, half), self._factor(base, exponent - half))
        if base.kind is Kind.SYMBOL:
            start = to_ball(self._process.start[base.name])
            jet = {0: {0: start}, self._weights[base.name]: {1 << self._places[base.name]: arb(1)}}
        elif base.kind is Kind.CALL:
            jet = self._composed(ATOMIC[base.name].series, self._jet(base.args[0]))
        else:
            jet = self._jet(product([(base, 1)]))
        if exponent.symbols():
            logarithm = self._composed(arb_series.log, jet)
            return self._composed(arb_series.exp, self._times(logarithm, self._jet(exponent)))
        return jet if whole == 1 else self._power(jet, to_ball(exponent))

    def _derivative(self, jet: Jet, name: str) -> Jet:
        place, mask = self._places[name], (1 << self._bits) - 1
        parts = (
            (
                weight,
                {k - (1 << place): c * n for k, c in terms.items() if (n := k >> place & mask)},
            )
            for weight, terms in jet.items()
        )
        return {weight - self._weights[name]: terms for weight, terms in parts if terms}

    def mean(self, observable: Expr) -> list[arb]:
        """The coefficients of t^0 to t^order."""
        jet = self._jet(observable)
        coefficients = [_constant(jet)]
        for power in range(1, self._order + 1):
            heaviest, following = 2 * (self._order - power), Jet()
            slopes = {name: self._derivative(jet, name) for name in self._process.variables}
            for (first, *rest), coefficient in self._process.generator_terms.items():
                if derivative := reduce(self._derivative, rest, slopes[first]):
                    self._add_product(following, derivative, self._jet(coefficient), heaviest)
            jet = following
            coefficients.append(_constant(jet) / factorial(power))
        return coefficients
