"""Solving a closed system of moments exactly, for all t and at rest."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from math import inf

from stochexp_cli import limits
from stochexp_cli.expectations.closed.closure import ClosedSystem, NoFormulaError, close
from stochexp_cli.expectations.closed.exponentials import Exponentials, Key, Rates, solve_block
from stochexp_cli.expectations.closed.field import Ratio
from stochexp_cli.expectations.closed.spectrum import (
    Matrix,
    apply,
    characteristic,
    eigenvalues,
    hurwitz,
    irreducible_factors,
)
from stochexp_cli.symbolic.calculus import split
from stochexp_cli.symbolic.expr import Expr, product


def constants_of(system: ClosedSystem) -> Iterable[Expr]:
    """All that the system's field must hold."""
    yield from (entry for row in system.rows for entry in row.values())
    for coefficient in system.process.coefficients:
        yield from split(coefficient, system.variables).values()


class Solver:
    def __init__(self, system: ClosedSystem, rates: Rates) -> None:
        largest = max(map(len, system.blocks), default=0)
        if largest > limits.COUPLED_MOMENTS and rates.field.most_terms < inf:
            raise NoFormulaError(
                f"the moment equations close, but {largest:,} of them need each other, which is "
                f"past the limit of {limits.COUPLED_MOMENTS} that --no-limit lifts"
            )
        self.system, self._rates, self._field = system, rates, rates.field
        self._rows = [{j: rates.field.of(c) for j, c in row.items()} for row in system.rows]
        self._spectrum = cache(self._block_spectrum)

    def _matrix(self, block: Sequence[int]) -> Matrix:
        return [[self._rows[i].get(j, self._field.zero) for j in block] for i in block]

    def _block_spectrum(self, number: int) -> list[int]:
        roots = eigenvalues(self._matrix(self.system.blocks[number]), lambda: self._factor_rates)
        return [self._rates.number(root) for root in roots]

    @cached_property
    def _factor_rates(self) -> list[Ratio]:
        """The rates of the single factors of the monomials."""
        found: dict[str, Ratio] = {}
        for base in dict.fromkeys(
            base for monomial in self.system.monomials for base, _ in monomial
        ):
            with suppress(NoFormulaError, KeyError):
                single = Solver(close(self.system.process, [product([(base, 1)])]), self._rates)
                for block in single.system.blocks:
                    found |= {r.key: r for r in eigenvalues(single._matrix(block), list) if r}
        return list(found.values())

    def weights(self, observable: Expr) -> dict[int, Exponentials]:
        """The u_j(t) with E[observable at t] = sum_j u_j(t) E[monomial j at 0].

        They solve the transposed system, and are far shorter than moments, which hold the start.
        """
        field, blocks = self._field, self.system.blocks
        start = {i: field.of(c) for i, c in self.system.coordinates(observable).items()}
        inflow: dict[int, list[tuple[Key, Ratio]]] = {i: [] for i in start}
        weights: dict[int, Exponentials] = {}
        for number, block in reversed(list(enumerate(blocks))):
            if not any(i in inflow for i in block):
                continue
            solved = solve_block(
                list(zip(*self._matrix(block), strict=True)),
                self._spectrum(number),
                [self._rates.sum(inflow.pop(i, ())) for i in block],
                [start.get(i, field.zero) for i in block],
            )
            weights |= zip(block, solved, strict=True)
            for i in block:
                for j, entry in self._rows[i].items():
                    if j not in block:
                        inflow.setdefault(j, []).extend(weights[i].times(entry))
        return weights

    def steady_state(self) -> tuple[list[Ratio], list[Ratio]] | None:
        """Each monomial's stationary mean, and the values that must be positive for it to hold.

        None if the equations do not determine them.
        """
        field = self._field
        means, positive = [field.one] * len(self._rows), list[Ratio]()
        for block in self.system.blocks:
            if not self.system.monomials[block[0]]:
                continue
            matrix = self._matrix(block)
            polynomial = characteristic(matrix)
            if not polynomial[-1]:
                return None
            for factor, _ in irreducible_factors(polynomial):
                positive += hurwitz(field, factor)
            forcing = [
                field.sum(c * means[j] for j, c in self._rows[i].items() if j not in block)
                for i in block
            ]
            # By Cayley and Hamilton, -B^-1 = (B^(n-1) + c_1 B^(n-2) + ... + c_(n-1)) / c_n.
            vector = forcing
            for c in polynomial[1:-1]:
                vector = [v + c * f for v, f in zip(apply(matrix, vector), forcing, strict=True)]
            scale = polynomial[-1].inverse()
            for i, value in zip(block, vector, strict=True):
                means[i] = (value * scale).cancelled()
        return means, positive
