"""Checks on the correlation matrix of the Brownian drivers."""

from itertools import combinations

from stochexp_cli.errors import InputError
from stochexp_cli.model.model import Matrix
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr
from stochexp_cli.symbolic.powers import reciprocal
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import simplify


def identity(size: int) -> Matrix:
    return tuple(tuple(ONE if i == j else ZERO for j in range(size)) for i in range(size))


def check_correlation(matrix: Matrix) -> None:
    for i, row in enumerate(matrix):
        if simplify(row[i]) != ONE:
            raise InputError(
                f"the diagonal of 'correlation' must be 1, but row {i + 1} has {show(row[i])}. "
                "Put volatilities in the equations."
            )
    for i, j in combinations(range(len(matrix)), 2):
        difference = matrix[i][j] - matrix[j][i]
        if difference and simplify(difference):
            raise InputError(
                f"'correlation' must be symmetric, but row {i + 1}, column {j + 1} is "
                f"{show(matrix[i][j])} and row {j + 1}, column {i + 1} is {show(matrix[j][i])}."
            )
    numeric: list[int] = []
    for i, row in enumerate(matrix):
        if not any(row[j].symbols() for j in numeric):
            numeric.append(i)
    entries_fit = all(sign(ONE - rho * rho) != -1 for row in matrix for rho in row if rho)
    if not entries_fit or not _is_semidefinite([[matrix[i][j] for j in numeric] for i in numeric]):
        raise InputError(
            "'correlation' is not positive semi-definite, so no Brownian motions have it. "
            "Each entry must lie between -1 and 1, and no eigenvalue may be negative."
        )


def _is_semidefinite(rows: list[list[Expr]]) -> bool:
    """Exact symmetric elimination: no pivot is negative, and a zero pivot has a zero row."""
    while rows:
        (pivot, *top), *rows = rows
        if sign(pivot) == -1 or (sign(pivot) == 0 and any(sign(entry) for entry in top)):
            return False
        inverse = reciprocal(pivot) if sign(pivot) else ZERO
        rows = [
            [entry - row[0] * inverse * above for entry, above in zip(row[1:], top, strict=True)]
            if row[0]
            else row[1:]
            for row in rows
        ]
    return True
