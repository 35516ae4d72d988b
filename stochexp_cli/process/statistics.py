"""Variances and cumulants in terms of means, and the states that quantities add to a model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from math import comb
from typing import Protocol, Self, TypeVar

from stochexp_cli.model.model import Model
from stochexp_cli.process.quantities import Quantity, integral_name, integral_word
from stochexp_cli.symbolic.expr import ONE, ZERO, Expr, symbol


class _Algebra(Protocol):
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...
    def scaled(self, factor: int, /) -> Self: ...


Value = TypeVar("Value", bound=_Algebra)


def from_means(part: Quantity, mean: Callable[[Expr], Value]) -> Value:
    """A mean, a variance, a covariance or a cumulant, in whatever algebra `mean` gives."""
    first, last = part.arguments[0], part.arguments[-1]
    if part.operator in ("E", "mean"):
        return mean(first)
    if part.operator in ("var", "cov"):
        return mean(first * last) - mean(first) * mean(last)
    # k_n = m_n - sum_j C(n - 1, j - 1) k_j m_(n-j)
    moments: list[Value] = []
    cumulants: list[Value] = []
    raised = ONE
    for n in range(int(last.rational() or 0)):
        raised *= first
        value = moment = mean(raised)
        for j, lower in enumerate(cumulants):
            value -= (lower * moments[n - 1 - j]).scaled(comb(n, j))
        moments.append(moment)
        cumulants.append(value)
    return cumulants[-1]


def observables(parts: Iterable[Quantity]) -> list[Expr]:
    """The expressions whose means `from_means` asks for."""
    asked: dict[Expr, Expr] = {}
    for part in parts:
        from_means(part, lambda expr: asked.setdefault(expr, ZERO))
    return list(asked)


def _integral_words(quantities: Sequence[Quantity]) -> list[tuple[str, ...]]:
    words = (integral_word(name) or () for quantity in quantities for name in quantity.symbols)
    return sorted(
        {tuple(word[: n + 1]) for word in words for n in range(len(word))},
        key=lambda w: (len(w), w),
    )


def with_hidden_variables(model: Model, quantities: Sequence[Quantity]) -> Model:
    """The model with time and whatever else the quantities need, but not their integrals."""
    letters = [symbol(letter) for word in _integral_words(quantities) for letter in word]
    exprs = [*(expr for quantity in quantities for expr in quantity.observed), *letters]
    lags = {
        name
        for quantity in quantities
        for leaf in quantity.leaves
        if leaf.operator == "autocov"
        for name in leaf.arguments[-1].symbols()
    }
    return replace(model.extended_for(exprs), parameters=tuple(sorted({*model.parameters, *lags})))


def with_integrals(model: Model, quantities: Sequence[Quantity], suffix: str = "") -> Model:
    """Each iterated integral as one more state. Its letters are the variables with this suffix."""
    fields = dict(zip(model.variables, model.fields, strict=True))
    words = _integral_words(quantities)
    inner = [symbol(integral_name(word[:-1])) if word[:-1] else ONE for word in words]
    rows = (
        tuple(integrand * field for field in fields[word[-1] + suffix])
        for integrand, word in zip(inner, words, strict=True)
    )
    return replace(
        model,
        variables=(*model.variables, *map(integral_name, words)),
        initial=(*model.initial, *(ZERO for _ in words)),
        fields=(*model.fields, *rows),
        places=(*model.places, *(model.places[0] for _ in words)),
    )


def extended(model: Model, quantities: Sequence[Quantity]) -> Model:
    return with_integrals(with_hidden_variables(model, quantities), quantities)
