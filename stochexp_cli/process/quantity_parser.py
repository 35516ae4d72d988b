"""Reading the text of `--of`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from flint import fmpq

from stochexp_cli.errors import InputError, located
from stochexp_cli.model.model import Model
from stochexp_cli.model.observables import ObservableScope
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import TIME_NAME
from stochexp_cli.model.tokens import as_name
from stochexp_cli.process.quantities import (
    Operator,
    Quantity,
    integral_name,
    integral_word,
    is_part,
    part_name,
)
from stochexp_cli.symbolic.balls import sign
from stochexp_cli.symbolic.calculus import Substitution
from stochexp_cli.symbolic.expr import Expr, Monomial, number, product, symbol, symbols_in, total
from stochexp_cli.symbolic.generic import is_function
from stochexp_cli.symbolic.powers import power
from stochexp_cli.symbolic.printing import Printer

_USAGE = {
    **{name: f"{name}(A)" for name in ("E", "mean", "var", "std", "skew", "kurt", "median")},
    **{name: f"{name}(A, B)" for name in ("cov", "corr")},
    "cumulant": "cumulant(A, n)",
    "quantile": "quantile(A, level)",
    "autocov": "autocov(A, lag) or autocov(A, B, lag)",
    "sig": "sig(x, y, ...)",
}
_HIGHEST_CUMULANT = 50
_LAST_ARGUMENT = re.compile(r",\s*([^\s,()\[\]]+)\s*[)\]]")


class _Labeller(Printer):
    def symbol(self, name: str) -> str:
        word = integral_word(name)
        return name if word is None else f"sig({','.join(word)})"


class _StatisticScope(ObservableScope):
    def __init__(self, model: Model, lags: Sequence[str], values: Mapping[str, Expr]) -> None:
        super().__init__(model)
        self._lags, self._lag_values = lags, Substitution(values)
        self._constants = {*model.parameters, *lags, *symbols_in(values.values())}
        self._statistics: dict[tuple[Operator, tuple[Expr, ...]], Expr] = {}

    def _statistic(self, name: str) -> str | None:
        if name.lower() in ("var", "cov"):
            return name.lower()
        is_own = self.is_declared(name) or super().is_callable(name)
        return name if name in _USAGE and not is_own else None

    def is_callable(self, name: str) -> bool:
        return self._statistic(name) is not None or super().is_callable(name)

    def probability(self, indicator: Expr) -> Expr:
        return self.mean(self._valued(indicator))

    def resolve(self, name: str) -> Expr:
        return symbol(name) if name in self._lags else super().resolve(name)

    def _valued(self, expr: Expr) -> Expr:
        return self._lag_values(self.with_values(expr))

    def _part(self, operator: Operator, *arguments: Expr) -> Expr:
        name = symbol(part_name(len(self._statistics)))
        return self._statistics.setdefault((operator, arguments), name)

    def _is_random(self, name: str) -> bool:
        return (
            name not in self._constants
            and name != TIME_NAME
            and not (is_part(name) or is_function(name))
        )

    def mean(self, expr: Expr) -> Expr:
        """Statistics are not random, so they come out of a mean as factors."""
        if not any(map(is_part, expr.symbols())):
            return self._part(Operator.MEAN, expr)
        inside: dict[Monomial, list[Expr]] = {}
        for monomial, scalar in expr.terms.items():
            outer = tuple(f for f in monomial if any(map(is_part, f[0].symbols)))
            if any(self._is_random(name) for base, _ in outer for name in base.symbols):
                raise InputError(
                    "a state and a statistic cannot share a root, a denominator or a function."
                )
            inside.setdefault(outer, []).append(
                product((f for f in monomial if f not in outer), scalar)
            )
        sums = {outer: total(terms) for outer, terms in inside.items()}
        return total(
            product(outer) * (self.mean(e) if any(map(self._is_random, e.symbols())) else e)
            for outer, e in sums.items()
        )

    def call(self, name: str, arguments: Sequence[Expr]) -> Expr:
        statistic = self._statistic(name)
        if statistic is None:
            return super().call(name, arguments)
        if statistic == "sig":
            return self._integral(arguments)
        counts = {usage.count(",") + 1 for usage in _USAGE[statistic].split(" or ")}
        if len(arguments) not in counts:
            raise InputError(f"write {_USAGE[statistic]}.")
        first, *rest = map(self._valued, arguments)
        if statistic in ("E", "mean"):
            return self.mean(first)
        if any(is_part(name) for argument in arguments for name in argument.symbols()):
            raise InputError(f"{statistic} takes expressions in the states, not other statistics.")
        return self._spread(statistic, first, *rest)

    def _spread(self, statistic: str, first: Expr, *rest: Expr) -> Expr:
        def variance(expr: Expr, exponent: fmpq | int) -> Expr:
            return power(self._part(Operator.VAR, expr), number(exponent))

        half = fmpq(1, 2)
        if statistic in ("var", "std"):
            return variance(first, 1 if statistic == "var" else half)
        if statistic == "cov":
            return self._part(Operator.COV, first, *rest)
        if statistic == "corr":
            return (
                self._part(Operator.COV, first, *rest)
                * variance(first, -half)
                * variance(rest[0], -half)
            )
        if statistic == "skew":
            return self._part(Operator.CUMULANT, first, number(3)) * variance(first, -3 * half)
        if statistic == "kurt":
            return self._part(Operator.CUMULANT, first, number(4)) * variance(first, -2) + number(3)
        if statistic == "cumulant":
            if rest[0] not in map(number, range(1, _HIGHEST_CUMULANT + 1)):
                raise InputError(
                    f"a cumulant's order is a whole number from 1 to {_HIGHEST_CUMULANT}."
                )
            return self._part(Operator.CUMULANT, first, *rest)
        if statistic in ("median", "quantile"):
            level = rest[0] if rest else number(half)
            if sign(level) != 1 or sign(number(1) - level) != 1:
                raise InputError("a quantile's level is a number between 0 and 1, such as 0.95.")
            return self._part(Operator.QUANTILE, first, level)
        *later, lag = rest
        if sign(lag) == -1 or not lag.symbols() <= self._constants:
            raise InputError("the lag comes last, and is a constant of 0 or more, such as 1 or s.")
        return self._part(Operator.AUTOCOV, first, *(later or [first]), lag)

    def _integral(self, arguments: Sequence[Expr]) -> Expr:
        letters = {symbol(name): name for name in (*self.states, TIME_NAME)}
        if not all(argument in letters for argument in arguments):
            raise InputError(f"the letters of sig are {', '.join(letters.values())}.")
        return symbol(integral_name([letters[argument] for argument in arguments]))

    def quantity(self, label: str, parsed: Expr) -> Quantity:
        if not self._statistics:
            return Quantity(label, Operator.EXPRESSION, (self._valued(parsed),))
        formula, show = self.mean(self._valued(parsed)), _Labeller()
        kept = {
            n: key for key, s in self._statistics.items() for n in s.symbols() & formula.symbols()
        }
        parts = []
        for operator, arguments in kept.values():
            parts.append(
                Quantity(f"{operator}({', '.join(map(show, arguments))})", operator, arguments)
            )
        renamed = Substitution({n: symbol(part_name(i)) for i, n in enumerate(kept)})(formula)
        if renamed == symbol(part_name(0)):
            return replace(parts[0], label=label)
        return Quantity(label, Operator.FORMULA, (renamed,), tuple(parts))


def new_lags(label: str, model: Model) -> list[str]:
    """Names that the model lacks, and that may stand for the lag of an autocovariance."""
    names = map(as_name, _LAST_ARGUMENT.findall(label)) if "autocov" in label else ()
    scope = ObservableScope(model)
    return [name for name in names if name and name != "pi" and not _resolves(scope, name)]


def _resolves(scope: ObservableScope, name: str) -> bool:
    try:
        scope.resolve(name)
    except InputError:
        return False
    return True


def parse_quantity(label: str, model: Model, lags: Mapping[str, Expr] | None = None) -> Quantity:
    """`lags` gives values to the names that `new_lags` finds."""
    with located(f"--of {' '.join(label.split())[:60]}"):
        names = new_lags(label, model)
        scope = _StatisticScope(model, names, lags or {})
        quantity = scope.quantity(label, parse(label.strip(), scope))
        for expr in quantity.observed:
            for name in sorted(expr.symbols().intersection(names)):
                ObservableScope(model).resolve(name)
        return quantity.on_clock(model.origin) if model.origin else quantity
