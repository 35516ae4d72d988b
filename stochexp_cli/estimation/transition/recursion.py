"""Aït-Sahalia's (2008) expansion of the log transition density, from the forward equation.

With u = x - x0 and the step D, let u^a D^k weigh |a| + 2k. The logarithm l of the density solves

    dl/dD + div F + F.grad l = 0,    F = b - (div a + a grad l)/2,

where b is the drift and a the covariance. Its terms of weight 0 are the Gaussian's. Those of weight
w enter the equation's terms of weight w - 2 only as (k + |a|) c u^a D^(k-1) - a(x0):grad grad/2,
so they can be found in turn. Coefficients may be exact polynomials or arrays of numbers.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import add
from typing import Any, TypeAlias

# The powers of each u_i, then that of D.
Powers: TypeAlias = tuple[int, ...]
Terms: TypeAlias = dict[Powers, Any]
# By weight.
Graded: TypeAlias = dict[int, Terms]


def weight_of(powers: Powers) -> int:
    return sum(powers) + powers[-1]


def graded(terms: Mapping[Powers, Any]) -> Graded:
    result: Graded = {}
    for powers, value in terms.items():
        result.setdefault(weight_of(powers), {})[powers] = value
    return result


def _summed(pairs: Iterable[tuple[Powers, Any]]) -> Terms:
    sums: Terms = {}
    for powers, value in pairs:
        sums[powers] = sums[powers] + value if powers in sums else value
    return sums


def _times(left: Terms, right: Terms) -> Iterable[tuple[Powers, Any]]:
    return ((tuple(map(add, p, q)), a * b) for p, a in left.items() for q, b in right.items())


def _part(left: Graded, right: Graded, weight: int) -> Iterable[tuple[Powers, Any]]:
    """The terms of this weight in a product."""
    for own, terms in left.items():
        yield from _times(terms, right.get(weight - own, {}))


def _slope(terms: Terms, i: int) -> Terms:
    return {
        (*p[:i], p[i] - 1, *p[i + 1 :]): value if p[i] == 1 else value * p[i]
        for p, value in terms.items()
        if p[i]
    }


@dataclass(frozen=True)
class Local:
    """Taylor coefficients at the start of the step, in u and D. Those that are 0 are left out."""

    drift: Sequence[Graded]
    covariance: Sequence[Sequence[Graded]]
    # Of the determinant at the starting time, divided by its value at the start.
    determinant: Graded
    # The inverse of the covariance at the start; None for a 0.
    inverse: Sequence[Sequence[Any]]
    one: Any


def expansion(local: Local, order: int, tidy: Callable[[Any], Any] = lambda c: c) -> Graded:
    """The terms of weight 0 to 2 `order` of l + d log(2 pi D)/2 + log det a(x)/2."""
    states = range(len(local.drift))
    unit = [(*(int(i == j) for j in states), -1) for i in states]
    square = _summed(
        ((*map(add, unit[i][:-1], unit[j][:-1]), -1), local.inverse[i][j] / -2)
        for i in states
        for j in states
        if local.inverse[i][j] is not None
    )
    result, logarithm = {0: square}, Graded()
    slopes = [{-1: _slope(square, i)} for i in states]
    flux = [{-1: {unit[i]: local.one / 2}} for i in states]
    at_start = [[{0: a[0]} if 0 in a else {} for a in row] for row in local.covariance]

    def pushed(covariance: Sequence[Graded], weight: int) -> Terms:
        """a grad l, for one row of a."""
        return _summed(
            pair for a, g in zip(covariance, slopes, strict=True) for pair in _part(a, g, weight)
        )

    for weight in range(1, 2 * order + 1):
        for i, row in enumerate(local.covariance):
            inner = [
                pushed(row, weight - 1),
                *(_slope(a.get(weight, {}), j) for j, a in enumerate(row)),
            ]
            halved = (
                (p, c / -2) for p, c in _summed(pair for t in inner for pair in t.items()).items()
            )
            own = _summed((*local.drift[i].get(weight - 1, {}).items(), *halved))
            flux[i][weight - 1] = {p: tidy(c) for p, c in own.items()}
        residual = _summed(
            pair
            for i in states
            for pair in (
                *_slope(flux[i][weight - 1], i).items(),
                *_part(flux[i], slopes[i], weight - 2),
            )
        )
        found = _solved(residual, at_start, weight, tidy)
        for i in states if weight < 2 * order else ():
            slopes[i][weight - 1] = _slope(found, i)
        for i in states if weight < 2 * order else ():
            halved = ((p, c / -2) for p, c in pushed(at_start[i], weight - 1).items())
            flux[i][weight - 1] = {
                p: tidy(c) for p, c in _summed((*flux[i][weight - 1].items(), *halved)).items()
            }
        # w g_w = w d_w - sum_j j g_j d_(w-j), for g = log d
        lower = {j: {p: c * j for p, c in terms.items()} for j, terms in logarithm.items()}
        carried = (
            (p, c / -weight) for p, c in _summed(_part(lower, local.determinant, weight)).items()
        )
        logarithm[weight] = {
            p: tidy(c)
            for p, c in _summed((*local.determinant.get(weight, {}).items(), *carried)).items()
        }
        result[weight] = _summed(
            (*found.items(), *((p, c / 2) for p, c in logarithm[weight].items()))
        )
    return result


def _solved(
    residual: Terms, at_start: Sequence[Sequence[Graded]], weight: int, tidy: Callable[[Any], Any]
) -> Terms:
    found: Terms = {}
    for power in range(-1, weight // 2 + 1):
        level = {
            (*p[:-1], power): tidy(c / -(weight - power))
            for p, c in residual.items()
            if p[-1] == power - 1
        }
        found |= level
        bends = (
            pair
            for i, row in enumerate(at_start)
            for j, entry in enumerate(row)
            for pair in _times(entry.get(0, {}), _slope(_slope(level, i), j))
        )
        residual = _summed((*residual.items(), *((p, c / -2) for p, c in _summed(bends).items())))
    return found
