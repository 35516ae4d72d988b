"""The mean of an expression under a normal law.

A factor exp(a.x) only moves the law's mean, by Cameron and Martin's formula. Powers of the states
follow from Stein's identity. What is left must depend on at most two combinations of the states,
and is integrated over those.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from flint import arb

from stochexp_cli.expectations.laws.linear import Normal
from stochexp_cli.expectations.laws.quadrature import Function, features, inner_parts, integrate
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.numeric.roots import highest
from stochexp_cli.symbolic.balls import to_ball, to_float
from stochexp_cli.symbolic.calculus import derivative, is_affine, non_polynomial_factors, split
from stochexp_cli.symbolic.expr import EULER, ZERO, Expr, Kind, Monomial, product, symbol
from stochexp_cli.symbolic.powers import combined
from stochexp_cli.symbolic.ring import factorised

# In standard deviations. The first reach the least float; the second leave out exp(-60).
_EDGES = np.array([-38, -30, -23, -17, -12, -8, -5, -2.5, 0, 2.5, 5, 8, 12, 17, 23, 30, 38])
_OUTER_EDGES = np.array([-11, -7, -3.5, 0, 3.5, 7, 11])
_OUTER_SHARE = 1e-9
_ACROSS = np.linspace(-11, 11, 441)
# A combination with less than this share of its variance left is one of those already taken.
_DEPENDENT = 1e-24
# Ten standard deviations out, a mean moves about this many times as much as its law.
_PLANE_SAFETY = 100

_Powers = tuple[int, ...]


class NotCoveredError(Exception):
    pass


def combinations_in(expr: Expr, names: Sequence[str]) -> Iterator[Expr]:
    """Affine expressions through which alone it depends on the states."""
    if is_affine(expr, names):
        yield expr
        return
    # abs(x - y) is held as the root of x² - 2 x y + y².
    if len(expr.terms) > 1 and not any(non_polynomial_factors(expr, names)):
        factors = [factor for factor, _ in factorised(expr)[1]]
        if all(is_affine(factor, names) for factor in factors):
            yield from factors
            return
    for monomial in split(expr, names):
        for base, exponent in combined(monomial).items():
            inner = [symbol(base.name)] if base.kind is Kind.SYMBOL else base.args
            for part in (exponent, *inner):
                yield from combinations_in(part, names)


def _polynomial_mean(terms: dict[_Powers, Any], mean: Sequence[Any], covariance: Any) -> Any:
    @cache
    def moment(powers: _Powers) -> Any:
        """E[x_i p(x)] = m_i E[p] + sum_j C_ij E[dp/dx_j]."""
        if (i := next((i for i, power in enumerate(powers) if power), None)) is None:
            return 1

        def less(own: _Powers, j: int) -> _Powers:
            return (*own[:j], own[j] - 1, *own[j + 1 :])

        rest = less(powers, i)
        spread = (k * covariance[i][j] * moment(less(rest, j)) for j, k in enumerate(rest) if k)
        return mean[i] * moment(rest) + sum(spread)

    return sum(weight * moment(powers) for powers, weight in terms.items())


def _log_density(points: Array) -> Array:
    return np.array([-(points**2) / 2 - np.log(2 * np.pi) / 2])


def _along(
    function: Function, parts: Sequence[Function], edges: Array, share: float = 1e-13
) -> Array:
    """The mean under the standard normal law, its error, and the mean of the size."""
    found = integrate(function, _log_density, edges, features(parts, edges), share)
    if found.undefined > 1e-12:
        raise NotCoveredError
    ends = edges[[0, -1]]
    left_out = 1e-300 + np.nansum(np.abs(function(ends)) * np.exp(_log_density(ends)[0]))
    return np.array([found.values[0], found.error + left_out, found.sizes.sum()])


class _Term:
    """exp(tilt) times a polynomial times the rest."""

    def __init__(
        self, tilt: Expr, rest: Expr, polynomial: dict[_Powers, Expr], names: Sequence[str]
    ) -> None:
        self._polynomial = polynomial
        self._tilt = np.array([to_float(derivative(tilt, name)) for name in names])
        self._rest, self._parts = (
            Numeric([rest], names),
            [Numeric([p], names) for p in inner_parts(rest)],
        )
        forms = dict.fromkeys(combinations_in(rest, names))
        self._forms = np.array([[to_float(derivative(f, name)) for name in names] for f in forms])

    def _directions(self, covariance: Array) -> tuple[Array, Array]:
        """B, with x = B z + what is independent of the combinations; and the covariance of that."""
        columns, left = list[Array](), covariance
        for form in self._forms:
            variance, whole = form @ left @ form, np.abs(form) @ np.abs(covariance) @ np.abs(form)
            if variance > max(_DEPENDENT, 1e-13 * len(columns)) * whole:
                columns.append(left @ form / np.sqrt(variance))
                left = left - np.outer(columns[-1], columns[-1])
        return np.array(columns), left

    def _on_a_line(self, centre: Array, direction: Array, left: Array) -> Array:
        weights = {powers: to_float(weight) for powers, weight in self._polynomial.items()}

        def states(points: Array) -> Array:
            return centre[:, None] + direction[:, None] * points

        def function(points: Array) -> Array:
            x = states(points)
            return np.asarray(
                self._rest(*x)[0] * _polynomial_mean(weights, list(x), left) + 0 * points
            )

        parts = [lambda z, part=part: part(*states(z))[0] + 0 * z for part in self._parts]
        return _along(function, parts, _EDGES)

    def _on_a_plane(self, centre: Array, directions: Array, left: Array) -> Array:
        @cache
        def inner(point: float) -> Array:
            return self._on_a_line(centre + directions[0] * point, directions[1], left)

        def column(index: int) -> Function:
            return lambda points: np.array([inner(point)[index] for point in points.tolist()])

        def profile(part: Numeric, sense: int) -> Function:
            """An event begins or ends where the least or the most that its part takes is 0."""

            def over_the_second(first: Array) -> Array:
                def along(second: Array) -> Array:
                    x = centre + directions[0] * first[:, None, None]
                    x = x + directions[1] * second[..., None]
                    return np.asarray(sense * part(*np.moveaxis(x, -1, 0))[0] + 0 * x[..., 0])

                return sense * highest(along, np.tile(_ACROSS, (len(first), 1)))

            return over_the_second

        profiles = (profile(part, sense) for part in self._parts for sense in (-1, 1))
        cuts = features(profiles, _OUTER_EDGES, gradings=2, refinements=0)
        found = integrate(column(0), _log_density, _OUTER_EDGES, cuts, _OUTER_SHARE)
        ends = np.abs(column(0)(_OUTER_EDGES[[0, -1]])).sum() * np.exp(
            _log_density(_OUTER_EDGES[:1])[0, 0]
        )
        if not found.sizes.any():
            raise NotCoveredError
        nodes, weights = np.polynomial.hermite_e.hermegauss(5)
        error, size = (weights @ column(index)(nodes) / weights.sum() for index in (1, 2))
        return np.array(
            [found.values[0], found.error + ends + 10 * error, max(size, found.sizes.sum())]
        )

    def mean(self, versions: Sequence[Normal]) -> tuple[arb, float]:
        """With roughly the mean of its size."""
        count = len(self._directions(versions[0].covariance)[0])
        if count > 2:
            raise NotCoveredError
        ball, size = self._mean(versions[0])
        if count < 2:
            return ball + arb(
                0, max(abs(self._mean(law)[0].mid() - ball.mid()).upper() for law in versions[1:])
            ), size
        # A plane takes seconds, so the versions are compared in place of their means.
        spreads = np.sqrt(versions[0].covariance.diagonal())
        moved = max(
            np.nanmax(np.abs(law.mean - versions[0].mean) / spreads)
            + np.nanmax(
                np.abs(law.covariance - versions[0].covariance) / np.outer(spreads, spreads)
            )
            for law in versions[1:]
        )
        return ball + arb(0, _PLANE_SAFETY * moved * size), size

    def _mean(self, law: Normal) -> tuple[arb, float]:
        moved = law.covariance @ self._tilt
        factor, centre = arb(self._tilt @ (law.mean + moved / 2)).exp(), law.mean + moved
        directions, left = self._directions(law.covariance)
        if len(directions) == 0:
            weights = {powers: to_ball(weight) for powers, weight in self._polynomial.items()}
            ball = _polynomial_mean(
                weights, list(map(arb, centre)), [list(map(arb, row)) for row in left]
            )
            reaches = np.abs(centre) + np.sqrt(np.abs(left.diagonal()))
            size = sum(abs(w) * float(np.prod(reaches**powers)) for powers, w in weights.items())
            factor *= float(self._rest(*centre)[0])
            ball *= factor
            return ball + arb(0, 1e-15 * abs(ball).upper()), float(abs(factor) * size)
        if len(directions) == 1:
            value, error, size = self._on_a_line(centre, directions[0], left)
        else:
            value, error, size = self._on_a_plane(centre, directions, left)
        return factor * arb(value, error), float(factor * size)


class UnderNormalLaws:
    """One expression in these names, and in nothing else."""

    def __init__(self, expr: Expr, names: Sequence[str]) -> None:
        self._places = [place for place, name in enumerate(names) if name in expr.symbols()]
        used = [names[place] for place in self._places]
        groups: dict[tuple[Expr, Monomial], dict[_Powers, Expr]] = {}
        for monomial, weight in split(expr, used).items():
            powers = {b.name: e for b, e in monomial if b.kind is Kind.SYMBOL and e == abs(int(e))}
            rest = tuple(
                f for f in monomial if f[0].kind is not Kind.SYMBOL or f[0].name not in powers
            )
            tilt = combined(rest).get(EULER, ZERO)
            if is_affine(tilt, used):
                rest = tuple(factor for factor in rest if EULER not in combined((factor,)))
            key = tilt if is_affine(tilt, used) else ZERO, rest
            groups.setdefault(key, {})[tuple(int(powers.get(name, 0)) for name in used)] = weight
        self._terms = [
            _Term(tilt, product(rest), own, used) for (tilt, rest), own in groups.items()
        ]

    def mean(self, versions: Sequence[Normal]) -> tuple[arb, float]:
        """Raises `NotCoveredError`."""
        own = self._places
        laws = [Normal(law.mean[own], law.covariance[np.ix_(own, own)]) for law in versions]
        value, size = arb(0), 0.0
        for term in self._terms:
            ball, own_size = term.mean(laws)
            value, size = value + ball, size + own_size
        return value, size
