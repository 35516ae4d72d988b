"""Stored coefficients as expressions, with the values from `--set` put in."""

from collections.abc import Mapping, Sequence

from stochexp_cli.algebra.rules import QTable
from stochexp_cli.artifacts.values import read_scalar
from stochexp_cli.errors import UndefinedError, located
from stochexp_cli.model.correlation import check_correlation
from stochexp_cli.process.drivers import correlation_matrix, stored_law
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, product
from stochexp_cli.symbolic.generic import as_symbol, free_symbols, is_function
from stochexp_cli.symbolic.printing import show
from stochexp_cli.symbolic.ring import Exponents, Poly, simplify


class Coefficients:
    def __init__(self, table: QTable, values: Mapping[str, Expr]) -> None:
        self._ring, self._substitute = table.ring, Substitution(values)
        brought = (free_symbols(name, value) for name, value in values.items())
        self._has_formulas = any(map(is_function, values))
        self.parameters = tuple(sorted((set(table.parameters) - values.keys()).union(*brought)))
        for term, needed in table.conditions:
            with located(
                f"{self._given(needed)}: the term {term} is undefined or not smooth there"
            ):
                self._substitute(needed)
        self.driver_law = stored_law(table, self.of_poly)
        if values and table.correlation:
            with located("--set"):
                check_correlation(correlation_matrix(self.driver_law))

    def __call__(self, monomials: Sequence[Exponents], scalars: Sequence[int | str]) -> Expr:
        return self._with_values(self._ring.lift_terms(monomials, map(read_scalar, scalars)))

    def of_poly(self, poly: Poly) -> Expr:
        return self._with_values(self._ring.lift(poly))

    @property
    def may_be_undefined(self) -> bool:
        try:
            for generator in self._ring.generators:
                self._with_values(product([generator]))
        except UndefinedError:
            return True
        return False

    def _given(self, expr: Expr) -> str:
        values = self._substitute.values
        names = sorted(name for name in values if as_symbol(name) in expr.symbols())
        return "--set " + ", ".join(f"{name}={show(values[name])}" for name in names)

    def _with_values(self, expr: Expr) -> Expr:
        try:
            value = self._substitute(expr)
            # A formula can bring quotients and roots, which cancel only in a ring.
            return simplify(value) if self._has_formulas else value
        except UndefinedError:
            # Go over the terms again, to name the one at fault.
            for monomial in expr.terms:
                term = product(monomial)
                with located(f"{self._given(term)}: the coefficient {show(term)} is undefined"):
                    self._substitute(term)
            raise
