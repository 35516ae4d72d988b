"""The means of a closed system after any time, as functions of the parameters.

The exponential is by scaling and squaring a Taylor polynomial (Moler and Van Loan, 2003). scipy's
takes one time at a call, and a data set may have a different step in each row.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochexp_cli.expectations.closed.closure import NoFormulaError, close
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.numeric.gradients import Functions
from stochexp_cli.process.process import Process
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, product

# Over a step of 1/(2 x the spectral radius), the next term is below 1e-32.
_TAYLOR_TERMS = 24


class Flow:
    """E[expr after a time], from any start. Raises `NoFormulaError` if it has no closed system."""

    def __init__(
        self,
        process: Process,
        exprs: Sequence[Expr],
        inputs: Sequence[str],
        parameters: Sequence[str],
    ) -> None:
        """The process's start is in the `inputs` and the parameters."""
        system = close(process, exprs)
        self._rows = [*system.rows, *map(system.coordinates, exprs)]
        self._size = len(system.rows)
        self._entries = Functions((c for row in self._rows for c in row.values()), (), parameters)
        starts = map(Substitution(process.start), map(product, system.monomials))
        self._starts = {place: start for place, start in enumerate(starts) if start}
        self._at_start = Functions(self._starts.values(), inputs, parameters)

    def means(
        self, times: Array, inputs: Sequence[Array], point: Array, gradient: bool
    ) -> list[Any]:
        """For each expression, its mean after each time from the inputs that go with it."""
        distinct, places = np.unique(times, return_inverse=True)
        weights = self._weights(distinct, point, gradient)[..., list(self._starts)]
        if len(distinct) > 1:
            weights = weights[:, places]
        weights = weights if gradient else weights[0]
        values = self._at_start(inputs, point, gradient)
        return [
            sum(weights[..., i, j] * values[start] for j, start in enumerate(self._starts.values()))
            for i in range(weights.shape[-2])
        ]

    def _weights(self, times: Array, point: Array, gradient: bool) -> Any:
        """By parameter, time, expression and monomial.

        exp(G t) is a power of exp(G h), for an h so short that Taylor's series is exact, times the
        series for what is left. Sums and products alone keep the tiny entries, and the gradients.
        """
        size, values = self._size, self._entries((), point, gradient)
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


def check_proved(process: Process, exprs: Sequence[Expr]) -> None:
    if not close(process, exprs).is_proved:
        raise NoFormulaError("the closed system may not be the true one")
