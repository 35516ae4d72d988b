"""Characteristic polynomials of blocks of equations, their roots, and whether those decay.

The polynomial is by Berkowitz's (1984) method, which never divides, as the entries are symbolic.
Decay is by the criterion of Routh and Hurwitz (Gantmacher, 1959, chapter 15).
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from random import Random
from typing import TypeAlias

from flint import fmpq, fmpq_mat

from stochexp_cli.expectations.closed.closure import NoFormulaError
from stochexp_cli.expectations.closed.field import Field, Ratio
from stochexp_cli.symbolic.ring import Poly

Matrix: TypeAlias = Sequence[Sequence[Ratio]]


def apply(matrix: Matrix, vector: Sequence[Ratio]) -> list[Ratio]:
    field = vector[0].field
    return [
        field.sum(a * x for a, x in zip(row, vector, strict=False) if a and x) for row in matrix
    ]


def characteristic(matrix: Matrix) -> list[Ratio]:
    """The coefficients of det(x - matrix), the highest first, by Berkowitz's method."""
    field = matrix[0][0].field
    coefficients = [field.one]
    for n, row in enumerate(matrix):
        column, vector = [field.one, -row[n]], [other[n] for other in matrix[:n]]
        for _ in range(n):
            *vector, last = apply(matrix[: n + 1], vector)
            column.append(-last)
        coefficients = [
            field.sum(column[i - j] * c for j, c in enumerate(coefficients[: i + 1])).cancelled()
            for i in range(n + 2)
        ]
    return coefficients


def irreducible_factors(coefficients: Sequence[Ratio]) -> Iterator[tuple[list[Poly], int]]:
    """Each factor's coefficients, the highest first, and its multiplicity."""
    field = coefficients[0].field
    x, place = field.variables[-1], len(field.variables) - 1
    whole = field.sum(c * Ratio(field, x**n, {}) for n, c in enumerate(reversed(coefficients)))
    for factor, count in whole.top.factor()[1]:
        if degree := int(factor.degrees()[place]):
            yield [factor // x**n % x for n in range(degree, -1, -1)], int(count)


def check_solvable(matrix: Matrix) -> None:
    """Refuse at once what square roots cannot solve, from the polynomial at one point."""
    field, random = matrix[0][0].field, Random(0)
    point = [fmpq(random.randrange(10**6, 10**7)) for _ in field.variables]
    numbers = [[a.top(*point) / field.expanded(a.bottom)(*point) for a in row] for row in matrix]
    for factor, _ in fmpq_mat(numbers).charpoly().factor()[1]:
        if factor.degree().bit_count() != 1:
            raise _no_formula(factor.degree())


def _no_formula(degree: int) -> NoFormulaError:
    return NoFormulaError(
        f"the moment equations close, but their rates are the roots of a polynomial of degree "
        f"{degree}, and have no usable formula"
    )


def _by_formula(field: Field, factor: list[Poly]) -> list[Ratio]:
    a, b = (Ratio(field, c, {}) for c in factor[:2])
    if len(factor) == 2:
        return [(-b * a.inverse()).cancelled()]
    root, half = field.sqrt(factor[1] ** 2 - 4 * factor[0] * factor[2]), a.scaled(2).inverse()
    return [((side - b) * half).cancelled() for side in (root, -root)]


def _is_root(factor: list[Poly], x: Ratio) -> bool:
    value = x.field.zero
    for coefficient in factor:
        value = value * x + Ratio(x.field, coefficient, {})
    return not value


def eigenvalues(matrix: Matrix, hints: Callable[[], list[Ratio]]) -> list[Ratio]:
    """With multiplicity. A product of states has sums of their rates, which `hints` gives."""
    if len(matrix) == 1:
        return [matrix[0][0]]
    check_solvable(matrix)
    field, found = matrix[0][0].field, []
    for factor, count in irreducible_factors(characteristic(matrix)):
        roots = _by_formula(field, factor) if len(factor) <= 3 else _among_sums(factor, hints())
        found += roots * count
    return found


def _among_sums(factor: list[Poly], rates: list[Ratio]) -> list[Ratio]:
    degree, roots, tried = len(factor) - 1, dict[str, Ratio](), 0
    for size in range(1, 9):
        for chosen in combinations_with_replacement(rates, size):
            if (tried := tried + 1) > 5_000:
                break
            if _is_root(factor, x := chosen[0].field.sum(chosen)):
                roots[x.key] = x.cancelled()
            if len(roots) == degree:
                return list(roots.values())
    raise _no_formula(degree)


def hurwitz(field: Field, factor: list[Poly]) -> Iterator[Ratio]:
    """Values that are all positive just if every root has a negative real part: Routh's column."""
    lead = Ratio(field, factor[0], {}).inverse()
    monic = [(Ratio(field, c, {}) * lead).cancelled() for c in factor]
    upper, lower = monic[::2], monic[1::2]
    for _ in factor[1:]:
        yield lower[0]
        if not lower[0]:
            return
        ratio, padded = upper[0] * lower[0].inverse(), [*lower[1:], field.zero]
        upper, lower = (
            lower,
            [(u - ratio * v).cancelled() for u, v in zip(upper[1:], padded, strict=False)],
        )
