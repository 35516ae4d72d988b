"""The means of a closed system after any time, as functions of the parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochexp_cli.expectations.closed.closure import ClosedSystem
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.gradients import Functions
from stochexp_cli.symbolic.expr import Expr, product

_TAYLOR_TERMS = 24


class Flow:
    """E[expr after a time] = sum over the system's monomials of weight * (its starting value)."""

    def __init__(
        self, system: ClosedSystem, exprs: Sequence[Expr], parameters: Sequence[str]
    ) -> None:
        self.monomials = [product(monomial) for monomial in system.monomials]
        self._rows = [*system.rows, *map(system.coordinates, exprs)]
        self._entries = Functions((c for row in self._rows for c in row.values()), (), parameters)

    def weights(self, times: Array, point: Array, gradient: bool) -> Any:
        """By parameter, time, expression and monomial.

        exp(G t) is a power of exp(G h), for an h so short that Taylor's series is exact, times the
        series for what is left. Sums and products alone keep the tiny entries, and the gradients.
        """
        size, values = len(self.monomials), self._entries((), point, gradient)
        whole = np.zeros(
            (len(point) if gradient else 1, len(self._rows), size), complex if gradient else float
        )
        for i, row in enumerate(self._rows):
            for j, entry in row.items():
                whole[:, i, j] = np.ravel(values[entry])
        matrix, wanted = whole[:, :size], whole[:, size:]
        sizes = np.abs(matrix[0].real)
        # Unlike a norm, this does not depend on the states' units.
        speed = 2 * np.abs(np.linalg.eigvals(sizes)).max() if np.isfinite(sizes).all() else np.inf
        if not speed * times.max() < 1e15:
            return np.full((len(whole), len(times), *wanted.shape[1:]), np.nan)
        step = 1 / max(speed, 0.5 / times.max())
        counts, rest = np.divmod(times / step, 1)
        terms = [np.broadcast_to(np.eye(size), matrix.shape)]
        for n in range(1, _TAYLOR_TERMS + 1):
            terms.append(terms[-1] @ matrix * (step / n))
        shares = rest[:, None] ** np.arange(len(terms))
        result = np.moveaxis(np.tensordot(shares, wanted @ np.array(terms), 1), 0, 1)
        flow, left = np.sum(terms, axis=0), counts.astype(np.int64)
        while left.any():
            odd = left % 2 == 1
            result[:, odd] = result[:, odd] @ flow[:, None]
            flow, left = flow @ flow, left // 2
        return result
